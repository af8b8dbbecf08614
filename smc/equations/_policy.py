"""The automatic choices: which strategies are tried, in which order, and what is good enough.

Every strategy's answer is certified. The first that is good enough is returned; failing that, the
best, if it is acceptable.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from smc.chains import GIM1, QBD
from smc.chains._checks import EPS
from smc.chains._skip_free import SkipFree
from smc.equations._equation import Equation
from smc.equations._methods.anderson import anderson
from smc.equations._methods.cyclic_reduction import centred_cyclic, cyclic, quadratic_size
from smc.equations._methods.explicit import is_explicit
from smc.equations._methods.low_rank import find_factors
from smc.equations._methods.table import Method, method_named, require_fit
from smc.equations._settings import Settings
from smc.equations._transforms.duals import has_dual

# Regrouped sizes up to which subtraction-free cyclic reduction is the first choice, and up to
# which it is the first fallback.
SMALL, MODERATE = 32, 100
# From this size on, a QBD is examined for low rank, and for a faster change of variable.
LARGE_QBD = 48
# A QBD gets this many U-based steps from a good start: cyclic reduction costs about twenty.
QBD_STEPS = 8
# Costly fallbacks are left out once the relative error is known to be below this.
CLOSE = 1e-10


class Strategy(NamedTuple):
    """One way to the answer: a method with its shift and dual, and why it was chosen."""

    name: str
    method: Method
    shift: str
    dual: str
    reason: str
    costly: bool = False  # worth it only if nothing so far has come close
    receiver: str = "equal"  # how a shift to zero is shared among the columns of the blocks

    @property
    def is_subtraction_free(self) -> bool:
        return self.method.takes_gth and self.shift == "none"

    def __str__(self) -> str:
        return f"{self.name} (shift {self.shift}, dual {self.dual})"


SAFEST = Method(cyclic, takes_gth=True)
CENTRED = Method(centred_cyclic, polish=False, least_entry=1e-5)
SMALL_QBD = Strategy(
    "cr", SAFEST, "none", "none", "without subtraction it is fast and safe on a QBD"
)


def acceptable(settings: Settings) -> float:
    """The relative error beyond which no answer is returned."""
    return 1e-8 if settings.tol is None else max(1e-8, 1000 * settings.tol)


def good_enough(equation: Equation, settings: Settings) -> float:
    """The relative error at which no further strategy is tried."""
    if settings.method != "auto":
        return acceptable(settings)
    return max(3e-13, 400 * equation.size * EPS, 100 * (settings.tol or 0))


def takes_small_qbd_path(chain: SkipFree, equation: Equation) -> bool:
    """Whether the first strategy of the default options is SMALL_QBD."""
    return type(chain) is QBD and equation.size < LARGE_QBD and not is_explicit(equation)


def strategies(chain: SkipFree, equation: Equation, settings: Settings) -> Iterator[Strategy]:
    """The strategies to try, in order."""
    case = chain, equation, settings
    if settings.method != "auto":
        require_fit(method_named(settings.method, equation, settings.gth), settings)
        yield from _variants(settings.method, "it was asked for", *case)
        return
    if settings.shift not in ("auto", "none"):
        yield from _variants("cr", "a shift was asked for", *case)
        yield from _variants("newton", "a shift was asked for", *case)
        return
    dual = _plain_dual(chain) if settings.dual == "auto" else settings.dual
    if settings.gth:
        yield Strategy("cr", SAFEST, "none", dual, "gth=True asks for a subtraction-free method")
        return
    if is_explicit(equation):
        method = method_named("explicit", equation, False)
        yield Strategy("explicit", method, "none", dual, "a block has rank at most one")

    if equation.is_quadratic:
        if settings.start is not None:
            yield _brief(next(_variants("anderson", "a start was given", *case)))
        elif equation.size >= LARGE_QBD and find_factors(equation):
            yield _brief(next(_variants("anderson", "a block has low rank", *case)))
        elif equation.size >= LARGE_QBD and settings.shift == "auto" and _suits_centre(equation):
            yield Strategy("cr", CENTRED, "one", dual, "the blocks are large and dense")
        yield SMALL_QBD._replace(dual=dual)
        return

    size = quadratic_size(equation)
    safest = Strategy("cr", SAFEST, "none", dual, "without subtraction it is the safest method")
    if size <= SMALL and settings.start is None:
        yield safest
    accelerated = _variants("anderson", "it is the cheapest method for many blocks", *case)
    yield next(accelerated)
    if size <= MODERATE:
        yield safest
    from smc.equations._accuracy.examination import is_within_reach_of_newton
    from smc.equations._accuracy.newton import EXTENDED_NEWTON

    yield next(_variants("newton", "it converges quadratically", *case))._replace(costly=True)
    if is_within_reach_of_newton(equation):
        reason = "it converges however slowly the phases mix"
        yield Strategy("newton", EXTENDED_NEWTON, "none", dual, reason, costly=True)
    yield from accelerated
    for strategy in _variants("cr", "it converges quadratically", *case):
        yield strategy._replace(costly=True)
    if size > MODERATE:
        yield safest._replace(costly=True)
    if isinstance(chain, GIM1) and settings.dual == "auto":
        newton = method_named("newton", equation, False)
        yield Strategy(
            "newton", newton, "none", "none", "it needs no scaling by a dual", costly=True
        )


def _variants(
    name: str, reason: str, chain: SkipFree, equation: Equation, settings: Settings
) -> Iterator[Strategy]:
    """The strategies of one method: its duals and shifts, where the user has left them open."""
    method = method_named(name, equation, settings.gth)
    shifts = (settings.shift,) if settings.shift != "auto" else method.shifts or ("none",)
    for dual in _duals(chain, equation, settings, method):
        for shift in ("none",) if settings.gth else shifts:
            has_choice = method.one_column and shift != "none"
            for receiver in ("column", "arrivals", "equal") if has_choice else ("equal",):
                yield Strategy(name, method, shift, dual, reason, receiver=receiver)


def _suits_centre(equation: Equation) -> bool:
    """Whether G is likely to have no tiny entry, and the load is high enough to save steps."""
    dense = equation.irreducible and any(block.all() for block in equation.blocks)
    return dense and equation.relative_drift < 1


def _brief(strategy: Strategy) -> Strategy:
    return strategy._replace(
        method=strategy.method._replace(run=partial(anderson, full_steps=QBD_STEPS))
    )


def _plain_dual(chain: SkipFree) -> str:
    """The dual that changes the least."""
    return "ramaswami" if isinstance(chain, GIM1) and has_dual(chain._phase_process) else "none"


def _duals(chain: SkipFree, equation: Equation, settings: Settings, method: Method) -> list[str]:
    if settings.dual != "auto":
        return [settings.dual]
    tilt = method.wants_recurrent or (isinstance(chain, GIM1) and not settings.gth)
    bright = ["bright"] * (tilt and equation.irreducible and equation.drifts_up)
    return [*bright, _plain_dual(chain)]
