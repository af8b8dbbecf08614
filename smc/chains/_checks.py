"""Checks that rows are those of a Markov chain, and repairs what rounding did to their sums.

What only wrong or rounded rows need is imported when they turn up.
"""

from collections.abc import Callable, Sequence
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


def check_nonnegative(parts: Sequence[Part], noise: Array, why: Callable[[int], str]) -> None:
    """Refuse negative entries, but zero those above minus `noise`, which is given per row.

    `why(k)` ends the message on `parts[k]`.
    """
    for k, (name, block) in enumerate(parts):
        if block.min() >= 0:
            continue
        negative = block < -noise[:, None]
        if negative.any():
            row, column = np.argwhere(negative)[0]
            raise InvalidChainError(
                f"{name} has the negative entry {block[row, column]:.6g} in row {row}, column "
                f"{column}. Only the diagonal of a local block in continuous time may be "
                f"negative. {why(k)}".rstrip()
            )
        np.maximum(block, 0, out=block)


def check_rows(
    parts: Sequence[Part],
    local: int,
    time: Time | None,
    place: str,
    *,
    may_lose: bool = False,
    normalise: bool = False,
    advice: Callable[[Array], str] | None = None,
) -> tuple[Time, Array]:
    """Check and repair, in place, the rows that run through `parts`.

    `parts[local]` holds the diagonal, and `place` names the rows in messages. A miss that eight
    digits explain is repaired silently, one that the entries' printed digits explain with a
    warning, and any other only with `normalise`. `advice` is that of `behind_row_sums`.

    Returns the kind of time and the mass that each row loses, which is zero unless `may_lose`.
    """
    check_finite(parts)
    sums, allowance, slack = _row_sums(parts)
    diagonal = parts[local][1].diagonal()
    if time is None and (may_lose or normalise):
        time = "continuous" if (diagonal < -allowance).any() else "discrete"
    time = time or detect_time(sums, diagonal, allowance)
    _check_signs(parts, local, time, allowance, slack)

    # Where rows may lose mass, a small loss is the user's model and not rounding.
    losing = may_lose & (sums - ROW_SUM[time] < -slack)
    if normalise or (~losing & (np.abs(sums - ROW_SUM[time]) > allowance)).any():
        from smc._core.rounding import mend_rows

        mend_rows([block for _, block in parts], local, ~losing, time, place, normalise=normalise)
        sums, allowance, slack = _row_sums(parts)
    miss = np.where(losing, 0, np.abs(sums - ROW_SUM[time]))
    if (miss > allowance).any():
        from smc.chains._mistakes import behind_row_sums

        row = np.argmax(miss > allowance)
        rule = f"at most {ROW_SUM[time]:g}" if may_lose else f"{ROW_SUM[time]:g}"
        raise InvalidChainError(
            f"row {row} of {place} sums to {sums[row]:.10g}, but in {time} time it must sum to "
            f"{rule}. {behind_row_sums(parts, local, time, allowance, advice)}"
        )
    _repair(parts, parts[local][1], np.flatnonzero(miss > slack), time)
    return time, np.where(losing, ROW_SUM[time] - sums, 0.0)


def _row_sums(parts: Sequence[Part]) -> tuple[Array, Array, Array]:
    """The sums, how far eight digits may move them, and how far arithmetic alone may."""
    sums = np.sum([block.sum(1) for _, block in parts], axis=0)
    magnitude = np.sum([np.abs(block).sum(1) for _, block in parts], axis=0)
    count = sum(block.shape[1] for _, block in parts)
    return sums, rounding_allowance(magnitude, count), 4 * EPS * (1 + np.sqrt(count)) * magnitude


def _check_signs(
    parts: Sequence[Part], local: int, time: Time, allowance: Array, slack: Array
) -> None:
    square = parts[local][1]
    diagonal = square.diagonal().copy()

    def why(wrong: int) -> str:
        from smc.chains._mistakes import behind_negative_entry

        np.fill_diagonal(square, diagonal)
        return behind_negative_entry(parts, local, wrong, time)

    if time == "continuous":
        np.fill_diagonal(square, 0)
    else:
        np.fill_diagonal(square, np.where(diagonal < -allowance, diagonal, diagonal.clip(0)))
    check_nonnegative(parts, slack, why)
    if time == "continuous":
        np.fill_diagonal(square, diagonal)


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


def match_row_sums(
    part: Part,
    wanted: Array,
    allowance: Array,
    replaces: str,
    *,
    printed: Array | None = None,
    normalise: bool = False,
) -> float:
    """Check and repair, in place, a boundary block that carries the mass `wanted` of others.

    Rows are scaled if they miss it by the `allowance`, or by what their `printed` digits allow.
    With `normalise` any row is, unless it or the mass is zero. Returns the largest miss that was
    past the allowance, or 0.
    """
    name, block = part
    if has_row_sums(np.ascontiguousarray(block), np.ascontiguousarray(wanted)):
        return 0.0
    check_finite([part])
    check_nonnegative([part], allowance, lambda _: "")
    sums = block.sum(1)
    miss = np.abs(sums - wanted)
    wrong = miss > (allowance if printed is None else np.maximum(allowance, printed))
    if normalise:
        wrong &= (sums == 0) | (wanted == 0)
    if wrong.any():
        row = np.argmax(wrong)
        message = (
            f"row {row} of {name} sums to {sums[row]:.10g}, but it takes the place of {replaces} "
            f"and so must sum to {wanted[row]:.10g}."
        )
        if block.shape[0] == block.shape[1] and np.allclose(block.sum(0), wanted, atol=0):
            message += " It looks transposed."
        elif np.allclose(sums[sums > 0], 1) and sums.any():
            message += " It says only where the moves lead: multiply each row by that amount."
        raise InvalidChainError(message)
    rows = (miss > 4 * EPS * sum(block.shape) * wanted) & (sums > 0)
    block[rows] *= (wanted[rows] / sums[rows])[:, None]
    return float(miss.max(initial=0, where=miss > allowance))
