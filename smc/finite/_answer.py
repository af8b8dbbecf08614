"""What a method returns for an irreducible chain."""

from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.trace import Trace

ASKED_FOR = "it was asked for"
_EPSILON = float(np.finfo(float).eps)
_NO_ITERATIONS = Trace()


class Answer(NamedTuple):
    """The distribution, and an estimate from above of the relative error of each entry."""

    pi: Array
    method: str
    reason: str
    error_estimate: float
    trace: Trace


def rounding_error(states: int, depth: int | None) -> float:
    """The relative error that rounding gives an entry. `depth` moves cross the chain, if known.

    Where rates repeat, the errors of those moves add up and do not cancel.
    """
    return _EPSILON * float(4 + states**0.5 + (states if depth is None else 2 * depth))


def direct_answer(pi: Array, method: str, reason: str, depth: int | None = None) -> Answer:
    return Answer(pi, method, reason, rounding_error(len(pi), depth), _NO_ITERATIONS)


def band_answer(pi: Array, asked: str) -> Answer:
    reason = "the chain is a narrow band" if asked == "auto" else ASKED_FOR
    return direct_answer(pi, "gth", reason)
