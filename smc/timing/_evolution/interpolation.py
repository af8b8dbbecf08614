"""Interpolation between equally spaced rows."""

from functools import cache

import numpy as np

from smc._types import Array


def interpolated(rows: Array, places: Array, points: int) -> Array:
    """A row for each of `places`, by Lagrange's formula on so many of the nearest `rows`."""
    first = np.clip(places.astype(int) - (points - 1) // 2, 0, len(rows) - points)
    others, denominators = _stencil(points)
    weights = ((places - first)[:, None, None] - others).prod(axis=2) / denominators
    total: Array = weights[:, :1] * rows[first]
    for node in range(1, points):
        total += weights[:, node, None] * rows[first + node]
    return total


@cache
def _stencil(points: int) -> tuple[Array, Array]:
    """For each node the others, and the product of its distances from them."""
    nodes = np.arange(float(points))
    others = np.array([np.delete(nodes, node) for node in range(points)])
    return others, (nodes[:, None] - others).prod(axis=1)
