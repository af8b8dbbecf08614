"""Reading the results of a study."""

import json
import operator
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np
from numpy.typing import NDArray

from smc._core.optional import optional
from smc._types import Array
from smc.errors import InvalidFileError, InvalidOptionError
from smc.study._definition.names import require_known
from smc.study._export import write_csv
from smc.study._storage import layout
from smc.study._storage.batch import RECORDED, TRACE_FIELDS, Points
from smc.study._storage.checkpoint import Checkpoint
from smc.trace import Trace

_PLAIN_ATTRIBUTES = ("study", "model", "model_sha256")
_JSON_ATTRIBUTES = ("versions", "blas", "runs")


class _UnknownColumnError(InvalidOptionError, KeyError):
    __str__ = InvalidOptionError.__str__


def load(path: str | os.PathLike[str]) -> "Results":
    """Open the results of a study. Nothing is read until it is asked for.

    Examples
    --------
    >>> import tempfile, smc.study
    >>> def queue(load):
    ...     return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
    >>> study = smc.study.Study(queue, grid={"load": [0.5, 0.9]}, measures=["mean"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smc.study.run(study, f"{folder}/queue.h5")
    ...     with load(f"{folder}/queue.h5") as results:
    ...         results["mean"].round(9)
    array([1., 9.])
    """
    return Results(path)


class Results:
    """The results of a study, as `load` returns them: one row per point, in grid order.

    ``results[name]`` reads a column, and ``len(results)`` is the number of points. The file
    stays open until `close`, or the end of a ``with`` block.

    Attributes
    ----------
    path : Path
        The file.
    shape : tuple of int
        The length of each axis; a column can be reshaped to it.
    axes : dict
        For each axis, the names of its parameters: several where they vary together.
    parameters, measures, columns : tuple of str
        The names of the varied parameters, of the measures, and of all columns.
    stored : tuple of str
        The names that `matrix` takes.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.exists() and Checkpoint(path).header():
            raise InvalidFileError(
                f"{path} is not written yet: its study is unfinished, or its shards unmerged. "
                "`smc study status` says which, and `smc study merge --partial` gives a first look."
            )
        self._file = layout.open_file(self.path)
        self._header = layout.read_header(self._file)
        grid, schema = self._header.grid, self._header.schema
        self.shape = grid.shape
        self.axes = {axis.name: tuple(axis.values) for axis in grid.axes}
        self.parameters = grid.names
        self.measures = schema.measures
        self.columns = (*grid.names, *schema.measures, *RECORDED)
        self.stored = schema.store

    @property
    def provenance(self) -> dict[str, Any]:
        """How the results were made: study, model, model_sha256, ranks, versions, blas, runs."""
        attributes = self._header.attributes
        plain = {name: attributes[name] for name in _PLAIN_ATTRIBUTES}
        parsed = {name: json.loads(attributes[name]) for name in _JSON_ATTRIBUTES}
        return plain | {"ranks": int(attributes["ranks"])} | parsed

    def __len__(self) -> int:
        return self._header.grid.size

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._read(name, slice(None))

    def __repr__(self) -> str:
        return f"<Results of {len(self):,} points in {self.path}: {', '.join(self.columns)}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.path.resolve(),)

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def where(self, conditions: Mapping[str, Any] | None = None, /, **more: Any) -> Points:
        """The numbers of the points whose columns have these values.

        Real numbers match to 12 digits, so that 0.3 finds its place in a linspace.
        """
        chosen = np.ones(len(self), bool)
        for name, value in {**(conditions or {}), **more}.items():
            chosen &= _matches(name, self[name], value)
        return np.flatnonzero(chosen)

    def row(self, point: int) -> dict[str, Any]:
        """Every column's value at one point."""
        point = self._index(point)
        return {name: self._read(name, slice(point, point + 1)).item() for name in self.columns}

    def trace(self, point: int) -> Trace:
        """The iterations of one point, up to the failure if it did not converge."""
        if not self._header.schema.traces:
            raise InvalidOptionError(f"{self.path} has no traces: its study says traces = false.")
        entries = self._entries("traces", point)
        return Trace(*(self._dataset(f"traces/{name}")[entries] for name in TRACE_FIELDS))

    def matrix(self, name: str, point: int) -> Array | None:
        """The stored ``"G"``, ``"R"``, ``"U"`` or ``"pi"`` of a point; None if it has none."""
        if name == "levels":
            raise InvalidOptionError("levels differ in size: read them with levels(point).")
        values, shape = self._stored(name, point)
        return values.reshape([size for size in shape if size]) if len(values) else None

    def levels(self, point: int) -> list[Array] | None:
        """The stored phase vectors of a point's first levels; None if it has none."""
        values, (count, boundary, phases) = self._stored("levels", point)
        return np.split(values, boundary + phases * np.arange(count - 1)) if count else None

    def to_pandas(self, columns: Sequence[str] | None = None) -> Any:
        """The columns, by default all, as a `pandas.DataFrame` indexed by point."""
        pandas = optional("pandas", "data frames")
        table = pandas.DataFrame({name: self[name] for name in self._chosen(columns)})
        return table.rename_axis("point")

    def to_xarray(self, columns: Sequence[str] | None = None) -> Any:
        """The columns, by default all, as an `xarray.Dataset` with a dimension per axis."""
        coordinates = {
            name: (axis.name, _decoded(values))
            for axis in self._header.grid.axes
            for name, values in axis.values.items()
        }
        variables = {
            name: (tuple(self.axes), self[name].reshape(self.shape))
            for name in self._chosen(columns)
            if name not in coordinates
        }
        attributes = {name: self._header.attributes[name] for name in _PLAIN_ATTRIBUTES}
        return optional("xarray", "labelled arrays").Dataset(variables, coordinates, attributes)

    def to_csv(
        self, file: str | os.PathLike[str] | TextIO, columns: Sequence[str] | None = None
    ) -> None:
        """Write the columns, by default all, with every digit of each number.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        write_csv(file, self._chosen(columns), len(self), self._read)

    def _chosen(self, columns: Sequence[str] | None) -> Sequence[str]:
        chosen = [columns] if isinstance(columns, str) else columns or self.columns
        for name in chosen:
            self._require_column(name)
        return chosen

    def _require_column(self, name: str) -> None:
        try:
            require_known(name, self.columns, "column")
        except InvalidOptionError as error:
            raise _UnknownColumnError(str(error)) from None

    def _dataset(self, path: str) -> Any:
        if not self._file:
            raise InvalidOptionError(f"{self.path} has been closed: load it again.")
        if path not in self._file:
            raise InvalidFileError(f"{self.path} is damaged: it lacks /{path}.")
        return self._file[path]

    def _read(self, name: str, rows: slice) -> NDArray[Any]:
        self._require_column(name)
        return _decoded(self._dataset(f"results/{name}")[rows])

    def _index(self, point: int) -> int:
        if not -len(self) <= operator.index(point) < len(self):
            raise IndexError(f"there is no point {point}: {self.path} has {len(self):,}.")
        return operator.index(point) % len(self)

    def _entries(self, group: str, point: int) -> slice:
        point = self._index(point)
        return slice(*self._dataset(f"{group}/offset")[point : point + 2].tolist())

    def _stored(self, name: str, point: int) -> tuple[Array, list[int]]:
        require_known(name, self.stored, "stored matrix (see the study's store)")
        group = f"matrices/{name}"
        shape = self._dataset(f"{group}/shape")[self._index(point)].tolist()
        return self._dataset(f"{group}/values")[self._entries(group, point)], shape


def _decoded(values: NDArray[Any]) -> NDArray[Any]:
    """Text as an array of `str` objects, equal texts sharing one."""
    if values.dtype.kind not in "SO":
        return values
    encoded = values.tolist()
    texts = {each: each.decode(errors="replace") for each in set(encoded)}
    return np.fromiter(map(texts.__getitem__, encoded), object, len(encoded))


def _matches(name: str, column: NDArray[Any], value: Any) -> NDArray[np.bool_]:
    if column.dtype == object:
        return column == str(value)
    if column.dtype == bool:
        value = {"true": True, "false": False}.get(str(value).lower(), value)
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InvalidOptionError(f"{name} holds numbers, and {value!r} is not one.") from None
    if column.dtype != float:
        return column == (int(value) if str(value).isdecimal() else number)
    return np.isclose(column, number, rtol=1e-12, atol=0, equal_nan=True)
