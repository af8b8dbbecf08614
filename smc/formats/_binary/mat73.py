"""MATLAB workspaces of version 7.3: HDF5 after a 512-byte header, with all indices reversed."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.sparse as sp

from smc.formats._assembly.contents import Contents, damage_reported, require_backed
from smc.formats._assembly.variables import as_contents
from smc.formats._binary.datasets import attribute, members, new_file, values
from smc.formats._binary.mat import blocks_first, blocks_last, stack_of

_HEADER = (
    b"MATLAB 7.3 MAT-file, Created by: smc, HDF5 schema 1.00 .".ljust(116) + bytes(9) + b"\2IM"
)
_NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)
_MAX_DEPTH = 3


def read(file: IO[bytes]) -> Contents:
    """The same variables as from an older workspace."""
    with damage_reported(".mat file"), h5py.File(file, "r") as root:
        return as_contents(dict(_variables(root, "")), "mat73")


def _variables(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, node in members(group).items():
        kind = attribute(node, "MATLAB_class")
        if name.startswith("#") or attribute(node, "MATLAB_empty"):
            continue
        if kind == "struct" and prefix.count(".") < _MAX_DEPTH:
            yield from _variables(node, f"{prefix}{name}.")
        elif kind == "cell":
            cells = values(node)
            cells = cells.flat if cells.size in cells.shape else ()
            yield prefix + name, stack_of([_numbers(group.file[cell]) for cell in cells])
        elif kind == "char":
            yield prefix + name, values(node).astype("<u2").tobytes().decode("utf-16-le", "replace")
        else:
            yield prefix + name, _numbers(node)


def _numbers(node: Any) -> Any:
    if attribute(node, "MATLAB_class") not in _NUMERIC or attribute(node, "MATLAB_empty"):
        return None
    if isinstance(node, h5py.Dataset):
        return blocks_first(_entries(node).T)
    parts = {name: _entries(part).ravel() for name, part in members(node).items()}
    shape = (int(attribute(node, "MATLAB_sparse")), len(parts["jc"]) - 1)
    data, rows = parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0))
    require_backed(shape, len(data))
    return sp.csc_array((data, rows.astype(np.int64), parts["jc"].astype(np.int64)), shape=shape)


def _entries(dataset: h5py.Dataset) -> Any:
    array = values(dataset)
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def write(path: Path, contents: Contents) -> None:
    """For variables past the 2 GB of the older versions."""
    with new_file(path, userblock_size=512) as root:
        for name, value in (contents.facts | contents.arrays).items():
            if isinstance(value, str):
                node = root.create_dataset(
                    name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                )
                node.attrs["MATLAB_int_decode"] = np.int32(2)
            elif sp.issparse(value):
                node, matrix = root.create_group(name), sp.csc_array(value)
                node.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
                node["jc"] = matrix.indptr.astype(np.uint64)
                if matrix.nnz:
                    node["ir"], node["data"] = matrix.indices.astype(np.uint64), matrix.data
            else:
                node = root.create_dataset(name, data=blocks_last(np.asarray(value, float)).T)
            node.attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else "double")
    with path.open("r+b") as file:
        file.write(_HEADER)
