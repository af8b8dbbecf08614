"""Quasi-stationary distributions, against closed forms and inverse iteration in high precision."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from smc import models
from smc.timing import quasi_stationary
from tests.closeness import approx
from tests.finite.chains import generator, queue
from tests.timing.rules import birth_death


def by_inverse_iteration(birth, death, size):
    """On 1, ..., size. The flow down from a state is the flow up to it and what decays above."""
    with mpmath.workdps(50):
        pi = [mpmath.mpf(1)] * size
        for _ in range(60):
            above, stays = mpmath.fsum(pi), [0]
            for k in range(1, size + 1):
                stays.append((stays[-1] * birth(k - 1) + above) / death(k))
                above -= pi[k - 1]
            total = mpmath.fsum(stays)
            pi = [each / total for each in stays[1:]]
        return np.array(pi, float), float(1 / total)


@pytest.mark.parametrize(("size", "r0"), [(20, 1.0), (50, 2.0), (120, 3.0)])
@pytest.mark.parametrize("options", [{}, {"level": 0}, {"unbounded": (0,)}])
def test_the_extinction_of_an_sis_epidemic(size, r0, options):
    def infection(k):
        return r0 * k * (size - k) / size

    pi, rate = by_inverse_iteration(infection, float, size)
    chain = models.explore([(1,)], birth_death(infection, float), **options)
    endemic = quasi_stationary(chain, [(0,)])
    assert endemic.decay_rate == approx(rate, rel=1e-11)
    assert endemic.marginal(0).pmf(np.arange(1, size // 2)) == approx(
        pi[: size // 2 - 1], rel=1e-11
    )
    # From that distribution, the time to extinction is exponential.
    time = smc.first_passage(chain, endemic, [(0,)])
    assert [time.mean() * rate, time.sf(1 / rate)] == approx([1, math.exp(-1)], rel=1e-10)


@pytest.mark.parametrize(("size", "load"), [(30, 1.0), (300, 0.5)])
def test_a_walk_between_two_barriers(size, load):
    found = pickle.loads(
        pickle.dumps(quasi_stationary(smc.FiniteChain(queue(size + 1, load)[0]), [0, size]))
    )
    k = np.arange(1, size)
    pi = load ** (k / 2) * np.sin(np.pi * np.minimum(k, size - k) / size)
    assert_allclose(found.pi[1:-1], pi / pi.sum(), rtol=found.error_bound)
    assert found.error_bound < 1e-10
    rate = 1 + load - 2 * load**0.5 * math.cos(math.pi / size)
    assert found.summary()["decay_rate"] == approx(rate, rel=1e-11)


@pytest.mark.parametrize("rate", [0.2, 0.8])
def test_the_yaglom_limit_of_a_branching_process_is_geometric(rate):
    blocks = smc.LevelDependentQBD(float, lambda k: -(1 + rate) * k, lambda k: rate * k)
    found = quasi_stationary(blocks, 0)
    assert found.decay_rate == approx(1 - rate, rel=1e-12)
    assert found.mean() == approx(1 / (1 - rate), rel=found.diagnostics.error_estimate)
    assert found.diagnostics.error_estimate < 1e-10


def test_a_chain_that_drifts_away_has_none():
    chain = models.explore([(1,)], birth_death(lambda k: 2.0 * k, float), level=0)
    with pytest.raises(smc.NotErgodicError, match="drifts away"):
        quasi_stationary(chain, 0)


def test_the_single_server_queue_is_approached_slowly():
    with pytest.warns(smc.UnverifiedWarning, match="comes to the edge"):
        found = quasi_stationary(smc.QBD(1, -1.81, 0.81), 0)
    assert found.decay_rate == approx(0.01, rel=1e-4)
    assert found.mean() == approx(1.9 / 0.1, rel=found.diagnostics.error_estimate)


def test_several_classes():
    def chain(*rates):
        return smc.FiniteChain(generator(np.diag(rates, k=1)))

    # The slowest stage holds the mass, and passes it on to the faster ones.
    found = quasi_stationary(chain(5.0, 1, 3), [3])
    assert (found.pi.tolist(), found.decay_rate) == (approx([0, 2 / 3, 1 / 3, 0], rel=1e-13), 1)
    assert "3 classes" in found.diagnostics.assumptions[0]
    assert quasi_stationary(chain(5.0, 1, 3), [3], start=2).decay_rate == 3
    assert quasi_stationary(chain(2.0, 2, 2), [3]).pi.tolist() == [0, 0, 1, 0]
    with pytest.raises(smc.NotErgodicError, match="states 0 and 2 decay equally slowly"):
        quasi_stationary(smc.FiniteChain(queue(3, 1.0)[0]), [1])
    with pytest.raises(smc.InvalidOptionError, match="starts in the target"):
        quasi_stationary(chain(1.0), [1], start=1)


def test_discrete_time_against_the_eigenvector():
    rng = np.random.default_rng(0)
    matrix = np.triu(rng.random((9, 9)))
    matrix[[1, 2, 5], [0, 1, 4]] = 3, 4, 0.2
    matrix /= matrix.sum(axis=1, keepdims=True)
    values, vectors = np.linalg.eig(matrix[:-1, :-1].T)
    pi = vectors[:, values.real.argmax()].real
    found = quasi_stationary(smc.FiniteChain(matrix), [8])
    assert_allclose(found.pi[:-1], pi / pi.sum(), rtol=1e-11)
    assert found.decay_rate == approx(1 - values.real.max(), rel=1e-12)
