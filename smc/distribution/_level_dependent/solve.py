"""The four cases of a level-dependent chain: finite or not, and repeating or not."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smc._core.arguments import require_choice
from smc._core.extended_range import Extended
from smc._kernels.level_dependent import Rows
from smc.chains._level_matrix import LevelMatrix
from smc.chains._table_space import TableSpace
from smc.distribution._level_dependent.distribution import LevelDependentDistribution
from smc.distribution._level_dependent.parts import Part, Parts, Table
from smc.distribution._level_dependent.sources import Exact, Source, Truncated
from smc.errors import ConvergenceError, NotErgodicError
from smc.truncation._elimination import stationary_of
from smc.truncation._stationary import Truncation, checked_tol

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._level_dependent import LevelDependentQBD

# So few repeating levels below a top level are written out.
FEW_REPEATS = 32
# A move across the repeating levels is kept within so many binary orders of the other rates.
LEAST_ORDER = -400


def stationary(
    chain: LevelDependentQBD, method: str = "auto", tol: float | None = None, progress: bool = True
) -> LevelDependentDistribution:
    """There is one method. `tol` is the probability that may be left out, if any has to be."""
    require_choice("method", method, ("auto",))
    return LevelDependentDistribution(chain, _source(chain, checked_tol(tol), progress))


def _source(chain: LevelDependentQBD, tol: float | None, progress: bool) -> Source:
    space = chain._space
    if chain._has_tail:
        return _with_tail(chain)
    if space.top is None or not isinstance(space, TableSpace):
        return Truncated(chain, Truncation(space, tol, progress))
    levels, first = space.top + 1, chain.repeats_from
    if first is not None and levels - first > FEW_REPEATS:
        return Exact(chain, _with_repeats(chain, first, levels))
    matrix = space.lowest(levels)
    vector = stationary_of(matrix)
    return Exact(
        chain, Parts([Table(0, vector.values.scaled(), matrix.offsets)]), None, *vector[1:]
    )


def _with_tail(chain: LevelDependentQBD) -> Exact:
    """Above the first repeating level, an excursion ends as up G says; then π_(k+1) = π_k R."""
    from smc.distribution._level_dependent.tail import Tail, renewal_after
    from smc.equations import solve
    from smc.equations._accuracy.refinement import with_accurate_entries

    space, (tail, width) = chain._space, chain._repeating_qbd()
    assert isinstance(space, TableSpace) and space.repeating is not None
    first = space.repeating[0]
    if tail.recurrence != "positive":
        kind = "null recurrent" if tail.recurrence == "null" else "transient"
        raise NotErgodicError(
            f"the chain is {kind}, with drift {tail.drift * width:.6g} from level {first} on, so "
            "it has no stationary distribution. The drift must be negative: lower the load.",
            tail.drift * width,
        )
    solution = with_accurate_entries(solve(tail))
    assert solution.G is not None
    matrix = space.lowest(first + width)
    vector, offsets = stationary_of(matrix, tail.up @ solution.G), matrix.offsets
    head = vector.values.scaled()
    renewal = renewal_after(head[-tail.phases :], solution)
    above = Tail(first + width, renewal, solution, offsets[first:] - offsets[first])
    return Exact(chain, Parts([Table(0, head, offsets), above]), solution, *vector[1:])


def _with_repeats(chain: LevelDependentQBD, first: int, levels: int) -> Parts:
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
    matrix = LevelMatrix.of(rows, first + 3)
    vector, split = stationary_of(matrix).values, matrix.offsets[first + 1]
    if gained and not vector.mantissas[split:].any():
        raise ConvergenceError(
            f"the levels from {first} on drift up, but are never entered, or too rarely for "
            "floating point. End the chain below them."
        )
    # The upper levels are proportional to the moves up, and inversely so to the moves down.
    shifts = (np.arange(matrix.states) >= split) * (gained - lost)
    pi = Extended(vector.mantissas, vector.exponents + shifts).scaled()
    middles = {n: segment.middle for n, segment in segments.items() if n > 1}
    parts: list[Part] = [
        Table(0, pi[:split], matrix.offsets[: first + 2]),
        Stretch(first, pi[split - m : split + m], middles, np.ones(m)),
        Table(levels - 2, pi[split:], matrix.offsets[first + 1 :] - split),
    ]
    return Parts(parts)


def _in_range(moves: Extended, fastest: float) -> tuple[Array, int]:
    """`moves`, raised by a power of two if they are tiny beside `fastest`, and that power."""
    exponent = int(moves.exponents)
    raised = max(math.frexp(fastest)[1] + LEAST_ORDER - exponent, 0) if moves.mantissas.any() else 0
    return Extended(moves.mantissas, exponent + raised).rounded(), raised
