"""Parameter studies: solve a model at every point of a grid, on one core or on a cluster.

`run` takes a `Study`, or the path of a study file, and writes an HDF5 file that `load` reads.
"""

from smc.study._definition.study import Study
from smc.study._merge import merge
from smc.study._results import Results, load
from smc.study._run import run
from smc.study._status import Status, status
from smc.study._steps import StoppedError

__all__ = ["Results", "Status", "StoppedError", "Study", "load", "merge", "run", "status"]
