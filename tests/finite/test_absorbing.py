"""Absorbing systems by iteration, against elimination and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

from smc.finite._absorbing import AbsorbingSolver
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._jumps import JumpChain
from tests.finite.chains import circulation, queue, side_by_side, stiff, two_wells
from tests.values import assert_is_a_value

CHAINS = {
    "grid": lambda: side_by_side(queue(11, 0.8), queue(11, 1.0), queue(11, 1.3)),
    "rare exit": lambda: side_by_side(queue(30, 0.1), queue(30, 0.3)),
    "valley": lambda: side_by_side(two_wells(30, 4), queue(30, 0.9)),
    "stiff": lambda: stiff(side_by_side(queue(30, 0.7), queue(30, 1.5)), 20),
    "weakly coupled": lambda: circulation(900, 2, blocks=5, coupling=1e-12),
    "irreversible": lambda: circulation(900, 4, decades=8, cycles=300),
}


@pytest.fixture
def iterating(monkeypatch):
    """Both solves go through the stationary problem, and that through an iteration."""
    monkeypatch.setattr(EliminationPlan, "is_cheap", lambda plan: False)
    monkeypatch.setattr("smc.finite._direct.costs.ALWAYS_AFFORDABLE_FLOPS", 0)
    monkeypatch.setattr("smc.finite._direct.costs.FLOPS_PER_TRANSITION", 0)
    monkeypatch.setattr("smc.finite._direct.banded.Band.is_narrow", lambda *_: False)


def system(name):
    rates = JumpChain(CHAINS[name]()[0]).rates
    row_defect = np.zeros(rates.shape[0])
    row_defect[[-1, -40]] = rates.sum(axis=1)[[-1, -40]]
    return rates, row_defect


@pytest.mark.parametrize("name", CHAINS)
def test_the_estimate_of_an_iteration_lies_above_its_error(name, iterating):
    rates, row_defect = system(name)
    size = len(row_defect)
    exact, solver = (
        AbsorbingSystem(EliminationPlan(rates), row_defect),
        AbsorbingSolver(*system(name)),
    )
    first_exit = row_defect * (np.arange(size) < size - 1)
    for b in (np.ones(size), first_exit, np.eye(1, size, 7)[0]):
        for solved, right in [
            (solver.solve_column(b), exact.solve_column(b)),
            (solver.solve_row(b), exact.solve_row(b)),
        ]:
            assert solved.method != "gth"
            assert np.abs(solved.x / right - 1).max() <= solved.error_estimate < 1e-9


def test_states_that_are_never_reached_get_exact_zeros(iterating):
    rates = sp.diags_array([np.full(5, 2.0)], offsets=[1], format="csr")
    solver = AbsorbingSolver(rates, np.array([0, 0, 0, 0, 0, 2.0]))
    b = np.eye(6)[3]
    np.testing.assert_allclose(solver.solve_row(b).x, [0, 0, 0, 0.5, 0.5, 0.5], rtol=1e-10)
    np.testing.assert_allclose(solver.solve_column(b).x, [0.5, 0.5, 0.5, 0.5, 0, 0], rtol=1e-10)
    assert not solver.solve_row(0 * b).x.any()


def test_times_past_what_an_iteration_resolves_are_eliminated(monkeypatch):
    monkeypatch.setattr(EliminationPlan, "is_cheap", lambda plan: False)
    rates = JumpChain(queue(280, 0.1)[0]).rates
    solved = AbsorbingSolver(rates, np.eye(280)[-1] / 10).solve_column(np.ones(280))
    # The mean time from k to k + 1 is 10 (10^(k + 1) - 1) / 9.
    np.testing.assert_allclose(solved.x[0], 1e282 / 81, rtol=1e-12)


def test_a_solver_is_a_value():
    rates, row_defect = system("grid")
    b = np.arange(len(row_defect), dtype=float)
    questions = [lambda s: s.solve_column(b).x, lambda s: s.solve_row(b).x]
    assert_is_a_value(lambda: AbsorbingSolver(rates, row_defect), questions)
