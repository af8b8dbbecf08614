"""The table of methods, and the running of one along a route."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smc._core.arrays import as_matrix
from smc._core.choices import require_choice
from smc._kernels.linalg import Monitor, Outcome
from smc._types import Array
from smc.chains import GIM1
from smc.chains._skip_free import SkipFree
from smc.equations._equation import Equation, Form
from smc.equations._methods import cyclic_reduction, functional, invariant_subspace
from smc.equations._methods.anderson import anderson
from smc.equations._methods.doubling import doubling
from smc.equations._methods.explicit import explicit
from smc.equations._methods.ght import ght
from smc.equations._methods.pointwise_cr import pointwise_cyclic
from smc.equations._methods.ramaswami_reduction import ramaswami
from smc.equations._problem import Run, Task, spectral_radius
from smc.equations._settings import Settings
from smc.equations._solution import Solution
from smc.equations._transforms.duals import dual_form
from smc.equations._transforms.shifts import shifted
from smc.errors import InvalidChainError, InvalidOptionError


class Method(NamedTuple):
    """An algorithm, and how it is to be used.

    Attributes
    ----------
    shifts
        What shift="auto" tries in turn. Empty if the method takes no shift.
    wants_recurrent
        Whether dual="auto" should first make a transient equation recurrent.
    polish
        Whether rounding errors build up in it, so that a few U-based steps improve its answer.
    least_entry
        Its answer is given up if an entry is below this share of the mean entry.
    one_column
        Whether a shift to zero is first tried on one column of the blocks, and then on all.
    """

    run: Callable[[Task], Run]
    shifts: tuple[str, ...] = ("none",)
    takes_start: bool = False
    takes_gth: bool = False
    wants_recurrent: bool = False
    polish: bool = True
    least_entry: float = 0
    one_column: bool = False


_ITERATION: dict[str, Any] = {"takes_start": True, "polish": False}
_TABLE = {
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
_POINTWISE = Method(pointwise_cyclic, ("double", "none"), wants_recurrent=True, one_column=True)


def method_named(name: str, equation: Equation, gth: bool) -> Method:
    return _POINTWISE if name == "cr" and not (gth or equation.is_quadratic) else _TABLE[name]


def require_fit(method: Method, settings: Settings) -> None:
    """Refuse options that the named method has no use for."""
    for option, given, taken in (
        ("gth=True", settings.gth, lambda method: method.takes_gth),
        ("a start", settings.start is not None, lambda method: method.takes_start),
        ("a shift", settings.shift not in ("auto", "none"), lambda method: method.shifts),
    ):
        if given and not taken(method):
            able = ", ".join(repr(name) for name, other in _TABLE.items() if taken(other))
            raise InvalidOptionError(
                f"method={settings.method!r} does not take {option}. These do: {able}."
            )


class Route(NamedTuple):
    """One way to the answer: a method with its shift and dual, and why it was chosen."""

    name: str
    method: Method
    shift: str
    dual: str
    reason: str
    costly: bool = False  # worth it only if nothing so far has come close

    @property
    def is_subtraction_free(self) -> bool:
        return self.method.takes_gth and self.shift == "none"

    def __str__(self) -> str:
        return f"{self.name} (shift {self.shift}, dual {self.dual})"


def follow(route: Route, chain: SkipFree, own: Form, settings: Settings, monitor: Monitor) -> Run:
    """Run the route's method. The result holds the user's G or R."""
    dual = dual_form(chain, own, route.dual, route.is_subtraction_free)
    form = shifted(dual, route.shift, route.method.one_column)
    start = None
    if route.method.takes_start and settings.start is not None:
        start = _start(settings.start, chain, dual, form)
    run = route.method.run(Task(form.equation, settings, monitor, start))
    answer = form.to_answer(run.x)
    least = route.method.least_entry
    if least and run.outcome == Outcome.CONVERGED and not answer.min() >= least * answer.mean():
        return Run(answer, Outcome.DIVERGED, "some entries are too small for it")
    if not chain._walk.irreducible:
        # Rounding noise must not link classes of phases that the chain keeps apart.
        for group in chain._walk.classes:
            answer[np.ix_(group.phases, np.setdiff1d(np.arange(chain.phases), group.phases))] = 0
    return run if answer is run.x else Run(answer, run.outcome, run.remark)


def _start(start: Any, chain: SkipFree, dual: Form, form: Form) -> Array:
    m = chain.phases
    if isinstance(start, str):
        if start == "zero":
            return np.zeros((m, m))
        return form.from_answer(dual.to_answer(np.eye(m) * spectral_radius(dual.equation)))
    return np.ascontiguousarray(form.from_answer(start))


def checked_start(start: Any, chain: SkipFree) -> Any:
    """`start` as None, one of its names, or a private matrix."""
    if isinstance(start, str):
        require_choice("start", start, ("zero", "identity"))
        return start
    name = "R" if isinstance(chain, GIM1) else "G"
    if isinstance(start, Solution) and (start := getattr(start, name)) is None:
        raise InvalidOptionError(f"start is a solution without {name}, which this chain needs.")
    try:
        matrix = np.array(as_matrix("start", start, (chain.phases, chain.phases)), order="C")
    except InvalidChainError as error:
        raise InvalidOptionError(str(error)) from None
    if not np.isfinite(matrix).all():
        raise InvalidOptionError(f"start must be a guess at {name}, but has NaN or infinity.")
    return matrix
