"""What a second command does to the files of the first."""

import errno
import fcntl
import os
import signal
from functools import partial

import numpy as np
import pytest

import smc
from smc.cli import main
from smc.study import StoppedError, Study, load, merge, run, status
from smc.study._definition.shards import owners
from tests.study.helpers import (
    assert_geometric,
    assert_same_results,
    calls,
    loads,
    started,
    troubled,
    wait_until,
    write_study,
)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.h5"


def test_finished_results_are_left_alone(tmp_path, output):
    path = write_study(tmp_path, {"load": loads(4)})
    run(path, output)
    before = output.read_bytes()
    assert run(path, output).state == "finished"
    write_study(tmp_path, {"load": loads(5)})
    with pytest.raises(smc.InvalidOptionError, match=r"the study has changed.*--overwrite"):
        run(path, output)
    assert output.read_bytes() == before
    assert len(calls(tmp_path)) == 4
    assert not (tmp_path / "out.h5.parts").exists()
    assert run(path, output, overwrite=True).ok == 5


def test_a_foreign_file_is_left_alone(tmp_path):
    path = write_study(tmp_path, {"load": [0.5]})
    text = path.read_text()
    assert main(["study", "run", str(path), "-o", str(path)]) == 2
    assert main(["study", "run", str(path), "-o", str(tmp_path)]) == 2
    assert main(["study", "run", str(path), "-o", str(path / "out.h5")]) == 2
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", "0.9", "0.8", "the study"),
        ("study.toml", "sf(10)", "sf(11)", "the study"),
        ("study.toml", "pause = 0", "pause = 1", "the study"),
        ("model.py", "1 + load", "2 + load", "the model file"),
        ("resumed_neighbour.py", "1", "2", "a module or value"),
    ],
)
def test_a_changed_study_is_not_resumed(tmp_path, output, file, old, new, message):
    path = write_study(tmp_path, {"load": loads(4)}, tables="[fixed]\npause = 0")
    (tmp_path / "resumed_neighbour.py").write_text("RATE = 1\n")
    with (tmp_path / "model.py").open("a") as model:
        model.write("import resumed_neighbour\n")
    run(path, output, shard=(0, 2))
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(smc.InvalidOptionError, match=message):
        run(path, output)
    assert status(output).ok == 2


def queue(service):
    return smc.QBD([[service]], [[-service - 1]], [[1]])


class Server:
    def __init__(self, service):
        self.service = service

    def __call__(self):
        return queue(self.service)


def in_a_notebook(source):
    cell = {"queue": queue, "__name__": "__main__"}
    exec(source, cell)
    return cell["model"]


@pytest.mark.parametrize(
    "model_of",
    [
        lambda service: lambda: queue(service),
        lambda service: partial(queue, service),
        lambda service: (lambda: queue(2)) if service == 2 else (lambda: queue(3)),
        Server,
        lambda service: Server(service).__call__,
        lambda service: in_a_notebook(f"rates = [{service}]\nmodel = lambda: queue(rates[0])"),
        lambda service: in_a_notebook(f"rate = lambda: {service}\nmodel = lambda: queue(rate())"),
    ],
)
def test_a_model_with_other_values_is_another_model(output, model_of):
    study = partial(Study, measures=["mean"])
    run(study(model_of(2)), output)
    assert run(study(model_of(2)), output).ok == 1
    with pytest.raises(smc.InvalidOptionError, match="has changed"):
        run(study(model_of(3)), output)


def test_a_second_run_on_the_same_output_is_refused(tmp_path, output):
    path = write_study(tmp_path, troubled(2, hang=1))
    with started(tmp_path):
        wait_until((tmp_path / "hanging").exists)
        for options in ({"overwrite": True}, {"shard": (0, 2)}):
            with pytest.raises(smc.InvalidOptionError, match="another run"):
                run(path, output, **options)
        assert status(output).state == "running"


def test_a_file_system_without_locks_gets_a_warning(tmp_path, output, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(UserWarning, match="no locks"):
        assert run(write_study(tmp_path, {"load": [0.5]}), output).ok == 1


@pytest.mark.parametrize("shard", [None, (0, 1)])
def test_only_the_failed_points_are_retried(tmp_path, output, shard):
    path = write_study(tmp_path, troubled(8, exit=2, **{"raise": 5}), top='store = ["R"]')
    assert run(path, output, shard=shard).failed == 2
    assert run(path, output, shard=shard).failed == 2
    assert run(path, output, shard=shard, retry_failed=True).failed == 2
    (tmp_path / "mended").touch()
    path.write_text("timeout_seconds = 100  # does not change the results\n" + path.read_text())
    assert run(path, output, shard=shard, retry_failed=True).failed == 0
    assert [loads(8).index(load) for load, _ in calls(tmp_path)] == [*range(8), 2, 5, 2, 5]
    merge(output)
    run(path, tmp_path / "undisturbed.h5")
    assert_same_results(output, tmp_path / "undisturbed.h5")


@pytest.mark.parametrize("option", ["overwrite", "retry_failed"])
def test_a_requeued_command_does_not_start_over(output, option):
    seen, stops = [], []

    def model(number):
        seen.append(number)
        if number == 2 and stops:
            os.kill(os.getpid(), stops.pop())
        raise RuntimeError

    study = Study(model, grid={"number": range(4)})
    run(study, output)
    stops.append(signal.SIGUSR1)
    handler = signal.getsignal(signal.SIGUSR1)
    with pytest.raises(StoppedError):
        run(study, output, **{option: True})
    assert signal.getsignal(signal.SIGUSR1) == handler
    assert len(load(output)) == 4
    run(study, output, **{option: True})
    assert seen == [0, 1, 2, 3, 0, 1, 2, 2, 3]


def test_a_damaged_part_is_computed_again(tmp_path, output):
    path = write_study(tmp_path, {"load": loads(6)})
    run(path, output, shard=(0, 2))
    [part] = tmp_path.glob("out.h5.parts/part-*")
    part.write_bytes(part.read_bytes()[:2000])
    with pytest.warns(UserWarning, match="not done"):
        run(path, output)
    assert_geometric(output)


@pytest.mark.parametrize("first", [0, 1])
def test_shards_merge_into_the_results_of_one_run(tmp_path, output, capsys, first):
    path = write_study(tmp_path, {"load": loads(7), "phases": [1, 2]}, top='store = ["G"]')
    for index in range(first, first + 3):
        assert main(["study", "merge", str(output)]) == 2
        assert main(["study", "run", str(path), "-o", str(output), "--shard", f"{index}/3"]) == 0
    assert f"Run shard {(first + 2) % 3}/3 again" in capsys.readouterr().err
    assert len(calls(tmp_path)) == 14
    assert main(["study", "status", str(output)]) == 0
    assert "unmerged: 14 of 14" in capsys.readouterr().out
    run(path, tmp_path / "whole.h5")
    (tmp_path / "model.py").unlink()
    assert main(["study", "merge", str(output)]) == 0
    assert_same_results(output, tmp_path / "whole.h5")


def test_shards_with_outputs_of_their_own_merge_too(tmp_path, output):
    path = write_study(tmp_path, {"load": loads(3)}, check=True)
    pieces = [tmp_path / f"{index}.h5" for index in range(4)]
    for index, piece in enumerate(pieces):
        run(path, piece, shard=(index, 4), jobs=None if index else 2)
    assert merge(*pieces, into=output).ok == 3
    assert_geometric(output)
    with pytest.raises(smc.InvalidOptionError, match="already exists"):
        merge(*pieces, into=output)
    run(write_study(tmp_path, {"load": loads(4)}), tmp_path / "other.h5")
    with pytest.raises(smc.InvalidOptionError, match="cannot be merged"):
        merge(*pieces, tmp_path / "other.h5", into=output, overwrite=True)


def test_a_partial_merge_shows_what_there_is(tmp_path, output):
    path = write_study(tmp_path, {"load": loads(6)})
    run(path, output, shard=(1, 2))
    with pytest.raises(smc.InvalidFileError, match="not written yet"):
        load(output)
    assert merge(output, into=tmp_path / "look.h5", partial=True).pending == 3
    with load(tmp_path / "look.h5") as results:
        np.testing.assert_array_equal(np.isnan(results["mean"]), results["status"] == "pending")
    run(path, tmp_path / "look.h5")
    assert_geometric(tmp_path / "look.h5")
    assert len(calls(tmp_path)) == 6


@pytest.mark.parametrize("count", [2, 3, 16, 100])
def test_every_shard_gets_its_share_of_each_value_of_the_last_axis(count):
    shards = owners(np.arange(2000 * count), count)
    assert set(np.bincount(shards)) == {2000}
    share = np.bincount(shards[::count], minlength=count) * count / 2000
    assert 0.8 <= share.min() <= share.max() <= 1.2


def test_windows_of_any_size_give_the_same_file(tmp_path, output, monkeypatch):
    path = write_study(tmp_path, {"load": loads(9), "phases": [4, 1]}, top='store = ["G"]')
    run(path, tmp_path / "whole.h5")
    for name, size in (("_WINDOW_ROWS", 5), ("_WINDOW_ENTRIES", 18), ("_SURVEY_ROWS", 4)):
        monkeypatch.setattr(f"smc.study._storage.parts.{name}", size)
    run(path, output, shard=(1, 3))
    run(path, output)
    assert_same_results(output, tmp_path / "whole.h5")
