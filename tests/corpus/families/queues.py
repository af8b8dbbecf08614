"""Markovian queues: closed forms in exact arithmetic, and chains solved in high precision."""

from fractions import Fraction

import numpy as np
from flint import ctx

from smc import models
from tests.corpus import precise
from tests.corpus.models import Checked, family
from tests.models import brute_force
from tests.models.test_classes import random_marks
from tests.models.test_queue import random_process

LOADS = [1e-6, 0.3, 0.9, 0.999, 1 - 1e-7]
DISCIPLINES = ["fcfs", "priority", "preemptive-priority"]


def random_coxian(rng, phases, decades):
    """A service time of about mean 1, and its first two moments as fractions."""
    rates, onward = 10 ** rng.uniform(-decades / 2, decades / 2, phases), rng.random(phases - 1)
    service = models.coxian(rates * models.coxian(rates, onward).mean(), onward)
    mean = square = Fraction(0)
    for i in reversed(range(phases)):
        later = Fraction(service.matrix[i, i + 1]) if i + 1 < phases else 0
        leaving = later + Fraction(service.exit[i])
        mean = (1 + later * mean) / leaving
        square = (2 * mean + later * square) / leaving
    return service, mean, square


def compare_means(report, result, waiting, present, rate, job_class=None):
    """The three means, and those of the two times, each against its own estimate."""
    wait, response = result.waiting_time(job_class), result.response_time(job_class)
    length, estimate = result.queue_length(job_class), result.diagnostics.error_estimate
    tolerance = min(max(1e-9, estimate), 1e-6)
    for name, got, want, bound in [
        ("mean length", result.mean_queue_length(job_class), present, estimate),
        ("mean wait", result.mean_waiting_time(job_class), waiting / rate, estimate),
        ("mean response", result.mean_response_time(job_class), present / rate, estimate),
        ("length", length.mean(), present, length.diagnostics.error_estimate),
        ("wait", wait.mean(), waiting / rate, wait.diagnostics.error_estimate),
        ("response", response.mean(), present / rate, response.diagnostics.error_estimate),
    ]:
        report.compare(name, got, float(want), tolerance=tolerance, estimate=bound)


@family(quick=(0, 1), cases=40)
def pollaczek_khinchine(pick):
    service, mean, square = random_coxian(pick.rng, pick(phases=[1, 3, 6]), pick(decades=[1, 8]))
    arrivals = models.poisson(pick(load=LOADS) / 2).batched(pick(sizes=[[1], [0.5, 0, 0.5]]))
    batches = [Fraction(rate) for rate in arrivals.blocks[1:, 0, 0]]
    rate = sum(k * x for k, x in enumerate(batches, 1))
    ahead = sum(k * (k - 1) * x for k, x in enumerate(batches, 1)) / (2 * rate)
    waiting = rate * (rate * square / 2 + ahead * mean) / (1 - rate * mean)

    def run(report):
        result = models.Queue(arrivals, service).solve()
        compare_means(report, result, waiting, waiting + rate * mean, rate)

    return Checked(run)


@family(quick=(0, 1), cases=40)
def bursts_at_several_servers(pick):
    """MMPP/PH/c, whose spells may last a million services."""
    servers, switching = pick(servers=[2, 3, 5]), pick(switching=[1, 1e-2, 1e-6])
    service = random_coxian(pick.rng, pick(phases=[1, 2]), pick(decades=[1, 4]))[0]
    environment = switching * np.array([[-1, 1], [3, -3]])
    arrivals = models.mmpp(environment, pick(load=LOADS) * servers * np.array([0.5, 2.5]))
    queue = models.Queue(arrivals, service, servers=servers)

    def run(report):
        with ctx.workdps(80):
            waiting, present = _by_levels(queue.chain, servers)
        compare_means(report, queue.solve(), waiting, present, arrivals.rate)

    return Checked(run)


def _by_levels(chain, servers):
    """The mean numbers waiting and present, by π_(k+1) = π_k R_k."""

    def blocks(k):
        down, up = precise.precise(chain.down(k)) if k else None, precise.precise(chain.up(k))
        leaving = [block * precise.ones(block.ncols()) for block in (down, up) if block is not None]
        exits = precise.total(leaving) * precise.precise(np.eye(1, up.nrows()))
        return down, precise.with_diagonal(precise.precise(chain.local(k)), [exits]), up

    down, local, up = blocks(servers + 1)
    censored = local + up * precise.logarithmic_reduction(down, local, up)
    r, steps = up * precise.inverse(-censored), []
    for k in range(servers, -1, -1):
        below, local, up = blocks(k)
        steps.insert(0, up * precise.inverse(-censored))
        censored, down = local + steps[0] * down, below
    level, mass, present = precise.null_vector(censored), 0, 0
    for k, step in enumerate(steps):
        share = (level * precise.ones(level.ncols()))[0, 0]
        level, mass, present = level * step, mass + share, present + k * share
    total = precise.inverse(precise.identity(r.nrows()) - r)
    above, waiting = ((level * x * precise.ones(r.nrows()))[0, 0] for x in (total, total * total))
    present, mass = present + servers * above + waiting, mass + above
    return float(waiting / mass), float(present / mass)


@family(quick=(0, 1), cases=30)
def erlang_a(pick):
    servers, patience = pick(servers=[1, 4, 60]), pick(patience=[0.01, 1, 300])
    offered = servers * pick(load=[0.05, 0.95, 1.3])

    def run(report):
        line = np.arange(1, 9000 + servers) - servers
        deaths = servers + np.minimum(line, 0) + patience * np.maximum(line, 0)
        with ctx.workdps(40):
            pi = precise.birth_death(np.full(len(line), offered), deaths)
        waiting = pi[1:] @ np.maximum(line, 0)
        parts = models.poisson(offered), models.exponential(1)
        queue = models.Queue(*parts, servers=servers, patience=models.exponential(patience))
        result = queue.solve()
        compare_means(report, result, waiting, pi @ np.arange(len(pi)), offered)
        report.compare("abandoning", result.abandonment_probability(), patience * waiting / offered)

    return Checked(run)


@family(quick=(0, 1), cases=40)
def batches_with_a_capacity(pick):
    """BMAP/PH/c/N+M against a chain that keeps the servers apart."""
    servers, patience = pick(servers=[1, 2, 4]), pick(patience=[0, 0.5])
    load, capacity = pick(load=[1e-3, 0.8, 3]), servers + pick(places=[1, 4, 12])
    arrivals = random_process(pick.rng, 2, load * servers, pick(batch=[1, 2, 5]))
    service = random_coxian(pick.rng, 2, pick(decades=[1, 3]))[0]
    impatience = models.exponential(patience) if patience else None

    def run(report):
        truth = brute_force.Servers(arrivals, service, servers, capacity, patience)
        states, rates = brute_force.generator([(0, (), 0)], truth.rules)
        with ctx.workdps(40):
            truth.pi = dict(zip(states, precise.sparse_gth(rates), strict=True))
        waiting = sum(p * line for (_, _, line), p in truth.pi.items())
        present = sum(jobs * p for jobs, p in truth.lengths())
        sizes = {"servers": servers, "capacity": capacity}
        result = models.Queue(arrivals, service, **sizes, patience=impatience).solve()
        compare_means(report, result, waiting, present, arrivals.rate * (1 - truth.lost()))
        report.compare("loss", result.loss_probability(), truth.lost())
        tail = truth.time(with_service=False).sf([1])
        report.compare("tail", result.waiting_time().sf([1]), tail)

    return Checked(run)


@family(quick=(0, 1, 2), cases=60)
def cobham(pick):
    """Poisson classes, which are stated as a marked process whose phase changes nothing."""
    count, discipline = pick(classes=[2, 3, 5]), pick(discipline=DISCIPLINES)
    parts = [random_coxian(pick.rng, 1 + k % 3, pick(decades=[1, 6])) for k in range(count)]
    rates = pick(load=LOADS) * pick.rng.dirichlet(np.ones(count))
    phases, switching = pick(phases=[1, 3]), pick(switching=[1e-6, 1, 1e3])
    moves = switching * pick.rng.random((phases, phases))
    d0 = moves - np.diag(moves.sum(axis=1) + rates.sum())
    marks = {k: rate * np.eye(phases) for k, rate in enumerate(rates)}
    arrivals = models.MarkedMAP(d0, marks, normalise=True)
    services = {k: part[0] for k, part in enumerate(parts)}

    def run(report):
        result = models.Queue(arrivals, services, discipline=discipline).solve()
        exact = [Fraction(rate) for rate in rates]
        loads = np.cumsum([0, *(rate * part[1] for rate, part in zip(exact, parts, strict=True))])
        rests = np.cumsum([rate * part[2] / 2 for rate, part in zip(exact, parts, strict=True)])
        for k, rate in enumerate(exact):
            wait, service = rests[-1] / (1 - loads[-1]), parts[k][1]
            if discipline != "fcfs":
                wait = rests[-1 if discipline == "priority" else k]
                wait /= (1 - loads[k]) * (1 - loads[k + 1])
            if discipline == "preemptive-priority":
                service /= 1 - loads[k]
            compare_means(report, result, rate * wait, rate * (wait + service), rate, k)

    return Checked(run)


@family(quick=(0,), cases=18)
def marked_arrivals_with_priorities(pick):
    """Against a chain of all jobs, whose capacity is so large that it changes nothing."""
    discipline, servers = pick(discipline=DISCIPLINES[1:]), pick(servers=[1, 1, 2])
    arrivals = random_marks(pick.rng, 2, pick(phases=[2, 3]), pick(load=[0.05, 0.15]) * servers)
    services = [models.erlang(2, 2), models.hyperexponential([0.5, 0.5], [0.8, 2])]
    services = services if servers == 1 else [models.exponential(1)] * 2

    def run(report):
        marks, times = list(arrivals.marks.values()), [0.2, 1, 4]
        truth = brute_force.Line(arrivals.d0, marks, services, discipline, servers, 26)
        by_class = dict(enumerate(services))
        result = models.Queue(arrivals, by_class, servers=servers, discipline=discipline).solve()
        for k in range(2):
            exact = truth.time(k, with_service=True).sf(times)
            report.compare("response", result.response_time(k).sf(times), exact)
            exact = brute_force.marginal(truth.lengths([k]), 3)
            report.compare("length", result.queue_length(k).pmf(range(3)), exact)

    return Checked(run)


@family(cases=15)
def slotted_queue(pick):
    """Geo/NB/1. Its gaps are cut off where their probabilities are below the rounding."""
    phases, p = pick(phases=[1, 3]), 0.25
    success = min(phases * p / pick(load=[0.8, 0.99, 1 - 1e-5]), 1)
    gaps = np.append(0, p * (1 - p) ** np.arange(200))
    rate, mean = Fraction(p), phases / Fraction(success)
    pairs = mean**2 + phases * (1 - Fraction(success)) / Fraction(success) ** 2 - mean
    waiting = rate**2 * pairs / (2 * (1 - rate * mean))

    def run(report):
        result = models.DiscreteQueue([gaps], [models.discrete_erlang(phases, success)]).solve()
        compare_means(report, result, waiting, waiting + rate * mean, rate)

    return Checked(run)
