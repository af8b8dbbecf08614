"""Reading and checking a study."""

import numpy as np
import pytest

import smc
from smc.cli import main
from smc.study import Study, load, run
from tests.study.helpers import ROOT, calls, write_study

MODEL = 'model = "model.py:build"\n'
GRID = "[grid]\nload = [0.5]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + 'mesures = ["mean"]\n' + GRID, "'mesures'. Did you mean 'measures'"),
        (MODEL + "[gird]\nload = [0.5]", "'gird'. Did you mean 'grid'"),
        (MODEL + "[grid]\nlaod = [0.5]", "'laod'. Did you mean 'load'"),
        (MODEL + GRID + "[fixed]\nphase = 2", "'phase'. Did you mean 'phases'"),
        (MODEL + GRID + '[solver]\nmetod = "cr"', "'metod'. Did you mean 'method'"),
        (MODEL + GRID + '[solver]\nmethod = ["cr", "nweton"]', "Did you mean 'newton'"),
        (MODEL + GRID + '[solver]\nshift = "doubel"', "Did you mean 'double'"),
        (MODEL + GRID + '[solver]\npartition = "model.py:bussy"', "Did you mean 'busy'"),
        (MODEL + GRID + '[solver]\ntol = "small"', "tol"),
        (MODEL + GRID + '[stationary]\nmethod = "ramaswamy"', "Did you mean 'ramaswami'"),
        (MODEL + "[grid]\nload = { linspce = [0, 1, 3] }", "Did you mean 'linspace'"),
        (MODEL + "[grid]\nload = { linspace = [0, 1] }", "first, last, count"),
        (MODEL + "[grid]\nload = { linspace = [0, 1, 2.5] }", "whole count"),
        (MODEL + "[grid]\nload = { geomspace = [0, 1, 3] }", "meets zero"),
        (MODEL + "[grid]\nload = []", "empty"),
        (MODEL + GRID + "phases = { range = [3, 1] }", "empty"),
        (MODEL + GRID + "phases = { range = [1, 3, 0] }", "start, stop"),
        (MODEL + GRID + "phases = { range = [1, 2.5, 1] }", "whole numbers"),
        (MODEL + "[grid]\ncase = { load = [0.1, 0.2], phases = [1] }", "load has 2, phases has 1"),
        (MODEL + "[grid]\nphases = [1]", "missing a required .*argument: 'load'"),
        (MODEL + GRID + "[fixed]\nload = 0.5", "both varied and fixed"),
        (MODEL + GRID + "checkpoint_seconds = 3", r"inside \[grid\]"),
        (MODEL + 'measures = ["maen"]\n' + GRID, "Did you mean 'mean'"),
        (MODEL + 'measures = ["sf"]\n' + GRID, "whole number"),
        (MODEL + 'measures = ["sf(1+1)"]\n' + GRID, "whole number"),
        (MODEL + 'measures = ["ppf(2)"]\n' + GRID, "probability"),
        (MODEL + 'measures = ["mean(2)"]\n' + GRID, "no argument"),
        (MODEL + "measures = [\"__import__('os').getpid()\"]\n" + GRID, "unknown measure"),
        (MODEL + 'measures = ["mean", "mean"]\n' + GRID, "two columns"),
        (MODEL + 'measures = { status = "mean" }\n' + GRID, "two columns"),
        (MODEL + 'measures = { "a/b" = "mean" }\n' + GRID, "without a slash"),
        (MODEL + 'store = ["g"]\n' + GRID, "Did you mean 'G'"),
        (MODEL + 'store = ["levels(0)"]\n' + GRID, "at least 1"),
        (MODEL + GRID + "check_seconds = 3", r"inside \[grid\]"),
        (MODEL + "inputs = 3\n" + GRID, "write a list"),
        ('model = "absent.h5"', "no file .*absent.h5"),
        (MODEL + "checkpoint_seconds = -1\n" + GRID, "positive number"),
        (MODEL + 'timeout_seconds = "1h"\n' + GRID, "positive number"),
        (MODEL + "grid = 3", "write a table"),
        ('model = "model.py:biuld"\n' + GRID, "Did you mean 'build'"),
        ('model = "other.py:build"\n' + GRID, "does not exist"),
        ('model = "model.py"\n' + GRID, "file.py:function"),
        ('model = "no_such_package:build"\n' + GRID, "ModuleNotFoundError"),
        (MODEL + GRID + "seed = 5", "seed goes above all tables"),
        (MODEL + 'measures = ["waiting_time.maen"]\n' + GRID, "Did you mean 'mean'"),
        (MODEL + 'measures = ["waiting_time.sf"]\n' + GRID, "needs a number"),
        (MODEL + 'measures = ["utilisation.mean"]\n' + GRID, "no distribution"),
        ('model = "smc.models:m_m_2"', "Did you mean 'm_m_1'"),
        pytest.param(MODEL + "fixed.load = " + "[" * 5000 + "]" * 5000, "nested", id="5,000 deep"),
        pytest.param(MODEL + "fixed.load = " + "[" * 300 + "]" * 300, "nested", id="300 deep"),
        pytest.param(MODEL + "fixed" + ".a" * 1500 + " = 1", "nested", id="deep keys"),
        (GRID, "no model"),
        (MODEL + "[grid\n", "not valid TOML.*line 2"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    path = write_study(tmp_path, {})
    path.write_text(text)
    with pytest.raises(smc.SMCError, match=message) as caught:
        Study.from_file(path)
    assert "study.toml" in str(caught.value)


@pytest.mark.parametrize(
    "grid",
    [
        {"load": {"linspace": [0, 1, 10**12]}},
        {"load": range(10**12)},
        {name: {"linspace": [0, 1, 10**4]} for name in "abc"},
    ],
)
def test_a_huge_grid_is_refused_at_once(grid):
    with pytest.raises(smc.SizeLimitError, match="1,000,000,000,000"):
        Study(lambda **parameters: None, grid=grid)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = write_study(tmp_path, {"load": [0.1, 0.2]}, top="# é")
    path.write_bytes(path.read_text().replace("\n", newline).encode(encoding))
    assert len(Study.from_file(path)) == 2


def test_a_code_page_is_not_guessed_where_it_matters(tmp_path):
    path = write_study(tmp_path, {"load": [0.1]}, tables='trouble = ["café"]')
    path.write_bytes(path.read_text().encode("cp1252"))
    with pytest.raises(smc.InvalidFileError, match=r"in 'caf.': save it as UTF-8"):
        Study.from_file(path)


def test_points_come_in_grid_order(tmp_path):
    def model(rate, size, label, weights, service):
        weights.append("a model may alter its arguments")
        assert isinstance(size, int) and len(weights) == size + 1
        return smc.QBD([[service]], [[-service - rate]], [[rate]])

    together = {"size": {"range": [1, 3]}, "label": ["é", "b"], "weights": [[1], [1, 2]]}
    study = Study(
        model,
        grid={"rate": {"geomspace": [0.25, 1, 3]}, "case": together},
        fixed={"service": 2},
        solver={"method": ["cr", "lr"], "tol": 1e-14},
        measures={"average": "mean"},
    )
    assert run(study, tmp_path / "out.h5").ok == 12
    with load(tmp_path / "out.h5") as results:
        assert results.shape == (3, 2, 2)
        rate = np.repeat([0.25, 0.5, 1], 4)
        np.testing.assert_allclose(results["rate"], rate)
        assert results["size"].tolist() == [1, 1, 2, 2] * 3
        assert results["label"].tolist() == ["é", "é", "b", "b"] * 3
        assert results["weights"].tolist() == ["[1]", "[1]", "[1, 2]", "[1, 2]"] * 3
        assert results["method"].tolist() == ["cr", "lr"] * 6
        np.testing.assert_allclose(results["average"], rate / (2 - rate), rtol=1e-12)


@pytest.mark.parametrize("values", [[0.5, 2**53, 2**53 + 1], [0.5, 10**400]])
def test_large_whole_numbers_stay_exact_beside_a_float(tmp_path, values):
    run(Study(lambda x: smc.QBD(2, -3, 1), grid={"x": values}), tmp_path / "out.h5")
    assert load(tmp_path / "out.h5")["x"].tolist() == list(map(str, values))


@pytest.mark.parametrize("jobs", [None, 1])
def test_the_model_may_be_a_saved_one_whose_arguments_are_varied(tmp_path, jobs):
    def save(rate):
        smc.save(file, smc.models.Queue(smc.models.poisson(rate), smc.models.exponential(1)))

    file, path, output = tmp_path / "queue.h5", tmp_path / "study.toml", tmp_path / "out.h5"
    save(0.5)
    path.write_text('model = "queue.h5"\nmeasures = ["mean"]\ngrid.servers = [1, 2]')
    run(path, output, jobs=jobs)
    np.testing.assert_allclose(load(output)["mean"], [1, 8 / 15], rtol=1e-11)
    save(0.6)
    with pytest.raises(smc.InvalidOptionError, match=r"queue\.h5.*has changed"):
        run(path, output)
    with pytest.raises(smc.InvalidOptionError, match="Did you mean 'servers'"):
        Study("queue.h5", grid={"server": [1]}, folder=tmp_path)


def test_a_dry_run_counts_the_points_and_tries_one(tmp_path, capsys):
    path = write_study(
        tmp_path, {"load": [0.1, 0.2, 0.3]}, tables='[solver]\nmethod = ["cr", "lr"]'
    )
    assert main(["study", "run", str(path), "-o", str(tmp_path / "out.h5"), "--dry-run"]) == 0
    printed = capsys.readouterr().out
    assert "6 points, load (3) × method (2)" in printed
    assert "point 0 (load = 0.1, method = cr): ok\n  mean = 0.1111111111\n" in printed
    assert len(calls(tmp_path)) == 1
    assert list(tmp_path.glob("out*")) == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("studies/*.toml")), ids=lambda path: path.name)
def test_every_shipped_study_passes_a_dry_run(path, capsys):
    assert main(["study", "run", str(path), "--dry-run"]) == 0
    assert " points" in capsys.readouterr().out
