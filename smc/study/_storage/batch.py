"""The results of some points, as columns. Workers send batches, and files hold them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from itertools import zip_longest
from operator import attrgetter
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
# What a message says before the text of an UnverifiedWarning.
UNVERIFIED = "Unverified: "
_STATUS_BYTES = np.array(STATUSES, dtype=bytes)
TRACE_FIELDS = {"error": float, "seconds": float, "roots": np.int64}
_NOTHING = (np.zeros(0), (0, 0, 0))
PackedTrace = tuple[bytes, ...]  # The arrays of TRACE_FIELDS, which are slow to pickle.
_NO_TRACE: PackedTrace = (b"", b"", b"")


def packed_trace(trace: Trace) -> PackedTrace:
    return (
        np.asarray(trace.error, float).tobytes(),
        np.asarray(trace.seconds, float).tobytes(),
        np.asarray(trace.roots, np.int64).tobytes(),
    )


@dataclass(slots=True)
class Row:
    """The results of one point. What it lacks is NaN or empty in the file."""

    point: int
    status: int = PENDING
    message: str = ""
    iterations: int = 0
    residual: float = math.nan
    seconds: float = math.nan
    trace: PackedTrace = _NO_TRACE
    measures: dict[str, float | Array] = field(default_factory=dict)
    matrices: dict[str, tuple[Array, tuple[int, int, int]]] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    culprit: str = ""  # If it failed: "solver", the name of a measure, or nothing for the model.


# The arguments that make a row again.
fields_of = attrgetter(*(each.name for each in fields(Row)))


@dataclass(frozen=True, eq=False)
class Batch:
    """Datasets by their HDF5 path.

    `columns` have one entry per point, which may be an array. `series` hold the points' entries
    end to end, and `lengths` says for each series' group how many belong to each point.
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

    def take(self, rows: Points) -> "Batch":
        """These rows, in this order."""
        lengths, entries = {}, {}
        for group, before in self.lengths.items():
            after = lengths[group] = before[rows]
            moves = np.cumsum(before)[rows] - np.cumsum(after)
            entries[group] = np.repeat(moves, after) + np.arange(after.sum())
        columns = {path: values[rows] for path, values in self.columns.items()}
        series = {path: values[entries[dirname(path)]] for path, values in self.series.items()}
        return Batch(self.points[rows], columns, series, lengths)

    @property
    def unverified(self) -> list[int]:
        """The rows whose points raised an UnverifiedWarning."""
        return [
            row for row, text in enumerate(self.columns["results/message"]) if UNVERIFIED in text
        ]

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
            f"results/{name}": _column([row.measures.get(name, math.nan) for row in rows])
            for name in self.measures
        }
        columns["results/status"] = _STATUS_BYTES[[row.status for row in rows]]
        columns["results/iterations"] = np.array([row.iterations for row in rows], np.int64)
        columns["results/residual"] = np.array([row.residual for row in rows], float)
        columns["results/seconds"] = np.array([row.seconds for row in rows], float)
        columns["results/message"] = np.array([row.message for row in rows], object)

        traces = [row.trace if self.traces else _NO_TRACE for row in rows]
        series: dict[str, NDArray[Any]] = {
            f"traces/{name}": np.frombuffer(b"".join(trace[k] for trace in traces), kind)
            for k, (name, kind) in enumerate(TRACE_FIELDS.items())
        }
        lengths = {"traces": np.array([len(trace[0]) for trace in traces], np.int64) // 8}
        for name in self.store:
            group, stored = f"matrices/{name}", [row.matrices.get(name, _NOTHING) for row in rows]
            shapes = np.array([shape for _, shape in stored], np.int64)
            columns[f"{group}/shape"] = shapes.reshape(-1, 3)
            series[f"{group}/values"] = np.concatenate([np.zeros(0), *(each for each, _ in stored)])
            lengths[group] = np.array([len(values) for values, _ in stored], np.int64)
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
    first = batches[0]
    joined = Batch(
        points,
        {path: _joined([batch.columns[path] for batch in batches]) for path in first.columns},
        {path: np.concatenate([batch.series[path] for batch in batches]) for path in first.series},
        {key: np.concatenate([batch.lengths[key] for batch in batches]) for key in first.lengths},
    )
    return joined.take(order[np.diff(points[order], append=-1) != 0])


def common_shape(shapes: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """The smallest shape that holds arrays of all these shapes."""
    return tuple(map(max, zip_longest(*filter(None, set(shapes)), fillvalue=1)))


def padded(column: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """The column with each entry filled up with NaN to `shape`."""
    if column.shape[1:] == shape:
        return column
    larger = np.full((len(column), *shape), math.nan)
    if larger.size:
        column = column.reshape(column.shape + (1,) * (larger.ndim - column.ndim))
        larger[tuple(map(slice, column.shape))] = column
    return larger


def _column(values: list[Any]) -> Array:
    if set(map(type, values)) <= {float}:
        return np.array(values, float)
    return _joined([np.asarray(value, float)[np.newaxis] for value in values])


def _joined(columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    shape = common_shape(column.shape[1:] for column in columns)
    return np.concatenate([padded(column, shape) for column in columns])
