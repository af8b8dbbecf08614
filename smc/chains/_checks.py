"""Checks that rows are those of a Markov chain, and repairs what rounding did to their sums."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from smc._kernels.levels import has_row_sums
from smc._types import Array, Time
from smc.errors import InvalidChainError

# A block with the name that the user knows it by.
Part: TypeAlias = tuple[str, Array]

EPS = float(np.finfo(np.float64).eps)
ROW_SUM = {"discrete": 1.0, "continuous": 0.0}


def checked_time(time: Any) -> Time | None:
    """The `time` argument of a chain."""
    if time is None or (isinstance(time, str) and time in ROW_SUM):
        return time  # type: ignore[return-value]
    raise InvalidChainError(f"time must be 'discrete', 'continuous' or None, not {time!r}.")


def rounding_allowance(magnitude: Array, count: Any) -> Array:
    """How far printing `count` entries, of total absolute size `magnitude`, moves their sum.

    It covers eight significant digits, float32, and eight decimals where those leave the row
    five digits.
    """
    decimals = 5e-9 * np.minimum(count, 3 * np.sqrt(count))
    return 2e-7 * magnitude + np.minimum(decimals, 1e-5 * magnitude)


def detect_time(sums: Array, diagonal: Array, allowance: Array) -> Time:
    """The kind of time that most rows agree with."""
    zeros = np.count_nonzero(np.abs(sums) <= allowance)
    ones = np.count_nonzero(np.abs(sums - 1) <= allowance)
    if zeros == ones:
        return "continuous" if (diagonal < -allowance).any() else "discrete"
    return "continuous" if zeros > ones else "discrete"


def check_finite(parts: Sequence[Part]) -> None:
    """Refuse NaN, infinity and numbers so large that their sums overflow."""
    for name, block in parts:
        if not np.abs(block).max() < 1e300:
            row, column = np.argwhere(~(np.abs(block) < 1e300))[0]
            value = "NaN" if np.isnan(block[row, column]) else block[row, column]
            raise InvalidChainError(
                f"{name} has {value} in row {row}, column {column}. "
                "Entries must be finite, and below 1e300."
            )


def check_nonnegative(parts: Sequence[Part], noise: Array) -> None:
    """Refuse negative entries, but zero those above minus `noise`, which is given per row."""
    for name, block in parts:
        if block.min() >= 0:
            continue
        for row, column in np.argwhere(block < -noise[:, None])[:1]:
            raise InvalidChainError(
                f"{name} has the negative entry {block[row, column]:.6g} in row {row}, column "
                f"{column}. Only the diagonal of a local block in continuous time may be negative."
            )
        np.maximum(block, 0, out=block)


def check_rows(
    parts: Sequence[Part], local: int, time: Time | None, place: str, *, may_lose: bool = False
) -> tuple[Time, Array]:
    """Check and repair, in place, the rows that run through `parts`.

    `parts[local]` holds the diagonal, and `place` names the rows in messages. Returns the kind
    of time and the mass that each row loses, which is zero unless `may_lose`.
    """
    check_finite(parts)
    square = parts[local][1]
    diagonal = square.diagonal().copy()
    sums = np.sum([block.sum(1) for _, block in parts], axis=0)
    magnitude = np.sum([np.abs(block).sum(1) for _, block in parts], axis=0)
    count = sum(block.shape[1] for _, block in parts)
    allowance = rounding_allowance(magnitude, count)
    if time is None and may_lose:
        time = "continuous" if (diagonal < -allowance).any() else "discrete"
    time = time or detect_time(sums, diagonal, allowance)

    slack = 4 * EPS * (1 + np.sqrt(count)) * magnitude
    if time == "continuous":
        np.fill_diagonal(square, 0)
    else:
        np.fill_diagonal(square, np.where(diagonal < -allowance, diagonal, diagonal.clip(0)))
    check_nonnegative(parts, slack)
    if time == "continuous":
        np.fill_diagonal(square, diagonal)

    excess = sums - ROW_SUM[time]
    # Where rows may lose mass, a small loss is the user's model and not rounding.
    lost = np.where(may_lose & (excess < -slack), -excess, 0.0)
    for row in np.flatnonzero(np.abs(excess + lost) > allowance)[:1]:
        raise InvalidChainError(
            f"row {row} of {place} sums to {sums[row]:.10g}, but in {time} time it must sum to "
            f"{'at most ' * may_lose}{ROW_SUM[time]:g}. " + _remedy(parts, sums, allowance, time)
        )
    _repair(parts, square, np.flatnonzero(np.abs(excess + lost) > slack), time)
    return time, lost


def _remedy(parts: Sequence[Part], sums: Array, allowance: Array, time: Time) -> str:
    def fits(candidate: Array, target: float = ROW_SUM[time]) -> bool:
        return bool((np.abs(candidate - target) <= allowance.max()).all())

    changes = {n: b.sum(0) - b.sum(1) for n, b in parts if b.shape[0] == b.shape[1]}
    for name, change in changes.items():
        if fits(sums + change):
            return f"{name} looks transposed: rows must be the states that moves start from."
    if fits(sums + sum(changes.values())):
        return "The columns do, so the blocks look transposed: moves go from row to column."
    for other, target in ROW_SUM.items():
        if fits(sums, target):
            return f"These are the rows of a chain in {other} time."
    return "Look for a missing block or a wrong diagonal entry."


def _repair(parts: Sequence[Part], square: Array, rows: Any, time: Time) -> None:
    """Let the diagonal absorb the rounding; scale the row where that would not be a probability."""
    given = square[rows, rows]
    square[rows, rows] = 0
    outflow = np.sum([block[rows].sum(1) for _, block in parts], axis=0)
    implied = ROW_SUM[time] - outflow
    if time == "discrete":
        scaled = (given == 0) | (implied < 0)
        for _, block in parts:
            block[rows[scaled]] /= outflow[scaled, None]
        implied[scaled] = 0
    square[rows, rows] = implied


def rounding_of_falls(falls: Array, outflow: Array, count: int) -> Array:
    """How far a boundary block's row sums may be from the moves down that it replaces.

    It is bounded by `falls`, the rate of all moves down, since a slow move is no rounding error
    of a fast one beside it.
    """
    return np.minimum(rounding_allowance(2 * outflow, count), 1e-3 * falls + 8 * EPS * outflow)


def match_row_sums(part: Part, wanted: Array, allowance: Array, replaces: str) -> None:
    """Check and repair, in place, a boundary block that carries the mass `wanted` of others."""
    name, block = part
    if has_row_sums(np.ascontiguousarray(block), np.ascontiguousarray(wanted)):
        return
    check_finite([part])
    check_nonnegative([part], allowance)
    sums = block.sum(1)
    for row in np.flatnonzero(np.abs(sums - wanted) > allowance)[:1]:
        transposed = block.shape[0] == block.shape[1] and np.allclose(block.sum(0), wanted, atol=0)
        raise InvalidChainError(
            f"row {row} of {name} sums to {sums[row]:.10g}, but it takes the place of {replaces} "
            f"and so must sum to {wanted[row]:.10g}." + " It looks transposed." * transposed
        )
    rows = (np.abs(sums - wanted) > 4 * EPS * sum(block.shape) * wanted) & (sums > 0)
    block[rows] *= (wanted[rows] / sums[rows])[:, None]
