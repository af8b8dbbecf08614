"""smc's own HDF5 format: a whole model, with its results. See docs/formats.md."""

import inspect
import zlib
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.sparse as sp

from smc._core.result import QueueingResult, Result
from smc._registry import class_of, entry_of
from smc.chains import FiniteChain
from smc.chains._base import Chain
from smc.distribution import METHODS, stationary
from smc.equations import Solution
from smc.errors import InvalidFileError, InvalidOptionError, SizeLimitError
from smc.finite import FiniteDistribution
from smc.formats._assembly import parts
from smc.formats._assembly.contents import (
    FORMAT_VERSION,
    RESULTS,
    Contents,
    StudyFileError,
    damage_reported,
    require_backed,
)
from smc.formats._assembly.description import decoded, encoded, rebuilt
from smc.formats._assembly.kinds import CHAIN_KINDS
from smc.formats._assembly.variables import (
    as_contents,
    labels_as_text,
    labels_from,
    require_known_version,
)
from smc.formats._binary import octave_hdf5
from smc.formats._binary.datasets import attribute, members, new_file, values
from smc.trace import Trace

_MARK = "smc"
# Without `levels`, the levels of a very long tail that are stored for other programs.
_SOME_LEVELS = 1000
_LONG_TEXT = 10_000
_JSON_TEXTS = ("labels", "description")


def write_arrays(path: Path, contents: Contents) -> None:
    """Plain arrays, with no model."""
    _write_groups(
        path, FORMAT_VERSION, {"arrays": {"kind": contents.facts["kind"]} | contents.arrays}
    )


def write(path: Path, whole: parts.Parts, levels: int | None) -> None:
    """A model, with its solution and its distribution or measures if `whole` has them."""
    assert whole.model is not None
    try:
        contents = parts.model_contents(whole.model)
    except InvalidOptionError:
        # The chain of a queue may have infinitely many blocks, whereas the queue itself is finite.
        origin = whole.model._origin if isinstance(whole.model, Chain) else None
        if origin is None or whole.answer is None:
            raise
        whole = parts.Parts(origin, None, whole.answer)
        contents = parts.model_contents(origin)
    if "labels" in contents.facts:
        contents.facts["labels"] = labels_as_text(contents.facts["labels"])
    version = contents.facts.pop("format_version")
    groups = {
        "model" if "description" in contents.facts else "chain": contents.facts | contents.arrays
    }
    if (solution := whole.solution) is not None:
        groups["solution"] = _fields(solution) | solution.arrays()
    if isinstance(whole.answer, FiniteDistribution) and isinstance(whole.model, FiniteChain):
        groups["distribution"] = _fields(whole.answer)
    elif whole.answer is not None:
        name = "result" if isinstance(whole.answer, QueueingResult) else "distribution"
        groups[name] = _for_other_programs(whole.answer, levels)
    _write_groups(path, version, groups)


def write_data(path: Path, value: Any, mark: str, version: int) -> None:
    """Plain data with arrays, in a file of another format, which `mark` names."""
    contents = encoded(value)
    _write_groups(path, version, {"data": contents.facts | contents.arrays}, mark)


def read_data(path: Path, mark: str, version: int) -> Any:
    """The inverse of `write_data`, for files up to that version."""
    with h5py.File(path, "r") as root:
        if attribute(root, "format") != mark:
            raise InvalidFileError(f"this is no {mark} file.")
        if (found := attribute(root, "format_version")) not in range(1, version + 1):
            raise InvalidFileError(f"the file has format version {found}. Upgrade smcsolver.")
        stored = _stored(members(root)["data"])
    return decoded(Contents(stored, stored))


def _write_groups(
    path: Path, version: int, groups: dict[str, dict[str, Any]], mark: str = _MARK
) -> None:
    # From this version of HDF5 on, its own structures carry checksums.
    with new_file(path, libver=("v110", "v110")) as root:
        _store(root, {"format": mark, "format_version": version})
        for name, items in groups.items():
            _store(root.create_group(name), items)


def _fields(result: Any) -> dict[str, Any]:
    """What the constructor of a result takes by name, but for its chain."""
    named = inspect.signature(type(result)).parameters.values()
    names = [each.name for each in named if each.kind is not each.VAR_KEYWORD]
    return {name: getattr(result, name) for name in names if name != "chain"}


def _for_other_programs(answer: Result, levels: int | None) -> dict[str, Any]:
    """The arrays of an answer that `load` computes anew, since its arrays end somewhere."""
    try:
        arrays = answer.arrays(levels)
    except SizeLimitError:
        if levels is not None:
            raise
        arrays = answer.arrays(_SOME_LEVELS)
    return arrays | {"method": answer.diagnostics.method}


def _store(group: h5py.Group, items: dict[str, Any]) -> None:
    for name, value in items.items():
        if isinstance(value, Trace):
            _store(group.create_group(name), _fields(value))
        elif sp.issparse(value):
            csr = {"data": value.data, "indices": value.indices, "indptr": value.indptr}
            _store(
                group.create_group(name),
                csr | {"rows": value.shape[0], "columns": value.shape[1]},
            )
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value).attrs["crc32"] = _checksum(value)
        elif name in _JSON_TEXTS:
            _store(group, {f"{name}_json": np.frombuffer(value.encode(), np.uint8)})
        elif isinstance(value, str):
            text = value[:_LONG_TEXT].encode()
            group.attrs[name] = np.array(text, h5py.string_dtype("utf-8", max(len(text), 1)))
        elif value is not None:
            group.attrs[name] = int(value) if isinstance(value, bool) else value


def _stored(group: h5py.Group, depth: int = 0) -> dict[str, Any]:
    """The inverse of `_store`."""
    items = {name: attribute(group, name) for name in group.attrs}
    for name, node in members(group).items():
        if name == "labels_json":
            items["labels"] = labels_from(_verified(node).tobytes().decode())
        elif name == "description_json":
            items["description"] = _verified(node).tobytes().decode()
        elif isinstance(node, h5py.Dataset):
            items[name] = _verified(node)
        elif depth == 0 and "indptr" in (inner := _stored(node, 1)):
            require_backed(shape := (inner["rows"], inner["columns"]), len(inner["data"]))
            items[name] = sp.csr_array(
                (inner["data"], inner["indices"], inner["indptr"]), shape=shape
            )
            items[name].check_format(full_check=True)
        elif depth == 0 and name == "trace":
            items[name] = _built(Trace, inner)
    return items


def _checksum(array: Any) -> int:
    """HDF5's own Fletcher checksum would pass a part of the file that was zeroed."""
    return zlib.crc32(np.ascontiguousarray(array).data) if array.size else 0


def _verified(dataset: h5py.Dataset) -> Any:
    array = values(dataset)
    if attribute(dataset, "crc32") not in (None, _checksum(array)):
        raise InvalidFileError(
            f"{dataset.name} is damaged: its checksum is wrong. Copy or save the file again; if "
            "you changed the numbers yourself, delete the dataset's attribute crc32."
        )
    return array


def _built(cls: Any, items: dict[str, Any], **further: Any) -> Any:
    """Later releases may add items within a version, which are passed over."""
    known = inspect.signature(cls).parameters
    return cls(**{name: value for name, value in items.items() if name in known} | further)


def read(file: IO[bytes]) -> Contents:
    """One of our files, or the datasets at the top of any other HDF5 file."""
    with damage_reported("HDF5 file"), h5py.File(file, "r") as root:
        groups = members(root)
        if "format_version" in root.attrs and "results" in groups:
            raise StudyFileError(
                "these are a study's results. Read them with smc.study.load, or `smc study show`."
            )
        if attribute(root, "format") == "smc workbench":
            raise InvalidFileError("this is the work of the workbench. Open it with `smc gui`.")
        if "format_version" not in root.attrs or attribute(root, "format") != _MARK:
            datasets = {n: d for n, d in groups.items() if isinstance(d, h5py.Dataset)}
            numeric = {n: values(d) for n, d in datasets.items() if d.dtype.kind in "biufc"}
            if any("pandas_type" in node.attrs for node in groups.values()):
                raise InvalidFileError(
                    "this is pandas' own HDF5 layout. Use smc.FiniteChain(pandas.read_hdf(path)), "
                    "or save it with to_csv."
                )
            return as_contents(numeric | dict(octave_hdf5.variables(root)), "hdf5")
        require_known_version(attribute(root, "format_version"))
        stored = {name: _stored(group) for name, group in groups.items()}
        first = stored.get("arrays") or stored.get("model") or stored["chain"]
        everything = dict(first)
        for name in ("solution", "distribution", "result"):
            everything |= stored.get(name, {})
        contents = as_contents({n: v for n, v in everything.items() if n != "kind"}, "hdf5")
        contents.facts["kind"] = first["kind"]
        if "arrays" not in stored:
            contents.whole = _whole(stored)
        return contents


def _model(stored: dict[str, dict[str, Any]]) -> Any:
    if "model" in stored:
        return rebuilt(Contents(stored["model"], stored["model"]))
    if (kind := stored["chain"]["kind"]) not in CHAIN_KINDS:
        raise InvalidFileError(f"this smc knows no chain of kind {kind!r}. Upgrade smcsolver.")
    return _built(class_of(kind), parts.with_lists(stored["chain"]))


def _whole(stored: dict[str, dict[str, Any]]) -> Any:
    model = whole = _model(stored)
    if "result" in stored:
        return model.solve()
    if "solution" in stored:
        matrices = {name: each for name, each in stored["solution"].items() if name in RESULTS}
        for name, matrix in matrices.items():
            is_of_levels = not entry_of(model).results
            if matrix.dtype != np.float64 or (is_of_levels and matrix.shape[-1] % model.phases):
                raise ValueError(f"{name} does not fit the chain")
        whole = _built(Solution, stored["solution"], chain=model, **matrices)
    if "distribution" not in stored:
        return whole
    if not isinstance(model, FiniteChain):
        # The stored levels end somewhere, whereas the solution gives them all.
        method = stored["distribution"]["method"]
        return stationary(whole, method if "solution" in stored and method in METHODS else "auto")
    if stored["distribution"]["pi"].shape != (model.states,):
        raise ValueError("pi does not fit the chain")
    return _built(FiniteDistribution, stored["distribution"], chain=model)
