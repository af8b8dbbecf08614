"""Markovian arrivals of several classes of jobs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arrays import frozen
from smc._core.labels import aligned
from smc._core.rates import balance_rows, rate_matrix
from smc._types import Array
from smc.errors import InvalidChainError, InvalidOptionError
from smc.models._processes.arrivals import MAP


class MarkedMAP(MAP):
    """A Markovian arrival process whose jobs belong to classes.

    As a `MAP` it is the stream of all jobs, whatever their class.

    Parameters
    ----------
    d0 : (m, m) array_like
        The rates of the phase changes without an arrival.
    marks : dict
        ``marks[name]`` holds the (m, m) rates of the phase changes that bring a job of that class.
        With `d0` they sum to a generator.
    normalise : bool, optional
        Set the diagonal so that each row sums to 0. Without it, only rows that miss by the
        rounding of their printed digits are repaired, with a warning.

    Examples
    --------
    >>> from smc.models import MarkedMAP
    >>> MarkedMAP([[-3]], {"web": [[2]], "batch": [[1]]}).rates
    {'web': 2.0, 'batch': 1.0}
    """

    def __init__(
        self, d0: ArrayLike, marks: Mapping[Any, ArrayLike], *, normalise: bool = False
    ) -> None:
        if not isinstance(marks, Mapping) or not marks or None in marks:
            raise InvalidOptionError(
                "marks must be a dict with a matrix for each class, such as {'web': d_web, "
                "'batch': d_batch}. A class cannot be named None."
            )
        given = list(marks.values())
        if any(type(block) is not np.ndarray for block in (d0, *given)):
            d0, *given = aligned(d0, *given)
        silent = rate_matrix(d0, "d0", has_diagonal=True)
        blocks = [silent]
        for name, block in zip(marks, given, strict=True):
            blocks.append(rate_matrix(block, f"marks[{name!r}]"))
            if blocks[-1].shape != silent.shape:
                raise InvalidChainError(
                    f"d0 has shape {silent.shape} and marks[{name!r}] {blocks[-1].shape}. They "
                    "must be the same."
                )
        stack = np.array(blocks)
        balance_rows(stack, "d0 and the marks together", normalise=normalise)
        self._classes, self._marks = tuple(marks), frozen(stack[1:])
        self._set(np.array([stack[0], sum(blocks[2:], blocks[1])]))

    @property
    def classes(self) -> tuple[Hashable, ...]:
        """The names of the classes."""
        return self._classes

    @property
    def marks(self) -> dict[Hashable, Array]:
        """The rates of the phase changes that bring a job, by class."""
        return dict(zip(self._classes, self._marks, strict=True))

    @property
    def rates(self) -> dict[Hashable, float]:
        """The mean number of jobs per unit of time, by class."""
        rates = self._marks.sum(axis=2) @ self._phase
        return dict(zip(self._classes, rates.tolist(), strict=True))

    def arguments(self) -> dict[str, Any]:
        return {"d0": self.d0, "marks": self.marks}

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"rates": {str(name): x for name, x in self.rates.items()}}

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, classes {', '.join(map(repr, self._classes))}>"
