import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from benchmarks import workloads
from smc import models
from tests.closeness import approx

WEAK = 0.99999999


@pytest.mark.parametrize(("x", "y"), [(1, 0), (100, 0), (1, 1), (100, 1), (1, -1), (0.5, 2)])
def test_sm_ph_1_has_the_blocks_of_the_workload(x, y):
    assert_allclose(models.sm_ph_1(x, y).blocks, workloads.sm_ph_1(x, y), rtol=1e-14, atol=0)


@pytest.mark.parametrize(("x", "y", "decay"), [(1, 0, 0.942), (1, -1, 0.8536), (100, 1, 0.9998)])
def test_sm_ph_1_has_the_published_decay(x, y, decay):
    assert decay <= smc.solve(models.sm_ph_1(x, y)).decay < decay + 1e-4


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("mutual_overflow", ()),
        ("mutual_overflow", (4, 3, (1, 2, 3, 4), 0.7)),
        ("impatient_customers", ()),
        ("impatient_customers", (3, 5, 1.1, 0.9, 0.3, 0.6, 2.0)),
    ],
)
def test_the_grid_examples_are_the_workloads(name, arguments):
    ours, theirs = getattr(models, name), getattr(workloads, name)
    chain, truth = ours(*arguments), theirs(*arguments)
    assert abs(chain.matrix - truth).max() <= 1e-15 * abs(truth).max()
    assert list(chain.labels) == sorted(chain.labels)
    assert list(inspect.signature(ours).parameters) == list(inspect.signature(theirs).parameters)


def test_alternative_routing_has_the_matrix_of_the_paper():
    chain = models.alternative_routing(3, 5, (10, 20), (1, 3), (2, 4), 0.5)
    environment = np.array([[-4, 3, 1, 0], [4, -5, 0, 1], [2, 0, -5, 3], [0, 2, 4, -6]])
    rates = np.kron(np.eye(4), environment) + np.kron(np.eye(4, k=1), np.diag([35, 15, 25, 5]))
    rates += np.kron(np.diag([0.5, 1, 1.5], k=-1), np.eye(4))
    assert_array_equal(chain.matrix.toarray(), rates - np.diag(rates.sum(axis=1)))


def central_server_rates(customers, p):
    """The model written out by hand, in extended precision. S3 has one phase."""
    states = [
        (n1, n2, n3, customers - n1 - n2 - n3, late)
        for n1 in range(customers + 1)
        for n2 in range(customers + 1 - n1)
        for n3 in range(customers + 1 - n1 - n2)
        for late in range(1 + (n2 > 0))
    ]
    index = {state: k for k, state in enumerate(states)}
    rates, onward = np.zeros((len(states),) * 2, np.longdouble), np.longdouble(2) / 9
    for row, (n1, n2, n3, n4, late) in zip(rates, states, strict=True):
        done = 4 * onward if late else 4 * (1 - onward)
        for target, rate in [
            ((n1, n2, n3, n4, late + 1), 4 * onward),
            ((n1 + 1, n2 - 1, n3, n4, 0), done * (1 - p)),
            ((n1, n2 - 1, n3 + 1, n4, 0), done * p / 2),
            ((n1, n2 - 1, n3, n4 + 1, 0), done * p / 2),
            ((n1 - 1, n2 + 1, n3, n4, late), 1 - p),
            ((n1, n2 + 1, n3 - 1, n4, late), 2),
            ((n1, n2 + 1, n3, n4 - 1, late), 2),
        ]:
            if target in index:
                row[index[target]] = rate
    return states, rates


def eliminate(rates):
    """The stationary vector by state reduction, which never subtracts."""
    for k in range(len(rates) - 1, 0, -1):
        first = np.flatnonzero(rates[k, :k] + rates[:k, k])[0]
        rates[first:k, k] /= rates[k, :k].sum()
        rates[first:k, first:k] += np.outer(rates[first:k, k], rates[k, first:k])
    pi = np.ones(len(rates), rates.dtype)
    for k in range(1, len(rates)):
        pi[k] = pi[:k] @ rates[:k, k]
    return pi / pi.sum()


def by_population(states, pi):
    totals = {}
    for state, probability in zip(states, pi, strict=True):
        totals[state[:4]] = totals.get(state[:4], 0) + probability
    return np.array([totals[key] for key in sorted(totals)], float)


def test_auto_solves_the_nearly_decomposable_central_server_of_the_paper():
    chain = models.central_server(17, 1, WEAK)
    states, rates = central_server_rates(17, WEAK)
    assert chain.states == len(states) == 2109
    ours = by_population(chain.labels, smc.stationary(chain).pi)
    assert_allclose(ours, by_population(states, eliminate(rates)), rtol=1e-11)


@pytest.mark.parametrize("customers", [17, 30])
def test_the_exponential_central_server_has_its_product_form(customers):
    chain = models.central_server(customers, 1, WEAK, variation=1)
    weights = np.prod([1, 0.5, WEAK / 4, WEAK / 4] ** np.array(chain.labels)[:, :4], axis=1)
    assert_allclose(smc.stationary(chain).pi, weights / weights.sum(), rtol=1e-9)


@pytest.mark.parametrize("name", models.EXAMPLES)
def test_every_example_runs_with_its_defaults(name):
    example = models.EXAMPLES[name]
    assert example.__doc__
    pi = smc.stationary(example())
    if "load" in inspect.signature(example).parameters:
        assert smc.stationary(example(load=0.35)).sf(0) == approx(0.35)
    else:
        assert (pi.pi.sum() if hasattr(pi, "pi") else pi.cdf(10**5)) == approx(1)


def test_bad_parameters_are_refused_at_once():
    with pytest.raises(smc.SizeLimitError):
        models.mutual_overflow(10**6, 10**6)
    with pytest.raises(smc.InvalidOptionError, match="1 - p"):
        models.central_server(p=1)
    with pytest.raises(smc.InvalidOptionError, match=r"at least 0\.5"):
        models.sm_ph_1(0.1, 0)
