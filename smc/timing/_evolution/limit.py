"""The limit of a chain, against which uniformisation sees that it has settled."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from smc._core.graphs import members, strong_components
from smc._core.periods import cyclic_classes
from smc._types import Array, Indices
from smc.chains import FiniteChain
from smc.errors import SMCError
from smc.finite import stationary
from smc.timing._evolution.dynamics import Dynamics

_MOST_CLASSES = 1000


class Limit:
    """Parts of the state space, each with a fixed shape, among which the mass only rotates.

    A part is an absorbing state, or a cyclic class of a closed class. Since P does not increase
    the 1-norm, a vector that is close to such a mixture stays as close for ever.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._part = np.arange(dynamics.size)  # each part goes by the number of one of its states
        self._shape = (dynamics.exit_rates == 0).astype(float)
        self._cycles: list[Indices] = []
        self.error = 0.0

    def add(self, states: Indices, pi: Array, error: float) -> None:
        """Take in a closed class with the distribution `pi`, which has this relative `error`."""
        dynamics, classes = self._dynamics, [states]
        if dynamics.discrete and not dynamics.stay[states].any():
            classes = cyclic_classes(dynamics.rates, states)
        self._shape[states], self.error = pi * len(classes), max(self.error, error)
        for each in classes:
            self._part[each] = each[0]
        self._cycles.append(np.array([each[0] for each in classes]))

    def after(self, vector: Array, steps: int = 0) -> Array:
        """The mixture with the masses of `vector`, so many steps later."""
        mass = np.bincount(self._part, vector, len(vector))
        for cycle in self._cycles:
            mass[cycle] = np.roll(mass[cycle], steps % len(cycle))
        return mass[self._part] * self._shape

    def average(self, vector: Array, steps: int) -> Array:
        """The mean of `after` over 0, ..., steps - 1."""
        mass = np.bincount(self._part, vector, len(vector))
        for cycle in self._cycles:
            turns, rest = divmod(steps, len(cycle))
            last_turn = sum(np.roll(mass[cycle], step) for step in range(rest))
            mass[cycle] = (float(turns) * mass[cycle].sum() + last_turn) / float(steps)
        return mass[self._part] * self._shape


LimitFinder = Callable[[Dynamics], Limit | None]


def limit_by_classes(dynamics: Dynamics) -> Limit | None:
    """From the stationary distribution of each closed class; None if one cannot be had."""
    class_of, closed = strong_components(dynamics.rates)
    limit, wanted = Limit(dynamics), closed & (np.bincount(class_of) > 1)
    if wanted.sum() > _MOST_CLASSES:
        return None
    for states in members(class_of, wanted) if wanted.any() else []:
        rates = dynamics.rates[states][:, states]
        generator = rates - sp.diags_array(dynamics.exit_rates[states])
        try:
            found = stationary(FiniteChain(generator, time="continuous"))
        except SMCError:
            return None
        limit.add(states, found.pi, found.error_estimate)
    return limit
