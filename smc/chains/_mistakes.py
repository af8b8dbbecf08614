"""From rows that are not those of a Markov chain to the mistake that most likely made them."""

from collections.abc import Callable, Sequence

import numpy as np

from smc._types import Array, Time

Parts = Sequence[tuple[str, Array]]


def behind_negative_entry(parts: Parts, local: int, wrong: int, time: Time) -> str:
    """Why `parts[wrong]` may have a negative entry; empty if nothing stands out."""
    (name, block), (local_name, square) = parts[wrong], parts[local]
    diagonal = square.diagonal()
    is_square = block.shape == square.shape
    others = [each for k, (_, each) in enumerate(parts) if k != local]
    others.append(square - np.diag(diagonal))
    if max(each.max() for each in others) <= 0 <= diagonal.min():
        return "All signs look reversed: rates are positive, and the diagonal is minus their sum."
    if wrong != local and is_square and (block.diagonal() < 0).all() and diagonal.min() >= 0:
        return f"{name} looks like the block that belongs at {local_name}: check their order."
    if wrong != local and is_square and np.allclose(block.sum(1), 0, atol=1e-9 * block.max()):
        return f"{name} looks like a generator of its own: give its rates without a diagonal."
    if wrong == local and time == "discrete" and others[-1].min() >= 0:
        return "If the entries are rates, the rows must sum to 0, and not to 1."
    return ""


def behind_row_sums(
    parts: Parts,
    local: int,
    time: Time,
    allowance: Array,
    advice: Callable[[Array], str] | None = None,
) -> str:
    """Why the rows that run through `parts` may miss their sum by more than `allowance`.

    `advice` may know better from the excess of each row; if not, it returns an empty text.
    """
    target, other_time = (1, "continuous") if time == "discrete" else (0, "discrete")
    local_name, square = parts[local]
    row_sums = {name: block.sum(1) for name, block in parts}
    sums = np.sum(list(row_sums.values()), axis=0)
    excess, diagonal = sums - target, square.diagonal()
    # A guess must explain nearly all of the miss. The rest may be rounding.
    tolerance = max(allowance.max(), 2e-3 * np.abs(excess).max())

    def equal(first: Array, second: Array | float) -> bool:
        return bool((np.abs(first - second) <= tolerance).all())

    changes = {n: b.sum(0) - b.sum(1) for n, b in parts if b.shape[0] == b.shape[1]}
    for name, change in changes.items():
        if equal(sums + change, target):
            return f"{name} looks transposed: rows must be the states that moves start from."
    if equal(sums + sum(changes.values()), target):
        return "The columns do, so the blocks look transposed: moves go from row to column."
    if equal(sums, 1 - target):
        return f"These are the rows of a chain in {other_time} time."
    if advice and (advised := advice(excess)):
        return advised
    if equal(sums, 100):
        return "These look like percentages: divide them by 100, or pass normalise=True."
    if len(parts) > 1 and all(equal(each, 1) for each in row_sums.values()):
        return (
            "Each block sums to 1 on its own, but only their sum should: multiply each by the "
            "probability of its move."
        )
    if len(parts) > 1 and equal(row_sums[local_name], target):
        return (
            f"The rows of {local_name} do so on their own, but its diagonal must also make up for "
            "the moves to other levels."
        )
    if not diagonal.any():
        return (
            f"The diagonal of {local_name} is zero, and looks left out. For rates, set it to minus "
            "the rest of the row, or pass time='continuous', normalise=True. For probabilities, "
            "set it to 1 minus the rest. For counts, pass normalise=True."
        )
    if diagonal.min() >= 0 and equal(sums, 2 * diagonal):
        return (
            f"The diagonal of {local_name} equals the rest of the row. If these are rates, it "
            "needs a minus sign."
        )
    for name, own in row_sums.items():
        if name != local_name and equal(excess, own):
            return f"That is too much by the rows of {name}: the diagonal must make up for it too."
    wrong = np.count_nonzero(np.abs(excess) > allowance)
    if time == "discrete" and 2 * wrong > len(sums) and sums.max() > 1 and _are_whole(parts):
        return "These look like counts: pass normalise=True to turn them into probabilities."
    if 2 * wrong < len(sums):
        return "Most rows are right, so look for a typo in this one."
    magnitude = np.sum([np.abs(block).sum(1) for _, block in parts], axis=0)
    if (np.abs(excess) <= 0.03 * magnitude).all():
        return (
            "That is more than rounding to four or more digits explains. Look for a typo; if the "
            "entries were rounded more coarsely, pass normalise=True."
        )
    if excess.max() <= tolerance:
        return "Look for a missing block or move, or a wrong diagonal entry."
    return "Look for a move that is counted twice, or a wrong diagonal entry."


def _are_whole(parts: Parts) -> bool:
    return all((block == np.floor(block)).all() for _, block in parts)
