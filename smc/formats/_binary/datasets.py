"""HDF5 with care: reading only what is really in a file, and surviving a full disk."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import broken_promise, spelled
from smc.formats._assembly.variables import plain
from smc.formats._binary.numpy_files import MAX_COMPRESSION

_SMALL_BYTES = 2**20


@contextmanager
def new_file(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A file that is put together in memory, since HDF5 may crash after a failed write."""
    image = io.BytesIO()
    with h5py.File(image, "w", **options) as root:
        yield root
    path.write_bytes(image.getbuffer())


def members(group: h5py.Group) -> dict[str, Any]:
    """The datasets and groups in `group`, but no link to another place or file."""
    names = [n for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink)]
    return {name: group[name] for name in names}


def attribute(node: Any, name: str) -> Any:
    """A string or number, or None."""
    return plain(node.attrs[name]) if name in node.attrs else None


def values(dataset: h5py.Dataset) -> Any:
    """The array, unless it is larger than its stored bytes can give."""
    if dataset.external or dataset.is_virtual:
        raise InvalidFileError(f"the numbers of {dataset.name} are in another file. Copy them in.")
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    limit = max(_SMALL_BYTES, MAX_COMPRESSION * stored) if dataset.compression else stored
    chunk = dataset.dtype.itemsize * np.prod(dataset.chunks or (), dtype=float)
    if max(dataset.nbytes, chunk if chunk > 64 * _SMALL_BYTES else 0) > limit:
        promised = f"an array of {spelled(dataset.shape)} for {dataset.name}"
        raise broken_promise(promised, f"{stored:,} bytes of it")
    return np.asarray(dataset[()])
