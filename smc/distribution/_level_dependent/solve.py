"""The four cases of a level-dependent chain: finite or not, and repeating or not."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smc._core.arguments import require_choice
from smc._kernels.level_dependent import Rows
from smc.chains._cut import Cut
from smc.distribution._level_dependent.distribution import LevelDependentDistribution
from smc.distribution._level_dependent.elimination import stationary_of
from smc.distribution._level_dependent.parts import Part, Parts, Table
from smc.errors import ConvergenceError, NotErgodicError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._cut import Repeating
    from smc.chains._level_dependent import LevelDependentQBD
    from smc.distribution._level_dependent.stretch import Scaled
    from smc.equations import Solution

# A stretch of no more levels than this is written out.
SHORT_STRETCH = 32
# A move across a stretch is kept within so many binary orders of the other rates.
LEAST_ORDER = -400


def stationary(chain: LevelDependentQBD, method: str = "auto") -> LevelDependentDistribution:
    """The stationary distribution. There is one method, and it has no options."""
    require_choice("method", method, ("auto",))
    if chain._repeating is not None:
        return LevelDependentDistribution(chain, *_with_tail(chain, chain._repeating))
    if chain.levels is None:
        from smc.distribution._level_dependent.depth import DepthSearch

        return LevelDependentDistribution(chain, DepthSearch(chain))
    if chain.repeats_from is not None and chain.levels - chain.repeats_from > SHORT_STRETCH:
        return LevelDependentDistribution(
            chain, _with_stretch(chain, chain.repeats_from, chain.levels)
        )
    cut = chain._cut(chain.levels)
    table = Table(0, stationary_of(cut).scaled(), cut.offsets)
    return LevelDependentDistribution(chain, Parts([table]))


def _with_tail(chain: LevelDependentQBD, repeating: Repeating) -> tuple[Parts, Solution]:
    """Above the first repeating level, an excursion ends as up G says; then π_(k+1) = π_k R."""
    from smc.distribution._level_dependent.tail import Tail, renewal_after
    from smc.equations import solve
    from smc.equations._accuracy.refinement import with_accurate_entries

    first, width, tail = repeating
    if tail.recurrence != "positive":
        kind = "null recurrent" if tail.recurrence == "null" else "transient"
        raise NotErgodicError(
            f"the chain is {kind}, with drift {tail.drift * width:.6g} from level {first} on, so "
            "it has no stationary distribution. The drift must be negative: lower the load.",
            tail.drift * width,
        )
    solution = with_accurate_entries(solve(tail))
    assert solution.G is not None
    cut = chain._cut(first + width)
    head = stationary_of(cut, tail.up @ solution.G).scaled()
    renewal = renewal_after(head[-tail.phases :], solution)
    above = Tail(first + width, renewal, solution, cut.offsets[first:] - cut.offsets[first])
    return Parts([Table(0, head, cut.offsets), above]), solution


def _with_stretch(chain: LevelDependentQBD, first: int, levels: int) -> Parts:
    """Solve the chain without the levels between `first` and the last repeating one."""
    from smc.distribution._level_dependent.stretch import Stretch, segments_of

    down, local, up = chain._blocks_at(first)
    length, m = levels - 2 - first, len(local)
    segments = segments_of(down, local, up, length)
    whole, fastest = segments[length], max(down.max(), up.max())
    (rises, lost), (falls, gained) = (_in_range(x, fastest) for x in (whole.up, whole.down))
    rows = Rows(first + 3)
    for k in range(first):
        rows.append(*chain._blocks_at(k))
    rows.append(down, local + whole.bottom_loops, rises)
    rows.append(falls, local + whole.top_loops, up)
    rows.append(*chain._blocks_at(levels - 1))
    cut = Cut.of(rows, first + 3)
    vector, split = stationary_of(cut), cut.offsets[first + 1]
    if gained and not vector.mantissas[split:].any():
        raise ConvergenceError(
            f"the levels from {first} on drift up, but are never entered, or too rarely for "
            "floating point. End the chain below them."
        )
    # The upper levels are proportional to the moves up, and inversely so to the moves down.
    vector.exponents[split:] += gained - lost
    pi = vector.scaled()
    middles = {n: segment.middle for n, segment in segments.items() if n > 1}
    parts: list[Part] = [
        Table(0, pi[:split], cut.offsets[: first + 2]),
        Stretch(first, pi[split - m : split + m], middles, np.ones(m)),
        Table(levels - 2, pi[split:], cut.offsets[first + 1 :] - split),
    ]
    return Parts(parts)


def _in_range(moves: Scaled, fastest: float) -> tuple[Array, int]:
    """`moves`, raised by a power of two if they are tiny beside `fastest`, and that power."""
    raised = (
        max(math.frexp(fastest)[1] + LEAST_ORDER - moves.exponent, 0) if moves.matrix.any() else 0
    )
    return moves._replace(exponent=moves.exponent + raised).value(), raised
