"""Queues solved from their rules alone: each server apart, a tagged job, and a dense solver."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply, spsolve


def generator(starts, rules):
    """The states that `starts` lead to, and the generator on them. The target None absorbs."""
    states, numbers, entries = list(starts), {s: i for i, s in enumerate(starts)}, []
    for i, state in enumerate(states):
        for target, rate in rules(state):
            if rate > 0 and target != state:
                entries.append((i, i, -rate))
                if target is not None:
                    if numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    entries.append((i, numbers[target], rate))
    rows, columns, rates = zip(*entries, strict=True)
    return states, sp.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)


def stationary(start, rules):
    states, q = generator([start], rules)
    system, source = -q[1:, 1:].T.tocsc(), q[[0], 1:].toarray().ravel()
    pi = np.append(1, spsolve(system, source))
    return dict(zip(states, pi / pi.sum(), strict=True))


class Absorption:
    """The time until `rules` reach None from {state: probability}."""

    def __init__(self, start, rules):
        start = {state: chance for state, chance in start.items() if state is not None}
        states, self.q = generator(list(start), rules)
        self.start = np.array([start.get(state, 0) for state in states])

    def sf(self, times):
        return np.array([expm_multiply(self.q.T * t, self.start).sum() for t in times])

    def moments(self):
        once = spsolve(-self.q.T.tocsc(), self.start)
        return once.sum(), 2 * spsolve(-self.q.T.tocsc(), once).sum()


def marginal(weighted, count):
    """The pmf on 0, ..., count - 1 from pairs (value, weight)."""
    values, weights = zip(*weighted, strict=True)
    return np.bincount(values, weights, count)[:count] / sum(weights)


class Servers:
    """BMAP/PH/c/N+M. A state is (arrival phase, sorted phases of the busy servers, waiting)."""

    def __init__(self, arrivals, service, servers, capacity, patience=0.0):
        self.blocks, self.service, self.rate = arrivals.blocks, service, arrivals.rate
        self.servers, self.capacity, self.patience = servers, capacity, patience
        self.pi = stationary((0, (), 0), self.rules)

    def filled(self, busy, jobs):
        """{(busy, waiting): chance} once so many `jobs` have taken the free servers."""
        if not jobs or len(busy) == self.servers:
            return {(busy, jobs): 1.0}
        result = {}
        for phase in np.flatnonzero(self.service.initial):
            for key, chance in self.filled(tuple(sorted((*busy, phase))), jobs - 1).items():
                result[key] = result.get(key, 0) + chance * self.service.initial[phase]
        return result

    def serving(self, busy):
        """(phases, rate, whether a job leaves) for the moves of the busy servers."""
        for place, phase in enumerate(busy):
            others = busy[:place] + busy[place + 1 :]
            yield others, self.service.exit[phase], True
            for new, rate in enumerate(self.service.matrix[phase]):
                yield tuple(sorted((*others, new))), rate, False

    def rules(self, state):
        phase, busy, waiting = state
        for size, new in np.ndindex(self.blocks.shape[:2]):
            jobs = waiting + min(size, self.capacity - len(busy) - waiting)
            for after, chance in self.filled(busy, jobs).items():
                yield (new, *after), chance * self.blocks[size, phase, new]
        for phases, rate, _ in self.serving(busy):
            for after, chance in self.filled(phases, waiting).items():
                yield (phase, *after), chance * rate
        yield (phase, busy, waiting - 1), waiting * self.patience

    def arriving(self):
        """(share of the jobs, busy servers, waiting jobs, jobs of the own batch ahead)."""
        for (phase, busy, waiting), chance in self.pi.items():
            for size, block in enumerate(self.blocks):
                for ahead in range(size):
                    yield chance * block[phase].sum() / self.rate, busy, waiting, ahead

    def lengths(self):
        return [(len(busy) + waiting, p) for (_, busy, waiting), p in self.pi.items()]

    def found(self):
        return [(len(busy) + waiting, p) for p, busy, waiting, _ in self.arriving()]

    def lost(self):
        return sum(p for p, busy, n, k in self.arriving() if len(busy) + n + k >= self.capacity)

    def time(self, *, with_service):
        """A state of the tagged job is (busy servers, jobs waiting ahead), or its service phase."""
        first = dict(enumerate(self.service.initial)) if with_service else {None: 1.0}

        def joining(busy, ahead):
            for after, chance in self.filled(busy, ahead).items():
                starts = {after: 1.0} if len(after[0]) == self.servers else first
                yield from ((state, chance * p) for state, p in starts.items())

        def rules(state):
            if not isinstance(state, tuple):
                yield from enumerate(self.service.matrix[state])
                yield None, self.service.exit[state]
                return
            busy, ahead = state
            for phases, rate, _ in self.serving(busy):
                yield from ((after, rate * p) for after, p in joining(phases, ahead))
            yield (busy, ahead - 1), ahead * self.patience
            yield None, self.patience

        start, admitted = {}, 1 - self.lost()
        for share, busy, waiting, ahead in self.arriving():
            if len(busy) + waiting + ahead < self.capacity:
                for state, chance in joining(busy, waiting + ahead):
                    start[state] = start.get(state, 0) + share * chance / admitted
        return Absorption(start, rules)


class Line:
    """MMAP[K]/PH[K]/c with at most `most` jobs. A job is (class, service phase, mark).

    A state is (arrival phase, the jobs in service, those that wait), each in the order of their
    turn. The mark is 1 for a tagged job, and a job that has not started has the phase -1.
    """

    def __init__(self, d0, marks, services, discipline, servers, most):
        self.d0, self.marks, self.services = d0, marks, services
        self.discipline, self.servers, self.most = discipline, servers, most
        self.pi = stationary((0, (), ()), self.rules)

    def arranged(self, serving, waiting):
        """(serving, waiting, chance) once the discipline has filled the servers."""
        if self.discipline == "preemptive-priority":
            serving, waiting = (), serving + waiting
        if self.discipline != "fcfs":
            waiting = tuple(sorted(waiting, key=lambda job: job[0]))
        free = self.servers - len(serving)
        serving, waiting = serving + waiting[:free], waiting[free:]
        choices = [((), 1.0)]
        for k, phase, mark in serving:
            starts = enumerate(self.services[k].initial) if phase < 0 else [(phase, 1.0)]
            choices = [
                ((*jobs, (k, i, mark)), p * q) for i, q in starts if q for jobs, p in choices
            ]
        if self.discipline != "preemptive-priority":
            choices = [(tuple(sorted(jobs)), chance) for jobs, chance in choices]
        return [(jobs, waiting, chance) for jobs, chance in choices]

    def arrival(self, state, k, mark=0):
        phase, serving, waiting = state
        is_full = len(serving) + len(waiting) >= self.most and not mark
        for *jobs, chance in self.arranged(serving, waiting + ((k, -1, mark),) * (not is_full)):
            yield from (((new, *jobs), chance * x) for new, x in enumerate(self.marks[k][phase]))

    def rules(self, state):
        phase, serving, waiting = state
        yield from (((new, serving, waiting), rate) for new, rate in enumerate(self.d0[phase]))
        for k in range(len(self.marks)):
            yield from self.arrival(state, k)
        for place, (k, own, mark) in enumerate(serving):
            before, after = serving[:place], serving[place + 1 :]
            for new, rate in enumerate(self.services[k].matrix[own]):
                yield (phase, (*before, (k, new, mark), *after), waiting), rate
            for *jobs, chance in self.arranged(before + after, waiting):
                yield None if mark else (phase, *jobs), chance * self.services[k].exit[own]

    def lengths(self, chosen, *, seen=False):
        rates = sum(self.marks[k].sum(axis=1) for k in chosen)
        return [
            (sum(job[0] in chosen for job in serving + waiting), p * (rates[phase] if seen else 1))
            for (phase, serving, waiting), p in self.pi.items()
        ]

    def time(self, k, *, with_service):
        def followed(state):
            """Without the jobs that can no longer delay the tagged one."""
            if state is None or (not with_service and any(job[2] for job in state[1])):
                return None
            phase, serving, waiting = state
            marks = [job[2] for job in waiting]
            return phase, serving, waiting[: marks.index(1) + 1] if any(marks) else ()

        start = {}
        for state, chance in self.pi.items():
            for after, rate in self.arrival(state, k, mark=1):
                start[followed(after)] = start.get(followed(after), 0) + chance * rate
        total = sum(start.values())
        return Absorption(
            {state: flow / total for state, flow in start.items() if flow},
            lambda state: ((followed(after), rate) for after, rate in self.rules(state)),
        )
