"""Infinite models with closed forms, each with its states spelt in several ways.

A model is rules on a tuple of counts. A stable one must get its mean with no warning, and a
truncation error above the true probability of the states that were left out. An unstable one must
be refused or warned of.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import smc
from smc import models
from tests.corpus.models import Checked, family


class Spelling(NamedTuple):
    """How the counts are written as a state, and read back."""

    write: object
    read: object
    extent: dict


def spelling(name, size):
    places = tuple(range(size))
    if name == "level" and size > 1:
        name = "total as level"

    def with_total(x):
        return sum(x), *x[:-1]

    def without_total(state):
        return *state[1:], state[0] - sum(state[1:])

    return {
        "level": Spelling(tuple, tuple, {"level": 0}),
        "counts": Spelling(tuple, tuple, {"unbounded": places}),
        "total as level": Spelling(with_total, without_total, {"level": 0}),
        "total first": Spelling(with_total, without_total, {"unbounded": places}),
        "with the waiting": Spelling(
            lambda x: (sum(x), *x, max(sum(x) - 1, 0)), lambda s: s[1:-1], {"level": 0}
        ),
        "with a word": Spelling(
            lambda x: ("busy" if any(x) else "idle", *x[::-1]),
            lambda s: s[:0:-1],
            {"unbounded": tuple(range(1, size + 1))},
        ),
        "as a backlog": Spelling(
            lambda x: (-x[0], *x[1:]), lambda s: (-s[0], *s[1:]), {"unbounded": places}
        ),
        "in halves": Spelling(
            lambda x: tuple(2 * k for k in x),
            lambda s: tuple(k // 2 for k in s),
            {"unbounded": places},
        ),
    }[name]


SPELLINGS = [
    "level", "counts", "total first", "with the waiting", "with a word", "as a backlog", "in halves"
]  # fmt: skip


def chain_of(pick, rules, start):
    """The chain, and the function from its states to the counts. Odd members refuse non-states."""
    write, read, extent = spelling(pick(spelling=SPELLINGS), len(start))

    def spelt(state):
        x = read(state)
        assert pick.number % 2 == 0 or min(x) >= 0
        return [(write(target), rate) for target, rate in rules(x) if rate > 0]

    return models.explore([write(start)], spelt, **extent), read


def stable(pick, rules, start, mean, probability):
    """`probability` gives that of each row of an array of counts."""
    chain, read = chain_of(pick, rules, start)
    tol = [None, None, 1e-7][pick.rng.integers(3)]

    def run(report):
        pi = smc.stationary(chain, tol=tol, progress=False)
        total = pi.marginal(lambda state: sum(read(state)))
        tolerance = 1e-9 if tol is None else 1e3 * tol
        estimate = total.diagnostics.error_estimate + 1e-12  # The closed forms are doubles.
        report.compare("mean", total.mean(), mean, tolerance=tolerance, estimate=estimate)
        kept = pi._kept(tol or 1e-12)
        counts = np.array([read(state) for state in kept.labels])
        outside = 1 - math.fsum(probability(counts))
        if outside > kept.left_out + 1e-11 or pi.diagnostics.truncation_error > (tol or 1e-11):
            report.fault("estimate", f"{outside:.1e} is left out, not {kept.left_out:.1e}")

    return Checked(run)


def unstable(pick, rules, start):
    chain, _ = chain_of(pick, rules, start)

    def run(report):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", smc.UnverifiedWarning)
                pi = smc.stationary(chain, progress=False)
        except (smc.NotErgodicError, smc.UnverifiedWarning):
            return
        report.fault("wrong", f"an unstable chain was given {pi}")

    return Checked(run)


def moved(x, *changes):
    y = list(x)
    for place, change in changes:
        y[place] += change
    return tuple(y)


def jackson(arrivals, routing, service):
    """`service[i](k)` is the rate of station i with k jobs."""

    def rules(x):
        for i, jobs in enumerate(x):
            yield moved(x, (i, 1)), arrivals[i]
            rate = service[i](jobs) if jobs else 0
            yield moved(x, (i, -1)), rate * (1 - sum(routing[i]))
            yield from ((moved(x, (i, -1), (j, 1)), rate * p) for j, p in enumerate(routing[i]))

    return rules


def random_routing(rng, size):
    """The external arrivals, the routing and the throughputs."""
    routing = rng.random((size, size)) * (rng.random((size, size)) < 0.6) * (1 - np.eye(size))
    routing *= 0.9 / np.maximum(routing.sum(1, keepdims=True), 1)
    arrivals = np.append(1.0, rng.random(size - 1) * (routing[0, 1:] == 0))
    return arrivals.tolist(), routing.tolist(), np.linalg.solve(np.eye(size) - routing.T, arrivals)


def product_form(up, down, count):
    """The probabilities of a birth-and-death chain."""
    ratios = np.array([up(k) / down(k + 1) for k in range(count - 1)], np.longdouble)
    logs = np.append(0, np.log(ratios).cumsum())
    weights = np.exp(logs - logs.max())
    return (weights / weights.sum()).astype(float)


def birth_death(up, down):
    return lambda x: [((x[0] + 1,), up(x[0])), ((x[0] - 1,), down(x[0]) if x[0] else 0)]


def tabulated(*marginals):
    """The mean total, and the probabilities of independent counts."""
    mean = sum(each @ np.arange(len(each)) for each in marginals)
    padded = [np.append(each, 0) for each in marginals]
    return mean, lambda x: np.prod(
        [p.take(k, mode="clip") for p, k in zip(padded, x.T, strict=True)], 0
    )


@family(quick=(1,), cases=126)
def product_form_network(pick):
    rng, size = pick.rng, 3 if pick.number % 6 == 5 else 2
    arrivals, routing, throughputs = random_routing(rng, size)
    service, marginals = [], []
    for flow in throughputs.tolist():
        servers, load = [1, 1, 3, math.inf][rng.integers(4)], rng.uniform(0.1, 1.9 - 0.5 * size)
        rate = flow / load / min(servers, 6)
        service.append(lambda k, c=servers, rate=rate: rate * min(k, c))
        marginals.append(product_form(lambda k, flow=flow: flow, service[-1], 600))
    return stable(pick, jackson(arrivals, routing, service), (0,) * size, *tabulated(*marginals))


@family(quick=(3,), cases=98)
def second_hump(pick):
    """The server thrashes between two numbers of jobs."""
    rng = pick.rng
    load, start = rng.uniform(0.3, 0.9), int(10 ** rng.uniform(1.5, 4.2))
    slow = rng.uniform(0.2, 0.8) * load
    width = round((start * -math.log(load) + rng.uniform(-30, 30)) / math.log(load / slow))

    def down(k):
        return slow if start < k <= start + width else 1.0

    masses = product_form(lambda k: load, down, start + max(width, 0) + 2000)
    return stable(pick, birth_death(lambda k: load, down), (0,), *tabulated(masses))


@family(quick=(), cases=28)
def second_hump_in_a_network(pick):
    rng, load = pick.rng, pick.rng.uniform(0.3, 0.6)
    start, slow = int(rng.integers(70, 180)), load / 3
    width = round((start * -math.log(load) + rng.uniform(-10, 10)) / math.log(3))
    service = [lambda k: 4 * load, lambda k: slow if start < k <= start + width else 1.0]
    service = service[:: 1 if pick.number % 3 else -1]
    marginals = [product_form(lambda k: load, down, 900) for down in service]
    rules = jackson([load, 0], [[0, 1], [0, 0]], service)
    return stable(pick, rules, (0, 0), *tabulated(*marginals))


@family(quick=(4,), cases=42)
def absorbing_population(pick):
    """Logistic growth, perhaps with an Allee effect. All weight ends in the empty state."""
    rng = pick.rng
    births, capacity, allee = rng.uniform(0.5, 4), 10 ** rng.uniform(1, 3), 30 * rng.integers(2)
    rules = birth_death(
        lambda k: births * k * k / (k + allee + 1), lambda k: k * (1 + k / capacity)
    )
    return stable(pick, rules, (int(rng.integers(1, 9)),), *tabulated(np.ones(1)))


@family(quick=(2,), cases=56)
def branching_with_immigration(pick):
    rng = pick.rng
    births, immigration = rng.uniform(0.05, 0.97), 10 ** rng.uniform(-1, 2)
    rules = birth_death(lambda k: immigration + births * k, lambda k: k)
    truth = stats.nbinom(immigration / births, 1 - births)
    return stable(pick, rules, (0,), truth.mean(), lambda x: truth.pmf(x[:, 0]))


def outbreak(imports, infection, onset, threshold=0):
    """The exposed and the infectious, who recover at the rate 1. `threshold` starts the spread."""

    def rules(x):
        exposed, infectious = x
        rate = infection if sum(x) >= threshold else 0.3
        yield (exposed + 1, infectious), imports + rate * infectious
        yield (exposed - 1, infectious + 1), onset * exposed
        yield (exposed, infectious - 1), 1.0 * infectious

    return rules


@family(quick=(), cases=42)
def two_type_branching(pick):
    imports, infection, onset = pick.rng.uniform([0.2, 0.1, 0.3], [8, 0.8, 3]).tolist()
    mean = imports / (1 - infection) * (1 + 1 / onset)
    rules = outbreak(imports, infection, onset)
    return stable(pick, rules, (0, 0), mean, lambda x: np.ones(1))


@family(quick=(5,), cases=56)
def catastrophes(pick):
    """Immigration and births, with total catastrophes or ones that halve the population."""
    immigration, births, rate = pick.rng.uniform([0.5, 0, 0.5], [20, 0.05, 2]).tolist()
    births, halves = births * rate * (pick.number % 3 > 0), pick.number % 4 == 0

    def rules(x):
        (k,) = x
        yield (k + 1,), immigration + births * k
        for left in (k // 2, k - k // 2) if halves else (0, 0):
            yield (left,), rate / 2

    mean = immigration / (rate / (1 + halves) - births)
    return stable(pick, rules, (0,), mean, lambda x: np.ones(1))


@family(quick=(0,), cases=42)
def unstable_line(pick):
    onset, excess = int(10 ** pick.rng.uniform(0, 9)), 10 ** pick.rng.uniform(-3, 0)
    up, down = [
        (lambda k: 0.5 if k < onset else 1 + excess, lambda k: 1.0),
        (lambda k: 0.5 + k / onset, lambda k: 1.0),
        (lambda k: 1 + k * (0.5 + k / onset), lambda k: k),
        (lambda k: 0.5 if k < onset else 1.0, lambda k: 1.0),
    ][pick.number % 4]
    return unstable(pick, birth_death(up, down), (0,))


@family(quick=(), cases=42)
def unstable_network(pick):
    rng, onset = pick.rng, int(10 ** pick.rng.uniform(0, 6))
    if pick.number % 3 == 0:
        return unstable(pick, outbreak(1.0, rng.uniform(1.2, 3), 1.0, onset), (0, 0))
    arrivals, routing, throughputs = random_routing(rng, 2)
    fails, slow = rng.integers(2), rng.uniform(0.5, 0.97)
    service = [lambda k, flow=flow: 2 * flow for flow in throughputs.tolist()]
    service[fails] = lambda k: throughputs[fails] * (2 if k < onset else slow)
    return unstable(pick, jackson(arrivals, routing, service), (0, 0))


@family(quick=(0, 1), cases=40)
def level_dependent_blocks(pick):
    """A birth-and-death chain beside independent phases, in each of the four kinds of extent."""
    rng, phases = pick.rng, pick(phases=[1, 2, 5, 40, 3])
    servers, load = int(rng.integers(1, 60)), pick(load=[0.3, 0.9, 0.999])
    count = [None, None, servers + 20, servers + 5000][pick.number % 4]
    extent = {"levels": count, "repeats_from": servers if pick.number % 2 else None}
    leaving = 0 if pick.number % 2 else 10 ** rng.uniform(-4, 0)
    switches, unit = 10 ** rng.uniform(-5, 1, (phases, phases)), np.eye(phases)

    def down(k):
        return min(k, servers) + leaving * max(k - servers, 0)

    blocks = lambda k: down(k) * unit, lambda k: switches, lambda k: load * servers * unit
    masses = product_form(lambda k: load * servers, down, count or 60_000)

    def run(report):
        pi = smc.stationary(
            smc.LevelDependentQBD(*blocks, **extent, time="continuous", normalise=True)
        )
        mean = float(masses.astype(np.longdouble) @ np.arange(len(masses)))
        report.compare("mean", pi.mean(), mean, estimate=pi.diagnostics.error_estimate)

    return Checked(run)
