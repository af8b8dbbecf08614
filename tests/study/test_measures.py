"""Measures that take parameters, that are arrays, and that come from a queue or a network."""

import csv
import shutil
import subprocess
import warnings

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import smc
from smc import models
from smc.cli import main
from smc.study import Study, load, merge, run
from smc.timing import transient
from tests.closeness import approx
from tests.study.helpers import assert_same_results, calls, script, troubled, write_study


def queue(load, service=1.0):
    return smc.QBD([[service]], [[-service - load]], [[load]])


def results_of(study, folder, **options):
    run(study, folder / "out.h5", **options)
    return load(folder / "out.h5")


def test_a_measure_gets_the_points_parameters_by_name(tmp_path):
    measures = {
        "cost": lambda pi, load: pi.mean() + 10 * load,
        "default": lambda pi, *, service: service,
        "own_default": lambda pi, k=2: pi.sf(k),
        "all": lambda pi, **parameters: len(parameters),
        "of_chain": lambda pi, chain, method: chain.drift * len(method),
        "misnamed": lambda chain: chain.mean(),
        "named_result": lambda result: result.mean(),
    }
    study = Study(queue, grid={"load": [0.5]}, solver={"method": ["cr"]}, measures=measures)
    row = results_of(study, tmp_path).row(0)
    assert [row[name] for name in measures] == approx([6, 1, 0.125, 2, -1, 1, 1])
    with pytest.raises(smc.InvalidOptionError, match=r"'laod'\. Did you mean 'load'"):
        Study(queue, grid={"load": [0.5]}, measures=[lambda pi, laod: 0])


@pytest.mark.parametrize("measure", [lambda chain: chain.up[0], lambda pi: pi.chain.up[0]])
def test_a_measure_of_the_chain_needs_no_stable_chain(tmp_path, measure):
    grid = {"load": [0.5, 2]}
    results = results_of(Study(queue, grid=grid, measures={"up": measure}), tmp_path)
    assert results["status"].tolist() == ["ok", "ok"]
    assert results["up"].tolist() == [[0.5], [2]]
    study = Study(queue, grid=grid, measures={"mean": lambda pi: pi.mean(), "up": measure})
    results = results_of(study, tmp_path, overwrite=True)
    assert results["status"].tolist() == ["ok", "not_ergodic"]
    assert results["up"].tolist() == [[0.5], [2]]


def array_study():
    measures = {
        "pmf": lambda pi: pi.pmf([0, 1, 2]),
        "ragged": lambda pi, size: np.full((size, 2), size),
        "none": lambda pi: np.zeros(0) * pi.mean(),
        "sf(10)": "sf(10)",
    }
    grid = {"size": [1, 3], "load": [2, 0.5, 0.25], "label": ["é ✓"]}
    return Study(
        lambda load, size, label: queue(load),
        grid=grid,
        measures=measures,
        store=["R", "levels(2)"],
    )


@pytest.fixture(scope="module")
def arrays(tmp_path_factory):
    output = tmp_path_factory.mktemp("arrays") / "out.h5"
    run(array_study(), output)
    return output


def test_a_measure_may_be_an_array(arrays):
    results = load(arrays)
    pmf = [[np.nan] * 3, [1 / 2, 1 / 4, 1 / 8], [3 / 4, 3 / 16, 3 / 64]] * 2
    np.testing.assert_allclose(results["pmf"], pmf)
    assert results["ragged"].shape == (6, 3, 2)
    assert results["none"].shape == (6, 0)
    np.testing.assert_array_equal(results["ragged"][[1, 4], :, 0], [[1, np.nan, np.nan], [3] * 3])
    np.testing.assert_allclose(results.row(1)["pmf"], pmf[1])
    np.testing.assert_allclose(results.to_pandas()["pmf"][2], pmf[2])
    assert results.to_xarray()["pmf"].dims == ("size", "load", "label", "pmf_0")
    assert "4 ok, 2 not_ergodic" in results._repr_html_()
    with pytest.raises(smc.InvalidOptionError, match="holds arrays"):
        results.where(pmf=0.5)
    with h5py.File(arrays) as file:
        ragged = file["results/ragged"]
        assert [len(axis[0]) for axis in ragged.dims] == [6, 3, 2]
        assert all(h5py.h5ds.is_attached(ragged.id, ragged.dims[k][0].id, k) for k in range(3))


def test_arrays_are_the_same_from_shards_and_processes(arrays, tmp_path):
    for index in range(6):
        run(array_study(), tmp_path / "out.h5", shard=(index, 6), jobs=1 if index == 4 else None)
    merge(tmp_path / "out.h5")
    assert_same_results(tmp_path / "out.h5", arrays)


def test_arrays_are_shown_and_exported(arrays, tmp_path, capsys):
    assert main(["study", "show", str(arrays), "--columns", "pmf"]) == 0
    assert "[0.5 0.25 0.125]" in capsys.readouterr().out
    assert main(["study", "export", str(arrays)]) == 0
    row = list(csv.DictReader(capsys.readouterr().out.splitlines()))[4]
    assert (float(row["pmf[2]"]), row["ragged[2, 1]"]) == (approx(0.125), "3.0")

    assert main(["study", "export", str(arrays), "-o", str(tmp_path / "out.mat")]) == 0
    read = loadmat(tmp_path / "out.mat", squeeze_me=True)
    np.testing.assert_array_equal(read["ragged"], load(arrays)["ragged"])
    np.testing.assert_array_equal(read["sf_10"], load(arrays)["sf(10)"])
    assert read["status"].tolist() == ["not_ergodic", "ok", "ok"] * 2
    assert read["label"][0] == "é ✓"
    assert dict(read["column_names"].tolist())["sf_10"] == "sf(10)"


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_loads_the_export(arrays, tmp_path):
    assert main(["study", "export", str(arrays), "-o", str(tmp_path / "out.mat")]) == 0
    values = "status{2}, label{2}, pmf(2, 3), R{3}, levels{2}{2}"
    script = f'load out.mat; printf("%s|%s|%g|%g|%g", {values})'
    done = subprocess.run(["octave", "-qfH", "--eval", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode() == "ok|é ✓|0.125|0.25|0.25", done.stderr


def test_a_row_larger_than_the_line_to_the_worker_arrives(tmp_path):
    study = Study(queue, grid={"load": [0.5, 0.6]}, measures={"a": lambda pi: np.arange(3e5)})
    np.testing.assert_array_equal(results_of(study, tmp_path, jobs=1)["a"], [np.arange(3e5)] * 2)


def test_thousands_of_measures_are_written(tmp_path):
    measures = {f"m{k}": "drift" for k in range(4100)}
    results = results_of(Study(queue, fixed={"load": 0.5}, measures=measures), tmp_path)
    assert results["m4099"].tolist() == [-0.5]
    with pytest.raises(smc.SizeLimitError, match="10,000"):
        Study(queue, fixed={"load": 0.5}, measures=["mean"] * 10_001)


def test_a_queue_gives_its_waits(tmp_path):
    def model(load):
        return models.Queue(models.poisson(load), models.exponential(1.0))

    expected = {
        "mean": 1,
        "mean_waiting_time": 1,
        "mean_response_time()": 2,
        "utilisation": 0.5,
        "waiting_time.sf(2)": 0.5 * np.exp(-1),
        "response_time().ppf(0.99)": 2 * np.log(100),
        "queue_length.var": 2,
    }
    own = {
        "by_result": lambda result, load: result.mean_waiting_time() / load,
        "by_name": lambda pi, result: result.mean_waiting_time() * pi.var(),
        "by_result_of": lambda pi: models.result_of(pi).mean_response_time(),
    }
    measures = {name: name for name in expected} | own
    results = results_of(Study(model, grid={"load": [0.5, 2]}, measures=measures), tmp_path)
    assert results["status"].tolist() == ["ok", "not_ergodic"]
    np.testing.assert_allclose(
        [results[name][0] for name in measures], [*expected.values(), 2, 2, 2]
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"service": models.deterministic(1.0)}, {"mean": 0.75, "mean_waiting_time": 0.5}),
        # D/M/1: the mean at an arbitrary time is load / (1 - σ), with σ = exp(-2 (1 - σ)).
        ({"arrivals": models.deterministic(2.0)}, {"mean": 0.5 / (1 - 0.20318786997998)}),
        ({"capacity": 2}, {"mean": 4 / 7, "loss_probability": 1 / 7}),
        ({"servers": 2}, {"mean": 8 / 15, "waiting_time.sf(0)": 0.1}),
        ({}, {"busy_period.mean": 2}),
    ],
)
def test_the_mean_of_any_queue_is_that_at_an_arbitrary_time(tmp_path, options, expected):
    parts = {"arrivals": models.poisson(0.5), "service": models.exponential(1.0)} | options
    row = results_of(Study(models.Queue, fixed=parts, measures=[*expected]), tmp_path).row(0)
    assert {name: row[name] for name in expected} == approx(expected), row["message"]


def test_a_measure_against_time(tmp_path):
    def filling(chain):
        return [each.mean() for each in transient(chain, (0, 0), [0.0, 1e-4])]

    results = results_of(Study(queue, grid={"load": [0.5, 2]}, measures=[filling]), tmp_path)
    np.testing.assert_allclose(results["filling"], [[0, 0.5e-4], [0, 2e-4]], rtol=1e-3)


def test_levels_of_different_sizes_are_stored(tmp_path):
    def model():
        """Level k has k + 1 phases, and the levels form a queue of load 1/2."""
        return smc.LevelDependentQBD(
            lambda k: np.full((k + 1, k), 2 / k),
            lambda k: -[1, 3, 3, 2][k] * np.eye(k + 1),
            lambda k: np.full((k + 1, k + 2), 1 / (k + 2)),
            levels=4,
        )

    results = results_of(Study(model, measures=["mean"], store=["levels(3)"]), tmp_path)
    np.testing.assert_allclose(results["mean"], [11 / 15])
    assert [len(level) for level in results.levels(0)] == [1, 2, 3]
    np.testing.assert_allclose(np.hstack(results.levels(0)) * 15, [8, 2, 2, *[2 / 3] * 3])


def test_a_network_gives_its_populations_and_losses(tmp_path):
    def model():
        stations = {"a:1": models.Station(models.exponential(1.0), capacity=2)}
        sources = {"in": models.Source(models.poisson(0.5))}
        return models.Network(stations, {"in": "a:1", "a:1": "exit"}, sources=sources)

    measures = ["population(a:1)", "loss_probability('a:1')", 'population_pmf("a:1", jobs)']
    row = results_of(Study(model, measures=measures), tmp_path).row(0)
    assert row["status"] == "ok", row["message"]
    np.testing.assert_allclose(np.hstack([row[name] for name in measures]) * 7, [4, 1, 4, 2, 1])


@pytest.mark.parametrize("name", models.EXAMPLES)
def test_every_example_is_a_model(name):
    assert Study(f"smc.models:{name}")._model.call is models.EXAMPLES[name]


@pytest.mark.parametrize(
    ("grid", "measure", "code", "printed"),
    [
        ({"load": [0.5]}, "pi(0)", 2, "pi(0) fails at point 0 (load = 0.5)"),
        ({"load": [2, 0.5]}, "mean_waiting_time", 2, "fails at point 1"),
        ({"load": [2, 3]}, "mean", 0, "not checked"),
        (troubled(2, segfault=0), "mean", 1, "SIGSEGV"),
        (troubled(1, exit=0), "mean", 2, "SystemExit"),
    ],
)
def test_a_dry_run_shows_what_would_fail(tmp_path, capsys, grid, measure, code, printed):
    path = write_study(tmp_path, grid, measures=[measure])
    assert main(["study", "run", str(path), "--dry-run"]) == code
    assert printed in "".join(capsys.readouterr())
    assert calls(tmp_path)


def pool(rate, servers=2, **more):
    return models.Queue(models.poisson(rate), models.exponential(1.0), servers=servers, **more)


def test_a_queue_reports_its_overload_in_its_own_terms(tmp_path):
    grid = {"servers": [1, 2], "rate": [0.5, 2.4]}
    results = results_of(Study(pool, grid=grid, measures=["mean", "load"]), tmp_path)
    assert results["status"].tolist() == ["ok", "not_ergodic"] * 2
    assert "load 2.4" in results["message"][1] and "load 1.2" in results["message"][3]
    assert results["load"].tolist() == approx([0.5, 2.4, 0.25, 1.2])


def test_error_estimates_are_those_of_the_solver_and_of_the_mean(tmp_path):
    measures = ["error_estimate", "mean_error_estimate", "truncation_error"]
    study = Study(pool, grid={"servers": [1, 2]}, fixed={"rate": 0.9}, measures=measures)
    results = results_of(study, tmp_path)
    assert results["status"].tolist() == ["ok", "ok"], results["message"]
    of_means = [pool(0.9, servers).solve().diagnostics.error_estimate for servers in (1, 2)]
    of_matrix = smc.solve(pool(0.9, 1).chain).error_estimate
    assert results["mean_error_estimate"].tolist() == approx(of_means)
    assert results["error_estimate"].tolist() == approx([of_matrix, of_means[1]])
    assert results["truncation_error"][0] == 0


class WithoutChain(models.Queue):
    """M/M/1, which answers only through its own `solve`."""

    @property
    def chain(self):
        raise smc.InvalidOptionError("this queue has no single chain.")


def test_a_queue_without_a_chain_is_solved_by_its_own_solve(tmp_path):
    def model(rate):
        return WithoutChain(models.poisson(rate), models.exponential(1.0))

    measures = {"mean": "mean", "tail": "waiting_time.sf(2.5)", "own": lambda pi: pi.pmf(0)}
    results = results_of(Study(model, grid={"rate": [0.5, 2]}, measures=measures), tmp_path)
    assert results["status"].tolist() == ["ok", "not_ergodic"]
    assert [results[name][0] for name in measures] == approx([1, 0.5 * np.exp(-1.25), 0.5])


@pytest.mark.parametrize("jobs", [None, 1])
def test_an_unverified_point_says_so_in_the_results_and_at_the_end(tmp_path, jobs):
    def model(load):
        if load > 0.4:
            warnings.warn("Stability was assumed.", smc.UnverifiedWarning, stacklevel=1)
        return smc.QBD(1, -1 - load, load)

    study = Study(model, grid={"load": [0.25, 0.5, 0.75]}, measures=["mean"])
    with pytest.warns(smc.UnverifiedWarning, match="2 of the points.*Stability was assumed"):
        results = results_of(study, tmp_path, jobs=jobs)
    assert results["status"].tolist() == ["ok"] * 3
    assert results["message"].tolist() == ["", *["Unverified: Stability was assumed."] * 2]


def test_checking_a_name_imports_only_the_classes_that_it_needs(tmp_path):
    program = """
        import sys
        from smc.study import Study
        Study(lambda: None, measures=["mean", "sf(2.5)", "decay"])
        assert not [name for name in sys.modules if name.startswith(("smc.models", "h5py"))]
    """
    assert script(tmp_path, program) == (0, "")
