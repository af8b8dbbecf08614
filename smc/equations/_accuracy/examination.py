"""From a method's result to a certificate: bound its error, and improve it where that helps."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from smc._kernels.linalg import Monitor
from smc.equations import _policy
from smc.equations._accuracy.certificate import Certificate, Certifier
from smc.equations._accuracy.thresholds import ROUGH_RESIDUALS, small_bound
from smc.equations._methods.cyclic_reduction import quadratic_size
from smc.equations._problem import MethodResult, Problem
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._transforms.duals import tilted
from smc.errors import InvalidOptionError

POLISHING_STEPS = 60
# Up to this regrouped size, an answer may be compared with one by cyclic reduction.
MAX_COMPARED = 600


def examined(
    result: MethodResult, strategy: _policy.Strategy, certifier: Certifier, settings: Settings
) -> tuple[Certificate, list[str]]:
    """The certificate of the result's answer or of a better one, and remarks on that."""
    certificate, equation = certifier.bounded(result.x), certifier.equation
    remarks = [result.remark] if result.remark else []
    is_auto, acceptable = settings.method == "auto", _policy.acceptable(settings)
    may_improve = is_auto or (strategy.method.polish and settings.tol is None)

    if strategy.is_subtraction_free and certifier.has_rates:
        # Such an answer is as good as the rates allow, but a bound may not show it.
        enough = acceptable if settings.tol else small_bound(equation.size)
        if certificate.relative_error > enough:
            certificate = certifier.compared(certificate)
        if certificate.relative_error <= acceptable:
            return certificate, remarks
    elif strategy.method.polish and settings.tol is None and _is_rough(certificate):
        polished, steps = _polished(certifier, certificate)
        if polished.error < certificate.error or (
            polished.error == np.inf and polished.residuals.max() < certificate.residuals.max()
        ):
            certificate = polished
            remarks.append(f"polished by {steps} U-based steps")

    # On a QBD, method="auto" goes on to subtraction-free reduction, which costs less than Newton.
    if is_auto and equation.is_quadratic and not strategy.is_subtraction_free:
        return certificate, remarks
    wanted = max(_policy.good_enough(equation, settings), small_bound(equation.size))
    if certificate.relative_error > wanted and _policy.is_within_reach_of_newton(equation):
        corrected, steps = certifier.corrected(certificate.answer) or (certificate, 0)
        if steps and may_improve and corrected.error < certificate.error:
            certificate = corrected
            remarks.append(f"corrected by {steps} Newton steps in extended precision")
        elif steps:
            distance = certifier.size(np.abs(corrected.answer - certificate.answer))
            error = 2 * distance + corrected.error
            return certificate._replace(error=min(error, certificate.error)), remarks
    # With method="auto" the comparison is left to the next strategy, whose answer can be returned.
    is_small = equation.is_quadratic or quadratic_size(equation) <= MAX_COMPARED
    is_last = not is_auto or strategy.is_subtraction_free
    if certificate.relative_error > acceptable and is_last and is_small:
        certificate = certifier.compared(certificate)
    return certificate, remarks


def _is_rough(certificate: Certificate) -> bool:
    least, most = ROUGH_RESIDUALS
    residual = certificate.residuals.max()
    is_loose = certificate.relative_error > small_bound(len(certificate.answer))
    return bool(residual < most and (residual > least or is_loose))


def _polished(certifier: Certifier, certificate: Certificate) -> tuple[Certificate, int]:
    from smc.equations._methods.anderson import anderson

    transformed, monitor = certifier.original, Monitor()
    if certifier.equation.drifts_up:
        with suppress(InvalidOptionError):
            transformed = tilted(transformed)
    start = transformed.from_answer(certificate.answer)
    result = anderson(Problem(transformed.equation, DEFAULTS, monitor, start), POLISHING_STEPS)
    return certifier.bounded(transformed.to_answer(result.x)), monitor.count
