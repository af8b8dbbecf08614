"""Scaled chains against exploring again, and all derivatives against one stationary solve.

usage: python -m benchmarks.events [scaled] [sweep] [sensitivity]
"""

import sys
from functools import partial
from itertools import count

from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from smc.models import explore, sensitivity, state_measure


def call_centre(places, arrival=18.0):
    """Twenty agents and callers who hang up. The state has no bound if `places` is None."""

    def rules(state):
        (calls,) = state
        if calls != places:
            yield (calls + 1,), arrival, "arrival"
        if calls > 0:
            yield (calls - 1,), 1.0 * min(calls, 20), "service"
        if calls > 20:
            yield (calls - 1,), 0.01 * (calls - 20), "abandonment"

    return explore([(0,)], rules, level=None if places else 0)


def line(stations, places, arrival=0.9):
    """Queues in series, with blocking. They have no bound if `places` is None."""

    def rules(state):
        if state[0] != places:
            yield (state[0] + 1, *state[1:]), arrival, "arrival"
        for k in range(stations - 1):
            if state[k] and state[k + 1] != places:
                yield (*state[:k], state[k] - 1, state[k + 1] + 1, *state[k + 2 :]), 1.0, k
        if state[-1]:
            yield (*state[:-1], state[-1] - 1), 1.0, stations - 1

    unbounded = {} if places else {"unbounded": tuple(range(stations))}
    return explore([(0,) * stations], rules, **unbounded)


FINITE = {
    "Call centre, 200 states": partial(call_centre, 199),
    "Two queues, 196 states": partial(line, 2, 13),
    "Two queues, 40,401 states": partial(line, 2, 200),
    "Five queues, 100,000 states": partial(line, 5, 9),
}
INFINITE = {
    "Call centre, with levels": partial(call_centre, None),
    "Two unbounded queues, load 0.8": partial(line, 2, None, arrival=0.8),
}


def ratio_row(name, slow, fast, target):
    table_row(name, duration(slow), duration(fast), f"{slow / fast:.1f}", target)


def scaled():
    table_head("Model", "explore", "scaled", "Ratio", "Target")
    for name, build in FINITE.items():
        times = best_times([build, partial(build().scaled, {"arrival": 1.1})], 0.5)
        ratio_row(name, *times, "at least 10")


def sweep():
    table_head("A point of a sweep", "explore", "scaled", "Ratio", "Target")
    for name, build in list(FINITE.items())[:2]:
        chain, steps = build(), count()

        def point(make, steps=steps):
            return state_measure(smc.stationary(make(1 + next(steps) % 100 / 1000)), sum)

        arrival = 18.0 if "Call" in name else 0.9
        makers = (
            lambda x, build=build, rate=arrival: build(arrival=rate * x),
            lambda x, chain=chain: chain.scaled({"arrival": x}),
        )
        ratio_row(name, *best_times([partial(point, make) for make in makers], 0.5), "at least 3")


def derivatives():
    table_head("Model", "sensitivity", "stationary and the mean", "Ratio", "Target")
    for name, build in (FINITE | INFINITE).items():
        chain = build()

        def solved(chain=chain):
            pi = smc.stationary(chain)
            state_measure(pi, sum)
            return pi

        def with_derivatives(chain=chain):
            return sensitivity(smc.stationary(chain), sum)

        both, mean, alone = best_times([with_derivatives, solved, partial(smc.stationary, chain)])
        ratio_row(
            f"{name} ({(both - alone) / alone:.1f} bare solves)", both - alone, mean, "at most 3"
        )


PARTS = {"scaled": scaled, "sweep": sweep, "sensitivity": derivatives}

if __name__ == "__main__":
    print(machine())
    with threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
