"""Chains from descriptions: queues, queueing networks, transition rules and published examples.

`EXAMPLES` maps a name to a function whose arguments all have defaults and which returns a chain.
"""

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
from smc.models._processes.phase_type import DiscretePhaseType, PhaseType
from smc.models._queues.discrete_queue import DiscreteQueue
from smc.models._queues.discrete_result import DiscreteQueueResult
from smc.models._queues.queue import Queue, QueueResult
from smc.models._results import result_of
from smc.models._rules.explorer import explore, state_measure, transition_measure

__all__ = [
    "BMAP",
    "EXAMPLES",
    "MAP",
    "DiscretePhaseType",
    "DiscreteQueue",
    "DiscreteQueueResult",
    "Network",
    "NetworkResult",
    "PhaseType",
    "Queue",
    "QueueResult",
    "Source",
    "Station",
    "alternative_routing",
    "central_server",
    "coxian",
    "discrete_erlang",
    "erlang",
    "explore",
    "exponential",
    "fit_phase_type",
    "hyperexponential",
    "impatient_customers",
    "mmpp",
    "mutual_overflow",
    "poisson",
    "renewal",
    "result_of",
    "sm_ph_1",
    "state_measure",
    "superpose",
    "transition_measure",
]
