"""The search of states: the memory that a state takes, and networks beside plain rules.

usage: python -m benchmarks.search [memory] [networks]
"""

import sys
import tracemalloc
from functools import partial

from benchmarks import large_models
from benchmarks.timing import best_times, duration, machine, table_head, table_row
from smc.models import Network, Source, Station, explore, exponential, poisson


def explored(name, size):
    model = large_models.FINITE[name](size)
    return explore([model.initial], model.rules)


def memory():
    table_head("Model", "States", "Bytes a state at the peak", "Target")
    for name, size in [("kanban", 3), ("polling", 12), ("tandem", 255), ("cluster", 64)]:
        tracemalloc.start()
        states = explored(name, size).states
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table_row(f"{name}({size})", f"{states:,}", f"{peak / states:.0f}", "at most 350")


def polling_station(queues, places, **options):
    station = Station(
        dict.fromkeys(range(queues), exponential(1.0)),
        discipline="polling",
        capacity=dict.fromkeys(range(queues), places),
        switchover=exponential(200.0),
        **options,
    )
    sources = {f"in {k}": Source(poisson(1 / queues), job_class=k) for k in range(queues)}
    routing = dict.fromkeys(sources, "server") | {"server": "exit"}
    return Network({"server": station}, routing, sources=sources).chain


def networks():
    table_head("Model", "States", "Time", "States a second", "Against explore", "Target")
    builders = {
        "polling(12) from rules": partial(explored, "polling", 12),
        "Polling station, 12 queues of 1 place": partial(polling_station, 12, 1),
        "Polling station, 5 queues of 5 places, gated": partial(
            polling_station, 5, 5, visit="gated"
        ),
    }
    times = best_times(list(builders.values()))
    sizes = [build().states for build in builders.values()]
    for name, size, time in zip(builders, sizes, times, strict=True):
        ratio = size / time / (sizes[0] / times[0])
        target = "at least 0.5" if "station" in name else ""
        table_row(name, f"{size:,}", duration(time), f"{size / time:,.0f}", f"{ratio:.2f}", target)


PARTS = {"memory": memory, "networks": networks}

if __name__ == "__main__":
    print(machine())
    explored("tandem", 1)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
