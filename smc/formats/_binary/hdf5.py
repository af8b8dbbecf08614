"""smc's own HDF5 format: a whole chain, with its solution and distribution. See docs/formats.md."""

import inspect
import zlib
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.sparse as sp

from smc._registry import class_of
from smc.chains import FiniteChain
from smc.distribution import stationary
from smc.equations import Solution
from smc.errors import InvalidFileError, SizeLimitError
from smc.finite import FiniteDistribution
from smc.formats._assembly import parts
from smc.formats._assembly.contents import (
    FORMAT_VERSION,
    Contents,
    StudyFileError,
    damage_reported,
    require_backed,
)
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


def write(path: Path, obj: Any, levels: int | None) -> None:
    """`obj` is a chain, a solution, a distribution, or the `Contents` of plain arrays."""
    # From this version of HDF5 on, its own structures carry checksums.
    with new_file(path, libver=("v110", "v110")) as root:
        _store(root, {"format": _MARK, "format_version": FORMAT_VERSION})
        if isinstance(obj, Contents):
            _store(root.create_group("arrays"), {"kind": obj.facts["kind"]} | obj.arrays)
            return
        chain = parts.chain_contents(getattr(obj, "chain", obj))
        if "labels" in chain.facts:
            chain.facts["labels"] = labels_as_text(chain.facts["labels"])
        _store(root.create_group("chain"), chain.facts | chain.arrays)
        if solution := parts.solution_of(obj):
            _store(root.create_group("solution"), _fields(solution))
        if isinstance(obj, FiniteDistribution):
            _store(root.create_group("distribution"), _fields(obj))
        elif parts.is_distribution(obj):
            _store(root.create_group("distribution"), _levels(obj, levels))


def _fields(result: Any) -> dict[str, Any]:
    return {
        each.name: getattr(result, each.name) for each in fields(result) if each.name != "chain"
    }


def _levels(distribution: Any, levels: int | None) -> dict[str, Any]:
    try:
        pi = parts.flat_pi(distribution, levels)
    except SizeLimitError:
        if levels is not None:
            raise
        pi = parts.flat_pi(distribution, _SOME_LEVELS)
    return {"pi": pi, "method": distribution.method}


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
        elif name == "labels":
            _store(group, {"labels_json": np.frombuffer(value.encode(), np.uint8)})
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
    """HDF5's own Fletcher checksum would pass a stretch of the file that was zeroed."""
    return zlib.crc32(np.ascontiguousarray(array).data) if array.size else 0


def _verified(dataset: h5py.Dataset) -> Any:
    array = values(dataset)
    if attribute(dataset, "crc32") not in (None, _checksum(array)):
        raise InvalidFileError(
            f"{dataset.name} is damaged: its checksum is wrong. Copy or save the file again; if "
            "you changed the numbers yourself, delete the dataset's attribute crc32."
        )
    return array


def _built(cls: Any, items: dict[str, Any]) -> Any:
    """Later releases may add items within a version, which are passed over."""
    known = inspect.signature(cls).parameters
    return cls(**{name: value for name, value in items.items() if name in known})


def read(file: IO[bytes]) -> Contents:
    """One of our files, or the datasets at the top of any other HDF5 file."""
    with damage_reported("HDF5 file"), h5py.File(file, "r") as root:
        groups = members(root)
        if "format_version" in root.attrs and "results" in groups:
            raise StudyFileError(
                "these are a study's results. Read them with smc.study.load, or `smc study show`."
            )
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
        first = stored.get("arrays") or stored["chain"]
        everything = first | stored.get("solution", {}) | stored.get("distribution", {})
        contents = as_contents({n: v for n, v in everything.items() if n != "kind"}, "hdf5")
        contents.facts["kind"] = first["kind"]
        if "chain" in stored:
            contents.whole = _whole(stored)
        return contents


def _whole(stored: dict[str, dict[str, Any]]) -> Any:
    if (kind := stored["chain"]["kind"]) not in CHAIN_KINDS:
        raise InvalidFileError(f"this smc knows no chain of kind {kind!r}. Upgrade smcsolver.")
    chain = whole = _built(class_of(kind), parts.with_lists(stored["chain"]))
    if "solution" in stored:
        whole = _built(Solution, stored["solution"] | {"chain": chain})
        for name, matrix in parts.matrices_of(whole).items():
            if matrix.dtype != np.float64 or matrix.shape[-1] % chain.phases:
                raise ValueError(f"{name} does not fit the chain")
    if "distribution" not in stored:
        return whole
    if not isinstance(chain, FiniteChain):
        # The stored levels end somewhere, whereas the solution gives them all.
        method = stored["distribution"]["method"] if "solution" in stored else "auto"
        return stationary(whole, method)
    if stored["distribution"]["pi"].shape != (chain.states,):
        raise ValueError("pi does not fit the chain")
    return _built(FiniteDistribution, stored["distribution"] | {"chain": chain})
