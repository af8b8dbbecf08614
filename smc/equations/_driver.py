"""Follows the policy's strategies until one gives a certified answer."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from smc._core.arrays import as_matrix
from smc._core.choices import require_choice
from smc._kernels.linalg import Monitor, Outcome
from smc._types import Array
from smc.chains import GIM1
from smc.chains._checks import EPS
from smc.chains._skip_free import SkipFree
from smc.equations import _policy
from smc.equations._accuracy.certificate import Certificate, certify, compared
from smc.equations._equation import TransformedEquation
from smc.equations._methods.anderson import anderson
from smc.equations._methods.cyclic_reduction import cyclic, quadratic_size
from smc.equations._policy import Strategy
from smc.equations._problem import MethodResult, Problem, spectral_radius
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._solution import Solution
from smc.equations._transforms.duals import dual_equation, tilted
from smc.equations._transforms.shifts import shifted
from smc.errors import (
    ConvergenceError,
    InvalidChainError,
    InvalidOptionError,
    SizeLimitError,
    SMCError,
)
from smc.trace import Trace

ENDINGS = {
    Outcome.ITERATION_LIMIT: "it reached the iteration limit (max_iter)",
    Outcome.DIVERGED: "it diverged",
    Outcome.SINGULAR: "it met a singular matrix",
    Outcome.STALLED: "it stalled",
}
# Residuals between these are rounding errors that built up, which polishing removes.
ROUGH_RESIDUALS = (2e-14, 1e-6)
POLISHING_STEPS = 60
# A larger bound on a subtraction-free answer is replaced by a comparison with a second run.
SURE = 1e-12


class Attempt(NamedTuple):
    """A strategy that converged, with the certificate of its answer."""

    strategy: Strategy
    certificate: Certificate
    trace: Trace
    remarks: list[str]


def small_qbd_path(chain: SkipFree, original: TransformedEquation) -> Attempt | None:
    """What `search` would find at once for a small QBD, without a third of its time in steering."""
    if not _policy.takes_small_qbd_path(chain, original.equation):
        return None
    monitor = Monitor()
    g, outcome, _ = cyclic(Problem(original.equation, DEFAULTS, monitor))
    if (
        outcome != Outcome.CONVERGED
        or (certificate := certify(original, g, False)).relative_error > SURE
    ):
        return None
    return Attempt(_policy.SMALL_QBD, certificate, monitor.trace(), [])


def search(chain: SkipFree, original: TransformedEquation, settings: Settings) -> Attempt:
    """The best attempt. Its remarks tell of the strategies before it."""
    good_enough = _policy.good_enough(original.equation, settings)
    best: Attempt | None = None
    failures: list[str] = []
    refusal: SMCError | None = None
    last: tuple[MethodResult, Monitor] | None = None
    for strategy in _policy.strategies(chain, original.equation, settings):
        if strategy.costly and best and best.certificate.relative_error <= _policy.CLOSE:
            break
        monitor = Monitor(settings.callback)
        try:
            run = follow(strategy, chain, original, settings, monitor)
        except (InvalidOptionError, SizeLimitError) as error:
            refusal = refusal or error
            continue
        last = run, monitor
        if run.outcome != Outcome.CONVERGED:
            ending = ENDINGS[run.outcome]
            if run.remark and run.outcome == Outcome.DIVERGED:
                ending = run.remark
            failures.append(f"{strategy} failed after {monitor.count} iterations: {ending}")
            continue
        certificate, remarks = _examined(run, strategy, original, settings, isinstance(chain, GIM1))
        error_size = certificate.relative_error
        if best is None or error_size < best.certificate.relative_error:
            best = Attempt(strategy, certificate, monitor.trace(), remarks + failures)
        if error_size <= (_policy.CLOSE if strategy.is_subtraction_free else 0) or (
            error_size <= good_enough
        ):
            break
        size = f"as large as {error_size:.0e}" if error_size < 1 else "of any size"
        failures.append(f"{strategy} gave an answer whose error may be {size}")

    if best and best.certificate.relative_error <= _policy.acceptable(settings):
        return best
    if last is None:
        assert refusal is not None
        raise refusal
    remedy = "Try the default options."
    if settings._replace(start=None, callback=None) == DEFAULTS:
        remedy = "The chain is too ill-conditioned for its size; a larger tol accepts less."
    raise ConvergenceError(
        f"{'; '.join(dict.fromkeys(failures))}. {remedy}", last[0].x, last[1].trace()
    )


def _examined(
    run: MethodResult,
    strategy: Strategy,
    original: TransformedEquation,
    settings: Settings,
    is_r: bool,
) -> tuple[Certificate, list[str]]:
    certificate, remarks = certify(original, run.x, is_r), [run.remark] * bool(run.remark)
    equation = original.equation
    if strategy.is_subtraction_free:
        if certificate.relative_error > max(SURE, 1000 * equation.size * EPS) and not settings.tol:
            certificate = compared(original, certificate, is_r)
        if certificate.relative_error <= _policy.acceptable(settings):
            return certificate, remarks
    elif strategy.method.polish and settings.tol is None and _is_rough(certificate):
        polished, steps = _polished(original, certificate, is_r)
        if polished.error < certificate.error or (
            polished.error == np.inf and polished.residuals.max() < certificate.residuals.max()
        ):
            certificate = polished
            remarks.append(f"polished by {steps} U-based steps")
    # With method="auto" the comparison is left to the next strategy, whose answer can be returned.
    if (
        certificate.relative_error > _policy.acceptable(settings)
        and (settings.method != "auto" or strategy.is_subtraction_free)
        and (equation.is_quadratic or quadratic_size(equation) <= _policy.MODERATE)
    ):
        certificate = compared(original, certificate, is_r)
    return certificate, remarks


def _is_rough(certificate: Certificate) -> bool:
    least, most = ROUGH_RESIDUALS
    residual = certificate.residuals.max()
    return bool(residual < most and (residual > least or certificate.relative_error > 1e-12))


def _polished(
    original: TransformedEquation, certificate: Certificate, is_r: bool
) -> tuple[Certificate, int]:
    transformed, monitor = original, Monitor()
    if original.equation.drifts_up:
        with suppress(InvalidOptionError):
            transformed = tilted(original)
    problem = Problem(
        transformed.equation, DEFAULTS, monitor, transformed.from_answer(certificate.answer)
    )
    run = anderson(problem, POLISHING_STEPS)
    return certify(original, transformed.to_answer(run.x), is_r), monitor.count


def follow(
    strategy: Strategy,
    chain: SkipFree,
    original: TransformedEquation,
    settings: Settings,
    monitor: Monitor,
) -> MethodResult:
    """Run the strategy's method. The result holds the user's G or R."""
    dual = dual_equation(chain, original, strategy.dual, strategy.is_subtraction_free)
    transformed = shifted(dual, strategy.shift, strategy.method.one_column)
    start = None
    if strategy.method.takes_start and settings.start is not None:
        start = _start(settings.start, chain, dual, transformed)
    run = strategy.method.run(Problem(transformed.equation, settings, monitor, start))
    answer = transformed.to_answer(run.x)
    least = strategy.method.least_entry
    if least and run.outcome == Outcome.CONVERGED and not answer.min() >= least * answer.mean():
        return MethodResult(answer, Outcome.DIVERGED, "some entries are too small for it")
    if not chain._phase_process.irreducible:
        # Rounding noise must not link classes of phases that the chain keeps apart.
        for group in chain._phase_process.classes:
            answer[np.ix_(group.phases, np.setdiff1d(np.arange(chain.phases), group.phases))] = 0
    return run if answer is run.x else MethodResult(answer, run.outcome, run.remark)


def _start(
    start: Any, chain: SkipFree, dual: TransformedEquation, transformed: TransformedEquation
) -> Array:
    m = chain.phases
    if isinstance(start, str):
        if start == "zero":
            return np.zeros((m, m))
        return transformed.from_answer(dual.to_answer(np.eye(m) * spectral_radius(dual.equation)))
    return np.ascontiguousarray(transformed.from_answer(start))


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
