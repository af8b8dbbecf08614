"""What is recorded for a point, whatever happens in it."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import smc
from smc.study import Study, load, run
from tests.closeness import approx
from tests.study.helpers import troubled, write_study


def queue(load):
    return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])


def wide_queue(load):
    """With 40 phases, the millions of steps that a load near 1 needs take minutes."""
    spread = np.full((40, 40), 1 / 40)
    return smc.QBD(spread, -(1.0 + load) * np.eye(40), load * spread)


def results_of(study, folder, **options):
    run(study, folder / "out.h5", **options)
    return load(folder / "out.h5")


def test_every_measure_matches_the_geometric_distribution(tmp_path):
    expected = {
        "mean": 1,
        "var": 2,
        "moment(2)": 3,
        "pmf(3)": 1 / 16,
        "cdf(3)": 15 / 16,
        "sf(1e2)": 2.0**-101,
        "ppf(0.9)": 3,
        "decay": 0.5,
        "drift": -0.5,
    }
    measures = [*expected, "error_estimate", "model.py:busy", "iterations"]
    row = results_of(write_study(tmp_path, {"load": [0.5]}, measures=measures), tmp_path).row(0)
    assert {name: row[name] for name in expected} == approx(expected, rel=1e-12, abs=0)
    assert row["busy"] == approx(0.5)
    assert 0 <= row["error_estimate"] < 1e-12


def queue_as(kind, load):
    """The M/M/1 queue in each class. The tree has two types of job, served last come first."""
    down, local, up = np.array([1.0, -1.0 - load, load]).reshape(3, 1, 1)
    if kind == "finite":
        rates = np.eye(200, k=-1) + load * np.eye(200, k=1)
        return smc.FiniteChain(rates - np.diag(rates.sum(axis=1)))
    return {
        "qbd": lambda: smc.QBD(down, local, up),
        "mg1": lambda: smc.MG1([down, local, up]),
        "gim1": lambda: smc.GIM1([up, local, down]),
        "jumps": lambda: smc.NonSkipFree([0 * down, down, local, up], 2),
        "tree": lambda: smc.TreeLike(local, [up / 4, 3 * up / 4], [down, down]),
    }[kind]()


@pytest.mark.parametrize("kind", ["qbd", "mg1", "gim1", "jumps", "tree", "finite"])
def test_every_class_of_chain_gives_the_closed_form(tmp_path, kind):
    store = {"finite": ["pi"], "gim1": ["R", "levels(3)"]}.get(kind, ["G", "levels(3)"])
    measures = ["mean", "var", "sf(10)", "pmf(1)", "ppf(0.9)"]
    grid = {"load": [0.5, 2]}
    study = Study(queue_as, grid=grid, fixed={"kind": kind}, measures=measures, store=store)
    results = results_of(study, tmp_path)
    assert results["status"].tolist() == ["ok", "ok" if kind == "finite" else "not_ergodic"]
    found = [results[name][0] for name in measures]
    np.testing.assert_allclose(found, [1, 2, 2.0**-11, 0.25, 3], rtol=1e-11)
    levels = results.matrix("pi", 0)[:3] if kind == "finite" else results.levels(0)
    np.testing.assert_allclose(np.ravel(levels), [0.5, 0.25, 0.125], rtol=1e-12)
    if kind == "tree":
        assert results.matrix("G", 0).shape == (2, 1, 1)
        np.testing.assert_allclose(results.matrix("G", 0), 1)


@pytest.mark.parametrize("method", smc.distribution.METHODS)
def test_the_method_of_the_distribution_can_be_chosen(tmp_path, method):
    fixed = {"kind": "mg1", "load": 0.5}
    study = Study(queue_as, fixed=fixed, stationary={"method": method}, measures=["mean"])
    np.testing.assert_allclose(results_of(study, tmp_path)["mean"], [1], rtol=1e-12)


def test_an_unstable_point_keeps_what_it_has(tmp_path):
    study = Study(queue, grid={"load": [0.5, 1, 2]}, measures=["mean", "drift"], store=["G"])
    results = results_of(study, tmp_path)
    assert results["status"].tolist() == ["ok", "not_ergodic", "not_ergodic"]
    assert "drift" in results["message"][2]
    np.testing.assert_allclose(results["mean"], [1, np.nan, np.nan])
    np.testing.assert_allclose(results["drift"], [-0.5, 0, 1], atol=1e-15)
    np.testing.assert_allclose(results.matrix("G", 2), [[0.5]])


def test_without_a_measure_of_the_distribution_a_chain_may_be_unstable(tmp_path):
    study = Study(queue, grid={"load": [0.5, 2]}, measures=["decay", "drift"])
    assert results_of(study, tmp_path)["status"].tolist() == ["ok", "ok"]


def test_failures_are_recorded_and_the_rest_goes_on(tmp_path):
    grid = troubled(6, exit=1, hang=2, spin=3, **{"raise": 4})
    results = results_of(write_study(tmp_path, grid, top="timeout_seconds = 0.7"), tmp_path)
    assert results["status"].tolist() == ["ok", *["failed"] * 4, "ok"]
    message = results["message"]
    assert message[0] == ""
    assert "SystemExit: 3" in message[1]
    assert "time limit of 0.7 s" in message[2]
    assert "time limit of 0.7 s" in message[3]
    assert message[4].startswith(r"RuntimeError: =out of luck\0 é \udc80 (model.py, line")
    assert np.isnan(results["mean"][1:5]).all()


def test_the_time_limit_reaches_into_the_kernels(tmp_path):
    solver = {"method": "natural", "shift": "none", "start": "zero", "max_iter": 10**12}
    study = Study(wide_queue, grid={"load": [1 - 1e-9, 0.5]}, solver=solver, timeout_seconds=0.7)
    results = results_of(study, tmp_path)
    assert results["status"].tolist() == ["failed", "ok"]
    assert "time limit" in results["message"][0]


def test_local_processes_survive_a_point_that_kills_them_or_ignores_the_alarm(tmp_path):
    path = write_study(tmp_path, troubled(30, die=11, deaf=2), top="timeout_seconds = 0.7")
    results = results_of(path, tmp_path, jobs=2)
    assert results.where(status="failed").tolist() == [2, 11]
    assert "time limit" in results["message"][2]
    assert "killed its process twice" in results["message"][11]
    ok = results.where(status="ok")
    np.testing.assert_allclose(results["sf(10)"][ok], results["load"][ok] ** 11, rtol=1e-11)


def test_the_trace_of_a_point_that_did_not_converge_is_kept(tmp_path):
    def model():
        return smc.QBD(np.diag([1.0, 3]), [[-3, 1], [1, -6.9]], np.diag([1, 2.9]))

    options = {"method": "lr", "shift": "none"}
    results = results_of(Study(model, solver=options | {"max_iter": [2, 50]}), tmp_path)
    assert results["status"].tolist() == ["failed", "ok"]
    errors = smc.solve(model(), **options).trace.error
    np.testing.assert_array_equal(results.trace(0).error, errors[:2])
    np.testing.assert_array_equal(results.trace(1).error, errors)
    assert results["iterations"].tolist() == [2, len(errors)]


def test_matrices_and_levels_are_stored_whatever_their_size(tmp_path):
    grid = {"load": [0.5, 1.5, 0.25], "phases": [3, 1, 2]}
    results = results_of(
        write_study(tmp_path, grid, top='store = ["G", "R", "levels(4)"]'), tmp_path
    )
    for point in results.where(status="ok"):
        ratio, phases = results["load"][point], results["phases"][point]
        G, R = results.matrix("G", point), results.matrix("R", point)
        assert G.shape == R.shape == (phases, phases)
        np.testing.assert_allclose(G.sum(axis=1), 1)
        np.testing.assert_allclose(R.sum(axis=1), ratio)
        geometric = np.outer((1 - ratio) * ratio ** np.arange(4), np.full(phases, 1 / phases))
        np.testing.assert_allclose(results.levels(point), geometric)
    assert len(results.where(status="ok")) == 6
    assert results.levels(3) is None


def test_a_boundary_of_another_size_is_stored(tmp_path):
    def model():
        boundary = {"boundary_local": [[-1]], "boundary_up": [[1, 0]], "boundary_down": [[0], [4]]}
        return smc.QBD([[0, 0], [4, 0]], [[-5, 4], [0, -5]], np.eye(2), **boundary)

    levels = results_of(Study(model, store=["levels(3)"]), tmp_path).levels(0)
    assert [len(level) for level in levels] == [1, 2, 2]
    np.testing.assert_allclose(levels[0], [0.5])


def test_a_finite_chain_goes_to_stationary(tmp_path):
    def model(rate):
        return smc.FiniteChain([[-rate, rate], [1, -1]])

    study = Study(
        model,
        grid={"rate": [1.0, 3.0]},
        solver={"method": ["gth", "gauss-seidel"]},
        measures={"pi(1)": "pi(1)", "idle": lambda distribution: distribution.pi[0]},
        store=["pi"],
    )
    results = results_of(study, tmp_path)
    np.testing.assert_allclose(results["pi(1)"], [0.5, 0.5, 0.75, 0.75])
    np.testing.assert_allclose(results["idle"], [0.5, 0.5, 0.25, 0.25])
    np.testing.assert_allclose(results.matrix("pi", 3), [0.25, 0.75])


@pytest.mark.parametrize("partition", ['"ring.py:halves"', '["ring.py:halves", [0, 1, 1, 1]]'])
def test_a_study_file_can_name_a_partition(tmp_path, partition):
    (tmp_path / "ring.py").write_text(
        "import numpy as np, smc\n"
        "rates = np.diag([1.0, 2, 4, 8])\n"
        "def build(): return smc.FiniteChain(np.roll(rates, 1, 1) - rates, labels=range(4))\n"
        "def halves(label): return label // 2\n"
    )
    (tmp_path / "study.toml").write_text(
        'model = "ring.py:build"\nmeasures = ["pi(0)"]\n'
        f'[solver]\nmethod = "iad"\npartition = {partition}\n'
    )
    np.testing.assert_allclose(results_of(tmp_path / "study.toml", tmp_path)["pi(0)"], 8 / 15)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (Study(lambda: np.eye(2)), "must return a chain"),
        (Study(lambda: queue(0.5), measures=["pi(0)"]), "has no pi"),
        (Study(lambda: queue(0.5), measures={"two": lambda pi: [1, None]}), "one real number"),
        (Study(lambda: smc.FiniteChain([[1.0]]), store=["G"]), "has no G"),
    ],
)
def test_what_a_chain_cannot_give_is_explained(tmp_path, study, message):
    row = results_of(study, tmp_path).row(0)
    assert row["status"] == "failed"
    assert message in row["message"]


@pytest.mark.parametrize(
    ("variable", "option", "expected"), [(None, None, 1), ("2", None, 2), ("1", 2, 2)]
)
def test_blas_has_one_thread_unless_the_user_says(
    tmp_path, monkeypatch, variable, option, expected
):
    def threads(distribution=None):
        return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    for name in ("OPENBLAS", "MKL", "BLIS", "OMP"):
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    if variable:
        monkeypatch.setenv("OMP_NUM_THREADS", variable)
    with threadpool_limits(3, "blas"):
        study = Study(queue, grid={"load": [0.5]}, measures=[threads])
        assert results_of(study, tmp_path, threads=option)["threads"] == [expected]
        assert threads() == 3
