"""The error estimate, small probabilities and slowly mixing phases, against independent truth."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

import smc
from smc._kernels.accuracy import envelope, extended_residual, extended_row_sums, mixing
from smc.equations import DUALS, METHODS, _policy
from smc.equations._methods import cyclic_reduction
from tests.awkward import awkward_chain, chain_from
from tests.oracle import oracle_of

GIVING_UP = (smc.ConvergenceError, smc.InvalidOptionError)


def batch_queue(kind, switch, arrivals, services, sizes):
    """Batches of `sizes` arrive at an M/G/1 chain, or leave a GI/M/1 chain; or both."""
    sizes = sizes / (sizes @ np.arange(1, len(sizes) + 1))
    rises, falls = ([size * np.diag(rate) for size in sizes] for rate in (arrivals, services))
    if kind == "MG1":
        return chain_from(kind, np.array([np.diag(services), switch, *rises]))
    if kind == "GIM1":
        return chain_from(kind, np.array([np.diag(arrivals), switch, *falls]))
    return chain_from(kind, np.array([*falls[::-1], switch, *rises]), local=len(sizes))


def on_off(count, on, off):
    """The rates of the number that is on, and its distribution."""
    active = np.arange(count + 1)
    switch = np.diag(on * (count - active[:-1]), 1) + np.diag(off * active[1:], -1)
    return switch, binom.pmf(count - active, count, off / (on + off))


def slow_sources(kind, count, switching, longest, load):
    switch, shares = on_off(count, switching, 3 * switching)
    arrivals, sizes = np.arange(count + 1) * 4 * load / count, np.arange(1.0, longest + 1) ** -3.5
    return batch_queue(kind, switch, arrivals, np.ones(count + 1), sizes), shares


def breakdowns(kind, servers, failure, longest):
    switch, shares = on_off(servers, 1e-2, failure)
    arrivals, services = np.full(servers + 1, servers / 2), np.arange(servers + 1.0)
    return batch_queue(kind, switch, arrivals, services, 0.6 ** np.arange(longest)), shares


def errors_and_estimates(chain, **options):
    name = "R" if isinstance(chain, smc.GIM1) else "G"
    exact = getattr(oracle_of(chain), name)
    for method in METHODS:
        for dual in DUALS:
            try:
                solution = smc.solve(chain, method, dual=dual, max_iter=150, **options)
            except GIVING_UP:
                continue
            yield np.abs(getattr(solution, name) - exact).max(), solution


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_no_method_or_dual_has_an_estimate_below_its_error(seed):
    for error, solution in errors_and_estimates(awkward_chain(seed), max_roots=256):
        assert error <= solution.error_estimate, solution


@pytest.mark.parametrize("kind", ["MG1", "GIM1"])
@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_the_estimate_holds_after_a_loose_tolerance(kind, tol):
    chain, _ = slow_sources(kind, 2, 1e-2, 2, 0.95)
    found = list(errors_and_estimates(chain, tol=tol))
    assert max(error for error, _ in found) > tol / 10
    for error, solution in found:
        assert error <= solution.error_estimate, solution


@pytest.mark.parametrize("kind", ["MG1", "GIM1"])
@pytest.mark.parametrize(("switching", "load"), [(1e-5, 0.5), (1e-11, 0.9), (1e-7, 1 - 1e-8)])
def test_slow_sources_are_solved_without_regrouping(kind, switching, load, monkeypatch):
    chain, _ = slow_sources(kind, 2, switching, 2, load)
    name = "R" if kind == "GIM1" else "G"
    monkeypatch.setattr(cyclic_reduction, "MAX_REGROUPED", 0)
    solution = smc.solve(chain)
    error = np.abs(getattr(solution, name) - getattr(oracle_of(chain), name)).max()
    assert error <= solution.error_estimate < 1e-9


@pytest.mark.parametrize("kind", ["MG1", "GIM1"])
def test_slow_sources_with_long_batches_keep_their_own_distribution(kind):
    chain, shares = slow_sources(kind, 10, 1e-7, 400, 0.9)
    np.testing.assert_allclose(smc.stationary(chain).phase_marginal(), shares, rtol=1e-10)


@pytest.mark.parametrize(
    ("kind", "servers", "failure", "longest"),
    [
        ("MG1", 15, 1e-5, 50),
        ("GIM1", 15, 1e-5, 50),
        ("MG1", 40, 1e-8, 6),
        ("GIM1", 40, 1e-8, 6),
        ("NonSkipFree", 12, 1e-6, 6),
    ],
)
def test_rare_phases_keep_their_relative_accuracy(kind, servers, failure, longest):
    chain, shares = breakdowns(kind, servers, failure, longest)
    assert shares[0] < 1e-44
    np.testing.assert_allclose(smc.stationary(chain).phase_marginal(), shares, rtol=1e-10)


@pytest.mark.parametrize("method", ["cr", "newton"])
def test_the_noise_of_a_named_method_does_not_reach_the_distribution(method):
    chain, shares = breakdowns("MG1", 10, 1e-5, 20)
    solution = smc.solve(chain, method)
    pi = smc.stationary(pickle.loads(pickle.dumps(solution)))
    np.testing.assert_allclose(pi.phase_marginal(), shares, rtol=1e-10)
    np.testing.assert_array_equal(pi.solution.G, solution.G)


@pytest.mark.parametrize("m", [40, 129, 190])
def test_the_flows_of_the_shortest_queue_balance_at_every_difference(m):
    """Level: the shorter queue. Phase: the difference, which reaches probabilities of 1e-266."""
    arrival = 0.6
    down, local, up = np.eye(m, k=1), np.eye(m, k=-1), arrival * np.eye(m, k=-1)
    down[0, 1], local[0, 1] = 2, arrival
    empty = local - np.diag((local + up).sum(1))
    pi = smc.stationary(smc.QBD(down, empty - np.diag(down.sum(1)), up, boundary_local=empty))
    shares, busy = pi.phase_marginal(), pi.phase_marginal(boundary=False)
    assert shares.min() > 0
    np.testing.assert_allclose(busy[1:-1], (arrival + 1) * shares[2:], rtol=1e-11)


def test_small_entries_that_cannot_be_confirmed_give_a_warning(monkeypatch):
    chain, _ = breakdowns("MG1", 10, 1e-5, 20)
    solution = smc.solve(chain, "newton")
    monkeypatch.setattr(cyclic_reduction, "MAX_REGROUPED", 0)
    monkeypatch.setattr(_policy, "MAX_EXTENDED_WORK", 0)
    with pytest.warns(RuntimeWarning, match="small entries of G") as caught:
        pi = smc.stationary(solution)
    assert [issubclass(each.category, smc.UnverifiedWarning) for each in caught] == [True]
    assert "small entries of G" in pi.diagnostics.assumptions[0]
    assert caught[0].filename == __file__


def test_the_extended_residual_agrees_with_exact_arithmetic():
    chain, _ = slow_sources("MG1", 3, 1e-6, 30, 0.9)
    blocks, x = chain.blocks, smc.solve(chain).G
    exactly = np.frompyfunc(Fraction, 1, 1)
    rates, value = exactly(blocks), exactly(np.zeros_like(x))
    np.fill_diagonal(rates[1], 0)
    np.fill_diagonal(rates[1], -rates.sum((0, 2)))
    for block in rates[::-1]:
        value = block + value @ exactly(x)
    outflow = extended_row_sums(blocks, np.zeros(4), local=1)
    error = extended_residual(blocks, *outflow, x, np.zeros_like(x)) - value.astype(float)
    assert np.abs(value.astype(float)).max() > 1e-18
    assert (np.abs(error) <= 2.0**-77 * outflow[0][:, None] * x).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_weights_bound_every_power(seed):
    generator = np.random.default_rng(seed)
    p = generator.random((5, 5)) ** 12 + np.eye(5, k=1)
    p /= p.sum(1, keepdims=True)
    units, row = 10 ** generator.uniform(0, 6, 5), generator.standard_normal(5)
    stationary = np.linalg.matrix_power(p, 2**24)[0]
    stationary /= stationary.sum()
    weights, (rate, mixed_weights, spread) = envelope(p, units, 1.01), mixing(p, units)
    assert envelope(p, units, 0.99) is None
    assert stationary @ units <= spread
    for j in range(30):
        power = np.linalg.matrix_power(p, j)
        assert (power @ units <= 1.01**j * weights * (1 + 1e-14)).all()
        rest = np.abs(row @ power - row.sum() * stationary) @ units
        assert rest <= rate**j * np.abs(row) @ mixed_weights
