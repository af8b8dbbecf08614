"""NumPy's `.npy` and `.npz`, and the `.npz` of `scipy.sparse.save_npz`. Nothing is unpickled."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import (
    Contents,
    Matrix,
    broken_promise,
    damage_reported,
    dense,
    require_backed,
    spelled,
)
from smc.formats._assembly.variables import as_contents

NPY, NPZ = b"\x93NUMPY", b"PK\x03\x04"
MAX_COMPRESSION = 1100  # deflate cannot pass 1032

_SPARSE_KEYS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")


def read_npy(data: bytes) -> Contents:
    """The one array."""
    with damage_reported(".npy file"):
        array = _array(io.BytesIO(data), len(data))
        if array is None:
            raise InvalidFileError("the array holds Python objects. Save it with dtype=float.")
        return as_contents({"": array}, "npy")


def read_npz(data: bytes) -> Contents:
    """The arrays by name."""
    variables = {}
    with damage_reported(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        if not members:
            raise InvalidFileError(
                "this is a zip archive, with no NumPy arrays in it. Unpack it first."
            )
        for member in members:
            size = min(member.file_size, MAX_COMPRESSION * min(member.compress_size, len(data)))
            with archive.open(member) as file:
                variables[member.filename.removesuffix(".npy")] = _array(file, size)
        if {"format", "shape", "data"} <= variables.keys():
            shape, entries = tuple(variables["shape"].tolist()), variables["data"].size
            require_backed(shape, entries)
            variables = {
                n: v for n, v in variables.items() if n not in (*_SPARSE_KEYS, "_is_array")
            }
            variables["matrix"] = sp.load_npz(io.BytesIO(data))
        return as_contents(variables, "npz")


def _array(file: IO[bytes], size: int) -> Any:
    """The array in `file`, which holds at most `size` bytes; None if it is of objects."""
    version = npy.read_magic(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(file)
    if dtype.hasobject:
        return None
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if needed > held or min(shape, default=0) < 0:
        raise broken_promise(f"{needed:,} bytes for an array of {spelled(shape)}", f"{held:,}")
    array = np.frombuffer(bytearray(file.read(needed)), dtype)
    # Reading to the end is what has an archive's checksum tested.
    if file.read(1) and isinstance(file, zipfile.ZipExtFile):
        raise broken_promise(f"an array of {spelled(shape)}", "more")
    return array.reshape(shape, order="F" if by_columns else "C")


def write_npy(path: Path, array: Matrix) -> None:
    """One array; a stack keeps its three dimensions."""
    with path.open("wb") as file:
        # Given a real file, NumPy writes through C and overlooks a failure of the last bytes.
        np.save(SimpleNamespace(write=file.write), dense(array), allow_pickle=False)


def write_npz(path: Path, contents: Contents) -> None:
    """Facts and arrays by name. A sparse matrix is laid out for `scipy.sparse.load_npz`."""
    variables = {n: v.encode() if isinstance(v, str) else v for n, v in contents.facts.items()}
    for name, array in contents.arrays.items():
        if sp.issparse(array) and name == "matrix":
            parts = {"data": array.data, "indices": array.indices, "indptr": array.indptr}
            variables |= parts | {"format": b"csr", "shape": array.shape}
        else:
            variables[name] = dense(array)
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, np.asarray(value), allow_pickle=False)
