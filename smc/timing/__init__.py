"""Time: transient distributions, changing rates, rewards, first passages and random paths."""

from smc.timing._fluid import FluidPath
from smc.timing._hitting import hitting_probabilities, hitting_times
from smc.timing._matrices import mean_passage_times, transition_matrix
from smc.timing._numbers import StateArray
from smc.timing._passage.first_passage import first_passage
from smc.timing._passage.passage_time import PassageTime
from smc.timing._periodic import periodic_steady_state
from smc.timing._quasi_stationary import quasi_stationary
from smc.timing._results import TransientDistribution
from smc.timing._simulate import Path, simulate
from smc.timing._state_function import StateFunction
from smc.timing._transient import accumulated_reward, transient
from smc.timing._window_results import TransientLevelDistribution, TransientUnboundedDistribution

__all__ = [
    "FluidPath",
    "PassageTime",
    "Path",
    "StateArray",
    "StateFunction",
    "TransientDistribution",
    "TransientLevelDistribution",
    "TransientUnboundedDistribution",
    "accumulated_reward",
    "first_passage",
    "hitting_probabilities",
    "hitting_times",
    "mean_passage_times",
    "periodic_steady_state",
    "quasi_stationary",
    "simulate",
    "transient",
    "transition_matrix",
]
