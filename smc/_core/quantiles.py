"""Inverts a monotone function at many points at once."""

from collections.abc import Callable

import numpy as np

from smc._types import Array

Monotone = Callable[[np.ndarray], Array]

_TINY = 5e-324
_RELATIVE_WIDTH = 4 * np.finfo(float).eps


def least_whole(rising: Monotone, wanted: Array, low: int, high: int) -> Array:
    """The least k from `low` to `high` with rising(k) >= wanted. It is never asked at `high`."""
    if low == high:
        return np.full(len(wanted), float(low))
    if high - low <= 4 * len(wanted) + 256:
        table = np.maximum.accumulate(rising(np.arange(low, high)))
        return low + np.searchsorted(table, wanted).astype(float)
    below, above = np.full(len(wanted), low - 1), np.full(len(wanted), high)
    while (searching := np.flatnonzero(above - below > 1)).size:
        middle = below[searching] + (above[searching] - below[searching]) // 2
        distinct, place = np.unique(middle, return_inverse=True)
        reached = rising(distinct)[place] >= wanted[searching]
        above[searching[reached]] = middle[reached]
        below[searching[~reached]] = middle[~reached]
    return above.astype(float)


def least_real(
    probability: Monotone, wanted: Array, lowest: float, scale: float, *, falling: bool
) -> Array:
    """The least x >= `lowest` at which a cdf has risen to `wanted`, or an sf has fallen to it.

    Notes
    -----
    A table brackets each root of log(probability(x) / wanted). The Illinois variant of regula falsi
    (Dowell and Jarratt, 1971) then closes the bracket, with a bisection whenever three steps have
    not halved it. The logarithm makes an exponential tail a straight line.
    """
    sign = -1.0 if falling else 1.0
    grid, values = _table(probability, wanted, lowest, scale, sign)
    place = np.searchsorted(sign * values, sign * wanted)
    result = np.where(place == 0, lowest, np.inf)
    index = np.flatnonzero((place > 0) & (place < len(grid)))

    def gap(value: Array, target: Array) -> Array:
        """Negative before the quantile."""
        return sign * np.log(np.clip(value / np.maximum(target, 1e-300), 1e-300, None))

    place, target = place[index], wanted[index]
    low, high = grid[place - 1], grid[place]
    gap_low, gap_high = gap(values[place - 1], target), gap(values[place], target)
    last_moved, earlier_width, step = np.zeros(len(index)), high - low, 0
    while index.size:
        step += 1
        width, margin = high - low, _RELATIVE_WIDTH / 2 * np.abs(high) + _TINY
        share = np.divide(
            gap_low, gap_low - gap_high, out=np.full_like(low, 0.5), where=gap_low < gap_high
        )
        if step % 3 == 0:
            share[width > earlier_width / 2] = 0.5
            earlier_width = width
        x = np.clip(low + share * width, low + margin, high - margin).clip(low, high)
        value = probability(x)
        reached, gap_x = sign * value >= sign * target, gap(value, target)
        # An end that stays for the second time counts half.
        moved = np.where(reached, 1.0, -1.0)
        weight = np.where(moved == last_moved, 0.5, 1.0)
        low, gap_low = np.where(reached, low, x), np.where(reached, weight * gap_low, gap_x)
        high, gap_high = np.where(reached, x, high), np.where(reached, gap_x, weight * gap_high)
        result[index] = high
        go_on = high - low > 2 * margin
        index, target, last_moved = index[go_on], target[go_on], moved[go_on]
        low, high, earlier_width = low[go_on], high[go_on], earlier_width[go_on]
        gap_low, gap_high = gap_low[go_on], gap_high[go_on]
    return result


def _table(
    probability: Monotone, wanted: Array, lowest: float, scale: float, sign: float
) -> tuple[Array, Array]:
    """Ascending points from `lowest` to past the last quantile, and the probability at each."""

    def at(distance: float) -> float:
        return sign * float(probability(np.array([lowest + distance]))[0])

    far = scale
    while at(far) < (sign * wanted).max() and far < 1e300:
        far *= max(2.0, far / scale / 1024)
    # Quantiles inside an atom at `lowest` need no bracket.
    first = (sign * wanted)[sign * wanted > at(0.0)].min(initial=np.inf)
    near = far / 2
    while near > 1e-300 and at(near) >= first:
        near /= max(2.0, far / near)
    count = int(min(len(wanted), 1000) + np.log2(far) - np.log2(max(near, 1e-300))) + 2
    grid = lowest + np.append(0.0, np.geomspace(max(near, 1e-300), min(far, 1e308), count))
    return grid, sign * np.maximum.accumulate(sign * probability(grid))
