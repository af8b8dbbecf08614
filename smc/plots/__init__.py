"""Pictures of chains, solutions, distributions and studies. Needs matplotlib."""

from smc.plots._comparison import comparison
from smc.plots._convergence import convergence
from smc.plots._distribution import distribution, tail
from smc.plots._heatmap import SCALES, heatmap
from smc.plots._network import network
from smc.plots._studies import study_convergence, study_curves, study_heatmap, study_roots
from smc.plots._timing import against_time, passage, path

__all__ = [
    "SCALES",
    "against_time",
    "comparison",
    "convergence",
    "distribution",
    "heatmap",
    "network",
    "passage",
    "path",
    "study_convergence",
    "study_curves",
    "study_heatmap",
    "study_roots",
    "tail",
]
