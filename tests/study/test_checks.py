"""Saved points are computed again before they are kept, and shards show that they agree."""

import os
import signal
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import smc
from smc.cli import main
from smc.study import StoppedError, Study, load, merge, run, status
from tests.closeness import approx
from tests.study.helpers import calls, column, command, loads, own_study, write_study

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")
FROM_THE_ENVIRONMENT = "def build(x): return queue(float(os.environ['LOAD']))"


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOAD", "0.5")
    return tmp_path / "out.h5"


def queue(load):
    return smc.QBD(1.0, -1 - load, load)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({}, {"retry_failed": True}),
        ({"shard": (0, 2)}, {}),
        ({"shard": (0, 2)}, {"shard": (1, 2)}),
        ({"shard": (0, 2), "jobs": 1}, {"jobs": 1}),
    ],
)
def test_a_change_that_no_file_shows_is_refused(tmp_path, output, monkeypatch, first, second):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT)
    run(path, output, **first)
    before = sorted(tmp_path.rglob("out.h5*")), status(output)
    monkeypatch.setenv("LOAD", "0.8")
    for _ in range(2):
        with pytest.raises(smc.InvalidOptionError, match=r"\(x = \d\), mean was 1 and is now 4\. "):
            run(path, output, **second)
    assert (sorted(tmp_path.rglob("out.h5*")), status(output)) == before
    monkeypatch.setenv("LOAD", "0.5")
    assert run(path, output).ok == 2


def test_ranks_refuse_once_what_only_computing_shows(tmp_path, output):
    source = """
        import multiprocessing
        def read(): return float(open("load.txt").read())
        def build(x):
            with multiprocessing.Pool(1) as pool:
                return queue(pool.apply(read))
    """
    path = own_study(tmp_path, source)
    (tmp_path / "load.txt").write_text("0.5")
    run(path, output, jobs=1)
    (tmp_path / "load.txt").write_text("0.8")
    code, printed = command(tmp_path, ranks=2)
    assert (code, printed.count("mean was 1 and is now 4")) == (2, 1), printed


def test_an_installed_helper_that_has_changed_is_found(tmp_path, output, monkeypatch):
    helper = tmp_path / "site-packages/installed_helper.py"
    helper.parent.mkdir()
    monkeypatch.syspath_prepend(helper.parent)
    helper.write_text("LOAD = 0.5")
    path = own_study(tmp_path, "def build(x): return queue(__import__('installed_helper').LOAD)")
    run(path, output, jobs=1)
    helper.write_text("LOAD = 0.80")
    with pytest.raises(smc.InvalidOptionError, match="mean was 1 and is now 4"):
        run(path, output, jobs=1)


def test_a_file_read_after_a_program_counts_whatever_its_date(tmp_path, output):
    source = """
        def build(x):
            os.system("true")
            return queue(float(open(f"{x}.txt").read()))
    """
    path = own_study(tmp_path, source, "x = { range = [0, 30] }")
    for x in range(30):
        (tmp_path / f"{x}.txt").write_text("0.5")
        os.utime(tmp_path / f"{x}.txt", (time.time() + 120,) * 2)
    run(path, output, jobs=1)
    (tmp_path / "13.txt").write_text("0.8")
    with pytest.raises(smc.InvalidOptionError, match=r"point 13 .*is now 4"):
        run(path, output)


def test_only_a_few_points_are_computed_and_they_cover_every_axis(tmp_path, output):
    grid = {"load": loads(100), "pause": [0, 1e-9], "phases": [1, 2, 3, 4, 5]}
    path = write_study(tmp_path, grid, check=True)
    (tmp_path / "model.py").write_text(
        (tmp_path / "model.py").read_text().replace("{os.getpid()}", "{phases}")
    )
    run(path, output)
    run(path, output)
    checked = calls(tmp_path)[1000:]
    assert len(checked) == 8
    assert {phases for _, phases in checked} == {1, 2, 3, 4, 5}
    assert np.diff([0.1, *sorted(rho for rho, _ in checked), 0.9]).max() < 0.25


def test_a_changed_value_is_a_reason_to_compute_every_point(output):
    table = dict.fromkeys(range(60), 0.5)
    study = Study(lambda x: queue(table[x]), grid={"x": range(60)}, measures=["mean"])
    run(study, output)
    table[31] = 0.8
    with pytest.raises(smc.InvalidOptionError, match="point 31"):
        run(study, output)


@pytest.mark.parametrize(
    ("measure", "change", "is_refused"),
    [
        ("mean", 1e-13, False),
        ("mean", 1e-7, True),
        ("sf(300)", 1e-7, True),
        ("drift", 1e-15, False),
        ("error_estimate", 1e-3, False),
    ],
)
def test_rounding_is_allowed_for(tmp_path, output, monkeypatch, measure, change, is_refused):
    source = "def build(x): return queue(x * float(os.environ['LOAD']))"
    path = own_study(
        tmp_path, source, f"x = [1, {2 if measure == 'drift' else 1.5}]", "", [measure]
    )
    run(path, output)
    monkeypatch.setenv("LOAD", repr(0.5 * (1 + change)))
    if is_refused:
        with pytest.raises(smc.InvalidOptionError, match="is now"):
            run(path, output)
    else:
        assert run(path, output).ok == 2


def test_other_libraries_may_round_further_apart(tmp_path, output, monkeypatch):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT)
    run(path, output)
    monkeypatch.setattr(np, "__version__", "1.0")
    monkeypatch.setenv("LOAD", "0.50000001")
    assert run(path, output).ok == 2
    monkeypatch.setenv("LOAD", "0.50001")
    with pytest.raises(smc.InvalidOptionError, match="is now"):
        run(path, output)


def test_stored_arrays_and_statuses_are_compared(tmp_path, output, monkeypatch):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT, top='store = ["R"]', measures=[])
    run(path, output)
    monkeypatch.setenv("LOAD", "0.25")
    with pytest.raises(smc.InvalidOptionError, match=r"the stored R was 0\.5 and is now 0\.25"):
        run(path, output)
    monkeypatch.delenv("LOAD")
    with pytest.raises(smc.InvalidOptionError, match=r"status was ok and is now failed \(KeyErr"):
        run(path, output)


def test_a_model_that_is_random_without_a_seed_is_said_to_be_so(tmp_path, output):
    path = own_study(tmp_path, "import random\ndef build(x): return queue(random.random())")
    run(path, output, shard=(0, 2))
    with pytest.warns(smc.UnverifiedWarning, match="random without a seed"):
        run(path, output, shard=(1, 2))
    with pytest.warns(smc.UnverifiedWarning, match="shards cannot be compared"):
        assert merge(output).ok == 2


def test_one_random_column_does_not_hide_a_change_in_another(tmp_path, output, monkeypatch):
    source = FROM_THE_ENVIRONMENT + "\ndef clock(pi): return time.perf_counter_ns() % 10**7"
    path = own_study(tmp_path, source, measures=["model.py:clock", "mean"])
    run(path, output)
    monkeypatch.setenv("LOAD", "0.8")
    with pytest.raises(smc.InvalidOptionError, match="mean was 1"):
        run(path, output)


def test_reuse_keeps_points_that_differ_under_a_version_of_their_own(tmp_path, output, monkeypatch):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT)
    run(path, output, shard=(0, 2))
    monkeypatch.setenv("LOAD", "0.8")
    run(path, output, reuse=True)
    assert column(output) == approx([1, 4])
    assert len(set(load(output)["code_version"])) == 2
    assert run(path, output).ok == 2


def test_an_unfinished_overwrite_starts_again_if_its_points_differ(tmp_path, output, monkeypatch):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT)
    run(path, output, shard=(0, 2), overwrite=True)
    monkeypatch.setenv("LOAD", "0.8")
    run(path, output, overwrite=True)
    assert column(output) == approx([4, 4])


def test_points_that_take_longer_than_the_budget_are_kept_with_a_warning(tmp_path, output):
    path = write_study(
        tmp_path, {"load": [0.5]}, "check_seconds = 0.02", "[fixed]\npause = 0.03", check=True
    )
    run(path, output)
    with pytest.warns(smc.UnverifiedWarning, match=r"unchecked.*0\.02 s \(check_seconds\)"):
        assert run(path, output).ok == 1
    assert len(calls(tmp_path)) == 1


def test_a_point_that_hangs_in_the_check_is_given_up(tmp_path, output):
    source = "def build(x):\n    time.sleep(600 * os.path.exists('out.h5'))\n    return queue(0.5)"
    path = own_study(tmp_path, source, top="check_seconds = 0.3")
    run(path, output)
    with pytest.warns(smc.UnverifiedWarning, match="unchecked"):
        assert run(path, output, jobs=1).ok == 2


def test_a_job_too_short_for_a_check_and_a_point_still_makes_progress(output, monkeypatch):
    monkeypatch.setattr("smc.study._evidence.recheck.BRIEF_SECONDS", 0.01)
    monkeypatch.setattr("smc.study._evidence.checker.BRIEF_SECONDS", 0.01)

    def model(x):
        """The time limit of each job comes during its second point."""
        if os.environ["STARTED"]:
            signal.raise_signal(signal.SIGUSR1)
        os.environ["STARTED"] = "yes"
        time.sleep(0.02)
        return queue(0.5)

    study, saved = Study(model, grid={"x": range(3)}, measures=["mean"]), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        while len(saved) < 10 and not output.exists():
            monkeypatch.setenv("STARTED", "")
            try:
                run(study, output)
            except StoppedError as error:
                assert "no progress" not in str(error)
            saved.append(status(output).ok)
    assert saved == [1, 1, 2, 2, 3]
    assert [str(each.message).count("kept brief") for each in caught] == [1, 1]


def test_shards_that_never_saw_each_others_points_are_compared(
    tmp_path, output, monkeypatch, capsys
):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT, "x = { range = [0, 6] }")
    run(path, "0.h5", shard=(0, 2))
    run(path, "same.h5", shard=(1, 2))
    run(path, "whole.h5")
    monkeypatch.setenv("LOAD", "0.8")
    run(path, "1.h5", shard=(1, 2))
    (tmp_path / "model.py").unlink()
    assert merge("0.h5", "same.h5", "whole.h5", into="agreed.h5").ok == 6
    for first in ("0.h5", "whole.h5"):
        assert main(["study", "merge", first, "1.h5", "-o", "out.h5"]) == 2
        assert (
            "mean is 1 in" in (message := capsys.readouterr().err) and "4 in shard 1/2" in message
        )
    assert not output.exists()
    assert main(["study", "merge", "0.h5", "1.h5", "-o", "out.h5", "--reuse"]) == 0


def test_shards_that_start_together_are_compared_at_the_merge(tmp_path, output, monkeypatch):
    path = own_study(tmp_path, FROM_THE_ENVIRONMENT)
    run(path, output, shard=(0, 2))
    [part] = tmp_path.glob("out.h5.parts/part-*")
    part.rename("not_yet_saved")
    monkeypatch.setenv("LOAD", "0.8")
    run(path, output, shard=(1, 2))
    (tmp_path / "not_yet_saved").rename(part)
    with pytest.raises(smc.InvalidOptionError, match="not computed the same study"):
        merge(output)
    for witness in tmp_path.glob("out.h5.parts/witness-1*"):
        witness.unlink()
    with pytest.warns(smc.UnverifiedWarning, match="nothing shows"):
        merge(output)


def test_an_unstable_point_is_no_evidence(output, monkeypatch):
    monkeypatch.setattr("smc.study._evidence.recheck.BRIEF_SECONDS", 1e-6)
    model = lambda x: queue(x * float(os.environ["LOAD"]))  # noqa: E731
    study = Study(model, grid={"x": [1, 3]}, measures=["mean"])
    run(study, output)
    monkeypatch.setenv("LOAD", "0.8")
    with pytest.raises(smc.InvalidOptionError, match="mean was 1 and is now 4"):
        run(study, output)


def test_a_difference_in_a_column_as_small_as_rounding_is_a_warning(tmp_path, output, monkeypatch):
    source = (
        "def build(x): return queue(0.5)\ndef tiny(pi): return 1e-16 * float(os.environ['LOAD'])"
    )
    path = own_study(tmp_path, source, measures=["model.py:tiny"])
    run(path, output)
    monkeypatch.setenv("LOAD", "0.8")
    with pytest.warns(smc.UnverifiedWarning, match="rounding may be the cause"):
        run(path, output)
    with pytest.raises(smc.InvalidOptionError, match="the study reads"):
        run(path, tmp_path / "model.py", overwrite=True)


@pytest.mark.skipif(not Path("/proc/thread-self/io").exists(), reason="needs Linux's counters")
def test_a_model_that_reads_files_without_a_worker_is_checked_at_every_point(tmp_path, output):
    source = "def build(x): return queue(float(open(f'{x}.txt').read()))"
    path = own_study(tmp_path, source, "x = { range = [0, 30] }")
    for x in range(30):
        (tmp_path / f"{x}.txt").write_text("0.5")
    run(path, output)
    (tmp_path / "13.txt").write_text("0.8")
    with pytest.raises(smc.InvalidOptionError, match=r"point 13 .*is now 4"):
        run(path, output)
