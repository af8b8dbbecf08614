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
from smc.errors import ConvergenceError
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
    if not isinstance(space, TableSpace) or (space.top is None and space.repeating is None):
        return Truncated(chain, Truncation(space, tol, progress))
    first, width = space.repeating or (0, 0)
    is_written_out = space.top is not None and (not first or space.top - first < FEW_REPEATS)
    if chain._is_wide and not is_written_out:
        from smc.distribution._level_dependent import geometric

        phases = int(np.ptp(space.first_states([first, first + width])))
        if space.top is not None:
            is_written_out = (space.top - first) * phases <= geometric.sparse_states(phases) / 2
        elif source := geometric.with_geometric_tail(chain, progress):
            return source
        if phases > geometric.MOST_DENSE_PHASES and not is_written_out:
            return Truncated(chain, Truncation(space, tol, progress))
    if space.top is None:
        return _with_tail(chain, space, first + width)
    if not is_written_out:
        return Exact(chain, _with_repeats(chain, first, space.top + 1))
    matrix = space.lowest(space.top + 1)
    vector = stationary_of(matrix)
    return Exact(chain, Parts([Table(0, vector.values.scaled(), matrix.offsets)]), *vector[1:])


def _with_tail(chain: LevelDependentQBD, space: TableSpace, count: int) -> Exact:
    """Above the first `count` levels, an excursion ends as up G says; then π_(k+1) = π_k R."""
    from smc.distribution._level_dependent.tail import Tail, renewal_after, solution_of

    solution, matrix = solution_of(chain), space.lowest(count)
    tail, width = chain._repeating_qbd()
    assert solution.G is not None
    vector = stationary_of(matrix, tail.up @ solution.G)
    head, offsets = vector.values.scaled(), matrix.offsets[count - width :]
    renewal = renewal_after(head[-tail.phases :], solution)
    above = Tail(count, renewal, solution, offsets - offsets[0])
    return Exact(chain, Parts([Table(0, head, matrix.offsets), above]), *vector[1:])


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
