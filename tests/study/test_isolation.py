"""A point that crashes, exits, never ends, or outlasts the job."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from smc.cli import main
from smc.study import load, run
from smc.study._execution.launcher import launch
from tests.study.helpers import (
    ENVIRONMENT,
    ROOT,
    calls,
    command,
    ended,
    loads,
    saved,
    started,
    troubled,
    wait_until,
    write_study,
)

CAUSES = {0: "time limit", 3: "SIGSEGV", 8: "exit status 0", 15: "SIGKILL"}


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_point_that_ends_its_process_or_never_ends_costs_only_itself(tmp_path, ranks):
    write_study(tmp_path, troubled(16, deaf=0, segfault=3, quit=8, die=15), "timeout_seconds = 2")
    code, printed = command(tmp_path, ranks=ranks)
    assert code == 1, printed
    with load(tmp_path / "out.h5") as results:
        assert results.where(status="failed").tolist() == list(CAUSES)
        assert all(cause in results["message"][point] for point, cause in CAUSES.items())
        assert results["load"].tolist() == loads(16)
        ok = results.where(status="ok")
        np.testing.assert_allclose(results["sf(10)"][ok], results["load"][ok] ** 11, rtol=1e-11)
    assert len(calls(tmp_path)) == 16 + 3  # A crash gets a second try, and nothing else is redone.


def test_the_time_limit_ends_compiled_code_in_python_too(tmp_path):
    path = write_study(tmp_path, troubled(2, deaf=0), "timeout_seconds = 0.7")
    assert run(path, tmp_path / "out.h5").failed == 1


def test_a_point_that_outlasts_the_job_holds_up_no_other_and_is_named(tmp_path):
    write_study(tmp_path, troubled(40, deaf=20), top="checkpoint_seconds = 0.2")
    for expected, ranks in ((75, 2), (2, None)):
        (tmp_path / "hanging").unlink(missing_ok=True)
        with started(tmp_path, ranks=ranks) as process:
            wait_until(lambda: (tmp_path / "hanging").exists() and saved(tmp_path / "out.h5") == 39)
            process.send_signal(signal.SIGUSR1)
            code, printed = ended(process)
        assert code == expected, printed
        assert f"point 20 (load = {loads(40)[20]}, trouble = deaf)" in printed
    assert "no progress" in printed


@pytest.mark.parametrize(
    ("variables", "needs_no_mpi", "expected"),
    [
        ("SLURM_STEP_NUM_TASKS=4", False, "SLURM_STEP_NUM_TASKS=4"),
        ("SLURM_STEP_NUM_TASKS=4", True, None),
        ("SLURM_STEP_NUM_TASKS=4 PMI_SIZE=1 PMI_RANK=0", False, None),
        ("SLURM_STEP_NUM_TASKS=4 PMI_SIZE=2", True, "PMI_SIZE=2"),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1 SLURM_TASK_PID=0", False, None),
        (
            "SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1 SLURM_TASK_PID={}",
            False,
            "SLURM_STEP_NUM_TASKS=4",
        ),
    ],
)
def test_what_an_srun_shell_passes_on_is_no_launcher(
    monkeypatch, variables, needs_no_mpi, expected
):
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    for setting in variables.format(os.getpid()).split():
        monkeypatch.setenv(*setting.split("="))
    found = launch(needs_no_mpi=needs_no_mpi)
    assert (found and found.evidence) == expected


def test_jobs_and_shards_run_in_an_srun_shell(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    path = write_study(tmp_path, {"load": loads(4)})
    assert run(path, tmp_path / "out.h5", shard=(0, 2)).ok == 2
    assert run(path, tmp_path / "out.h5", jobs=2).ok == 4


def test_a_system_without_sigusr1_runs_studies(tmp_path):
    write_study(tmp_path, {"load": [0.5]})
    program = (
        "import signal, sys; del signal.SIGUSR1; from smc.cli import main;"
        "assert main(['study', 'run', 'study.toml']) == 0; main(['--version'])"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=ENVIRONMENT)
    assert done.returncode == 0


def test_the_slurm_scripts_are_written_out(tmp_path):
    folder = tmp_path / "scripts"
    assert main(["study", "slurm", str(folder)]) == 0
    for script in (ROOT / "slurm").iterdir():
        assert (folder / script.name).read_bytes() == script.read_bytes()
    assert os.access(folder / "array.sh", os.X_OK)
    (folder / "shard.sbatch").write_text("edited")
    assert main(["study", "slurm", str(folder)]) == 2
    assert (folder / "shard.sbatch").read_text() == "edited"
    assert main(["study", "slurm", str(folder), "--overwrite"]) == 0
