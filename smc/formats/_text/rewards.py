"""MAMSolver's reward coefficients: the vectors ρ0, ρ1, a0, a1, ... of section 3 of its paper.

They give the reward r = π_0 ρ0 + π_1 ρ1 + Σ_{k≥2} π_k (a0 + a1 k + a2 k² + ...).
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import InvalidFileError
from smc.formats._assembly.contents import naming
from smc.formats._text.encoding import as_text
from smc.formats._text.sheet import Sheet, as_sheet

MAX_BYTES = 2**27
_NAME = re.compile(r"(rho|ρ|a)[\W_]*(\d{1,2})\W*", re.IGNORECASE)
# The paper's defaults, which give the mean level.
_DEFAULTS = (0.0, 1.0, 0.0, 1.0)


class Rewards(NamedTuple):
    """The arguments of `LevelDistribution.reward`."""

    level0: Array
    level1: Array
    coefficients: Array


def read(path: Path, sizes: tuple[int, int, int], decimal: str | None) -> Rewards:
    """`sizes` are the numbers of phases of level 0, of level 1 and of the higher levels."""
    with naming(path), path.open("rb") as file:
        if len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise InvalidFileError(f"a file of rewards has at most {MAX_BYTES:,} bytes.")
        sheet = as_sheet(as_text(data), decimal)
        if not sheet.counts.any():
            raise InvalidFileError("there are no numbers in this file.")
        starts_vector = [bool(_NAME.fullmatch(sheet.cells(i)[0])) for i in range(len(sheet))]
        if any(starts_vector):
            vectors = _by_name(sheet.part(starts_vector.index(True)), sizes)
        else:
            vectors = _in_order(sheet.without_title(), sizes)
    whole = [np.broadcast_to(each, sizes[min(i, 2)]) for i, each in enumerate(vectors)]
    return Rewards(whole[0], whole[1], np.array(whole[2:]))


def _by_name(sheet: Sheet, sizes: tuple[int, int, int]) -> list[Array]:
    """Each line is a name and its vector. A vector that is left out takes its default."""
    given: dict[int, Array] = {}
    for index in range(len(sheet)):
        name = _NAME.fullmatch(sheet.cells(index)[0])
        if name is None or (name[1].lower() != "a" and int(name[2]) > 1):
            raise sheet.fault(index, "must start with one of rho0, rho1, a0, a1, a2, ...")
        place = int(name[2]) + 2 * (name[1].lower() == "a")
        if place in given:
            raise sheet.fault(index, f"gives {sheet.cells(index)[0]} a second time.")
        given[place] = sheet.row(index)[1:]
        if np.isnan(given[place]).any():
            raise sheet.not_a_number(index, 1 + np.isnan(given[place]).argmax())
        _require_length(sheet, index, len(given[place]), sizes[min(place, 2)])
    defaults = [*_DEFAULTS, *[0.0] * max(given)][: max(*given, 3) + 1]
    return [given.get(place, np.array([each])) for place, each in enumerate(defaults)]


def _in_order(sheet: Sheet, sizes: tuple[int, int, int]) -> list[Array]:
    """A line for each vector, or all their entries one after another in any layout."""
    sheet.require_numbers()
    lines = [sheet.row(index) for index in range(len(sheet))]
    by_lines = len(lines) > 2 and all(len(v) in (1, sizes[min(i, 2)]) for i, v in enumerate(lines))
    rest = len(sheet.values) - sizes[0] - sizes[1]
    if rest > 0 and rest % sizes[2] == 0:
        ends = np.cumsum([*sizes[:2], *[sizes[2]] * (rest // sizes[2] - 1)])
        entries = np.split(sheet.values, ends)
        if by_lines and len(entries) != len(lines):
            raise InvalidFileError(
                f"these numbers can be read as {len(lines)} vectors, one to a line, or as the "
                f"entries of {len(entries)} vectors. Start each line with its name, as in 'rho0 0'."
            )
        return entries
    for index, line in enumerate(lines):
        _require_length(sheet, index, len(line), sizes[min(index, 2)])
    if not by_lines:
        raise InvalidFileError("rewards are the vectors rho0, rho1, a0, a1, ...: at least three.")
    return lines


def _require_length(sheet: Sheet, index: int, length: int, phases: int) -> None:
    if length not in (1, phases):
        raise sheet.fault(
            index, f"has {length} values. Give {phases}, one for each phase, or one for them all."
        )
