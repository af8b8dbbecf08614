"""Results and checkpoints that releases wrote: f513994 in format 1, and 7979c76 in format 2.

The archives must never be rewritten. They also hold the studies, and the script that ran them.
"""

import runpy
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import smc
from smc.study import Study, load, merge, run, status
from tests.study.helpers import calls, column

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")
only_format_2 = pytest.mark.parametrize("folder", [2], indirect=True)
LOADS = np.repeat([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], 2)


@pytest.fixture(autouse=True, params=[1, 2])
def folder(request, tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name(f"format_{request.param}.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def without_checks(folder):
    """So that every call of the model is for a point that was missing."""
    path = folder / "study.toml"
    path.write_text("check_seconds = 0\n" + path.read_text())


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
    without_checks(folder)
    assert run("study.toml", output, **options).state == "finished"
    assert len(calls(folder)) == computed
    assert_whole(output)
    assert not Path(f"{output}.parts").exists()
    assert run("study.toml", output).state == "finished"
    assert len(calls(folder)) == computed


@pytest.mark.parametrize("output", ["finished.h5", "stopped.h5", "shards.h5"])
def test_the_saved_points_stand_their_check(folder, output):
    missing = status(output).pending
    assert run("study.toml", output).state == "finished"
    assert len(calls(folder)) >= missing + 5
    assert_whole(output)


def test_old_and_new_shards_merge(folder):
    without_checks(folder)
    assert merge("shards.h5", into="look.h5", partial=True).pending == 4
    run("study.toml", "shards.h5", shard=(1, 3))
    with pytest.warns(smc.UnverifiedWarning, match="nothing shows that shard 0/3"):
        merge("shards.h5")
    run("study.toml", "other.h5", shard=(1, 2))
    merge("own_output.h5", "other.h5", into="both.h5", reuse=True)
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


def stated_in_python(folder, name="studies", *arguments):
    return runpy.run_path(str(folder / "stated.py"), run_name="stated")[name](*arguments)


def test_studies_stated_in_python_go_on_though_their_classes_have_changed(folder):
    for name, study in stated_in_python(folder).items():
        assert run(study, f"{name}.h5").ok == 2
        assert len(load(f"{name}.h5").provenance["runs"]) == 2
        np.testing.assert_allclose(column(f"{name}.h5"), [1 / 3, 1])


def test_a_changed_value_in_a_function_is_found_by_computing(folder):
    study = stated_in_python(folder)["notebook"]
    study._model.call.__globals__.update(ARRIVALS=smc.models.poisson(1.5), models=smc.models)
    with pytest.raises(smc.InvalidOptionError, match=r"mean was 0\.3+ and is now 0\.6"):
        run(study, "notebook.h5")


@only_format_2
def test_an_object_is_recognised_in_a_grid_that_has_grown(folder):
    fixed = stated_in_python(folder)["fixed_map"]._fixed
    grown = Study(
        "model.py:of_objects", grid={"load": [0.1, 0.25, 0.5]}, fixed=fixed, measures="mean"
    )
    assert run(grown, "fixed_map.h5", reuse=True).ok == 3
    assert len(calls(folder)) == 2


@only_format_2
def test_a_seed_gives_the_numbers_that_it_gave(folder):
    studies = stated_in_python(folder, "seeded")
    # The release took this seed from the private attributes of the network.
    del studies["seeded_network"]
    if sys.version_info[:2] != (3, 11):  # It took this one from Python's compiled code.
        del studies["seeded_function"]
    for name, study in studies.items():
        assert run(study, f"{name}.h5").ok == 2, name


@only_format_2
def test_a_random_queue_with_a_data_file_and_array_measures_goes_on(folder):
    assert run("random.toml", "random_finished.h5").ok == run("random.toml", "random.h5").ok == 6
    with load("random.h5") as resumed, load("random_finished.h5") as released:
        for name in ("mean", "mean_waiting_time", "head"):
            np.testing.assert_allclose(resumed[name], released[name], rtol=1e-12)
    (folder / "rate.txt").write_text("3.0")
    with pytest.raises(smc.InvalidOptionError, match=r"rate\.txt"):
        run("random.toml", "random_finished.h5")
