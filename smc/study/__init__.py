"""Parameter studies: solve a model at every point of a grid, on one core or on a cluster.

`run` takes a `Study`, or the path of a study file, and writes an HDF5 file that `load` reads.
"""

from typing import TYPE_CHECKING

from smc import _lazy

if TYPE_CHECKING:
    from smc.study._definition.study import Study
    from smc.study._merge import merge
    from smc.study._results import Results, load
    from smc.study._run import run
    from smc.study._status import Status, status
    from smc.study._stops import StoppedError

__all__ = ["Results", "Status", "StoppedError", "Study", "load", "merge", "run", "status"]

# A worker process writes no files, and so starts without HDF5.
__getattr__, __dir__ = _lazy.lazy_exports(
    __name__,
    {
        "Results": "smc.study._results",
        "Status": "smc.study._status",
        "StoppedError": "smc.study._stops",
        "Study": "smc.study._definition.study",
        "load": "smc.study._results",
        "merge": "smc.study._merge",
        "run": "smc.study._run",
        "status": "smc.study._status",
    },
)
