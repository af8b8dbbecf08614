"""Banded elimination, and linear systems of absorbing chains on every route."""

from decimal import Decimal

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import poisson

import smc
from smc.finite import _automatic
from smc.finite._direct import costs
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._iterative.splitting import jacobi
from tests.closeness import approx
from tests.finite.chains import (
    assert_entrywise,
    birth_death,
    generator,
    queue,
    shuffled,
    side_by_side,
    stiff,
    two_wells,
)

BANDS = {
    "two wells": lambda: two_wells(3000, 10),
    "shuffled": lambda: shuffled(queue(3000, 0.9)),
    "grid": lambda: side_by_side(queue(500, 3), queue(12, 0.01)),
    "stiff grid": lambda: stiff(side_by_side(two_wells(300, 1e4), queue(7, 30)), 100),
    "levels first": lambda: side_by_side(queue(4, 0.3), queue(2000, 1.1)),
}


@pytest.mark.parametrize("name", BANDS)
def test_a_band_is_right_in_every_entry(name):
    matrix, pi = BANDS[name]()
    result = smc.stationary(smc.FiniteChain(matrix))
    assert result.reason == "the chain is a narrow band"
    assert_entrywise(result.pi, pi, 1e-12, 1e-290)


@pytest.mark.parametrize(("below", "above"), [(1, 7), (7, 1), (5, 9), (1, 300)])
def test_irreversible_bands(below, above):
    rng = np.random.default_rng(below)
    offsets = [k for k in range(-below, above + 1) if k]
    rates = [10 ** rng.uniform(-12, 0, 350 - abs(k)) for k in offsets]
    matrix = generator(sp.diags_array(rates, offsets=offsets))
    dense = smc.stationary(smc.FiniteChain(matrix), "lu", partition=np.zeros(350, int))
    assert_entrywise(smc.stationary(smc.FiniteChain(matrix)).pi, dense.pi, 1e-12)


def test_lanes_that_meet_only_beyond_underflow():
    # A birth-death chain folded at its valley: the lanes are linked at one end of the band only.
    matrix, pi = two_wells(1600, 10)
    order = np.argsort(np.abs(np.arange(1600) - 799.6))
    assert_entrywise(smc.stationary(smc.FiniteChain(matrix[order][:, order])).pi, pi[order], 1e-12)


def test_a_band_may_be_reducible():
    matrix, pi = birth_death(np.ones(99), np.r_[np.ones(49), 1e-300, np.ones(49)])
    matrix = sp.lil_array(matrix)
    matrix[50, 49] = 0
    assert_entrywise(smc.stationary(smc.FiniteChain(generator(matrix))).pi, pi.round(9), 1e-12, 0)
    matrix[49, 50] = 0
    with pytest.raises(smc.NotErgodicError, match="2 closed classes"):
        smc.stationary(smc.FiniteChain(generator(matrix)))


def test_the_estimate_covers_the_rounding_along_a_long_band():
    size, up, down = 300_000, 0.3, 0.30001
    rates = sp.diags_array([np.full(size - 1, down), np.full(size - 1, up)], offsets=[-1, 1])
    result = smc.stationary(smc.FiniteChain(generator(rates)))
    weights = np.exp(np.arange(size) * np.log1p((up - down) / down))
    assert np.abs(result.pi / weights * weights.sum() - 1).max() <= result.error_estimate < 1e-10


def rates_of(matrix):
    rates = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
    rates.eliminate_zeros()
    return rates


def system(rates, row_defect, banded):
    plan = EliminationPlan(rates)
    assert plan.band is not None
    if not banded:
        plan.band = None
    return AbsorbingSystem(plan, row_defect)


@pytest.mark.parametrize("banded", [True, False])
def test_absorbing_systems_against_high_precision(banded):
    rng = np.random.default_rng(1)
    dense = 10 ** rng.uniform(-15, 3, (24, 24)) * (rng.random((24, 24)) < 0.12)
    dense += np.eye(24, k=1)
    rates = rates_of(sp.csr_array(dense))
    row_defect, b = 1e-9 * (np.arange(24) == 23), rng.random(24)
    with mpmath.workdps(200):
        negated = -mpmath.matrix(rates.toarray())
        for i in range(24):
            negated[i, i] = row_defect[i] - mpmath.fsum(negated[i, :])
        inverse = np.array((negated**-1).tolist(), float)
    factors = system(rates, row_defect, banded)
    assert_entrywise(factors.solve_column(b), inverse @ b, 1e-13)
    assert_entrywise(factors.solve_row(b), b @ inverse, 1e-13)


@pytest.mark.parametrize("banded", [True, False])
def test_exits_beyond_underflow_are_weighed(banded):
    # A well between two exits, each reached with a probability of 1e-400 per attempt.
    rising = np.arange(800) < 400
    rates = rates_of(birth_death(np.where(rising, 10, 1), np.where(rising, 1, 10))[0])
    left, right = np.eye(801)[0], 3 * np.eye(801)[-1]
    by_left = system(rates, left + right, banded).solve_column(left)
    # The conductances from the well to the two exits, up to a common factor.
    ends = [1 / (1 / 9 + 1), 1 / (1 / 9 + 1 / 3)]
    assert by_left[400] == approx(ends[0] / sum(ends), rel=1e-12)


def species(size, rates):
    parts = [birth_death(birth, death * np.arange(1, size)) for birth, death in rates]
    return side_by_side(*parts)


def test_time_scales_alone_do_not_call_for_elimination():
    matrix, pi = species(26, [(10, 1), (0.05, 0.01), (2000, 100)])
    result = smc.stationary(smc.FiniteChain(matrix))
    assert result.method == "multilevel"
    assert_entrywise(result.pi, pi, 1e-10)


def test_slow_cycles_give_way_to_elimination(monkeypatch):
    monkeypatch.setattr(costs, "ALWAYS_AFFORDABLE_FLOPS", 0)
    monkeypatch.setattr(costs, "FLOPS_PER_TRANSITION", 2000)
    monkeypatch.setattr(_automatic, "Multilevel", lambda chain: jacobi(chain, 0.1))
    matrix, pi = species(14, [(10, 1), (0.05, 0.01), (2000, 100)])
    cycles = []
    result = smc.stationary(smc.FiniteChain(matrix), callback=lambda k, error: cycles.append(k))
    assert result.method == "gth"
    assert cycles[-1] in (50, 100)
    assert_entrywise(result.pi, pi, 1e-12)


def test_erlang_loss_with_many_states():
    k = np.arange(50_000)
    rates = sp.diags_array([k[1:] * 1.0, np.full(len(k) - 1, 4e4)], offsets=[-1, 1])
    pi = smc.stationary(smc.FiniteChain(generator(rates))).pi
    assert_entrywise(pi, poisson.pmf(k, 4e4), 1e-9)


@pytest.mark.parametrize("method", ["gth", "lu", "gmres", "multilevel"])
@pytest.mark.parametrize("load", [0.99, 1.3])
def test_the_estimate_covers_rounding_that_adds_up_along_repeating_batches(method, load):
    size, up = 2000, load / 6
    bands = [np.full(size - 1, 0.5), np.full(size - 1, up), np.full(size - 2, up)]
    result = smc.stationary(
        smc.FiniteChain(generator(sp.diags_array(bands, offsets=[-1, 1, 2]))), method
    )
    # The flows across the cut above each state balance, here in 28 digits.
    weights = [Decimal(0), Decimal(1)]
    for k in range(size - 1):
        rising = 2 if k < size - 2 else 1
        weights.append(2 * Decimal(up) * (rising * weights[-1] + weights[-2]))
    total = sum(weights)
    truth = np.array([float(each / total) for each in weights[1:]])
    assert np.abs(result.pi / truth - 1).max() <= result.error_estimate < 2e-11
