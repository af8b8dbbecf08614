"""Real MPI ranks, and local processes."""

import os
import signal
import sys
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest

from smc.study import load, run, status
from tests.study.helpers import (
    ENVIRONMENT,
    assert_geometric,
    assert_same_results,
    calls,
    command,
    ended,
    loads,
    rank_of,
    saved,
    started,
    troubled,
    wait_until,
    write_study,
)

STORE = 'store = ["G", "levels(2)"]'


def test_ranks_give_the_closed_form_and_the_results_of_one_process(tmp_path):
    grid = {"load": loads(40), "phases": [1, 3]}
    tables = '[solver]\nmethod = ["cr", "lr"]\n[fixed]\npause = 0.01'
    path = write_study(tmp_path, grid, top=STORE, tables=tables)
    code, output = command(tmp_path, ranks=3)
    assert code == 0, output
    assert output.count("finished: 160 of 160") == 1
    assert_geometric(tmp_path / "out.h5")
    assert len(calls(tmp_path)) == 160
    assert len({pid for _, pid in calls(tmp_path)}) == 3
    with h5py.File(tmp_path / "out.h5") as file:
        assert file.attrs["format_version"] == 2
        assert file.attrs["ranks"] == 3
        np.testing.assert_array_equal(file["results/load"], np.repeat(loads(40), 4))
        np.testing.assert_array_equal(np.diff(file["traces/offset"]), file["results/iterations"])
        assert len(file["traces/error"]) == file["traces/offset"][-1] > 0
    for jobs in (None, 3):
        run(path, tmp_path / f"{jobs}.h5", jobs=jobs)
        assert_same_results(tmp_path / f"{jobs}.h5", tmp_path / "out.h5")


def test_thirty_two_oversubscribed_ranks_share_twenty_points(tmp_path):
    write_study(tmp_path, {"load": loads(20)})
    code, output = command(tmp_path, ranks=32)
    assert code == 0, output
    assert_geometric(tmp_path / "out.h5")
    assert sorted(load for load, _ in calls(tmp_path)) == loads(20)


@pytest.mark.parametrize(
    ("options", "ranks", "number"),
    [
        ((), None, signal.SIGINT),
        (("--jobs", "2"), None, signal.SIGTERM),
        ((), 2, signal.SIGUSR1),
        ((), 2, signal.SIGTERM),
    ],
)
def test_a_signal_saves_everything_and_exits_with_75(tmp_path, options, ranks, number):
    path = write_study(tmp_path, troubled(60, hang=30), top="checkpoint_seconds = 1000")
    alone = not (options or ranks)
    with started(tmp_path, *options, ranks=ranks) as process:
        wait_until((tmp_path / "hanging").exists)
        # The points behind the stuck one pass to the other worker.
        wait_until(lambda: alone or len(calls(tmp_path)) == 60)
        assert status(tmp_path / "out.h5").state == "running"
        process.send_signal(number)
        code, output = ended(process)
    assert code == 75, output
    assert output.count(f"stopped by {number.name}") == 1
    assert status(tmp_path / "out.h5").state == "stopped"
    # Each worker may have been broken off in one point.
    assert saved(tmp_path / "out.h5") in ([30] if alone else [58, 59])
    (tmp_path / "mended").touch()
    run(path, tmp_path / "out.h5")
    assert_geometric(tmp_path / "out.h5")
    assert len(calls(tmp_path)) <= 62


def test_a_dead_rank_ends_the_job_and_another_number_of_ranks_goes_on(tmp_path):
    write_study(tmp_path, troubled(60, hang=30), top="checkpoint_seconds = 0.2")
    with started(tmp_path, ranks=2) as process:
        wait_until(lambda: saved(tmp_path / "out.h5") == 59)
        os.kill(rank_of(dict(calls(tmp_path))[loads(60)[30]]), signal.SIGKILL)
        assert ended(process)[0] not in (0, 1)
    (tmp_path / "mended").touch()
    code, output = command(tmp_path, ranks=3)
    assert code == 0, output
    assert_geometric(tmp_path / "out.h5")
    assert len(calls(tmp_path)) == 61
    assert [each["ranks"] for each in load(tmp_path / "out.h5").provenance["runs"]] == [2, 3]


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="reads /proc")
def test_waiting_ranks_do_not_spin_and_a_signal_to_one_stops_all(tmp_path):
    def ticks(pid):
        return sum(
            map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])
        )

    write_study(tmp_path, troubled(40, hang=39), "checkpoint_seconds = 1", "[fixed]\npause = 0.01")
    with started(tmp_path, ranks=3) as process:
        wait_until(lambda: saved(tmp_path / "out.h5") == 39)
        workers = {pid for _, pid in calls(tmp_path)}
        before = Counter({pid: ticks(pid) for pid in [*workers, *map(rank_of, workers)]})
        with pytest.raises(AssertionError):
            wait_until(lambda: False, patience=1)
        used = [(ticks(pid) - then) / os.sysconf("SC_CLK_TCK") for pid, then in before.items()]
        assert max(used) < 0.25
        stuck = dict(calls(tmp_path))[loads(40)[39]]
        os.kill(rank_of(max(workers - {stuck})), signal.SIGUSR1)
        assert ended(process)[0] == 75


def test_local_processes_end_with_a_killed_parent(tmp_path):
    path = write_study(tmp_path, troubled(20, hang=10), top="checkpoint_seconds = 0.2")
    with started(tmp_path, "--jobs", "2") as process:
        wait_until(lambda: saved(tmp_path / "out.h5") == 19)
        process.kill()
        # The workers share its pipes, which close only when all of them are gone.
        assert ended(process)[0] == -signal.SIGKILL
    (tmp_path / "mended").touch()
    assert run(path, tmp_path / "out.h5").ok == 20


def test_failed_points_and_bad_input_give_their_exit_status_once(tmp_path):
    write_study(tmp_path, troubled(5, exit=2))
    assert command(tmp_path, ranks=2)[0] == 1
    write_study(tmp_path, {"load": [0.5]})
    code, output = command(tmp_path, ranks=2)
    assert code == 2
    assert output.count("has changed") == 1


def test_ranks_that_are_given_different_shards_are_refused(tmp_path):
    write_study(tmp_path, {"load": loads(4)})
    own_shard = ["sh", "-c", 'exec "$@" --shard "$PMI_RANK/2"', "sh"]
    code, output = command(tmp_path, ranks=2, wrapper=own_shard)
    assert code == 2
    assert "different studies, models, outputs or shards" in output


@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"])
def test_a_launcher_of_another_mpi_is_reported(tmp_path, variable):
    write_study(tmp_path, {"load": [0.5]})
    code, output = command(tmp_path, environment=ENVIRONMENT | {variable: "4"})
    assert code == 2
    assert f"{variable}=4" in output
    assert calls(tmp_path) == []


def test_a_lone_process_needs_no_mpi_even_in_a_batch_script(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    path = write_study(tmp_path, {"load": [0.5]})
    assert run(path, tmp_path / "out.h5", jobs=2).ok == 1
    monkeypatch.setenv("PMI_SIZE", "2")
    with pytest.raises(ValueError, match="MPI cannot be loaded"):
        run(path, tmp_path / "other.h5")
