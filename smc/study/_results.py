"""Reading the results of a study."""

from __future__ import annotations

import json
import operator
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np
from numpy.typing import NDArray

from smc._core.optional import optional
from smc._core.summaries import html_table
from smc._types import Array
from smc.errors import InvalidFileError, InvalidOptionError
from smc.study._definition.measures import UNEQUAL_LEVELS
from smc.study._definition.names import require_known
from smc.study._identity.inputs import UNSURE, WRITTEN
from smc.study._reading.csv_file import write_csv
from smc.study._storage import layout
from smc.study._storage.batch import PENDING, RECORDED, STATUSES, TRACE_FIELDS, Points, status_codes
from smc.study._storage.checkpoint import Checkpoint
from smc.trace import Trace

_PLAIN_ATTRIBUTES = ("study", "model", "model_sha256")
_JSON_ATTRIBUTES = ("versions", "blas", "runs", "code_versions", "inputs")


class _UnknownColumnError(InvalidOptionError, KeyError):
    __str__ = InvalidOptionError.__str__


def load(path: str | os.PathLike[str]) -> Results:
    """Open the results of a study. Nothing is read until it is asked for.

    Parameters
    ----------
    path : path
        The file that the study was run into.

    Returns
    -------
    Results

    Examples
    --------
    >>> import tempfile, smc
    >>> from smc.study import load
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

    ``results[name]`` reads a column, and ``len(results)`` is the number of points. A measure
    that is an array has the shape (points, ...). ``results["code_version"]`` says which version of
    the code made each point; it is listed in `columns` once there are several. The file stays
    open until `close`, or the end of a ``with`` block.

    Parameters
    ----------
    path : path
        The file that the study was run into.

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

    Examples
    --------
    >>> import tempfile, smc
    >>> folder = tempfile.TemporaryDirectory()
    >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
    >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
    >>> results = smc.study.load(f"{folder.name}/queue.h5")
    >>> results.shape, results["mean"].round(9)
    ((2,), array([1., 9.]))
    >>> results.close(); folder.cleanup()
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.exists() and Checkpoint(path).header():
            raise InvalidFileError(
                f"{path} is not written yet: its study is unfinished, or its shards unmerged. "
                "`smc study status` says which, and `smc study merge --partial` gives a first look."
            )
        self._file = layout.open_file(self.path, lasting=True)
        self._header = layout.read_header(self._file, self.path)
        grid, schema = self._header.grid, self._header.schema
        self.shape = grid.shape
        self.axes = {axis.name: tuple(axis.values) for axis in grid.axes}
        self.parameters = grid.names
        self.measures = schema.measures
        self.columns = (*grid.names, *schema.measures, *RECORDED)
        self.stored = schema.store
        self._own_columns = set(self.columns)
        has_versions = len(json.loads(self._header.attributes["code_versions"])) > 1
        if has_versions and layout.CODE_VERSION not in self.columns:
            self.columns += (layout.CODE_VERSION,)

    @property
    def provenance(self) -> dict[str, Any]:
        """How the results were made.

        The keys are study, model, model_sha256, ranks, versions, blas, runs, code_versions and
        inputs, which has the hash of each file that the model read.
        """
        attributes = self._header.attributes
        plain = {name: attributes[name] for name in _PLAIN_ATTRIBUTES}
        parsed = {name: json.loads(attributes[name]) for name in _JSON_ATTRIBUTES}
        parsed["inputs"] = {
            name: each.removeprefix(UNSURE)
            for name, each in parsed["inputs"].items()
            if each != WRITTEN
        }
        return plain | {"ranks": int(attributes["ranks"])} | parsed

    def __len__(self) -> int:
        return self._header.grid.size

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._read(name, slice(None))

    def __repr__(self) -> str:
        return f"<Results of {len(self):,} points in {self.path}: {', '.join(self.columns)}>"

    def _repr_html_(self) -> str:
        codes = status_codes(self._dataset("results/status")[()])
        counts = zip(STATUSES, np.bincount(codes, minlength=len(STATUSES)), strict=True)
        axes = zip(self.axes, self.shape, strict=True)
        lines = {
            "model": self._header.attributes["model"],
            "grid": " × ".join(f"{name} ({size:,})" for name, size in axes) or "one point",
            "points": ", ".join(f"{count:,} {name}" for name, count in counts if count),
            "measures": textwrap.shorten(", ".join(self.measures), 300) or "none",
        }
        return html_table(f"Results in {self.path}", lines)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.path.resolve(),)

    def close(self) -> None:
        """Close the file.

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> results.close(); folder.cleanup()
        """
        self._file.close()

    def where(self, conditions: Mapping[str, Any] | None = None, /, **more: Any) -> Points:
        """The numbers of the points whose columns have these values.

        Real numbers match to 12 digits, so that 0.3 finds its place in a linspace.

        Parameters
        ----------
        conditions : mapping, optional
            A value for each of some columns.
        **more
            The same as keywords.

        Returns
        -------
        ndarray of int

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> results.where(load=0.9, status="ok").tolist()
        [1]
        >>> results.close(); folder.cleanup()
        """
        chosen = np.ones(len(self), bool)
        for name, value in {**(conditions or {}), **more}.items():
            chosen &= _matches(name, self[name], value)
        return np.flatnonzero(chosen)

    def row(self, point: int) -> dict[str, Any]:
        """Every column's value at one point.

        Parameters
        ----------
        point : int
            The number of the point. Negative ones count from the end.

        Returns
        -------
        dict
            Numbers, texts, and an array for a measure that is one.

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> round(results.row(1)["mean"], 9)
        9.0
        >>> results.close(); folder.cleanup()
        """
        point = self._index(point)
        rows = {name: self._read(name, slice(point, point + 1)) for name in self.columns}
        return {name: each[0] if each.ndim > 1 else each.item() for name, each in rows.items()}

    def trace(self, point: int) -> Trace:
        """The iterations of one point, up to the failure if it did not converge.

        Parameters
        ----------
        point : int
            The number of the point. Negative ones count from the end.

        Returns
        -------
        Trace

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> len(results.trace(0)) == results.row(0)["iterations"]
        True
        >>> results.close(); folder.cleanup()
        """
        if not self._header.schema.traces:
            raise InvalidOptionError(f"{self.path} has no traces: its study says traces = false.")
        entries = self._entries("traces", point)
        return Trace(*(self._dataset(f"traces/{name}")[entries] for name in TRACE_FIELDS))

    def matrix(self, name: str, point: int) -> Array | None:
        """An array that the study stored for one point.

        Parameters
        ----------
        name : str
            One of `stored`, such as ``"G"`` or ``"pi"``.
        point : int
            The number of the point. Negative ones count from the end.

        Returns
        -------
        ndarray or None
            None if the point has none.

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, store="R")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> results.matrix("R", 1).round(9)
        array([[0.9]])
        >>> results.close(); folder.cleanup()
        """
        if name == "levels":
            raise InvalidOptionError("levels differ in size: read them with levels(point).")
        values, shape = self._stored(name, point)
        return values.reshape([size for size in shape if size]) if len(values) else None

    def levels(self, point: int) -> list[Array] | None:
        """The stored phase vectors of a point's first levels.

        Parameters
        ----------
        point : int
            The number of the point. Negative ones count from the end.

        Returns
        -------
        list of ndarray, or None
            None if the point has none.

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", fixed={"load": 0.5}, store="levels(2)")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> [level.round(9) for level in results.levels(0)]
        [array([0.5]), array([0.25])]
        >>> results.close(); folder.cleanup()
        """
        values, (count, boundary, phases) = self._stored("levels", point)
        if phases == UNEQUAL_LEVELS:
            return np.split(values[count:], np.cumsum(values[: count - 1]).astype(int))
        return np.split(values, boundary + phases * np.arange(count - 1)) if count else None

    def to_pandas(self, columns: Sequence[str] | None = None) -> Any:
        """The results as a data frame.

        Parameters
        ----------
        columns : sequence of str, optional
            The columns to take. By default, all.

        Returns
        -------
        pandas.DataFrame
            Indexed by point. A measure that is an array has an array in each cell.

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> results.to_pandas()["status"].tolist()
        ['ok', 'ok']
        >>> results.close(); folder.cleanup()
        """
        pandas = optional("pandas", "data frames")
        read = {name: self[name] for name in self._chosen(columns)}
        cells = {name: list(each) if each.ndim > 1 else each for name, each in read.items()}
        return pandas.DataFrame(cells).rename_axis("point")

    def to_xarray(self, columns: Sequence[str] | None = None) -> Any:
        """The results as arrays shaped like the grid.

        Parameters
        ----------
        columns : sequence of str, optional
            The columns to take. By default, all.

        Returns
        -------
        xarray.Dataset
            With a dimension for each axis. A measure ``m`` that is an array adds ``m_0``, ...

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> round(float(results.to_xarray()["mean"].sel(load=0.9)), 9)
        9.0
        >>> results.close(); folder.cleanup()
        """
        coordinates = {
            name: (axis.name, _decoded(values))
            for axis in self._header.grid.axes
            for name, values in axis.values.items()
        }
        variables = {
            name: self._on_grid(name) for name in self._chosen(columns) if name not in coordinates
        }
        attributes = {name: self._header.attributes[name] for name in _PLAIN_ATTRIBUTES}
        return optional("xarray", "labelled arrays").Dataset(variables, coordinates, attributes)

    def to_csv(
        self, file: str | os.PathLike[str] | TextIO, columns: Sequence[str] | None = None
    ) -> None:
        """Write the results as CSV, with every digit of each number.

        Text that a spreadsheet would run as a formula gets a leading apostrophe. A measure ``m``
        that is an array has the columns ``m[0]``, ``m[1]``, ...

        Parameters
        ----------
        file : path or text stream
            Where to write.
        columns : sequence of str, optional
            The columns to take. By default, all.

        Examples
        --------
        >>> import tempfile, smc
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = smc.study.Study("smc.models:m_m_1", grid={"load": [0.5, 0.9]}, measures="mean")
        >>> _ = smc.study.run(study, f"{folder.name}/queue.h5")
        >>> results = smc.study.load(f"{folder.name}/queue.h5")
        >>> results.to_csv(f"{folder.name}/queue.csv", ["load", "status"])
        >>> with open(f"{folder.name}/queue.csv") as table:
        ...     table.read().split()
        ['load,status', '0.5,ok', '0.9,ok']
        >>> results.close(); folder.cleanup()
        """
        write_csv(file, self._chosen(columns), len(self), self._read)

    def _on_grid(self, name: str) -> tuple[tuple[str, ...], NDArray[Any]]:
        values = self[name]
        own = (f"{name}_{axis}" for axis in range(values.ndim - 1))
        return (*self.axes, *own), values.reshape(self.shape + values.shape[1:])

    def _chosen(self, columns: Sequence[str] | None) -> Sequence[str]:
        chosen = [columns] if isinstance(columns, str) else columns or self.columns
        for name in chosen:
            self._require_column(name)
        return chosen

    def _require_column(self, name: str) -> None:
        if isinstance(name, str) and (name in self._own_columns or name == layout.CODE_VERSION):
            return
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
        if name in self._own_columns:
            return _decoded(self._dataset(f"results/{name}")[rows])
        if self._file and name not in self._file:  # Format 1 has one version.
            done = self._read("status", rows) != STATUSES[PENDING]
            return np.where(done, self._header.attributes[name], "").astype(object)
        return _decoded(self._dataset(name)[rows])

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
    if column.ndim > 1:
        raise InvalidOptionError(f"{name} holds arrays: choose points by another column.")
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
