"""The results of some points, as columns. Workers send batches, and files hold them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from posixpath import dirname
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc._types import Array
from smc.trace import Trace

Points = NDArray[np.int64]

RECORDED = ("status", "iterations", "residual", "seconds", "message")
STATUSES = ("pending", "ok", "not_ergodic", "failed")
PENDING, OK, NOT_ERGODIC, FAILED = range(4)
_STATUS_BYTES = np.array(STATUSES, dtype=bytes)
TRACE_FIELDS = {"error": float, "seconds": float, "roots": np.int64}
_NOTHING = (np.zeros(0), (0, 0, 0))
_NO_TRACE = Trace()


@dataclass(slots=True)
class Row:
    """The results of one point. What it lacks is NaN or empty in the file."""

    point: int
    status: int = PENDING
    message: str = ""
    iterations: int = 0
    residual: float = math.nan
    seconds: float = math.nan
    trace: Trace = _NO_TRACE
    measures: dict[str, float] = field(default_factory=dict)
    matrices: dict[str, tuple[Array, tuple[int, int, int]]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Batch:
    """Datasets by their HDF5 path.

    `columns` have one entry per point. `series` hold the points' entries end to end, and
    `lengths` says for each series' group how many belong to each point.
    """

    points: Points
    columns: dict[str, NDArray[Any]]
    series: dict[str, NDArray[Any]]
    lengths: dict[str, Points]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def nbytes(self) -> int:
        arrays = (self.points, *self.columns.values(), *self.series.values())
        return sum(each.nbytes for each in arrays) + sum(map(len, self.columns["results/message"]))

    @property
    def statuses(self) -> NDArray[np.int8]:
        return status_codes(self.columns["results/status"])


@dataclass(frozen=True)
class Schema:
    """Which datasets the results of a study have."""

    measures: tuple[str, ...]
    store: tuple[str, ...]
    traces: bool

    def pack(self, rows: Sequence[Row]) -> Batch:
        """Turn rows into columns."""
        columns: dict[str, NDArray[Any]] = {
            f"results/{name}": np.array([row.measures.get(name, math.nan) for row in rows], float)
            for name in self.measures
        }
        columns["results/status"] = _STATUS_BYTES[[row.status for row in rows]]
        columns["results/iterations"] = np.array([row.iterations for row in rows], np.int64)
        columns["results/residual"] = np.array([row.residual for row in rows], float)
        columns["results/seconds"] = np.array([row.seconds for row in rows], float)
        columns["results/message"] = np.array([row.message for row in rows], object)

        pieces = {}
        for name, kind in TRACE_FIELDS.items():
            traces = [row.trace if self.traces else _NO_TRACE for row in rows]
            pieces[f"traces/{name}"] = [getattr(trace, name) for trace in traces], kind
        for name in self.store:
            stored = [row.matrices.get(name, _NOTHING) for row in rows]
            shapes = np.array([shape for _, shape in stored], np.int64).reshape(-1, 3)
            columns[f"matrices/{name}/shape"] = shapes
            pieces[f"matrices/{name}/values"] = [values for values, _ in stored], float
        series = {
            path: np.concatenate([np.zeros(0, kind), *arrays], dtype=kind)
            for path, (arrays, kind) in pieces.items()
        }
        lengths = {
            dirname(path): np.fromiter(map(len, arrays), np.int64)
            for path, (arrays, _) in pieces.items()
        }
        return Batch(np.array([row.point for row in rows], np.int64), columns, series, lengths)


def status_codes(statuses: NDArray[np.bytes_]) -> NDArray[np.int8]:
    """The position of each status in `STATUSES`."""
    codes = np.zeros(len(statuses), np.int8)
    for code in (OK, NOT_ERGODIC, FAILED):
        codes[statuses == _STATUS_BYTES[code]] = code
    return codes


def combine(batches: Sequence[Batch]) -> Batch:
    """One batch in grid order. Of two results for the same point, the later is kept."""
    points = np.concatenate([batch.points for batch in batches])
    done = np.concatenate([batch.statuses != PENDING for batch in batches])
    order = np.lexsort((done, points))
    order = order[np.diff(points[order], append=-1) != 0]
    first = batches[0]
    columns = {
        path: np.concatenate([batch.columns[path] for batch in batches])[order]
        for path in first.columns
    }
    lengths, entries = {}, {}
    for group in first.lengths:
        before = np.concatenate([batch.lengths[group] for batch in batches])
        after = lengths[group] = before[order]
        moves = np.cumsum(before)[order] - np.cumsum(after)
        entries[group] = np.repeat(moves, after) + np.arange(after.sum())
    series = {
        path: np.concatenate([batch.series[path] for batch in batches])[entries[dirname(path)]]
        for path in first.series
    }
    return Batch(points[order], columns, series, lengths)
