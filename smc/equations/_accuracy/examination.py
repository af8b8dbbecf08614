"""From a method's result to a certificate: bound its error, and polish it where that helps."""

from contextlib import suppress

import numpy as np

from smc._kernels.linalg import Monitor
from smc.chains._checks import EPS
from smc.equations import _policy
from smc.equations._accuracy.certificate import SURE, Certificate, certify, compared
from smc.equations._equation import TransformedEquation
from smc.equations._methods.anderson import anderson
from smc.equations._methods.cyclic_reduction import quadratic_size
from smc.equations._policy import Strategy
from smc.equations._problem import MethodResult, Problem
from smc.equations._settings import DEFAULTS, Settings
from smc.equations._transforms.duals import tilted
from smc.errors import InvalidOptionError

# Residuals between these are rounding errors that built up, which polishing removes.
ROUGH_RESIDUALS = (2e-14, 1e-6)
POLISHING_STEPS = 60


def examined(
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
