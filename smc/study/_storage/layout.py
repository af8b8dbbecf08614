"""The HDF5 layout, which results and checkpoint parts share. docs/studies.md describes it."""

import json
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from posixpath import dirname
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5p, h5r, h5s, h5t
from numpy.typing import NDArray

from smc._core.atomic import atomic_path
from smc.errors import InvalidFileError
from smc.study._definition.grid import Axis, Grid
from smc.study._identity.sources import digest
from smc.study._storage.batch import Batch, Schema
from smc.study._storage.stream import ForgivingFile, forgiving_file

FORMAT_VERSION = 2
FORMAT_1_GENERATION = "1"
CODE_VERSION = "code_version"
CODE_VERSION_LENGTH = 12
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
        self.stream, self.root = stream, self.id
        self.datasets: dict[str, Any] = {}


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


class _UnlockedFile(h5py.File):
    """Read through Python, which takes no lock whatever HDF5's environment variables say."""

    def __init__(self, path: Path) -> None:
        self._stream = path.open("rb")
        self._close_stream = weakref.finalize(self, self._stream.close)
        super().__init__(self._stream, "r")

    def close(self) -> None:
        super().close()
        self._close_stream()


def open_file(path: Path, *, lasting: bool = False) -> h5py.File:
    """Open results or a part for reading, if this version can.

    These files are never altered, so reading them needs no lock. But HDF5 refuses to open a
    file both with and without locking in one process, so a `lasting` one is opened as h5py
    would, where that works.
    """
    try:
        file = h5py.File(path, "r", locking=None if lasting else False)
    except OSError:
        try:
            file = _UnlockedFile(path)
        except (OSError, OverflowError, ValueError) as error:
            path.open("rb").close()  # Python's message for a missing file is the clearer one.
            raise InvalidFileError(f"{path} is not a whole HDF5 file: {error}") from None
    try:
        version = file.attrs.get("format_version")
        if str(file.attrs.get("format")) != _FORMAT or not isinstance(version, np.integer):
            raise InvalidFileError(f"{path} does not hold the results of an smc study.")
        if version > FORMAT_VERSION:
            raise InvalidFileError(
                f"{path} has format version {version}, and this smc reads up to "
                f"{FORMAT_VERSION}. Upgrade smc from where you installed it."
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


def read_header(file: h5py.File, path: Path) -> Header:
    try:
        attributes = dict(file.attrs)
        if attributes.pop("format_version") == 1:
            attributes |= _absent_from_format_1(attributes)
        attributes.pop("array_shapes", None)
        contents = json.loads(attributes.pop("contents"))
        axes = [
            Axis(name, {member: file["grid"][member][()] for member in members})
            for name, members in contents["axes"].items()
        ]
        schema = Schema(tuple(contents["measures"]), tuple(contents["store"]), contents["traces"])
        return Header(Grid(axes), schema, attributes)
    except (KeyError, ValueError, TypeError, AttributeError, OSError, StopIteration) as error:
        raise InvalidFileError(
            f"{path} is damaged, or only a part of a checkpoint ({error}). "
            "Name the file that the study was run into."
        ) from None


def _absent_from_format_1(attributes: Mapping[str, Any]) -> dict[str, str]:
    version = digest(attributes["code_fingerprint"])[:CODE_VERSION_LENGTH]
    made_by = {name: attributes[name] for name in ("model", "model_sha256")}
    return {
        "generation": FORMAT_1_GENERATION,
        "inputs": "{}",
        "code_version": version,
        "code_versions": json.dumps({version: made_by | {"changed_files": {}}}),
    }


def write_rows(
    file: NewFile, batches: Iterable[Batch], count: int, totals: Mapping[str, int]
) -> None:
    """Write `count` rows, whose series have `totals` entries in each group."""
    file.create_group("results", track_order=True)
    row, filled = 0, dict.fromkeys(totals, 0)
    for group in totals:
        _put(file, f"{group}/offset", count + 1, 0, np.zeros(1, np.int64))
    shapes = {}
    for batch in batches:
        shapes = {path: each.shape[1:] for path, each in batch.columns.items() if each.ndim > 1}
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
    arrays = {path: shape for path, shape in shapes.items() if path.startswith("results/")}
    file.attrs["array_shapes"] = json.dumps(arrays)


def array_shapes(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """The shape at one point of each measure that is an array, by its path."""
    shapes = json.loads(file.attrs.get("array_shapes", "{}"))
    return {path: tuple(shape) for path, shape in shapes.items()}


def read_rows(file: h5py.File, header: Header, first: int, end: int) -> Batch:
    """Rows `first` to `end` of the file, without the columns that the grid gives."""
    empty = header.schema.pack([])
    offsets = {group: file[group]["offset"][first : end + 1] for group in empty.lengths}
    series = {
        path: file[path][offsets[dirname(path)][0] : offsets[dirname(path)][-1]]
        for path in empty.series
    }
    columns = {path: _get(file, path, first, end) for path in empty.columns}
    if CODE_VERSION in file:
        columns[CODE_VERSION] = file[CODE_VERSION][first:end]
    else:
        columns[CODE_VERSION] = same_version(header.attributes["code_version"], end - first)
    lengths = {group: np.diff(offset) for group, offset in offsets.items()}
    return Batch(file["point"][first:end], columns, series, lengths)


def same_version(version: str, rows: int) -> NDArray[np.bytes_]:
    return np.full(rows, version.encode(), f"S{CODE_VERSION_LENGTH}")


def name_the_dimensions(file: NewFile) -> None:
    """Attach a dimension scale to every axis of every column, so that netCDF readers open them.

    HDF5's own routine rewrites a scale's list of columns for each new one, so the two attributes
    of its convention are written here.
    """
    references = h5py.vlen_dtype(h5py.ref_dtype)
    stored_type = h5t.py_create(references, logical=True)
    scales: dict[str, NDArray[Any]] = {}
    attached: dict[str, list[tuple[Any, int]]] = {}
    for column in [each for path, each in file.datasets.items() if path.startswith("results/")]:
        shape, own_reference = column.shape, h5r.create(column, b".", h5r.OBJECT)
        dimensions = np.empty(len(shape), references)
        for axis, size in enumerate(shape):
            name = f"entry_{axis}_of_{size}" if axis else "point"
            if name not in scales:
                if axis:
                    _put(file, name, size, 0, np.arange(size))
                file[name].make_scale(name)
                scales[name], attached[name] = np.array([file[name].ref], h5py.ref_dtype), []
            dimensions[axis] = scales[name]
            attached[name].append((own_reference, axis))
        space = h5s.create_simple(dimensions.shape)
        h5a.create(column, b"DIMENSION_LIST", stored_type, space).write(dimensions)
    reference = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.uint32)], align=True)
    for name, columns in attached.items():
        file[name].attrs.create("REFERENCE_LIST", np.array(columns, reference))


def _as_stored(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype == object:
        return values.astype(h5py.string_dtype())
    if values.dtype.kind == "S":
        return values.view(h5py.string_dtype(length=values.itemsize))
    return values


# A study may have thousands of columns, and h5py's low-level calls cost a tenth of the others.


def _put(file: NewFile, path: str, total: int, start: int, values: NDArray[Any]) -> None:
    values = np.ascontiguousarray(_as_stored(values))
    if path not in file.datasets:
        file.datasets[path] = _new_dataset(file, path, (total, *values.shape[1:]), values.dtype)
    if values.size:
        dataset = file.datasets[path]
        dataset.write(*_selection(dataset, start, values.shape), values)


def _new_dataset(file: NewFile, path: str, shape: tuple[int, ...], kind: np.dtype) -> Any:
    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    if "/" not in path and path != CODE_VERSION:
        # This lifts the limit of 64 KiB on an attribute, which a dimension scale may need.
        properties.set_attr_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)
    link = h5p.create(h5p.LINK_CREATE)
    link.set_create_intermediate_group(True)
    link.set_char_encoding(h5t.CSET_ASCII if path.isascii() else h5t.CSET_UTF8)
    stored_type, space = h5t.py_create(kind, logical=True), h5s.create_simple(shape)
    return h5d.create(file.root, path.encode(), stored_type, space, dcpl=properties, lcpl=link)


def _get(file: h5py.File, path: str, first: int, end: int) -> NDArray[Any]:
    dataset = h5d.open(file.id, path.encode())
    values = np.empty((end - first, *dataset.shape[1:]), dataset.dtype)
    if values.size:
        dataset.read(*_selection(dataset, first, values.shape), values)
    return values


def _selection(dataset: Any, start: int, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """The spaces in memory and in the file of the rows from `start` on."""
    in_file = dataset.get_space()
    in_file.select_hyperslab((start, *[0] * (len(shape) - 1)), shape)
    return h5s.create_simple(shape), in_file
