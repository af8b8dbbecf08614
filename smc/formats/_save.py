"""`save`: from a model, a result or an array to a file."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from smc._core.atomic import atomic_path
from smc._core.model import Model
from smc._core.notices import warn
from smc._core.result import Result
from smc._core.states import StateDistribution
from smc.chains._base import Chain
from smc.errors import InvalidOptionError
from smc.formats._assembly import parts
from smc.formats._assembly.contents import (
    FACTS,
    FORMAT_VERSION,
    RESULTS,
    Contents,
    Matrix,
    PathLike,
    dense,
    naming,
)
from smc.formats._assembly.variables import labels_as_text
from smc.formats._binary import mat, numpy_files
from smc.formats._names import NAMED_FORMATS, TEXT_FORMATS, checked_path, format_for
from smc.formats._text import folder, fortran, mamsolver, matrix_market, sparse, table
from smc.formats._text.encoding import write_text
from smc.formats._transitions import companions, tra

_Lines = Callable[..., Iterator[str]]
_OF_CHAIN: dict[str, _Lines] = {
    "prism": tra.prism_lines,
    "storm": tra.storm_lines,
    "mamsolver": mamsolver.lines,
}
_OF_ARRAY: dict[str, _Lines] = {
    "matlab": table.matlab_lines,
    "csv": table.csv_lines,
    "mtx": matrix_market.lines,
    "sparse": sparse.lines,
    "fortran": fortran.lines,
    "fortran-compact": fortran.compact_lines,
    "fortran-stack": fortran.stack_lines,
}
_LONE_NAMES = {1: "vector", 2: "matrix", 3: "blocks"}


def save(
    path: PathLike,
    obj: Any,
    format: str | None = None,
    *,
    digits: int | None = None,
    levels: int | None = None,
) -> None:
    """Write a file, whole or not at all.

    Parameters
    ----------
    path : str or path
    obj : model, result, array_like, or dict of arrays by name
        A model is a chain, a process, a phase-type distribution, a queue or a network.
    format : str, optional
        One of `smc.formats.FORMATS`. By default the suffix decides, and a name that ends in a
        slash is a folder. Only "hdf5" gives back a result as it was.
    digits : int, optional
        Significant digits in a text format, up to 17. The default loses nothing.
    levels : int, optional
        The number of levels of a distribution. By default all but a tail of mass 1e-12.

    Raises
    ------
    InvalidOptionError
        If the format cannot hold `obj`, or would lose a chain's boundary.

    Examples
    --------
    >>> import pathlib, tempfile, smc
    >>> solution = smc.solve(smc.QBD([[4.0]], [[-7.0]], [[3.0]]))
    >>> with tempfile.TemporaryDirectory() as directory:
    ...     smc.save(pathlib.Path(directory, "queue.h5"), solution)
    ...     smc.load(pathlib.Path(directory, "queue.h5")).R
    array([[0.75]])
    """
    format, path = format_for(path, format), checked_path(path)
    digits, levels = (
        parts.checked_count("digits", digits, 17),
        parts.checked_count("levels", levels),
    )
    with naming(path):
        if digits is not None and format not in TEXT_FORMATS:
            raise InvalidOptionError(
                f"{format} keeps every bit, so digits does not apply. Leave it out."
            )
        if levels is not None and parts.parts_of(obj).answer is None:
            raise InvalidOptionError("levels applies only to a distribution. Leave it out.")
        if (
            isinstance(obj, StateDistribution)
            and not obj._is_stationary
            and format in NAMED_FORMATS
        ):
            # Beside its chain, a transient distribution would read back as the stationary one.
            at_time = {"at_time": obj.time} if obj.time < math.inf else {}
            obj, levels = obj.arrays(levels) | at_time, None
        write = _writer(path, obj, format, digits, levels)
        with atomic_path(path) as temporary:
            write(temporary)
    if (model := parts.parts_of(obj).model) is not None and model._lost_in_files:
        warn(f"{path.name} does not keep {model._lost_in_files}")
    if format in ("prism", "storm") and (old := next(companions.beside(path), None)):
        warn(
            f"{old[0]} lies beside {path.name}, and will be read as its {old[1]}. Remove it if it "
            "belongs to another chain."
        )


def _writer(
    path: Path, obj: Any, format: str, digits: int | None, levels: int | None
) -> Callable[[Path], None]:
    if format in _OF_CHAIN:
        return partial(write_text, pieces=_OF_CHAIN[format](obj, digits))
    if format == "hdf5":
        from smc.formats._binary import hdf5

        if (whole := parts.parts_of(obj)).model is None:
            return partial(hdf5.write_arrays, contents=_workspace(obj, levels))
        return partial(hdf5.write, whole=whole, levels=levels)
    if format == "mat73":
        from smc.formats._binary import mat73

        return partial(mat73.write, contents=_workspace(obj, levels))
    if format in ("mat", "npz"):
        write = mat.write if format == "mat" else numpy_files.write_npz
        return partial(write, contents=_workspace(obj, levels))
    if format == "folder":
        arrays = parts.window_parts(obj) if isinstance(obj, Chain) else _for_folder(obj, levels)
        folder.require_replaceable(path, arrays)
        return partial(folder.write, arrays=arrays, digits=digits)

    arrays = _subject(obj, levels)
    lines = _OF_ARRAY.get(format)
    if lines and format in ("fortran", "fortran-compact") and _are_g_r_u(arrays):
        stack = np.array([dense(arrays[name]) for name in fortran.SOLUTION_NAMES])
        return partial(write_text, pieces=lines(stack, digits, solution=True))
    if len(arrays) > 1:
        raise InvalidOptionError(
            f"this format holds one array, and not {', '.join(arrays)}. "
            "Save them one by one, or use .h5, .mat, .npz, a folder or, "
            'for G, R and U, format="fortran".'
        )
    (array,) = arrays.values()
    labels = parts.labels_of(obj)
    if format == "csv" and labels is not None and len(set(map(str, labels))) == len(labels):
        return partial(write_text, pieces=table.labelled_lines(array, labels, digits))
    if lines is None:
        return partial(numpy_files.write_npy, array=array)
    return partial(write_text, pieces=lines(dense(array) if "fortran" in format else array, digits))


def _are_g_r_u(arrays: dict[str, Matrix]) -> bool:
    shapes = {array.shape for array in arrays.values()}
    side = next(iter(shapes))[0]
    return arrays.keys() == set(fortran.SOLUTION_NAMES) and shapes == {(side, side)}


def _subject(obj: Any, levels: int | None) -> dict[str, Matrix]:
    """What a format without names takes of `obj`."""
    if isinstance(obj, Model):
        return {"": parts.repeating_part(obj)}
    return obj.arrays(levels) if isinstance(obj, Result) else parts.checked_arrays(obj)


def _for_folder(obj: Any, levels: int | None) -> dict[str, Matrix]:
    arrays = parts.parts_of(obj).results(levels) or _subject(obj, levels)
    if "" in arrays:
        return {"A": arrays[""] if arrays[""].ndim == 3 else [arrays[""]]}
    if others := arrays.keys() - RESULTS:
        raise InvalidOptionError(
            f"a folder takes blocks, or G, R, U and pi, but not {min(others)}. Use .mat or .npz."
        )
    return arrays


def _workspace(obj: Any, levels: int | None) -> Contents:
    """All of `obj` as named variables."""
    whole = parts.parts_of(obj)
    if whole.model is not None:
        contents = parts.model_contents(whole.model)
        contents.arrays |= whole.results(levels)
        if more := [name for name in contents.facts if name not in (*FACTS, "description")]:
            contents.facts["fact_names"] = ",".join(more)
        if "labels" in contents.facts:
            contents.facts["labels"] = labels_as_text(contents.facts["labels"])
        return contents
    arrays = _subject(obj, levels)
    if "" in arrays:
        name = _LONE_NAMES[arrays[""].ndim]
        return Contents({name: arrays[""]}, {"kind": name, "format_version": FORMAT_VERSION})
    return Contents(arrays, {"kind": "arrays", "format_version": FORMAT_VERSION})
