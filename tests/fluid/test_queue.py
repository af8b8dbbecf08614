"""A fluid queue as a model: its checks, its Psi, its paths, and its way through the tools."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smc
import smc.cli
from tests.closeness import approx
from tests.fluid.truth import Spectral, on_off

SWITCH = [[-1.0, 1], [1, -1]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"generator": [[0.5, 0.5], [0.5, 0.5]]}, "discrete time"),
        ({"generator": [[-1, 2], [1, -1]]}, "row 0 of generator"),
        ({"generator": np.zeros((2, 2))}, "never gets from phase 0 to phase 1"),
        ({"rates": [1, 2, 3]}, "each of the 2 phases"),
        ({"rates": [1, np.nan]}, r"rates\[1\]"),
        ({"rates": [0, 0]}, "never changes"),
        ({"capacity": 0}, "infinite buffer"),
        ({"capacity": "5"}, "infinite buffer"),
        ({"input_rates": [1, 2]}, "either rates"),
        ({"rates": None, "input_rates": [1, -2], "output_rates": 1}, "negative"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(smc.InvalidChainError, match=words):
        smc.FluidQueue(**{"generator": SWITCH, "rates": [-2, 1]} | arguments)


def test_rates_come_as_a_diagonal_matrix_or_by_label():
    assert smc.FluidQueue(SWITCH, np.diag([-2, 1]), np.inf).summary()["capacity"] is None
    generator = pd.DataFrame([[-1.0, 1], [3, -3]], ["off", "on"], ["off", "on"])
    assert smc.FluidQueue(generator, pd.Series({"on": 1.0, "off": -1.0})).drift == -0.5


@pytest.mark.parametrize("drain", [2.5, 20 * 3 / 11, 9], ids=["transient", "null", "stable"])
def test_psi_and_what_follows_from_it(drain):
    generator, rates = on_off(20, 0.375, drain)
    calls = []
    solution = smc.solve(
        smc.FluidQueue(generator, rates), callback=lambda *step: calls.append(step)
    )
    assert_allclose(solution.Psi, Spectral(generator, rates, 1).psi(), rtol=1e-12)
    assert list(solution.arrays()) == ["U", "Psi", "K"]
    assert len(calls) == solution.iterations < 40 and solution.residual < 1e-14
    # U generates the phases in which new lows are reached. They end if the level drifts up.
    assert (solution.U.sum(1).min() < -0.1) == (solution.chain.recurrence == "transient")


def test_an_answer_that_is_not_certified_is_refused():
    fluid = smc.FluidQueue(*on_off(20, 0.375, 6.5))
    with pytest.raises(smc.ConvergenceError, match="iteration limit"):
        smc.solve(fluid, max_iter=2)
    for options in ({"method": "cr"}, {"shift": "one"}, {"start": "zero"}):
        with pytest.raises(smc.InvalidOptionError, match="fluid queue"):
            smc.solve(fluid, **options)


def test_the_certificate_sees_a_wrong_psi():
    from smc.equations._riccati.doubling import bounded, compared

    fluid = smc.FluidQueue(*on_off(20, 0.375, 6.5))
    wrong = smc.solve(fluid).Psi.copy()
    wrong[3, :2] += [1e-7, -1e-7]
    first = bounded(fluid._moving, wrong, fluid.drift)
    assert 2e-7 <= compared(fluid._moving, first, fluid.drift).error <= first.error < 1e-3


def test_psi_without_a_queue_takes_an_absorbing_phase():
    from smc.equations._riccati.doubling import psi_of

    # Rises at rate 1 end by falling for good, or by a fall that ends at rate 3: a quadratic.
    psi, error = psi_of(np.array([[0, 1.0, 1], [3, 0, 0], [0, 0, 0]]), 1)
    root = (5 - np.sqrt(13)) / 6
    assert np.abs(psi[0] / [root, 1 - root] - 1).max() <= error() < 1e-13


def test_a_long_path_has_the_stationary_distribution():
    fluid = smc.FluidQueue([[-1, 1, 0], [1, -3, 2], [4, 0, -4]], [-1, 3, 0], capacity=2)
    path, pi = smc.simulate(fluid, (0, 0), 200_000, rng=0), smc.stationary(fluid)
    levels = path.at(np.linspace(0, path.times[-1], 100_000))
    found = [levels.mean(), (levels == 0).mean(), (levels == 2).mean()]
    assert found == approx([pi.mean(), pi.empty, pi.full], rel=0.03)
    assert_allclose(path.at(path.times), path.levels, rtol=0)
    times = np.linspace(0, 500, 2000)
    assert_allclose(np.interp(times, *path.corners()), path.at(times), rtol=1e-9, atol=1e-11)
    for start in (0, (3, 0), (np.nan, 0)):
        with pytest.raises(smc.InvalidOptionError, match="level"):
            smc.simulate(fluid, start, 5)


@pytest.mark.parametrize("capacity", [None, 4.0])
@pytest.mark.parametrize("suffix", ["h5", "npz", "mat"])
def test_it_is_saved_and_solved_by_the_command(tmp_path, capsys, capacity, suffix):
    fluid = smc.FluidQueue(SWITCH, capacity=capacity, input_rates=[0, 3], output_rates=2)
    path, pi = str(tmp_path / f"fluid.{suffix}"), smc.stationary(fluid)
    smc.save(path, fluid)
    assert smc.stationary(smc.load(path)).sojourn_time().mean() == pi.sojourn_time().mean()
    assert smc.cli.main(["solve", path, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["mean"], facts["empty"]) == ("fluid", pi.mean(), pi.empty)


@pytest.mark.parametrize("capacity", [None, 4.0])
def test_results_are_saved_and_reported(tmp_path, capacity):
    fluid, path = smc.FluidQueue(SWITCH, [-2, 1], capacity), str(tmp_path / "a.h5")
    smc.save(path, smc.solve(fluid))
    assert smc.load(path).Psi.tolist() == [[1]]
    smc.save(path, smc.stationary(fluid))
    assert smc.load(path).sf(1) == smc.stationary(fluid).sf(1)
    assert smc.cli.main(["report", path, "-o", str(tmp_path / "a.html")]) == 0
    assert "fluid level" in (tmp_path / "a.html").read_text("utf-8")


def source(drain, capacity):
    return smc.FluidQueue(SWITCH, capacity=capacity, input_rates=[0, 3], output_rates=drain)


def test_a_study_measures_it(tmp_path):
    measures = ["sf(2.5)", "full", "sojourn_time.mean"]
    study = smc.study.Study(source, grid={"drain": [1.5, 2], "capacity": [3.0]}, measures=measures)
    smc.study.run(study, tmp_path / "out.h5", progress=False)
    results = smc.study.load(tmp_path / "out.h5")
    for k, drain in enumerate([1.5, 2]):
        pi = smc.stationary(source(drain, 3.0))
        found = [np.ravel(results[name])[k] for name in measures]
        assert found == approx([pi.sf(2.5), pi.full, pi.sojourn_time().mean()], rel=1e-14)
