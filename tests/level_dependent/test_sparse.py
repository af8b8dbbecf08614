"""Sparse, banded and wide levels, against the same chains solved densely or in closed form."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import smc
from smc.models import explore
from tests.level_dependent.models import directly, with_diagonals

RATES = {"time": "continuous", "normalise": True}


@pytest.mark.parametrize("seed", range(4))
def test_banded_levels_with_few_rising_states(seed):
    rng = np.random.default_rng(seed)
    sizes = [1, *rng.integers(50, 70, 7)]

    def level(below, m, above):
        distance = np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
        local = 10 ** rng.uniform(-6, 0, (m, m)) * (distance <= 1 + seed)
        up = rng.random((m, above)) * np.isin(np.arange(m), rng.integers(m, size=1 + seed))[:, None]
        return rng.random((m, below)) * (rng.random((m, below)) < 0.02), local, up

    moves = [level(*sizes[k : k + 3]) for k in range(6)].__getitem__
    blocks = [lambda k, f=f: sp.csr_array(f(k)) for f in with_diagonals(moves, 5)]
    pi = smc.stationary(smc.LevelDependentQBD(*blocks, levels=6))
    for k, truth in enumerate(directly(moves, 6)):
        assert_allclose(pi.level(k), truth, 1e-11)


def test_retrials_at_many_servers_keep_littles_law():
    m, rate = 11_601, 10_600.0
    shift, last = sp.eye_array(m, k=1, format="csr"), sp.csr_array(([rate], ([m - 1], [m - 1])))
    local = sp.csr_array(rate * shift + sp.diags_array(np.arange(1.0, m), offsets=-1))
    chain = smc.LevelDependentQBD(
        lambda k: 2000 * k * shift, lambda k: local, lambda k: last, **RATES
    )
    pi = smc.stationary(chain)
    assert_allclose(pi.phase_marginal() @ np.arange(m), rate, 1e-11)
    assert sp.issparse(chain.local(3))


def wide(load, m=720):
    """Arrivals and services in an environment that mixes quickly."""
    rng = np.random.default_rng(0)
    local = sum(sp.eye_array(m, format="csr")[rng.permutation(m)] for _ in range(3))
    down, up = (sp.diags_array(rng.uniform(0.5, 1.5, m) * x, format="csr") for x in (1, load))
    return lambda k: down, lambda k: local, lambda k: up


def test_wide_repeating_levels_end_in_a_geometric_tail():
    blocks = wide(0.93)
    pi = smc.stationary(smc.LevelDependentQBD(*blocks, repeats_from=1, **RATES))
    dense = [lambda k, f=f: f(k).toarray() for f in blocks]
    truth = smc.stationary(smc.LevelDependentQBD(*dense, repeats_from=1, **RATES))
    assert "geometric" in pi.method
    assert abs(pi.mean() / truth.mean() - 1) <= pi.diagnostics.error_estimate < 1e-9
    weights = np.arange(720.0)
    for measure in (
        lambda pi: [pi.var(), pi.cdf(2), pi.cdf(90), pi.sf(3000), pi.moment(4)],
        lambda pi: pi.level(500),
        lambda pi: pi.phase_marginal(),
        lambda pi: pi._weighted(lambda k: weights).sf(200),
    ):
        assert_allclose(measure(pi), measure(truth), 1e-9)


def test_wide_repeating_levels_that_drift_up_are_refused():
    with pytest.raises(smc.NotErgodicError, match="transient"):
        smc.stationary(smc.LevelDependentQBD(*wide(1.1), repeats_from=1, **RATES))


def test_wide_repeating_rules_take_the_same_route():
    def rules(state):
        jobs, phase = state
        yield from [((jobs + 1, phase), 0.9), ((jobs - 1, phase), 1.0 * (jobs > 0))]
        yield from [((jobs, (2 * phase + bit) % 800), 1.0) for bit in (0, 1)]

    pi = smc.stationary(explore([(0, 0)], rules, level=0, repeats_from=1, look_ahead=False))
    assert "geometric" in pi.method
    assert_allclose([pi.mean(), pi.probability((50, 7))], [9, 0.1 * 0.9**50 / 800], 1e-9)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda up: -up, r"level 1, up\(1\) has the entry -1 in row 0"),
        (lambda up: 2 * up, "level 1, row 0 of the blocks sums to 1, not to 0"),
        (lambda up: up[1:], r"level 1, .*up\(1\) \(4999, 5000\)"),
    ],
)
def test_a_fault_in_a_wide_sparse_block_is_named(spoil, message):
    unit = sp.eye_array(5000, format="csr")
    with pytest.raises(smc.InvalidChainError, match=message):
        smc.LevelDependentQBD(
            [None, 2 * unit],
            [-unit, -3 * unit],
            lambda k: spoil(unit) if k else unit,
            repeats_from=1,
        )
