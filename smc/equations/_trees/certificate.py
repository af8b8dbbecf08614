"""How far a tree-like chain's G is from the minimal solution, without trusting its method."""

from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import divide_negated
from smc._types import Array
from smc.chains._checks import EPS
from smc.chains._tree_depth import TreeRates
from smc.equations._trees.derivative import Derivative

# A larger bound is worth the linear system that sharpens it.
SMALL = 1e-13


class TreeCertificate(NamedTuple):
    """All G_i and R_i, and an estimate from above of the largest row sum of a G_i's error."""

    g: Array
    r: Array
    error: float


def spectral_radius(r: Array) -> float:
    """That of the sum of the R_i."""
    return float(np.abs(np.linalg.eigvals(r.sum(0))).max())


def certify_tree(rates: TreeRates, returns: Array, recurrent: bool) -> TreeCertificate:
    """The error of the returns solves Newton's system, and G_i's is (-S)^-1 times it times G_i."""
    returns = returns.clip(0)
    sojourn = rates.sojourn(returns, recurrent)
    derivative = Derivative(rates, sojourn)
    g, r, image = derivative.g.clip(0), derivative.r.clip(0), derivative.image
    if not np.isfinite(image).all() or sojourn.min() < 0:
        return TreeCertificate(g, r, np.inf)
    residual, noise = image - returns, 4 * EPS * image

    def error_of_g(row_errors: Array) -> float:
        return float((sojourn @ row_errors).max() + 8 * EPS)

    sizes = np.abs(residual) + noise
    error = error_of_g(_row_bound(r.sum(0) * g.sum(2).max(), sizes.sum(1)))
    if not error <= SMALL and recurrent:
        deflated = Derivative(rates, sojourn, deflated=True)
        # A stochastic solution is the minimal one unless its R has an eigenvalue beyond 1.
        beyond = 4 * max(spectral_radius(r) - 1, 0)
        error = min(error_of_g(_deflated_rows(deflated, residual, noise)) + beyond, _known(error))
    elif not error <= SMALL:
        error = min(error_of_g(_entry_bound(derivative, sizes)), _known(error))
    return TreeCertificate(g, r, _known(error))


def _known(error: float) -> float:
    return error if error >= 0 else np.inf


def _row_bound(r: Array, sizes: Array) -> Array:
    """(I - r)^-1 sizes; NaN unless the powers of r die out, which only the minimal G allows."""
    ones = np.ones(len(r))
    bound, visits = divide_negated(r - np.diag(ones), np.column_stack([sizes, ones])).T
    return np.abs(bound) if visits.min() > 0.5 else bound * np.nan


def _entry_bound(derivative: Derivative, sizes: Array) -> Array:
    """Row sums of a bound on each entry. That it is positive shows G to be the minimal one."""
    sizes = sizes + (sizes > 0) * sizes.mean(1, keepdims=True)
    bound, reached = derivative.solve(sizes, 1e-4)
    sound = reached <= 1e-3 and bound.min() >= -1e-3 * bound.max()
    return 2 * np.abs(bound).sum(1) * (1 if sound else np.nan)


def _deflated_rows(derivative: Derivative, residual: Array, noise: Array) -> Array:
    """The error itself, for stochastic G, and what rounding errors of random sign would hide.

    The row sums have no error, which keeps this small at loads near 1.
    """
    rows = np.zeros(len(residual))
    signs = np.random.default_rng(0).standard_normal(noise.shape)
    shares = noise / np.maximum(noise.sum(1, keepdims=True), 1e-300)
    for given in (residual, noise * signs):
        sums = given.sum(1, keepdims=True)
        error, reached = derivative.solve(given - sums * shares, 1e-4)
        rows += 2 * (np.abs(error).sum(1) + np.abs(sums[:, 0])) * (1 if reached <= 1e-3 else np.nan)
    return rows
