"""The scripts of slurm/ on a real Slurm. `make test-slurm` starts one and runs this file."""

import itertools
import os
import signal
import subprocess

import pytest

from smc.study import load, status
from tests.study.helpers import (
    ROOT,
    assert_geometric,
    calls,
    loads,
    rank_of,
    saved,
    troubled,
    wait_until,
    write_study,
)

SCRIPTS = ROOT / "slurm"
# Slurm looks at time limits every 30 s, and then warns a job whose limit is down to 3 minutes.
WARNED = ("--time=60", "--signal=B:USR1@150")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    assert os.environ.get("SMC_PRIVATE_SLURM"), "these tests submit jobs: run `make test-slurm`"
    folder = tmp_path / "a folder's name"
    folder.mkdir()
    monkeypatch.chdir(folder)
    yield folder
    shell("scancel", "--user=root")
    wait_until(lambda: not queue())
    print(logs(folder))


def shell(*command):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout.strip()


def queue(*options):
    return shell("squeue", "--noheader", "--array", "--format=%i", *options).split()


def logs(folder):
    return "".join(path.read_text() for path in folder.glob("slurm-*.out"))


def submit(folder, *options):
    script = SCRIPTS / "study.sbatch"
    return shell("sbatch", "--parsable", *options, script, folder / "study.toml", folder / "out.h5")


def submit_array(folder, *options, shards="3", scripts=SCRIPTS):
    shell(scripts / "array.sh", folder / "study.toml", folder / "out.h5", shards, *options)


def set_time_limit(minutes, jobs):
    for job in jobs:
        subprocess.run(["scontrol", "update", f"job={job}", f"TimeLimit={minutes}"], check=False)


def run_out_of_time(folder, logged, count=1):
    """Cut the limit of the running jobs, until they have logged this so often."""
    jobs = queue("--states=RUNNING")
    set_time_limit(3, jobs)
    wait_until(lambda: logs(folder).count(logged) >= count, patience=180)
    return jobs


def mend_once_requeued(folder, points):
    wait_until(lambda: len({load for load, _ in calls(folder)}) == points)
    wait_until(lambda: len(queue("--states=RUNNING")) == 1)
    jobs = run_out_of_time(folder, "requeueing")
    (folder / "mended").touch()
    set_time_limit(60, jobs)
    wait_until(lambda: not queue())


def test_an_mpi_job_requeues_itself_before_its_time_limit(folder):
    write_study(folder, troubled(100, hang=50), top="checkpoint_seconds = 1000", check=True)
    job = submit(folder, "--ntasks=3", *WARNED)
    mend_once_requeued(folder, 100)
    assert_geometric(folder / "out.h5")
    assert [run["ranks"] for run in load(folder / "out.h5").provenance["runs"]] == [3, 3]
    assert len(calls(folder)) <= 103 + 8  # The second run checks eight saved points.
    assert {"Restarts=1", "JobState=COMPLETED"} <= set(
        shell("scontrol", "show", "job", job).split()
    )


def test_an_mpi_job_goes_on_after_a_rank_dies(folder):
    write_study(folder, troubled(40, hang=20), top="checkpoint_seconds = 0.2")
    submit(folder, "--ntasks=2")
    wait_until(lambda: saved(folder / "out.h5") == 39)
    (folder / "mended").touch()
    os.kill(rank_of(dict(calls(folder))[loads(40)[20]]), 9)
    wait_until(lambda: not queue())
    assert_geometric(folder / "out.h5")
    assert len(calls(folder)) == 41


def test_an_mpi_job_that_was_killed_and_requeued_goes_on(folder):
    write_study(folder, troubled(40, hang=20), top="checkpoint_seconds = 0.2")
    job = submit(folder, "--ntasks=2")
    wait_until(lambda: saved(folder / "out.h5") == 39)
    shell("scancel", "--batch", "--signal=STOP", job)  # or the script would try again at once
    for rank in {rank_of(worker) for _, worker in calls(folder)}:
        os.kill(rank, signal.SIGKILL)
    shell("scontrol", "requeue", job)
    wait_until(lambda: "REQUEUE" in logs(folder), patience=180)
    (folder / "mended").touch()
    wait_until(lambda: not queue())
    assert_geometric(folder / "out.h5")
    # The requeue wakes the stopped script, which may still report its own attempt.
    assert "(restart 1)" not in logs(folder)


def test_a_cancelled_job_saves_and_stays_cancelled(folder):
    write_study(folder, troubled(40, hang=39), top="checkpoint_seconds = 1000")
    job = submit(folder, "--ntasks=2")
    wait_until(lambda: len(calls(folder)) == 40)
    shell("scancel", job)
    wait_until(lambda: not queue())
    assert status(folder / "out.h5").ok >= 38


def test_failed_points_end_the_job_after_one_attempt(folder):
    write_study(folder, troubled(10, exit=3))
    job = submit(folder, "--ntasks=2")
    wait_until(lambda: not queue())
    assert "ExitCode=1:0" in shell("scontrol", "show", "job", job)
    assert "already holds" not in logs(folder)


def test_srun_without_the_right_mpi_interface_is_reported(folder, monkeypatch):
    write_study(folder, {"load": [0.5]})
    monkeypatch.setenv("SMC_SRUN_OPTIONS", "--mpi=none")
    submit(folder, "--ntasks=2")
    wait_until(lambda: not queue())
    assert "does not match the MPI library" in logs(folder)
    assert calls(folder) == []


def test_an_array_is_merged_after_its_last_task_even_a_requeued_one(folder):
    write_study(folder, troubled(90, hang=50), top="checkpoint_seconds = 1000", check=True)
    submit_array(folder, "--cpus-per-task=2", *WARNED)
    mend_once_requeued(folder, 90)
    assert_geometric(folder / "out.h5")
    # Each of four runs may check 8 saved points, and each shard computes 4 common ones twice.
    assert len(calls(folder)) <= 93 + 4 * 8 + 3 * 8
    assert "warning" not in logs(folder)
    assert not (folder / "out.h5.parts").exists()


def test_an_array_with_failed_points_is_merged_and_can_be_retried(folder):
    write_study(folder, troubled(12, exit=3))
    submit_array(folder)
    wait_until(lambda: not queue())
    assert load(folder / "out.h5").where(status="failed").tolist() == [3]
    (folder / "mended").touch()
    submit_array(folder, "--", "--retry-failed")
    wait_until(lambda: not queue())
    assert_geometric(folder / "out.h5")
    assert len(calls(folder)) == 13 + 2  # Each submission tries one point.


def test_a_point_longer_than_the_time_limit_ends_the_requeueing(folder):
    studies = [folder, folder / "array"]
    for each in studies:
        write_study(each, troubled(20, hang=10), top="checkpoint_seconds = 0.2")
    submit(folder, "--ntasks=2", *WARNED)
    submit_array(folder / "array", "--cpus-per-task=2", *WARNED, shards="1")
    wait_until(lambda: all(saved(each / "out.h5") == 19 for each in studies))
    for each in studies:
        (each / "hanging").unlink()
    set_time_limit(60, run_out_of_time(folder, "requeueing", count=2))
    wait_until(lambda: all((each / "hanging").exists() for each in studies))
    run_out_of_time(folder, "no progress: this run finished no point", count=2)
    wait_until(lambda: not queue())
    assert logs(folder).count("requeueing") == 2
    assert "point 10 (load = " in logs(folder)


def test_points_that_crash_do_not_end_an_mpi_job(folder):
    write_study(folder, troubled(20, segfault=0, quit=7, deaf=12), top="timeout_seconds = 3")
    submit(folder, "--ntasks=2")
    wait_until(lambda: not queue())
    assert load(folder / "out.h5").where(status="failed").tolist() == [0, 7, 12]


def test_a_throttled_array_from_an_srun_shell_with_the_scripts_of_the_command(folder):
    write_study(folder, {"load": loads(12)}, tables="[fixed]\npause = 0.3")
    shell("smc", "study", "slurm", "written")
    array = [folder / "written/array.sh", "study.toml", "out.h5", "3%1"]
    shell("srun", "--ntasks=2", "bash", "-c", '[ "$SLURM_PROCID" != 0 ] || "$@"', "bash", *array)
    wait_until(lambda: not queue())
    assert_geometric(folder / "out.h5")
    workers = [worker for _, worker in calls(folder)[1:]]
    assert len(list(itertools.groupby(workers))) == 3, "the shards ran one after another"
