"""The names of the formats, and the suffixes that stand for them."""

import os
from pathlib import Path
from typing import Any

from smc.errors import InvalidOptionError

TEXT_FORMATS = (
    "matlab", "folder", "fortran", "fortran-compact", "fortran-stack", "sparse",
    "csv", "mtx", "prism", "storm", "mamsolver",
)  # fmt: skip
NAMED_FORMATS = ("mat", "mat73", "npz", "hdf5")  # they hold a chain and its results together
CHAIN_FORMATS = ("prism", "storm", "mamsolver")  # they hold nothing but a chain
FORMATS = (*TEXT_FORMATS, "npy", *NAMED_FORMATS)
READ_FORMATS = (*FORMATS, "edges")  # those that `load` can be told; others mark themselves

_SUFFIXES = dict.fromkeys(("", ".txt", ".dat", ".asc"), "matlab")
_SUFFIXES |= {".csv": "csv", ".mtx": "mtx", ".tra": "prism", ".mat": "mat"}
_SUFFIXES |= {".npy": "npy", ".npz": "npz", ".h5": "hdf5", ".hdf5": "hdf5"}


def checked_path(path: Any) -> Path:
    """The `path` argument."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        shown = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InvalidOptionError(
            f"the first argument must be the name of a file, not {shown}: "
            "smc.load(path) and smc.save(path, obj)."
        )
    return Path(path).expanduser() if os.fspath(path).startswith("~/") else Path(path)


def checked_format(format: Any, known: tuple[str, ...] = FORMATS) -> str | None:
    """The `format` argument. A suffix will do for the format that it stands for."""
    if format is None:
        return None
    name = str(format).lower().lstrip(".")
    if name not in known and f".{name}" not in _SUFFIXES:
        raise InvalidOptionError(f"there is no format {format!r}. Choose from {', '.join(known)}.")
    return name if name in known else _SUFFIXES[f".{name}"]


def format_for(path: Any, format: Any) -> str:
    """The format to write: the one given, or else the one that the name stands for."""
    suffix = checked_path(path).suffix.lower()
    if format is not None:
        return str(checked_format(format))
    if os.fspath(path).endswith(("/", os.sep)) or checked_path(path).is_dir():
        return "folder"
    if suffix not in _SUFFIXES:
        raise InvalidOptionError(
            f"{os.fspath(path)}: the suffix {suffix} names no format. Use one of "
            f'{", ".join(filter(None, _SUFFIXES))}, or give, say, format="matlab".'
        )
    return _SUFFIXES[suffix]
