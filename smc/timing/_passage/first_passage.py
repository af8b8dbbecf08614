"""First passages: to a set of states, or to a level."""

from __future__ import annotations

from typing import Any

from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.timing._absorbing import restricted
from smc.timing._arguments import checked_chain, finite_start, finite_target
from smc.timing._passage.finite import FinitePassage
from smc.timing._passage.infinite import InfinitePassage
from smc.timing._passage.passage import Passage
from smc.timing._passage.passage_time import ContinuousPassageTime, DiscretePassageTime, PassageTime
from smc.timing._start import infinite_start, infinite_target


def first_passage(chain: Any, start: Any, to: Any, *, progress: bool = True) -> PassageTime:
    """The distribution of the time until the chain first is in the target.

    Parameters
    ----------
    chain : FiniteChain, or chain with levels or unbounded coordinates
    start : state, array_like, dict or distribution
        As for `transient`. Mass that starts in the target takes the time 0.
    to : list of states, callable, str or int
        States, by label if there are labels, or a predicate of the state. For a finite chain it may
        also be a name in `chain.sets`, or a truth value for each state. For a chain with levels it
        may be a level, and then a jump past it counts as reaching it.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.

    Returns
    -------
    PassageTime

    Notes
    -----
    Each moment takes one solve on the states outside the target, and the distribution function is
    the transient mass in the target, made absorbing. Repeating levels enter the moments through
    the Taylor coefficients of G(s), with no truncation. Otherwise an infinite chain is solved in a
    window, which grows until a bound on the effect of what escapes from it is negligible.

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
    passage: Passage
    if isinstance(checked_chain(chain), FiniteChain):
        passage = _finite_passage(chain, start, to)
    else:
        first = infinite_start(chain, start)
        passage = InfinitePassage(chain, first, infinite_target(space_of(chain), "to", to, first))
    return (DiscretePassageTime if passage.discrete else ContinuousPassageTime)(passage, progress)


def _finite_passage(chain: FiniteChain, start: Any, to: Any) -> FinitePassage:
    vector, target = finite_start(chain, start), finite_target(chain, to)
    inner, rows = restricted(chain._rates(), ~target)
    stay = chain.matrix.diagonal()[~target] if chain.time == "discrete" else None
    exits, atom = rows @ target.astype(float), float(vector[target].sum())
    return FinitePassage(inner, exits, vector[~target], atom, chain.time, stay=stay)
