"""The interface of a distribution over the states of a chain."""

from __future__ import annotations

from typing import Any

from smc._core.distribution import Distribution


class StateDistribution(Distribution):
    """A distribution over the states of `chain`: the stationary one, or that at some time."""

    chain: Any
    # The `Solution` of `chain` that it was computed from, if the class of the chain has one.
    solution: Any = None
    # Whether it is the stationary distribution. If not, it has a `time`.
    _is_stationary = True
