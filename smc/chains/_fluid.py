"""Markov fluid queues: a buffer that fills and drains at rates which a finite chain sets."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import real_number
from smc._core.arrays import by_label, frozen
from smc._core.measures import Measure
from smc._core.rates import nonnegative, phase_distribution, real_array, square
from smc._kernels.levels import block_statistics
from smc.chains._base import Chain
from smc.chains._checks import check_rows
from smc.chains._fluid_phases import Drift, MovingPhases, drift_of, moving_phases
from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array, Recurrence, Time


class FluidQueue(Chain):
    """A Markov fluid queue: while a finite chain is in phase i, the level moves at ``rates[i]``.

    The level stays at 0 until a phase with a positive rate comes, and at the capacity until one
    with a negative rate does.

    Parameters
    ----------
    generator : (m, m) array_like
        The rates between the phases, in continuous time. They must have one closed class.
    rates : (m,) array_like
        The net rate in each phase, of any sign or zero. A diagonal matrix will do too.
    capacity : float, optional
        The size of the buffer. By default it is infinite.
    input_rates, output_rates : (m,) array_like or float, optional
        In place of `rates`, which is then their difference. The sojourn time of a drop needs them.
    normalise : bool, optional
        Set the generator's diagonal to minus the rest of each row.

    Raises
    ------
    InvalidChainError
        Naming the argument and the entry at fault.

    Examples
    --------
    A source sends at rate 3 while it is on, into a buffer that drains at rate 2:

    >>> import smc
    >>> fluid = smc.FluidQueue([[-1, 1], [1, -1]], [-2, 1])
    >>> pi = smc.stationary(fluid)
    >>> fluid.drift, round(pi.empty, 12), round(pi.mean(), 12)
    (-0.5, 0.25, 1.5)
    """

    _generator: Array
    _rates: Array
    _capacity: float | None
    _input_rates: Array | None
    _output_rates: Array | None
    _alpha: Array  # the stationary phases
    _drift: Drift

    def __init__(
        self,
        generator: ArrayLike,
        rates: ArrayLike | None = None,
        capacity: float | None = None,
        *,
        input_rates: ArrayLike | None = None,
        output_rates: ArrayLike | None = None,
        normalise: bool = False,
    ) -> None:
        generator, *given = by_label(generator, rates, input_rates, output_rates)
        matrix = _checked_generator(generator, normalise)
        net, inflow, outflow = _checked_rates(len(matrix), *given)
        alpha = phase_distribution(matrix, "the generator")
        if not alpha.dot(net != 0):
            raise InvalidChainError(
                f"once in phase {alpha.argmax()}, the level never changes again: all phases that "
                "it reaches have the net rate 0. Use FiniteChain for the phases alone."
            )
        vars(self).update(
            _generator=frozen(matrix),
            _rates=frozen(net),
            _capacity=_checked_capacity(capacity),
            _input_rates=inflow,
            _output_rates=outflow,
            _alpha=frozen(alpha),
            _drift=drift_of(matrix, net, alpha),
        )

    @property
    def generator(self) -> Array:
        """The rates between the phases, (m, m)."""
        return self._generator

    @property
    def rates(self) -> Array:
        """The net rate in each phase, (m,)."""
        return self._rates

    @property
    def capacity(self) -> float | None:
        """The size of the buffer, or None if it is infinite."""
        return self._capacity

    @property
    def input_rates(self) -> Array | None:
        """The rate at which fluid comes in each phase, if it was given."""
        return self._input_rates

    @property
    def output_rates(self) -> Array | None:
        """The rate at which fluid can leave in each phase, if it was given."""
        return self._output_rates

    @property
    def phases(self) -> int:
        """The number m of phases."""
        return len(self._rates)

    @property
    def time(self) -> Time:
        """Always ``"continuous"``."""
        return "continuous"

    @property
    def drift(self) -> float:
        """The mean net rate. With an infinite buffer, negative means stable."""
        return 0.0 if self._drift.is_null else self._drift.value

    @property
    def recurrence(self) -> Recurrence:
        """``"positive"``, ``"null"`` or ``"transient"``. With a capacity it is the first."""
        if self._capacity is not None or self.drift < 0:
            return "positive"
        return "null" if self.drift == 0 else "transient"

    @cached_property
    def _moving(self) -> MovingPhases:
        return moving_phases(self._generator, self._rates, self._alpha)

    def arguments(self) -> dict[str, Any]:
        return {
            "generator": self._generator,
            "rates": self._rates if self._input_rates is None else None,
            "capacity": self._capacity,
            "input_rates": self._input_rates,
            "output_rates": self._output_rates,
        }

    def arrays(self) -> dict[str, Any]:
        # As diagonal matrices, the rates can be drawn beside the generator.
        given = super().arrays()
        return {name: np.diag(each) if each.ndim == 1 else each for name, each in given.items()}

    def summary(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "phases": self.phases,
            "capacity": self._capacity,
            "drift": self.drift,
            "recurrence": self.recurrence,
        }

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        inherited = super().measures()
        del inherited["pmf"], inherited["pi"]
        return (
            inherited
            | dict.fromkeys(("empty", "full", "loss_rate"), Measure("distribution", "attribute"))
            | {"sojourn_time": Measure("distribution", gives_distribution=True)}
        )

    def __repr__(self) -> str:
        phases = "1 phase" if self.phases == 1 else f"{self.phases} phases"
        buffer = "infinite buffer" if self._capacity is None else f"capacity {self._capacity:g}"
        return f"{type(self).__name__}({phases}, {buffer}, drift {self.drift:.6g})"


def _checked_generator(given: Any, normalise: bool) -> Array:
    matrix = square(given, "generator")
    *_, is_generator = block_statistics(matrix[None], 0)
    if not is_generator:
        check_rows([("generator", matrix)], 0, "continuous", "generator", normalise=normalise)
    return matrix


def _checked_rates(
    phases: int, net: Any, inflow: Any, outflow: Any
) -> tuple[Array, Array | None, Array | None]:
    if net is not None and inflow is None and outflow is None:
        return _by_phase(net, "rates", phases), None, None
    if net is not None or inflow is None or outflow is None:
        raise InvalidChainError(
            "give either rates, the net rate in each phase, or both input_rates and output_rates."
        )
    inflow, outflow = (
        frozen(nonnegative(_by_phase(given, name, phases, may_be_one=True), name))
        for name, given in (("input_rates", inflow), ("output_rates", outflow))
    )
    return inflow - outflow, inflow, outflow


def _by_phase(given: Any, name: str, phases: int, *, may_be_one: bool = False) -> Array:
    """A rate for each phase, from a row, a column or a diagonal matrix."""
    array = real_array(given, name)
    if array.size == phases == max(array.shape, default=1):
        return array.ravel()
    if may_be_one and array.size == 1:
        return np.full(phases, array.item())
    if array.shape == (phases, phases) and np.array_equal(array, np.diag(array.diagonal())):
        return array.diagonal().copy()
    raise InvalidChainError(
        f"{name} needs a rate for each of the {phases} phases, as a vector or a diagonal matrix, "
        f"but has shape {array.shape}."
    )


def _checked_capacity(given: Any) -> float | None:
    if given is None or (isinstance(given, float) and given == math.inf):
        return None
    try:
        return real_number("capacity", given, positive=True)
    except InvalidOptionError as error:
        raise InvalidChainError(f"{error} Leave it out for an infinite buffer.") from None
