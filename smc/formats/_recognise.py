"""Tells a file's format from its content, and hands it to that format's reader."""

import errno
import io
import os
import stat
from pathlib import Path
from typing import NamedTuple

from smc._core.notices import warn
from smc.errors import InvalidFileError, SizeLimitError
from smc.formats import _foreign
from smc.formats._assembly.contents import Contents, naming
from smc.formats._binary import mat, numpy_files, xlsx
from smc.formats._text import (
    brackets,
    folder,
    fortran,
    mamsolver,
    matrix_market,
    octave,
    sparse,
    table,
)
from smc.formats._text.encoding import Text, as_text
from smc.formats._text.sheet import Sheet, as_sheet
from smc.formats._transitions import companions, drn, edges, tra

MAX_FILE_BYTES = 2**32

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD = 1024


class Hints(NamedTuple):
    """What the user said of a file."""

    format: str | None = None
    decimal: str | None = None
    time: str | None = None
    chain: bool = False  # whether a chain is wanted from it
    finite: bool = False  # whether that may be a finite chain
    normalise: bool = False
    variable: str | None = None


def read(path: Path, hints: Hints) -> Contents:
    """The contents of a file or folder. Errors name it."""
    with naming(path):
        if path.is_dir():
            return folder.read(
                path,
                lambda member: _read_file(
                    member, hints._replace(chain=False, finite=False, format=None)
                ),
            )
        return _read_file(path, hints)


def _read_file(path: Path, hints: Hints) -> Contents:
    status = path.stat()
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
        raise OSError(errno.EINVAL, "Not a regular file", os.fspath(path))
    with path.open("rb") as file:
        head = file.read(_HEAD)
        if _HDF5 in (head[:8], head[512:520]):
            from smc.formats._binary import hdf5, mat73

            reader = mat73.read if head.startswith(b"MATLAB") else hdf5.read
            return reader(file if file.seekable() else io.BytesIO(head + file.read()))
        if status.st_size > MAX_FILE_BYTES:
            raise SizeLimitError(
                f"the file has {status.st_size:,} bytes, past the limit of {MAX_FILE_BYTES:,} for "
                "all formats but HDF5 and MATLAB 7.3."
            )
        data = head + file.read()
    _foreign.refuse_binary(data)
    if data.startswith(numpy_files.NPZ) and xlsx.looks_like(data):
        return xlsx.read(data, hints.variable, lambda text: _read_sheet(text, hints))
    if data.startswith(numpy_files.NPY):
        return numpy_files.read_npy(data)
    if data.startswith(numpy_files.NPZ):
        return numpy_files.read_npz(data)
    if mat.looks_like(head):
        return mat.read(data)
    text = as_text(data)
    del data
    return _read_text(text, hints, path)


def _read_edges(sheet: Sheet, hints: Hints) -> Contents | None:
    stated = hints.format == "edges"
    if hints.format not in (None, "csv", "edges"):
        return None
    layout = edges.layout_of(sheet, stated=stated, finite=hints.finite)
    return layout and edges.read(sheet, layout, hints.time, hints.normalise)


def _read_sheet(text: Text, hints: Hints) -> Contents:
    sheet = as_sheet(text, hints.decimal)
    return _read_edges(sheet, hints) or table.read(sheet, chain=hints.chain)


def _read_text(text: Text, hints: Hints, path: Path) -> Contents:
    suffix = path.suffix.lower()
    if not text.lines:
        raise InvalidFileError("the file is empty, or holds only comments.")
    if drn_model := drn.model_of(text):
        return drn.read(text, drn_model)
    text, sections = companions.sections(text) if tra.declared(text) else (text, [])
    _foreign.refuse_text(text)
    if (plain := brackets.without_brackets(text)) is not text and plain.lines:
        return table.read(as_sheet(plain, "."), chain=False)
    text = tra.one_to_a_line(text)
    sheet = as_sheet(text, hints.decimal)
    if counts := tra.mrmc_counts(text):
        return tra.read_mrmc(sheet, counts, hints.time)
    words = matrix_market.banner(text)
    lost_banner = (
        suffix == ".mtx" and not hints.format and len(sheet.sizes(0)) == 3 and sheet.rectangular
    )
    if words is not None or hints.format == "mtx" or lost_banner:
        return matrix_market.read(sheet.without_title(), words)
    if octave.looks_like(text):
        return octave.read(sheet, text)

    format, model = tra.declared(text) or (hints.format, None)
    if format in ("prism", "storm") or (format is None and suffix == ".tra"):
        body = tra.without_title(sheet)
        format = format or ("storm" if tra.looks_like(body, header=0) else "prism")
        return _read_export(path, body, format, model, hints, sections)
    if contents := _read_edges(sheet, hints):
        return contents
    body = sheet.without_title()
    format = format or _layout_of(body, hints.chain)
    if format == "prism":
        return _read_export(path, body, format, None, hints, sections)
    if format == "sparse":
        return sparse.read(body)
    if format == "mamsolver":
        return mamsolver.read(body)
    if format.startswith("fortran"):
        return fortran.read(body, stated=hints.format is not None)
    if format in ("matlab", "csv"):
        return table.read(sheet, chain=hints.chain)
    raise InvalidFileError(f'this is a text file, so format="{format}" is wrong. Leave it out.')


def _read_export(
    path: Path,
    body: Sheet,
    format: str,
    model: str | None,
    hints: Hints,
    sections: list[companions.Companion],
) -> Contents:
    """The transitions of PRISM or Storm, with the states, labels and rewards that go with them."""
    contents, transitions = tra.read(body, format, model, hints.time, hints.normalise)
    spoilt = False
    for section in sections:
        companions.add_facts(contents.facts, section, transitions)
    for other, role, name in companions.beside(path) if hints.chain else ():
        try:
            if other.stat().st_size > MAX_FILE_BYTES:
                raise InvalidFileError(f"it is past the limit of {MAX_FILE_BYTES:,} bytes.")
            part = companions.companion(as_text(other.read_bytes()), role, name)
            companions.add_facts(contents.facts, part, transitions)
        except (InvalidFileError, OSError) as error:
            # The chain itself is whole without it, and it may be left from another export.
            warn(f"{other} was not read as the {role} of {path.name}: {error}")
            spoilt |= "rewards" in role
    if spoilt and contents.facts.pop("rewards", None):
        warn("the other rewards were left out too, since they may be only part of their structure.")
    return contents


def _layout_of(body: Sheet, chain: bool) -> str:
    """Which of the formats that have no mark of their own the numbers in `body` are in."""
    if not len(body):
        return "matlab"
    if mamsolver.fits(body):
        return "mamsolver"
    header, layout = body.sizes(0), fortran.fitting(body)
    if sparse.looks_like(body):
        if layout and not body.in_exponent_form(1, first=3):
            raise _ambiguous("entries with their indices", "sparse", str(layout), layout.format)
        return "sparse"
    if tra.looks_like(body):
        numbers_columns = header == [0, 1] or (
            header == [1, 2] and body.row(1)[0] == 1 and len(body) == 3
        )
        if not numbers_columns and (header[1] == len(body) - 1 or not layout):
            return "prism"
    printed = body.in_exponent_form(1)
    if layout and body.rectangular and not printed:
        raise _ambiguous(
            "a plain matrix", "matlab", f"the sizes of {layout}, then its columns", layout.format
        )
    if layout:
        return "fortran"
    if mamsolver.looks_like(body) and not (body.rectangular and len(body) > 1):
        return "mamsolver"
    numbers_columns = len(body) > 1 and table.counts_up(body.cells(0)) and (chain or not printed)
    if fortran.layouts(body) and not numbers_columns and (printed or not body.rectangular):
        return "fortran"
    return "matlab"


def _ambiguous(one: str, one_format: str, other: str, other_format: str) -> InvalidFileError:
    return InvalidFileError(
        f"these numbers can be read as {one}, or as {other}. "
        f'Say which with format="{one_format}" or format="{other_format}".'
    )
