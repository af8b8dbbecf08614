"""From measurements to models: phase-type times, arrival processes, and the replay of a trace."""

from typing import TYPE_CHECKING

from smc._lazy import lazy_exports

if TYPE_CHECKING:
    from smc.fit._arrivals import arrivals
    from smc.fit._compare import Comparison, compare
    from smc.fit._moments import moments
    from smc.fit._phase_type import phase_type
    from smc.fit._queue import queue
    from smc.fit._reading import read_trace
    from smc.fit._replay import Replay, replay
    from smc.fit._sizing import fewest_servers
    from smc.fit._workload import workload

_MODULE_OF = {
    "Comparison": "smc.fit._compare",
    "Replay": "smc.fit._replay",
    "arrivals": "smc.fit._arrivals",
    "compare": "smc.fit._compare",
    "fewest_servers": "smc.fit._sizing",
    "moments": "smc.fit._moments",
    "phase_type": "smc.fit._phase_type",
    "queue": "smc.fit._queue",
    "read_trace": "smc.fit._reading",
    "replay": "smc.fit._replay",
    "workload": "smc.fit._workload",
}

__all__ = sorted(_MODULE_OF)
__getattr__, __dir__ = lazy_exports(__name__, _MODULE_OF)
