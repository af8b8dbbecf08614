"""First passages: to a set of states, or to a level."""

from __future__ import annotations

from typing import Any

import numpy as np

from smc.chains import FiniteChain
from smc.errors import InvalidOptionError
from smc.finite._jumps import compressed
from smc.timing._arguments import checked_level, finite_start, finite_target, level_start
from smc.timing._hitting import restricted
from smc.timing._levels import window_of
from smc.timing._passage.descent import Descent
from smc.timing._passage.finite import FinitePassage
from smc.timing._passage.passage_time import ContinuousPassageTime, DiscretePassageTime, PassageTime


def first_passage(chain: Any, start: Any, to: Any, *, progress: bool = True) -> PassageTime:
    """The distribution of the time until the chain first is in the target.

    Parameters
    ----------
    chain : FiniteChain, or chain with levels
    start : state, array_like, dict or distribution
        As for `transient`. Mass that starts in the target takes the time 0.
    to : list of states, callable, or int
        For a finite chain: states, by label if there are labels, or a predicate of the state. For
        a chain with levels: a level. A jump past it counts as reaching it.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.

    Returns
    -------
    PassageTime

    Notes
    -----
    Each moment takes one solve with the GTH factors of the states outside the target. On the way
    down, repeating levels enter through the Taylor coefficients of G(s), so that there is no
    truncation. The distribution function is the transient mass in the target, made absorbing.

    Examples
    --------
    The busy period of an M/M/1 queue at load 1/2, and the time until it first holds 100 jobs:

    >>> import smc
    >>> queue = smc.QBD(2, -3, 1)
    >>> smc.first_passage(queue, (1, 0), 0)
    PassageTime(continuous time, mean 1, standard deviation 1.73205)
    >>> print(f"{smc.first_passage(queue, (0, 0), 100).mean():.6e}")
    2.535301e+30
    """
    find = _to_states if isinstance(chain, FiniteChain) else _to_level
    passage = find(chain, start, to)
    return (DiscretePassageTime if passage.discrete else ContinuousPassageTime)(passage, progress)


def _to_states(chain: FiniteChain, start: Any, to: Any) -> FinitePassage | Descent:
    vector, target = finite_start(chain, start), finite_target(chain, to)
    inner, rows = restricted(compressed(chain._rates()), ~target)
    stay = chain.matrix.diagonal()[~target] if chain.time == "discrete" else None
    exits, atom = rows @ target.astype(float), float(vector[target].sum())
    return FinitePassage(inner, exits, vector[~target], atom, chain.time, stay=stay)


def _to_level(chain: Any, start: Any, to: Any) -> FinitePassage | Descent:
    first = level_start(chain, start)
    if isinstance(to, list | tuple | np.ndarray) and len(to) == 1:
        to = to[0]
    level = checked_level(chain, "to, the level to reach,", to)
    if first.lowest >= level and (first.highest > level or level == 0):
        return Descent(chain, first, level)
    if first.highest > level:
        raise InvalidOptionError(
            f"start has mass both below and above level {level}. Take the two sides one by one."
        )
    window = window_of(chain, 0, level)
    atom = first.mass_in(level)
    return FinitePassage(window.rates, window.above, window.vector(first), atom, chain.time)
