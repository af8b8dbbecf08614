"""The automatic choices: which strategies are tried, in which order, and what is good enough.

A linear method is cheapest where it converges well, which is not known beforehand. It therefore
gets as many steps as the quadratic method after it would cost, and so at most doubles the time.

Every strategy's answer is certified. The first that is good enough is returned; failing that, the
best, if it is acceptable.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from smc._kernels.levels import bandwidth, has_full_block
from smc._types import Array
from smc.chains import GIM1
from smc.chains._checks import EPS
from smc.chains._skip_free import SkipFree
from smc.equations._accuracy import thresholds
from smc.equations._equation import Equation
from smc.equations._methods.anderson import anderson
from smc.equations._methods.cyclic_reduction import (
    SCALED_LIMIT,
    UNSHIFTED_LIMIT,
    Shortcuts,
    cyclic,
    quadratic_size,
    scaled_cyclic,
    strip_levels,
)
from smc.equations._methods.table import TABLE, Method, method_named, require_fit
from smc.equations._problem import MethodResult, Problem
from smc.equations._settings import Settings
from smc.equations._transforms.duals import has_dual

# Regrouped sizes up to which subtraction-free cyclic reduction is the first choice, and up to
# which it is the first fallback for any number of blocks.
SMALL, MODERATE = 32, 100
# From these sizes on, a QBD is examined for low rank, and a dense one takes the scaled reduction.
LARGE_QBD, DENSE_QBD = 88, 16
# Below this relative drift, certifying that of a small QBD would cost more than it saves.
SCALED_DRIFT = 0.01
# A QBD gets this many U-based steps from a good start: cyclic reduction costs about twenty.
QBD_STEPS = 8
# Jumps down are long from this many levels on, if these have at least that many states together.
LONG_JUMP, LONG_JUMP_STATES = 4, 64
# Cyclic reduction of N levels as one costs about as much as this times N steps of ght.
GHT_STEPS = 15
# Beyond this (K + 30) m³, a step of Newton's method takes over a minute, or gigabytes.
MAX_EXTENDED_WORK = 4e10
# Cyclic reduction starts with a strip of levels from this size on, if the blocks are banded to this
# share of their size and the strip has that many levels. Smaller strips gain nothing.
STRIP_SIZE, STRIP_BANDWIDTH, STRIP_LEVELS = 64, 1 / 8, 3
# From this size on, it ends on thin factors once its blocks have low rank.
THIN_SIZE = 96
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


class SmallQBDLimits(NamedTuple):
    """What the kernel for small QBDs needs of the choices here, and its tests of an answer."""

    # The error bound that is accepted at once, for each number of phases that counts as small.
    small_bounds: tuple[float, ...] = tuple(map(thresholds.small_bound, range(LARGE_QBD)))
    max_iter: int = UNSHIFTED_LIMIT
    scaled_size: int = DENSE_QBD
    scaled_drift: float = SCALED_DRIFT
    scaled_tol: float = 3e-13  # Its estimate is mostly 30 times too high; `residual` checks it.
    scaled_max_iter: int = SCALED_LIMIT
    least_entry: float = thresholds.LARGE_ENTRY
    residual: float = thresholds.ROUGH_RESIDUALS[0]
    entry_residual: float = thresholds.NOISE_RESIDUAL
    entry_error: float = thresholds.ENTRY_ERROR


_BRACKET_ONLY = Shortcuts()


def shortcuts_for(blocks: Array) -> Shortcuts:
    """The variant of subtraction-free cyclic reduction for these three blocks."""
    m = blocks.shape[1]
    if m < min(STRIP_SIZE, THIN_SIZE):
        return _BRACKET_ONLY
    band = bandwidth(blocks, int(STRIP_BANDWIDTH * m)) if m >= STRIP_SIZE else 0
    levels = strip_levels(m, band) if band else 0
    return Shortcuts(levels if levels >= STRIP_LEVELS else 0, band, thin_tail=m >= THIN_SIZE)


SAFEST = Method(partial(cyclic, shortcuts_for=shortcuts_for), takes_gth=True)
SCALED = Strategy(
    "cr", Method(scaled_cyclic, polish=False, least_entry=1e-5), "one", "none", "a block is dense"
)
EXPLICIT = Strategy("explicit", TABLE["explicit"], "none", "none", "a block has rank at most one")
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


def is_within_reach_of_newton(equation: Equation) -> bool:
    """Whether Newton's method in extended precision takes an acceptable time."""
    return (len(equation.blocks) + 30) * equation.size**3 <= MAX_EXTENDED_WORK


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
    if equation.rank_one_block is not None:
        yield EXPLICIT._replace(dual=dual)
    if _has_long_jumps(equation, settings) and dual == "none":
        ght = method_named("ght", equation, False)
        ght = ght._replace(run=partial(_with_step_limit, ght.run, GHT_STEPS * settings.max_down))
        yield Strategy("ght", ght, "none", dual, "one block row of G determines the others")
    yield from (_for_three_blocks if equation.is_quadratic else _for_many_blocks)(dual, *case)


def _for_three_blocks(
    dual: str, chain: SkipFree, equation: Equation, settings: Settings
) -> Iterator[Strategy]:
    case, is_large = (chain, equation, settings), equation.size >= LARGE_QBD
    if settings.start is not None:
        yield _anderson(QBD_STEPS, "a start was given", *case)
    elif is_large and equation.factors:
        yield _anderson(QBD_STEPS, "a block has low rank", *case)
    elif equation.size >= DENSE_QBD and settings.shift == "auto" and _suits_scaling(equation):
        yield SCALED._replace(dual=dual)
    yield SMALL_QBD._replace(dual=dual)


def _for_many_blocks(
    dual: str, chain: SkipFree, equation: Equation, settings: Settings
) -> Iterator[Strategy]:
    case, size = (chain, equation, settings), quadratic_size(equation)
    safest = Strategy("cr", SAFEST, "none", dual, "without subtraction it is the safest method")
    # What regrouped cyclic reduction and Newton's method cost, in steps of the U-based iteration.
    count, m = len(equation.blocks), equation.size
    regrouping, newton = 100 * (count - 2) ** 3 // count, 250 + 30 * m // count
    regroups_early = size <= MODERATE or regrouping <= 3 * newton

    if size <= SMALL and settings.start is None:
        yield safest
    steps = max(min(regrouping, newton), 150)
    yield _anderson(steps, "it is the cheapest method for many blocks", *case)
    if regroups_early:
        yield safest
    for strategy in _quadratic_methods(*case):
        yield strategy._replace(costly=True)
    if not regroups_early:
        yield safest._replace(costly=True)
    if isinstance(chain, GIM1) and settings.dual == "auto":
        method = method_named("newton", equation, False)
        yield Strategy("newton", method, "none", "none", "it needs no dual", costly=True)


def _quadratic_methods(
    chain: SkipFree, equation: Equation, settings: Settings
) -> Iterator[Strategy]:
    """Those that keep the size of the blocks, from the cheapest."""
    # Few chains get this far, so the others need not load this.
    from smc.equations._methods.extended_newton import EXTENDED_NEWTON

    case, reason = (chain, equation, settings), "it converges quadratically"
    newtons = _variants("newton", reason, *case)
    yield next(newtons)
    if is_within_reach_of_newton(equation):
        for dual in _duals(*case, EXTENDED_NEWTON):
            yield Strategy("newton", EXTENDED_NEWTON, "none", dual, "the phases mix slowly")
    yield from newtons
    yield from _variants("cr", reason, *case)
    yield from _variants("anderson", "no other method converged", *case)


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


def _suits_scaling(equation: Equation) -> bool:
    """Whether G is likely to have no tiny entry, and the load is high enough to save steps."""
    dense = equation.irreducible and has_full_block(equation.blocks)
    least_drift = 0 if equation.size >= LARGE_QBD else SCALED_DRIFT
    return dense and least_drift <= equation.relative_drift < 1


def _has_long_jumps(equation: Equation, settings: Settings) -> bool:
    """Whether ght is the cheapest. Short jumps up give low rank, which serves as well."""
    if settings.max_down < LONG_JUMP or equation.size < LONG_JUMP_STATES:
        return False
    return not (equation.is_quadratic and equation.size >= LARGE_QBD and equation.factors)


def _with_step_limit(
    run: Callable[[Problem], MethodResult], steps: int, problem: Problem
) -> MethodResult:
    settings = problem.settings._replace(max_iter=min(steps, problem.settings.iterations(steps)))
    return run(problem._replace(settings=settings))


def _anderson(
    steps: int, reason: str, chain: SkipFree, equation: Equation, settings: Settings
) -> Strategy:
    """Its first variant, with at most `steps` steps on the whole matrix."""
    first = next(_variants("anderson", reason, chain, equation, settings))
    return first._replace(method=first.method._replace(run=partial(anderson, full_steps=steps)))


def _plain_dual(chain: SkipFree) -> str:
    """The dual that changes the least."""
    return "ramaswami" if isinstance(chain, GIM1) and has_dual(chain._phase_process) else "none"


def _duals(chain: SkipFree, equation: Equation, settings: Settings, method: Method) -> list[str]:
    if settings.dual != "auto":
        return [settings.dual]
    tilt = method.wants_recurrent or (isinstance(chain, GIM1) and not settings.gth)
    plain = _plain_dual(chain)
    return ["bright", plain] if tilt and equation.irreducible and equation.drifts_up else [plain]
