"""The HDF5 layout, which results and checkpoint parts share. docs/studies.md describes it."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from posixpath import dirname
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from smc._core.atomic import atomic_path
from smc.errors import InvalidFileError
from smc.study._definition.grid import Axis, Grid
from smc.study._storage.batch import Batch, Schema
from smc.study._storage.stream import ForgivingFile, forgiving_file

FORMAT_VERSION = 1
_FORMAT = "smc study"


@dataclass(frozen=True, eq=False)
class Header:
    """What a file of results says before its rows. `attributes` go on the root."""

    grid: Grid
    schema: Schema
    attributes: dict[str, Any]


class NewFile(h5py.File):
    """A file being written, and the stream under it."""

    def __init__(self, stream: ForgivingFile) -> None:
        super().__init__(stream, "w")
        self.stream = stream


@contextmanager
def create(path: Path) -> Iterator[NewFile]:
    """A new file that appears at `path` whole, or not at all."""
    with (
        atomic_path(path) as temporary,
        forgiving_file(temporary) as stream,
        NewFile(stream) as file,
    ):
        file.attrs.update(format=_FORMAT, format_version=FORMAT_VERSION)
        yield file


def open_file(path: Path) -> h5py.File:
    """Open results or a part for reading, if this version can."""
    path.open("rb").close()  # Python's message for a missing file is the clearer one.
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InvalidFileError(f"{path} is not a whole HDF5 file: {error}") from None
    try:
        version = file.attrs.get("format_version")
        if str(file.attrs.get("format")) != _FORMAT or not isinstance(version, np.integer):
            raise InvalidFileError(f"{path} does not hold the results of an smc study.")
        if version > FORMAT_VERSION:
            raise InvalidFileError(
                f"{path} has format version {version}, and this smc reads up to "
                f"{FORMAT_VERSION}. Upgrade smcsolver."
            )
    except BaseException:
        file.close()
        raise
    return file


def write_header(file: h5py.File, header: Header) -> None:
    file.attrs.update(header.attributes)
    file.attrs["contents"] = json.dumps(
        {
            "axes": {axis.name: list(axis.values) for axis in header.grid.axes},
            "measures": header.schema.measures,
            "store": header.schema.store,
            "traces": header.schema.traces,
        }
    )
    group = file.create_group("grid")
    for axis in header.grid.axes:
        for name, values in axis.values.items():
            group[name] = _as_stored(values)


def read_header(file: h5py.File) -> Header:
    try:
        attributes = dict(file.attrs)
        contents = json.loads(attributes.pop("contents"))
        axes = [
            Axis(name, {member: file["grid"][member][()] for member in members})
            for name, members in contents["axes"].items()
        ]
        schema = Schema(tuple(contents["measures"]), tuple(contents["store"]), contents["traces"])
        return Header(Grid(axes), schema, attributes)
    except (KeyError, ValueError, TypeError, AttributeError, OSError, StopIteration) as error:
        raise InvalidFileError(
            f"{file.filename} is damaged, or only a part of a checkpoint ({error}). "
            "Name the file that the study was run into."
        ) from None


def write_rows(
    file: NewFile, batches: Iterable[Batch], count: int, totals: Mapping[str, int]
) -> None:
    """Write `count` rows, whose series have `totals` entries in each group."""
    file.create_group("results", track_order=True)
    row, filled = 0, dict.fromkeys(totals, 0)
    for group in totals:
        _put(file, f"{group}/offset", count + 1, 0, np.zeros(1, np.int64))
    for batch in batches:
        _put(file, "point", count, row, batch.points)
        for path, values in batch.columns.items():
            _put(file, path, count, row, values)
        for path, values in batch.series.items():
            _put(file, path, totals[dirname(path)], filled[dirname(path)], values)
        for group, lengths in batch.lengths.items():
            _put(file, f"{group}/offset", count + 1, row + 1, filled[group] + np.cumsum(lengths))
            filled[group] += int(lengths.sum())
        row += len(batch)
        file.stream.raise_held()  # Or the rest of a large file would pile up in memory.


def read_rows(file: h5py.File, schema: Schema, first: int, end: int) -> Batch:
    """Rows `first` to `end` of the file, without the columns that the grid gives."""
    empty = schema.pack([])
    offsets = {group: file[group]["offset"][first : end + 1] for group in empty.lengths}
    series = {
        path: file[path][offsets[dirname(path)][0] : offsets[dirname(path)][-1]]
        for path in empty.series
    }
    columns = {path: file[path][first:end] for path in empty.columns}
    lengths = {group: np.diff(offset) for group, offset in offsets.items()}
    return Batch(file["point"][first:end], columns, series, lengths)


def name_the_rows(file: h5py.File) -> None:
    """Attach a dimension scale to every column, so that netCDF readers open /results."""
    file["point"].make_scale("point")
    for column in file["results"].values():
        column.dims[0].attach_scale(file["point"])


def _as_stored(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype == object:
        return values.astype(h5py.string_dtype())
    if values.dtype.kind == "S":
        return values.view(h5py.string_dtype(length=values.itemsize))
    return values


def _put(file: h5py.File, path: str, total: int, start: int, values: NDArray[Any]) -> None:
    values = _as_stored(values)
    if path not in file:
        file.create_dataset(path, (total, *values.shape[1:]), values.dtype)
    if len(values):
        file[path][start : start + len(values)] = values
