"""The record of how results were made."""

import json
import platform
import sys
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np
import scipy
from threadpoolctl import threadpool_info

from smc._version import __version__
from smc.study._definition.shards import Shard


def describe_run(ranks: int, shard: Shard | None) -> dict[str, Any]:
    """This run: when, where, on how many processes and with which libraries."""
    versions = {
        "smc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
    }
    if mpi := sys.modules.get("mpi4py.MPI"):
        versions["mpi4py"] = sys.modules["mpi4py"].__version__
        versions["mpi"] = " ".join(mpi.Get_library_version().strip("\0").split("\n")[0].split())
    blas = [
        {
            key: library.get(key)
            for key in ("internal_api", "version", "architecture", "num_threads")
        }
        for library in threadpool_info()
        if library["user_api"] == "blas"
    ]
    return {
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "host": platform.node(),
        "ranks": ranks,
        "shard": [shard.index, shard.count] if shard else None,
        "versions": versions,
        "blas": blas,
    }


def arithmetic_of(run: Mapping[str, Any]) -> str:
    """What decides how a run has rounded: its libraries, and the processor as BLAS sees it."""
    versions = [run["versions"].get(name) for name in ("smc", "numpy", "scipy")]
    return json.dumps([versions, sorted(json.dumps(each) for each in run["blas"])])


def runs_of(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The runs that a file's root attributes record."""
    return json.loads(attributes.get("runs", "[]"))


def with_runs(attributes: Mapping[str, Any], runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Root attributes with `runs` added, and the latest run's facts spelt out."""
    every = [*runs_of(attributes), *runs]
    latest = every[-1] if every else {"ranks": 0, "versions": {}, "blas": []}
    return {
        **attributes,
        "runs": json.dumps(every),
        "ranks": latest["ranks"],
        "versions": json.dumps(latest["versions"]),
        "blas": json.dumps(latest["blas"]),
    }
