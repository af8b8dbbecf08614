"""From a window to the next larger one: by whole levels, or within the faces of a polytope."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smc.chains._search_space import SearchSpace
from smc.chains._table_space import TableSpace
from smc.errors import SizeLimitError
from smc.truncation._shape import GROWTH, Flows, faces, further_levels, length_factor

if TYPE_CHECKING:
    from smc.truncation._window import Window

# The most states of rules in a first window. Levels that widen get faces from then on.
FIRST_STATES = 2**13
# A window of whole levels is so much larger than the one before, so that few are needed.
LEAST_GROWTH = 1.15


def by_levels(window: Window, flows: Flows, most: float) -> Window:
    assert window.low is not None and window.high is not None
    count, factor = window.high - window.low, length_factor(window.levels)
    if window.space.from_rules and window.matrix.nnz / window.size > count / 8:
        factor = 2  # The moves of a state may grow with its level.
    inside, outside = window.levels - window.low, window.exit_levels - window.low
    more = []
    for x, beyond in ((inside, outside), (count - 1 - inside, count - 1 - outside)):
        needed, leads_on = 0.0, beyond >= count
        if leads_on.any():
            needed = further_levels(x, beyond, flows, factor)
            # A side that loses a fair share of what escapes grows in any case.
            if flows.exits[leads_on].sum() >= flows.exits.sum() / 4:
                nearest = beyond[leads_on].min() - count + 1
                needed = max(needed, (LEAST_GROWTH - 1) * count + 1, nearest)
        more.append(max(math.ceil(needed), 0))
    spare = window.most_levels() - count
    if spare < min(sum(more), 0.05 * count + 1):
        raise _too_large(window)
    if window.widens and isinstance(window.space, SearchSpace):
        # The states grow like the square of the levels, and faces take over at FIRST_STATES.
        most = min(most, math.sqrt(1.4 * FIRST_STATES * window.size))
    share = min(spare, (most / window.size - 1) * count) / max(sum(more), 1)
    up, down = (math.ceil(each * min(share, 1)) for each in more)
    low, high = window.low - down, window.high + up
    if isinstance(window.space, TableSpace):
        return window.of_levels(window.space, low, high, window.seeds, window.stop)
    limit = min(2 * GROWTH * window.size + 8 * FIRST_STATES, window.space.max_states)
    larger = window.reached(limit, low, high)
    return larger if larger.size > window.size else by_faces(window, flows, most)


def by_faces(window: Window, flows: Flows, most: float) -> Window:
    space = window.space
    assert isinstance(space, SearchSpace)
    if space.max_states < 1.05 * window.size:
        raise _too_large(window)
    outside = window.exit_coordinates
    most = int(min(most, 3 * GROWTH * window.size + FIRST_STATES, space.max_states))
    least = min(int(1.05 * window.size) + 1, most)
    normals, bounds = faces(window.coordinates, outside, flows, window.wide_entries)
    for share in (0, 0.03, 0.1, 0.3):
        margins = share and share * np.ptp(window.coordinates @ normals.T, axis=0) + 1
        if (larger := window.reached(most, faces=(normals, bounds + margins))).size >= least:
            return larger
    return larger.reached(least)


def _too_large(window: Window) -> SizeLimitError:
    if isinstance(window.space, SearchSpace):
        return window.space.too_many("The window would need")
    return SizeLimitError(
        f"this needs more than {window.most_levels():,} levels, the limit for this chain."
    )
