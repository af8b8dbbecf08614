"""The repair of rows that miss their sum: published ones that were rounded, and counts.

The functions work in place on finite entries. They leave alone what they may not repair, so that
the caller's own checks refuse it.
"""

from collections.abc import Sequence

import numpy as np

from smc._core.notices import warn
from smc._types import Array, Time
from smc.errors import InvalidChainError

FEWEST_DIGITS = 4
# Entries with more digits than this are taken as computed, and not as printed.
_MOST_DIGITS = 9


def mend_blocks(
    blocks: Sequence[Array], local: int, time: Time, place: str, *, normalise: bool
) -> None:
    """`mend_entries` for the rows that run through `blocks`; `blocks[local]` has the diagonal."""
    whole = np.hstack(blocks)
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    rows, columns = np.indices(whole.shape).reshape(2, -1)
    values = whole.ravel()
    on_diagonal = columns == edges[local] + rows
    mend_entries(values, rows, on_diagonal, len(whole), time, place, normalise=normalise)
    for block, part in zip(
        blocks, np.hsplit(values.reshape(whole.shape), edges[1:-1]), strict=True
    ):
        block[...] = part


def mend_rows(
    blocks: Sequence[Array],
    local: int,
    rows: np.ndarray,
    time: Time,
    place: str,
    *,
    normalise: bool,
) -> None:
    """`mend_blocks` on the rows that the mask `rows` chooses. It sees the others as absorbing."""
    copies = [np.where(rows[:, None], block, 0.0) for block in blocks]
    copies[local][~rows, ~rows] = time == "discrete"
    mend_blocks(copies, local, time, place, normalise=normalise)
    for block, mended in zip(blocks, copies, strict=True):
        block[rows] = mended[rows]


def mend_vector(values: Array, place: str) -> bool:
    """Scale probabilities to sum to 1 if their printed digits explain the miss, with a warning."""
    shown = values[values != 0]
    excess, rows = float(shown.sum()) - 1, np.zeros(len(shown), np.intp)
    if not abs(excess) <= printed_allowance(shown, rows, 1, np.zeros(1, bool), 0)[0]:
        return False
    warn(
        f"The sum of {place} missed 1 by {abs(excess):.2g}, which the rounding of the digits "
        "explains. They were scaled to sum to 1. Results have no more digits than these entries."
    )
    values /= 1 + excess
    return True


def mend_entries(
    values: Array,
    rows: np.ndarray,
    on_diagonal: np.ndarray,
    size: int,
    time: Time,
    place: str,
    *,
    normalise: bool,
    zeros: np.ndarray | int = 0,
) -> None:
    """Scale rows of probabilities to sum to 1, or set a generator's diagonal.

    With `normalise` that is done to every row. Without it, it is done to those that are off by no
    more than the rounding of their printed digits, with a warning if that leaves no wrong row.
    `zeros` counts, by row, the zeros that were printed but are not among `values`.
    """
    sums = _row_sums(rows, values, size)
    excess = sums - 1 if time == "discrete" else sums
    if normalise:
        mended = np.ones(size, bool)
        if time == "discrete" and (sums == 0).any():
            raise InvalidChainError(
                f"row {int(np.argmax(sums == 0))} of {place} sums to 0, so it cannot be "
                "normalised. If the state is never left, put a 1 on the diagonal."
            )
        if time == "discrete":
            mended = sums > 0
    else:
        mended = np.abs(excess) <= printed_allowance(values, rows, size, excess < 0, zeros)
        if mended.all():
            _report(excess, _row_sums(rows, np.abs(values), size), time, place)
    if time == "discrete":
        values /= np.where(mended, sums, 1)[rows]
    else:
        outflow = np.bincount(rows, np.where(on_diagonal, 0, values), size)
        chosen = on_diagonal & mended[rows]
        values[chosen] = -outflow[rows[chosen]]


def _row_sums(rows: np.ndarray, values: Array, size: int) -> Array:
    return np.bincount(rows, values, size).astype(float, copy=False)


def _report(excess: Array, magnitude: Array, time: Time, place: str) -> None:
    off = np.abs(excess) > 1e-13 * magnitude
    if not off.any():
        return
    worst = int(np.argmax(np.abs(excess) * off))
    repair = "Each was scaled to sum to 1" if time == "discrete" else "The diagonal was set anew"
    warn(
        f"{np.count_nonzero(off):,} of the {len(off):,} rows of {place} missed their sum by up to "
        f"{abs(excess[worst]):.2g} (row {worst}), which the rounding of their digits explains. "
        f"{repair}. Results have no more digits than these entries."
    )


def printed_allowance(
    values: Array, rows: np.ndarray, size: int, short: np.ndarray, zeros: np.ndarray | int
) -> Array:
    """How far each row's sum may be off, if all entries were printed in one way.

    That way is a count of significant digits, or of decimals: the most that any entry shows.
    """
    magnitude = _row_sums(rows, np.abs(values), size)
    arithmetic = 1e-14 * magnitude
    shown = np.abs(values) > 1e-280
    entries, entry_rows = np.abs(values[shown]), rows[shown]
    if (entries == np.floor(entries)).all():
        return arithmetic
    exponents = np.floor(np.log10(entries * (1 + 1e-14)))
    digits = _significant_digits(entries / 10.0**exponents)
    if digits.max() > _MOST_DIGITS:
        return arithmetic
    by_digits = 0.5 * 10.0 ** (exponents + 1 - max(digits.max(), FEWEST_DIGITS))
    # Decimals count only as far as they leave four digits of the row's total.
    coarsest = np.ceil(np.log10(np.maximum(magnitude / 2, 1e-280))) - FEWEST_DIGITS
    by_decimals = 0.5 * 10.0 ** np.minimum((exponents + 1 - digits).min(), coarsest)
    allowance = np.bincount(entry_rows, np.maximum(by_digits, by_decimals[entry_rows]), size)
    # A printed zero may hide a little mass. A long row of zeros must not excuse a typo.
    zeros = zeros + np.bincount(rows[~shown], minlength=size)
    hidden = np.minimum(zeros, np.bincount(entry_rows, minlength=size)) * by_decimals
    return allowance + np.where(short, hidden, 0) + arithmetic


def _significant_digits(mantissas: Array) -> np.ndarray:
    """The digits that each number from 1 to 10 needs, or one more than `_MOST_DIGITS`."""
    digits = np.full(len(mantissas), _MOST_DIGITS + 1)
    for count in range(_MOST_DIGITS, 0, -1):
        scaled = mantissas * 10.0 ** (count - 1)
        digits[np.abs(scaled - np.round(scaled)) <= 1e-14 * scaled] = count
    return digits
