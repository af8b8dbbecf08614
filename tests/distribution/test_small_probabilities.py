"""The boundary and the sums over levels keep the digits of probabilities of any size."""

import numpy as np
import pytest
from scipy import sparse, stats

import smc
from smc._core.graphs import closed_classes, members, strong_components
from smc._kernels.levels import inverse_by_elimination


def repairable_servers(servers, failure):
    """Down, local and up; the phase, the number that work, is binomial whatever the level."""
    working = np.arange(servers + 1.0)
    down, up = np.diag(working), 0.5 * servers * np.eye(servers + 1)
    local = np.diag(servers - working[:-1], 1) + np.diag(failure * working[1:], -1)
    blocks = np.array([down, local - np.diag((down + local + up).sum(1)), up])
    return blocks, stats.binom.pmf(servers - working, servers, failure / (1 + failure))


# With 28 servers the phases span more than 1e250, too much for a balance.
@pytest.mark.parametrize("servers", [5, 28])
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("kind", ["QBD", "MG1"])
def test_rare_phases(kind, given, servers):
    blocks, binomial = repairable_servers(servers, 1e-10)
    boundary = {"boundary_down": blocks[0]} if given else {}
    chain = smc.QBD(*blocks, **boundary) if kind == "QBD" else smc.MG1(blocks, **boundary)
    pi = smc.stationary(chain, gth=True) if servers > 5 else smc.stationary(chain)
    np.testing.assert_allclose(pi.phase_marginal(), binomial, rtol=1e-11)
    np.testing.assert_allclose(pi.levels(300).sum(0), binomial, rtol=1e-11)


@pytest.mark.parametrize("m", [1, 7, 70])
def test_elimination_is_accurate_entry_by_entry(m):
    # Scaled so that pivoting would exchange rows. The series adds only nonnegative terms.
    scales = 30.0 ** np.random.default_rng(m).permutation(m)
    r = 0.4 * np.eye(m, k=1) + 1e-2 * np.eye(m, k=-1) + 0.3 * np.eye(m)
    r *= scales / scales[:, None]
    series = np.eye(m)
    for _ in range(600):
        series = np.eye(m) + r @ series
    np.testing.assert_allclose(inverse_by_elimination(r), series, rtol=1e-12)
    assert inverse_by_elimination(np.full((m, m), 1.01 / m)) is None


def test_dense_closed_classes_are_scipys():
    rng = np.random.default_rng(0)
    for _ in range(200):
        m = rng.integers(1, 15)
        rates = 1.0 * (rng.random((m, m)) < rng.uniform(0, 2.5) / m)
        want = members(*strong_components(sparse.csr_array(rates)))
        assert list(map(list, closed_classes(rates))) == list(map(list, want))


def test_a_distribution_as_a_table():
    pi = smc.stationary(smc.QBD(*repairable_servers(2, 0.1)[0]))
    np.testing.assert_array_equal(pi.to_pandas(3), pi.levels(3))
    assert pi.sf(len(pi.to_pandas()) - 1) <= 1e-12 < pi.sf(len(pi.to_pandas()) - 2)
    assert f"{pi.mean():.6g}" in pi._repr_html_()
