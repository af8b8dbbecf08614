"""Passages and transient distributions of infinite chains, against closed forms."""

import math

import mpmath
import numpy as np
from scipy import stats

import smc
from smc import models
from tests.corpus.models import Checked, family
from tests.timing.truth import exponential

SPELLINGS = ["blocks", "level", "unbounded", "named phase"]


def birth_death(birth, death, spelling):
    """The chain, the state with k individuals, and the target of extinction."""
    if spelling == "blocks":
        chain = smc.LevelDependentQBD(death, lambda k: -birth(k) - death(k), birth)
        return chain, lambda k: (k, 0), 0
    if spelling == "named phase":

        def moves(state):
            name, k = state
            return [((name, k + 1), birth(k)), ((name, k - 1), death(k))]

        return models.explore([("n", 1)], moves, level=1), lambda k: ("n", k), [("n", 0)]

    def rules(state):
        (k,) = state
        return [((k + 1,), birth(k)), ((k - 1,), death(k))]

    if spelling == "level":
        return models.explore([(1,)], rules, level=0), lambda k: (k,), 0
    return models.explore([(1,)], rules, unbounded=(0,)), lambda k: (k,), lambda s: s[0] == 0


def mean_extinction_time(birth, death, last):
    """From one individual: the sum of birth(1) ... birth(k - 1) / (death(1) ... death(k))."""
    with mpmath.workdps(40):
        term = total = 1 / mpmath.mpf(death(1))
        for k in range(1, last):
            term *= mpmath.mpf(birth(k)) / death(k + 1)
            total += term
        return float(total)


def chance_of_survival(birth, death, last):
    """From one individual, of reaching `last` before 0."""
    with mpmath.workdps(40):
        term = total = mpmath.mpf(1)
        for k in range(1, last):
            term *= mpmath.mpf(death(k)) / birth(k)
            total += term
        return float(1 / total)


def compare_passage(report, time, name, got, want):
    report.compare(name, got, want, tolerance=1e-9, estimate=time.diagnostics.error_estimate)


@family(quick=(0, 1), cases=32)
def extinction_behind_a_second_hump(pick):
    """Under an Allee effect a small population shrinks, and a large one settles at a capacity."""
    spelling, half = pick(spelling=SPELLINGS), pick(half=[20, 100, 200])
    capacity = half * pick.rng.uniform(2.5, 4)
    birth, death = (lambda k: 4 * k * k / (k + half)), (lambda k: k * (1 + k / capacity))

    def run(report):
        chain, state, to = birth_death(birth, death, spelling)
        time, want = (
            smc.first_passage(chain, state(1), to),
            mean_extinction_time(birth, death, 12000),
        )
        if want < 1e290:
            compare_passage(report, time, "passage mean", time.mean(), want)
        report.compare("missing mass", 1 + time.missing_mass, 1, tolerance=0)

    return Checked(run)


@family(quick=(0,), cases=24)
def survival_past_a_threshold(pick):
    """The same without a capacity: what passes the threshold grows for ever."""
    spelling, threshold = pick(spelling=SPELLINGS), pick(threshold=[5, 40, 200])
    strength = pick.rng.uniform(1.5, 4)
    birth, death = (lambda k: strength * k * k / (k + (strength - 1) * threshold)), float

    def run(report):
        chain, state, to = birth_death(birth, death, spelling)
        time, want = smc.first_passage(chain, state(1), to), chance_of_survival(birth, death, 5000)
        compare_passage(report, time, "missing mass", time.missing_mass, want)
        report.compare("an infinite mean", math.isinf(time.mean()), True)

    return Checked(run)


@family(quick=(0,), cases=24)
def fixation_at_an_absorbing_top(pick):
    spelling, size = pick(spelling=SPELLINGS), pick(size=[30, 400, 2000])
    balance, fitness = pick(balance=[0, 1]), pick.rng.uniform(0.8, 1.2)

    def birth(k):
        return fitness * k * max(size - k, 0) * (1 + balance * (1 - k / size)) / size

    def death(k):
        return k * max(size - k, 0) * (1 + balance * k / size) / size

    def run(report):
        chain, state, to = birth_death(birth, death, spelling)
        time, want = smc.first_passage(chain, state(1), to), chance_of_survival(birth, death, size)
        compare_passage(report, time, "missing mass", time.missing_mass, want)

    return Checked(run)


@family(quick=(0, 1), cases=32)
def linear_branching(pick):
    """Kendall's solution of the linear birth-and-death process, whose death rate is 1."""
    spelling, rate = pick(spelling=SPELLINGS), pick(rate=[0.1, 0.7, 0.97, 1.05, 3.0])
    size, t = pick(size=[1, 4]), pick.rng.uniform(0.2, 1.5)

    def run(report):
        chain, state, to = birth_death(lambda k: rate * k, float, spelling)
        time, grown = smc.first_passage(chain, state(size), to), math.expm1((rate - 1) * t)
        report.compare(
            "cdf", time.cdf(t), (grown / (rate * grown + rate - 1)) ** size, tolerance=1e-10
        )
        if rate > 1:
            compare_passage(report, time, "missing mass", time.missing_mass, 1 - rate**-size)
        elif size == 1:
            compare_passage(report, time, "passage mean", time.mean(), -math.log1p(-rate) / rate)
        later = smc.transient(chain, state(size), t)
        estimate = later.diagnostics.error_estimate
        report.compare("transient mean", later.mean(), size * (grown + 1), estimate=estimate)

    return Checked(run)


@family(quick=(), cases=8)
def outbreak_with_a_latent_period(pick):
    """A branching process of two types. Each case infects a geometric number with mean R0."""
    r0, onset = pick(r0=[0.5, 0.8, 1.5, 3.0]), pick.rng.uniform(0.5, 3)

    def rules(state):
        exposed, infectious = state
        yield (exposed + 1, infectious), r0 * infectious
        yield (exposed, infectious - 1), infectious
        yield (exposed - 1, infectious + 1), onset * exposed

    def run(report):
        chain = models.explore([(0, 1)], rules, unbounded=(0, 1))
        if r0 > 1:
            time = smc.first_passage(chain, (0, 1), [(0, 0)], progress=False)
            compare_passage(report, time, "missing mass", time.missing_mass, 1 - 1 / r0)
        else:
            cases = smc.hitting_times(chain, [(0, 0)], reward=lambda state: state[1]).at((0, 1))
            report.compare("size", cases, 1 / (1 - r0), estimate=cases.diagnostics.error_estimate)

    return Checked(run)


@family(quick=(0, 1), cases=24)
def busy_period_with_catastrophes(pick):
    """Catastrophes end the busy period B of an M/M/1 queue at an exponential time."""
    arrival, rate = pick(arrival=[0.3, 1.0, 2.5]), pick(rate=[0.02, 0.5])
    options = pick(options=[{"level": 0}, {"unbounded": (0,)}])

    def rules(state):
        (k,) = state
        return [((k + 1,), arrival), ((k - 1,), k > 0), ((0,), rate)]

    def run(report):
        time = smc.first_passage(models.explore([(0,)], rules, **options), (1,), [(0,)])
        with mpmath.workdps(40):
            total = mpmath.mpf(arrival) + 1 + rate
            transform = (total - mpmath.sqrt(total**2 - 4 * mpmath.mpf(arrival))) / (2 * arrival)
            compare_passage(
                report, time, "passage mean", time.mean(), float((1 - transform) / rate)
            )

    return Checked(run)


@family(quick=(0, 1), cases=24)
def busy_period_with_erlang_service(pick):
    """Its mean is that of the service over 1 - load. All rates are exact in binary."""
    load, phases = 1 - 2.0 ** -pick(gap=[1, 4, 10, 20]), pick(phases=[1, 2, 8])

    def run(report):
        stages, restart = phases * np.eye(phases, k=1), phases * np.eye(phases, k=1 - phases)
        local = stages - (phases + load) * np.eye(phases)
        time = smc.first_passage(smc.QBD(restart, local, load * np.eye(phases)), (1, 0), 0)
        estimate = time.diagnostics.error_estimate
        report.compare(
            "passage mean", time.mean(), 1 / (1 - load), tolerance=1e-8, estimate=estimate
        )

    return Checked(run)


@family(quick=(0, 1), cases=24)
def stiff_finite_chain_in_time(pick):
    size, decades = pick(size=[4, 9]), pick(decades=[1, 8])
    rates = 10 ** pick.rng.uniform(-decades, decades / 2, (size, size))
    rates *= (pick.rng.random((size, size)) < 0.4) | np.eye(size, k=1, dtype=bool)
    np.fill_diagonal(rates, 0)
    t = 10 ** pick.rng.uniform(-2, 3)

    def run(report):
        chain = smc.FiniteChain(rates - np.diag(rates.sum(1)))
        later, want = smc.transient(chain, 0, t), exponential(rates, np.eye(size)[0], t)
        estimate = later.diagnostics.error_estimate
        report.compare("transient mean", later.mean(), want @ np.arange(size), estimate=estimate)
        time = smc.first_passage(chain, 0, [size - 1])
        with mpmath.workdps(80):
            inner = -mpmath.matrix(rates[:-1, :-1].tolist())
            for i in range(size - 1):
                inner[i, i] = mpmath.fsum(rates[i].tolist())
            want = float(mpmath.lu_solve(inner, mpmath.ones(size - 1, 1))[0])
        compare_passage(report, time, "passage mean", time.mean(), want)

    return Checked(run)


@family(quick=(0,), cases=16)
def infinite_servers_with_a_cycle(pick):
    """M(t)/M/∞ from empty has a Poisson distribution, whose mean solves m' = λ(t) - μ m."""
    mu, load = pick(mu=[0.3, 5.0, 300.0]), pick(load=[2, 40])
    depth, omega, t = pick.rng.uniform(0.2, 1), pick.rng.uniform(0.2, 2), pick.rng.uniform(1, 20)

    def rules(state):
        (k,) = state
        return [((k + 1,), load * mu, "arrival"), ((k - 1,), k * mu)]

    def run(report):
        chain = models.explore([(0,)], rules, level=0)
        scale = {"arrival": lambda t: 1 + depth * math.sin(omega * t)}
        later = smc.transient(chain, (0,), t, scale=scale, progress=False)
        wave = mu * math.sin(omega * t) - omega * math.cos(omega * t) + omega * math.exp(-mu * t)
        mean = load * (-math.expm1(-mu * t) + depth * mu * wave / (mu**2 + omega**2))
        estimate = later.diagnostics.error_estimate
        report.compare("transient mean", later.mean(), mean, tolerance=1e-9, estimate=estimate)
        k = np.arange(300)
        if np.abs(later.pmf(k) - stats.poisson.pmf(k, mean)).sum() > later.error_bound + 1e-13:
            report.fault("estimate", "the probabilities are off by more than error_bound")

    return Checked(run)
