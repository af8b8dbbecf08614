"""Time: transient distributions, hitting times, first passages and random paths."""

from smc.timing._hitting import hitting_probabilities, hitting_times
from smc.timing._passage.first_passage import first_passage
from smc.timing._passage.passage_time import PassageTime
from smc.timing._results import TransientDistribution, TransientLevelDistribution
from smc.timing._simulate import Path, simulate
from smc.timing._transient import transient

__all__ = [
    "PassageTime",
    "Path",
    "TransientDistribution",
    "TransientLevelDistribution",
    "first_passage",
    "hitting_probabilities",
    "hitting_times",
    "simulate",
    "transient",
]
