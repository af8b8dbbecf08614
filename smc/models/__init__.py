"""Chains from descriptions: queues, queueing networks, transition rules and published examples.

`EXAMPLES` maps a name to a function whose arguments all have defaults and which returns a chain.
"""

from typing import TYPE_CHECKING

from smc._lazy import lazy_exports

if TYPE_CHECKING:
    from smc._core.phase_type import DiscretePhaseType, PhaseType
    from smc.models._events.relative_values import relative_values
    from smc.models._events.seen import seen_by
    from smc.models._events.sensitivity import sensitivity
    from smc.models._events.sojourn import sojourn_time
    from smc.models._examples.krieger import (
        alternative_routing,
        central_server,
        impatient_customers,
        mutual_overflow,
    )
    from smc.models._examples.queues import EXAMPLES, sm_ph_1
    from smc.models._networks.network import Network
    from smc.models._networks.result import NetworkResult
    from smc.models._networks.station import Source, Station
    from smc.models._processes.arrivals import BMAP, MAP, mmpp, poisson, renewal, superpose
    from smc.models._processes.families import (
        coxian,
        discrete_erlang,
        erlang,
        exponential,
        fit_phase_type,
        hyperexponential,
    )
    from smc.models._processes.marked import MarkedMAP
    from smc.models._processes.stated_times import deterministic
    from smc.models._queues.discrete_queue import DiscreteQueue
    from smc.models._queues.discrete_result import DiscreteQueueResult
    from smc.models._queues.queue import Queue
    from smc.models._queues.result import QueueResult
    from smc.models._results import result_of
    from smc.models._rules.explorer import explore
    from smc.models._rules.measures import state_measure, transition_measure

_EXPORTS = {
    "_events.relative_values": ("relative_values",),
    "_events.seen": ("seen_by",),
    "_events.sensitivity": ("sensitivity",),
    "_events.sojourn": ("sojourn_time",),
    "_examples.krieger": (
        "alternative_routing",
        "central_server",
        "impatient_customers",
        "mutual_overflow",
    ),
    "_examples.queues": ("EXAMPLES", "sm_ph_1"),
    "_networks.network": ("Network",),
    "_networks.result": ("NetworkResult",),
    "_networks.station": ("Source", "Station"),
    "_processes.arrivals": ("BMAP", "MAP", "mmpp", "poisson", "renewal", "superpose"),
    "_processes.families": (
        "coxian",
        "discrete_erlang",
        "erlang",
        "exponential",
        "fit_phase_type",
        "hyperexponential",
    ),
    "_processes.stated_times": ("deterministic",),
    "_processes.marked": ("MarkedMAP",),
    "_queues.discrete_queue": ("DiscreteQueue",),
    "_queues.discrete_result": ("DiscreteQueueResult",),
    "_queues.queue": ("Queue",),
    "_queues.result": ("QueueResult",),
    "_results": ("result_of",),
    "_rules.explorer": ("explore",),
    "_rules.measures": ("state_measure", "transition_measure"),
}

_MODULE_OF = {name: f"{__name__}.{module}" for module, names in _EXPORTS.items() for name in names}
_MODULE_OF |= dict.fromkeys(("DiscretePhaseType", "PhaseType"), "smc._core.phase_type")

__all__ = sorted(_MODULE_OF)
__getattr__, __dir__ = lazy_exports(__name__, _MODULE_OF)
