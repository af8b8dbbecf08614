"""Follows the policy's routes until one gives a certified answer."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc.chains import GIM1
from smc.chains._checks import EPS
from smc.chains._skip_free import SkipFree
from smc.equations import _policy
from smc.equations._accuracy.certificate import Certificate, certify, compared
from smc.equations._equation import Form
from smc.equations._methods.anderson import anderson
from smc.equations._methods.cyclic_reduction import cyclic, quadratic_size
from smc.equations._methods.table import Route, follow
from smc.equations._problem import Run, Task
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._transforms.duals import tilted
from smc.errors import ConvergenceError, InvalidOptionError, SizeLimitError, SMCError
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
    """A route that converged, with the certificate of its answer."""

    route: Route
    certificate: Certificate
    trace: Trace
    remarks: list[str]


def routine(chain: SkipFree, own: Form) -> Attempt | None:
    """What `search` would find at once for a small QBD, without a third of its time in steering."""
    if not _policy.is_routine(chain, own.equation):
        return None
    monitor = Monitor()
    g, outcome, _ = cyclic(Task(own.equation, DEFAULTS, monitor))
    if (
        outcome != Outcome.CONVERGED
        or (certificate := certify(own, g, False)).relative_error > SURE
    ):
        return None
    return Attempt(_policy.ROUTINE, certificate, monitor.trace(), [])


def search(chain: SkipFree, own: Form, settings: Settings) -> Attempt:
    """The best attempt. Its remarks tell of the routes before it."""
    good_enough = _policy.good_enough(own.equation, settings)
    best: Attempt | None = None
    failures: list[str] = []
    refusal: SMCError | None = None
    last: tuple[Run, Monitor] | None = None
    for route in _policy.routes(chain, own.equation, settings):
        if route.costly and best and best.certificate.relative_error <= _policy.CLOSE:
            break
        monitor = Monitor(settings.callback)
        try:
            run = follow(route, chain, own, settings, monitor)
        except (InvalidOptionError, SizeLimitError) as error:
            refusal = refusal or error
            continue
        last = run, monitor
        if run.outcome != Outcome.CONVERGED:
            ending = ENDINGS[run.outcome]
            if run.remark and run.outcome == Outcome.DIVERGED:
                ending = run.remark
            failures.append(f"{route} failed after {monitor.count} iterations: {ending}")
            continue
        certificate, remarks = _examined(run, route, own, settings, isinstance(chain, GIM1))
        error_size = certificate.relative_error
        if best is None or error_size < best.certificate.relative_error:
            best = Attempt(route, certificate, monitor.trace(), remarks + failures)
        if error_size <= (_policy.CLOSE if route.is_subtraction_free else 0) or (
            error_size <= good_enough
        ):
            break
        size = f"as large as {error_size:.0e}" if error_size < 1 else "of any size"
        failures.append(f"{route} gave an answer whose error may be {size}")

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
    run: Run, route: Route, own: Form, settings: Settings, is_r: bool
) -> tuple[Certificate, list[str]]:
    certificate, remarks = certify(own, run.x, is_r), [run.remark] * bool(run.remark)
    equation = own.equation
    if route.is_subtraction_free:
        if certificate.relative_error > max(SURE, 1000 * equation.size * EPS) and not settings.tol:
            certificate = compared(own, certificate, is_r)
        if certificate.relative_error <= _policy.acceptable(settings):
            return certificate, remarks
    elif route.method.polish and settings.tol is None and _is_rough(certificate):
        polished, steps = _polished(own, certificate, is_r)
        if polished.error < certificate.error or (
            polished.error == np.inf and polished.residuals.max() < certificate.residuals.max()
        ):
            certificate = polished
            remarks.append(f"polished by {steps} U-based steps")
    # With method="auto" the comparison is left to the next route, whose answer can be returned.
    if (
        certificate.relative_error > _policy.acceptable(settings)
        and (settings.method != "auto" or route.is_subtraction_free)
        and (equation.is_quadratic or quadratic_size(equation) <= _policy.MODERATE)
    ):
        certificate = compared(own, certificate, is_r)
    return certificate, remarks


def _is_rough(certificate: Certificate) -> bool:
    least, most = ROUGH_RESIDUALS
    residual = certificate.residuals.max()
    return bool(residual < most and (residual > least or certificate.relative_error > 1e-12))


def _polished(own: Form, certificate: Certificate, is_r: bool) -> tuple[Certificate, int]:
    form, monitor = own, Monitor()
    if own.equation.drifts_up:
        with suppress(InvalidOptionError):
            form = tilted(own)
    task = Task(form.equation, DEFAULTS, monitor, form.from_answer(certificate.answer))
    run = anderson(task, POLISHING_STEPS)
    return certify(own, form.to_answer(run.x), is_r), monitor.count
