"""Processes and distributions that were copied from print are repaired as chains are."""

import numpy as np
import pytest

import smc
from smc import models
from tests.closeness import approx

D0, D1 = np.array([[-4 / 3, 1 / 6], [1 / 3, -7 / 3]]), np.diag([7 / 6, 2])
THIRDS, MEANS = np.full(3, 1 / 3), np.array([1, 1 / 2, 1 / 3])
SPLIT = np.array([[-1 / 3, 1 / 6, 1 / 6], [0, -1, 0], [0, 0, -2]])
STEPS = np.array([[1 / 6, 1 / 6, 2 / 3], [0, 0.5, 0], [0, 0, 0]])
ENVIRONMENT = np.array([[-1 / 3, 1 / 6, 1 / 6], [1, -1, 0], [2, 0, -2]])
ONE = models.discrete_erlang(1, 1)

MEASURES = {
    "MAP": lambda r: models.MAP(r(D0), r(D1)).rate,
    "BMAP": lambda r: models.BMAP(r(np.array([D0, 0 * D1, D1]))).rate,
    "marked": lambda r: models.MarkedMAP(r(D0), {"a": r(D1), "b": 0 * D1}).rates["a"],
    "mmpp": lambda r: models.mmpp(r(ENVIRONMENT), [1, 2, 3]).rate,
    "batches": lambda r: models.poisson(1).batched(r(THIRDS)).rate,
    "mixture": lambda r: models.hyperexponential(r(THIRDS), 1 / MEANS).mean(),
    "initial above 1": lambda r: models.PhaseType(r(STEPS[0]), np.diag(-1 / MEANS)).mean(),
    "initial below 1": lambda r: models.renewal(models.PhaseType(r(THIRDS), SPLIT)).rate,
    "rates": lambda r: models.PhaseType([1, 0, 0], r(SPLIT)).mean(),
    "steps": lambda r: models.DiscretePhaseType([1, 0, 0], r(STEPS)).mean(),
    "kernel": lambda r: models.DiscreteQueue(r(np.array([[0, *THIRDS]])), [ONE]).load,
}


@pytest.mark.parametrize("decimals", [4, 6])
@pytest.mark.parametrize("name", MEASURES)
def test_printed_digits_are_repaired_with_a_warning(name, decimals):
    with pytest.warns(UserWarning, match="rounding of the"):
        found = MEASURES[name](lambda exact: exact.round(decimals))
    assert found == approx(MEASURES[name](lambda exact: exact), rel=5 * 10.0**-decimals)


@pytest.mark.parametrize(
    "build",
    [
        lambda **how: models.MAP([[-1.3433, 0.1667], [0.3333, -2.3333]], D1.round(4), **how),
        lambda **how: models.mmpp([[0, 1], [3, 0]], [4, 0], **how),
        lambda **how: models.PhaseType([0.6767, 0.3333], -np.eye(2), **how),
        lambda **how: models.PhaseType([1, 0], [[-1.3333, 1.3433], [0, -1]], **how),
    ],
)
def test_a_typing_error_is_refused_unless_asked_to_normalise(build):
    with pytest.raises(smc.InvalidChainError, match="sums to"):
        build()
    assert build(normalise=True).phases == 2


def test_an_atom_that_rounding_does_not_explain_stays():
    assert models.PhaseType([0.9999, 0], -np.eye(2)).cdf(0) == approx(1e-4, rel=1e-10)
    assert models.PhaseType([0.5, 0.4999], -np.eye(2), atom=1e-4).cdf(0) == approx(1e-4)


def test_the_arguments_of_a_computed_time_keep_its_small_atom_and_exits():
    wait = models.Queue(models.poisson(1 - 1e-9), models.erlang(2, 2)).solve().waiting_time()
    again = models.PhaseType(**wait.arguments())
    assert [again.mean(), again.cdf(0)] == approx([wait.mean(), wait.cdf(0)], rel=1e-14)
