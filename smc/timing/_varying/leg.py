"""What a method gives for one part of the time."""

from typing import NamedTuple

from smc._types import Array


class Leg(NamedTuple):
    """A row for each of some times, of which the last ends the leg, and the errors that it adds."""

    vectors: Array
    integrals: Array  # of the distribution from the leg's beginning on, if they were asked for
    truncation: float
    rounding: float
    method: str
