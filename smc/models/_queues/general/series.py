"""Truncated power series, from which the moments of times are read."""

from __future__ import annotations

import math

import numpy as np

from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._processes.general_time import GeneralTime

MAX_ORDER = 20


def require_order(order: int) -> None:
    if order > MAX_ORDER:
        raise SizeLimitError(
            f"the order {order} is past the limit of {MAX_ORDER} for moments of a queue with "
            "general service."
        )


def series_of(time: GeneralTime, order: int) -> Array:
    """The coefficients of E exp(u X / mean), up to u^order."""
    higher = (time.moment(r) / time.mean**r / math.factorial(r) for r in range(2, order + 1))
    return np.array([1.0, 1.0, *higher])[: order + 1]


def product(left: Array, right: Array) -> Array:
    """The product of two power series, as far as the first goes."""
    return np.convolve(left, right)[: len(left)]


def compose(outer: Array, inner: Array) -> Array:
    """The power series of the polynomial `outer` at the series `inner`, by Horner's rule."""
    result = np.zeros(len(inner))
    for coefficient in outer[::-1]:
        result = product(result, inner)
        result[0] += coefficient
    return result
