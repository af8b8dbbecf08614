"""The table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from smc.equations._equation import Equation
from smc.equations._methods import cyclic_reduction, functional, invariant_subspace
from smc.equations._methods.anderson import anderson
from smc.equations._methods.doubling import doubling
from smc.equations._methods.explicit import explicit
from smc.equations._methods.ght import ght
from smc.equations._methods.pointwise_cr import pointwise_cyclic
from smc.equations._methods.ramaswami_reduction import ramaswami
from smc.equations._problem import MethodResult, Problem
from smc.equations._settings import Settings
from smc.errors import InvalidOptionError


class Method(NamedTuple):
    """An algorithm, and how it is to be used.

    Attributes
    ----------
    run
        The algorithm.
    shifts
        What shift="auto" tries in turn. Empty if the method takes no shift.
    takes_start, takes_gth
        Whether it has a use for these options.
    wants_recurrent
        Whether dual="auto" should first make a transient equation recurrent.
    polish
        Whether rounding errors build up in it, so that a few U-based steps improve its answer.
    least_entry
        Its answer is given up if an entry is below this share of the mean entry.
    one_column
        Whether a shift to zero is first tried on one column of the blocks, and then on all.
    """

    run: Callable[[Problem], MethodResult]
    shifts: tuple[str, ...] = ("none",)
    takes_start: bool = False
    takes_gth: bool = False
    wants_recurrent: bool = False
    polish: bool = True
    least_entry: float = 0
    one_column: bool = False


_ITERATION: dict[str, Any] = {"takes_start": True, "polish": False}
TABLE = {
    "cr": Method(cyclic_reduction.cyclic, ("one", "none"), takes_gth=True),
    "lr": Method(cyclic_reduction.logarithmic, ("one", "none"), takes_gth=True),
    "natural": Method(functional.natural, **_ITERATION),
    "traditional": Method(functional.traditional, **_ITERATION),
    "u-based": Method(functional.u_based, **_ITERATION),
    "anderson": Method(anderson, wants_recurrent=True, **_ITERATION),
    "newton": Method(functional.newton, ("one", "none"), takes_start=True),
    "sign": Method(invariant_subspace.sign),
    "balzer": Method(invariant_subspace.balzer),
    "schur": Method(invariant_subspace.schur),
    "doubling": Method(doubling, ("one", "none")),
    "ramaswami": Method(ramaswami, ("one", "none")),
    "ght": Method(ght, (), **_ITERATION),
    "explicit": Method(explicit, (), polish=False),
}
# What "cr" means for more than three blocks.
POINTWISE = Method(pointwise_cyclic, ("double", "none"), wants_recurrent=True, one_column=True)


def method_named(name: str, equation: Equation, gth: bool) -> Method:
    """The method that a name stands for on this equation."""
    if name == "cr" and not gth and not equation.is_quadratic:
        return POINTWISE
    return TABLE[name]


def require_fit(method: Method, settings: Settings) -> None:
    """Refuse options that the named method has no use for."""
    for option, given, taken in (
        ("gth=True", settings.gth, lambda method: method.takes_gth),
        ("a start", settings.start is not None, lambda method: method.takes_start),
        ("a shift", settings.shift not in ("auto", "none"), lambda method: method.shifts),
    ):
        if given and not taken(method):
            able = ", ".join(repr(name) for name, other in TABLE.items() if taken(other))
            raise InvalidOptionError(
                f"method={settings.method!r} does not take {option}. These do: {able}."
            )
