"""Results and checkpoints that release f513994 wrote. format_1.zip must never be rewritten.

The archive also holds the studies, and the script that ran them.
"""

import runpy
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import smc
from smc.study import Study, load, merge, run, status
from tests.study.helpers import calls

# Those fingerprints hold NumPy's pickles and Python's bytecode.
as_released = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11) or np.lib.NumpyVersion(np.__version__) < "2.3.0",
    reason="the release itself took another Python or NumPy for a changed study",
)
LOADS = np.repeat([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("format_1.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_whole(output, failed=(4, 5)):
    with load(output) as results:
        assert results.where(status="failed").tolist() == list(failed)
        ok = results.where(status="ok")
        assert len(ok) + len(failed) == 12
        np.testing.assert_allclose(results["mean"][ok], (LOADS / (1 - LOADS))[ok])
        np.testing.assert_allclose(results["busy"][ok], LOADS[ok])
        assert len(set(results["code_version"])) == 1
        for point in ok:
            rho = LOADS[point]
            np.testing.assert_allclose(results.matrix("R", point), [[rho]])
            np.testing.assert_allclose(results.levels(point), [[1 - rho], [rho - rho**2]])
            assert len(results.trace(point)) == results["iterations"][point]


@pytest.mark.parametrize(
    ("output", "options", "computed"),
    [
        ("finished.h5", {}, 0),
        ("finished.h5", {"retry_failed": True}, 2),
        ("stopped.h5", {}, 5),
        ("shards.h5", {}, 4),
        ("overwriting.h5", {"overwrite": True}, 5),
        ("retrying.h5", {"retry_failed": True}, 1),
    ],
)
def test_the_same_command_goes_on(folder, output, options, computed):
    assert status(output).total == 12
    assert run("study.toml", output, **options).state == "finished"
    assert len(calls(folder)) == computed
    assert_whole(output)
    assert not Path(f"{output}.parts").exists()
    assert run("study.toml", output).state == "finished"
    assert len(calls(folder)) == computed


def test_old_and_new_shards_merge(folder):
    assert merge("shards.h5", into="look.h5", partial=True).pending == 4
    run("study.toml", "shards.h5", shard=(1, 3))
    merge("shards.h5")
    run("study.toml", "other.h5", shard=(1, 2))
    merge("own_output.h5", "other.h5", into="both.h5")
    run("study.toml", "look.h5")
    assert len(calls(folder)) == 4 + 6 + 4
    for output in ("shards.h5", "both.h5", "look.h5"):
        assert_whole(output)


@pytest.mark.parametrize(("output", "computed"), [("finished.h5", 4), ("stopped.h5", 9)])
def test_a_changed_study_is_refused_and_can_be_reused(folder, output, computed):
    path = folder / "study.toml"
    path.write_text(path.read_text().replace("[0.1,", "[0.7, 0.1,"))
    (folder / "mended").touch()
    with pytest.raises(smc.InvalidOptionError, match=r"has changed.*--reuse"):
        run(path, output)
    assert run(path, output, reuse=True, retry_failed=True).ok == 14
    assert len(calls(folder)) == computed
    with load(output) as results:
        np.testing.assert_allclose(results["busy"], [0.7, 0.7, *LOADS])
        assert len(set(results["code_version"])) == 1


def test_a_changed_model_file_is_refused(folder):
    with (folder / "model.py").open("a") as model:
        model.write("# edited\n")
    with pytest.raises(smc.InvalidOptionError, match="has changed"):
        run("study.toml", "stopped.h5")


def test_a_built_in_model_is_the_same_though_its_file_has_moved():
    assert run("example.toml", "example.h5").ok == 2
    assert len(load("example.h5").provenance["runs"]) == 2


def stated_in_python(folder, rate=1.0):
    return runpy.run_path(str(folder / "stated.py"), run_name="stated")["studies"](rate)


@as_released
def test_studies_stated_in_python_are_the_same_though_their_classes_have_moved(folder):
    refused = []
    for name, study in stated_in_python(folder).items():
        try:
            assert run(study, f"{name}.h5").ok == 2
        except smc.InvalidOptionError:
            refused.append(name)
    assert refused == []


@as_released
def test_an_object_that_has_changed_is_still_noticed(folder):
    with pytest.raises(smc.InvalidOptionError, match="the study has changed"):
        run(stated_in_python(folder, rate=2.0)["fixed_map"], "fixed_map.h5")
    fixed = {"map": stated_in_python(folder)["fixed_map"]._fixed["map"]}
    grown = Study(
        "model.py:of_objects", grid={"load": [0.1, 0.25, 0.5]}, fixed=fixed, measures="mean"
    )
    assert run(grown, "fixed_map.h5", reuse=True).ok == 3
    assert len(calls(folder)) == 2
