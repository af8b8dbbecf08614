"""How far an answer is from the minimal nonnegative solution, found without trusting its method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smc._kernels.accuracy import error_bound
from smc._kernels.linalg import Monitor, Outcome, gth_stationary, largest_ratio, matmul
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._equation import Equation, TransformedEquation
from smc.equations._methods.cyclic_reduction import cyclic
from smc.equations._problem import Problem
from smc.equations._settings import DEFAULTS

# Powers that have not mixed after a million steps gain nothing over the plain bound.
MAX_SQUARINGS = 20
# A larger bound on a subtraction-free answer is replaced by a comparison with a second run.
SURE = 1e-12
_ZERO = np.zeros(())  # NumPy compares with an array faster than with a number


class Certificate(NamedTuple):
    """An answer, with a bound on the norm of its error and what finding that gave besides.

    The norm is the largest row sum for G, and the largest column sum for R.
    """

    answer: Array
    error: float
    norm: float
    residuals: Array  # absolute row sums, in the form's own equation
    returns: Array  # U - C_1
    losses: Array  # minus the row sums of U

    @property
    def relative_error(self) -> float:
        return self.error / self.norm if self.norm else self.error


def certify(original: TransformedEquation, answer: Array, is_r: bool) -> Certificate:
    """Bound the error to first order: roughly, and more sharply if that bound is not small."""
    equation = original.equation
    answer = np.maximum(answer, _ZERO)
    x = original.from_answer(answer)
    weights = scaling = None
    if is_r:
        # R_ij = X_ji d_j / d_i, and the error spreads along the powers of X.
        scaling = weights = original.from_answer(np.ones_like(x))[:, 0].copy()
        for _ in range(3):
            weights = np.maximum(weights, x @ weights)
    norm = 1.0 if equation.stochastic and not is_r else largest_ratio(answer.sum(1 - is_r))
    radius = 1.0 if equation.stochastic else min(1.0, equation.inner.value)
    arguments = equation.blocks, equation.row_defect, x, equation.stochastic
    small = max(3e-13, 200 * len(x) * EPS) * norm

    rows, residuals, returns, losses = error_bound(*arguments, radius, weights, False)
    error = largest_ratio(rows, scaling)
    if not error <= small < np.inf:
        if not np.isfinite(x).all():
            return Certificate(answer, np.inf, 1.0, residuals, returns, losses)
        if deflated := _deflated(equation, x, weights):
            rate, along_root = deflated
            rows = 2 * error_bound(*arguments, rate, weights, True)[0] + along_root
            error = min(error, largest_ratio(rows, scaling))
        if error > small:
            rows = error_bound(*arguments, radius, weights, True)[0]
            error = min(error, largest_ratio(rows, scaling))
    return Certificate(answer, error, norm, residuals, returns, losses)


def _deflated(equation: Equation, x: Array, weights: Array | None) -> tuple[float, Array] | None:
    """The rate at which the powers of x shrink but for one eigenvector, and the error along it.

    That eigenvector is known beforehand, so the error along it is measured and not bounded.
    This is what keeps the estimate small at loads near 1.
    """
    root, vector = equation.inner.value, equation.inner.right
    if vector is None or not min(vector.min(), root) > 1e-150 or len(equation.drifts) > 1:
        return None
    stochastic = x * (vector / (root * vector[:, None]))
    left, _ = gth_stationary(stochastic)
    spread = left @ ((1 if weights is None else weights) / vector)
    along_root = (np.abs(x @ vector - root * vector) + EPS * root * vector) * spread
    return root * _mixing_rate(stochastic), along_root


def _mixing_rate(stochastic: Array) -> float:
    """A rate at which the rows of the powers approach each other, by Doeblin's bound."""
    for squarings in range(MAX_SQUARINGS):
        stochastic /= stochastic.sum(1, keepdims=True)
        common = float(stochastic.min(0).sum())
        if common >= 0.5:
            return max(1 - common, 0) ** 0.5**squarings
        stochastic[stochastic < 1e-150] = 0
        stochastic = matmul(stochastic, stochastic)
    return 1.0


def compared(original: TransformedEquation, certificate: Certificate, is_r: bool) -> Certificate:
    """Estimate the error from the distance to an answer by subtraction-free cyclic reduction.

    This serves where a bound is far too large, as for weakly coupled phases. The rows are scaled
    anew, so that its rounding errors differ from those of any earlier run.
    """
    equation = original.equation
    factors = 1 + np.random.default_rng(0).random(equation.size)
    twin = replace(
        equation,
        blocks=equation.blocks * factors[:, None],
        row_defect=equation.row_defect * factors,
    )
    run = cyclic(Problem(twin, DEFAULTS._replace(gth=True), Monitor()))
    distance = float(np.abs(original.to_answer(run.x) - certificate.answer).sum(1 - is_r).max())
    error = 2 * distance + 4 * EPS * certificate.norm
    if run.outcome != Outcome.CONVERGED or not error < certificate.error:
        return certificate
    return certificate._replace(error=error)
