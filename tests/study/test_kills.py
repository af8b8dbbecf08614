"""A run is killed, or its disk fills, at each step in turn. Going on gives the same results."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sys

import pytest

from smc.cli import main
from smc.study import StoppedError, Study, merge, run
from smc.study._storage.stream import ForgivingFile
from tests.disks import room_for
from tests.study.helpers import (
    PATIENCE,
    assert_geometric,
    assert_same_results,
    calls,
    loads,
    saved,
    started,
    troubled,
    wait_until,
    write_study,
)

FILE_EVENTS = ("open", "os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir")
TOP = 'store = ["G"]\ncheckpoint_seconds = 1000'
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def in_child(task):
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(task()))
    child.start()
    child.join(PATIENCE)
    child.kill()
    return child.exitcode


def killed_at(step, folder, task):
    """Run `task` with SIGKILL before its `step`-th change to a file; false if it has fewer."""

    def doomed():
        steps, writes, write = itertools.count(), itertools.count(), ForgivingFile.write

        def count():
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        def on_event(event, arguments):
            reading = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if event in FILE_EVENTS and not reading and str(folder) in str(arguments[0]):
                count()

        def counted_write(self, data):
            if next(writes) % 16 == 0:
                count()
            return write(self, data)

        ForgivingFile.write = counted_write
        sys.addaudithook(on_event)
        task()

    code = in_child(doomed)
    assert code in (0, -signal.SIGKILL)
    return code != 0


@pytest.mark.parametrize("how", ["fresh", "overwrite", "retry_failed", "reuse", "merge"])
def test_a_kill_at_any_step_loses_nothing(tmp_path, how):
    study = Study.from_file(write_study(tmp_path, troubled(6, exit=2), top=TOP))
    start, work = tmp_path / "start", tmp_path / "work"
    start.mkdir()
    output = work / "out.h5"
    if how in ("overwrite", "retry_failed"):
        assert run(study, start / "out.h5").failed == 1
    (tmp_path / "mended").touch()
    if how == "reuse":
        run(study, start / "out.h5")
        grid = troubled(6, exit=2)
        grid["case"]["load"][0] = 0.05
        study = Study.from_file(write_study(tmp_path, grid, top=TOP))
    if how == "merge":
        study = Study.from_file(write_study(tmp_path, troubled(6, exit=2), top=TOP, check=True))
        for index in range(2):
            run(study, start / "out.h5", shard=(index, 2))
    run(study, tmp_path / "undisturbed.h5")

    def task():
        merge(output) if how == "merge" else run(
            study, output, **{how: True} if how != "fresh" else {}
        )

    for step in itertools.count():
        shutil.rmtree(work, ignore_errors=True)
        shutil.copytree(start, work)
        if not killed_at(step, work, task):
            break
        if (start / "out.h5").exists():
            assert output.exists()
        before = len(calls(tmp_path))
        unsaved = {"fresh": 6 - saved(output), "reuse": 1, "retry_failed": 1, "merge": 0}.get(
            how, 6
        )
        task()
        assert len(calls(tmp_path)) - before <= unsaved
        assert_same_results(output, tmp_path / "undisturbed.h5")
        assert list(work.iterdir()) == [output]
    assert step > 15


def test_repeated_kills_redo_no_saved_point(tmp_path):
    path = write_study(
        tmp_path, {"load": loads(150)}, "checkpoint_seconds = 0.05", "[fixed]\npause = 0.004"
    )
    output, redone = tmp_path / "out.h5", 0
    for goal in (20, 50, 80):
        with started(tmp_path) as process:
            wait_until(lambda goal=goal: saved(output) >= goal)
            process.kill()
            process.wait()
        redone = len(calls(tmp_path)) - saved(output)
    run(path, output)
    assert_geometric(output)
    assert len(calls(tmp_path)) == 150 + redone


def test_finished_points_are_saved_while_a_long_one_runs(tmp_path):
    write_study(tmp_path, troubled(200, hang=100), top="checkpoint_seconds = 0.2")
    with started(tmp_path):
        wait_until(lambda: saved(tmp_path / "out.h5") == 100)


def test_a_full_disk_stops_the_run_with_75_at_any_size(tmp_path):
    path = write_study(tmp_path, {"load": loads(30), "phases": [1, 9]}, top=TOP)
    run(path, tmp_path / "undisturbed.h5")
    whole = (tmp_path / "undisturbed.h5").stat().st_size
    (tmp_path / "calls.log").unlink()
    (tmp_path / "calls.log").symlink_to(os.devnull)
    kept, step = set(), whole // 16
    for room in range(0, whole, step):
        output = tmp_path / f"{room}.h5"

        def cramped(room=room, output=output):
            sys.stderr = sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115
            with room_for(room):
                if room % (4 * step) == 0:  # A worker is dear to start, so most runs have none.
                    return main(["study", "run", str(path), "-o", str(output)])
                with pytest.raises(StoppedError):
                    run(path, output)
                return 75

        assert in_child(cramped) == 75
        assert not output.exists()
        kept.add(saved(output))
        run(path, output)
        assert_same_results(output, tmp_path / "undisturbed.h5")
    assert kept == {0, 60}, "both a checkpoint and the final file must have met the limit"
