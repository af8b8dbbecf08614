"""Point-wise cyclic reduction, for any number of blocks."""

from __future__ import annotations

import numpy as np

from smc._kernels.linalg import Monitor, Outcome, divide_negated
from smc._kernels.methods import horner_value, largest_entries, reduce_at
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._methods.series import interpolate, values_at_angles, values_at_roots
from smc.equations._problem import MethodResult, Problem
from smc.errors import SizeLimitError

MAX_VALUES = 2**26  # roots × m²
DEFAULT_ROOTS = 4096
# A point of the unit circle far from every root of unity: aliasing shows there.
PROBE_ANGLE = np.array([np.pi * (3 - np.sqrt(5))])
# An error this small that more roots or more steps do not lessen is rounding noise.
NOISE = 1e-10


def pointwise_cyclic(problem: Problem) -> MethodResult:
    """Cyclic reduction on the power series C(z), by evaluation and interpolation.

    Notes
    -----
    Write C(z) = C_even(z²) + z C_odd(z²). If X solves the equation of C, then X² solves that of::

        z C_odd(z) - C_even(z) C_odd(z)^-1 C_even(z).

    This series is evaluated at n roots of unity and interpolated, with n doubled until aliasing is
    below rounding. The step is repeated until the series is of degree one. X then follows
    backwards, from X = -C_odd(X²)^-1 C_even(X²).

    A step costs 12 n m³ operations, since real coefficients need only half of the roots, and
    O(m² n log n) for the transforms. Convergence is quadratic.

    References
    ----------
    Bini and Meini, "Improved cyclic reduction for solving queueing problems", Numer. Algorithms 15
    (1997).
    """
    equation, settings, monitor = problem.equation, problem.settings, problem.monitor
    series, earlier = equation.blocks, []
    max_roots = _root_limit(len(series), equation.size, settings.max_roots)
    tol = settings.tolerance(1e-7 if equation.is_critical else 1e-14)
    first_rises = max(largest_entries(series[2:]).sum(), 1e-300)
    x = divide_negated(series[1], series[0])
    error, outcome, remark = np.inf, Outcome.ITERATION_LIMIT, ""
    for _ in range(settings.iterations(64)):
        reduced, roots = _reduced(series, max_roots, monitor)
        if reduced is None:
            monitor.record(np.inf, roots)
            outcome = Outcome.DIVERGED
            if roots >= max_roots:
                remark = f"it needs more than the limit of {max_roots:,} roots of unity (max_roots)"
            break
        earlier.append(series)
        series = reduced
        # X = (-C_1)^-1 C_0 leaves out C_2 X² + C_3 X³ + ...
        x = divide_negated(series[1], series[0])
        reach = np.minimum(np.abs(x).sum(1).max(), 1) ** 2
        previous, error = error, largest_entries(series[2:]).sum() / first_rises * reach
        monitor.record(error, roots)
        if not np.isfinite(error):
            outcome = Outcome.DIVERGED
            break
        if error <= tol or previous / 4 < error <= NOISE:
            outcome = Outcome.CONVERGED
            break
    # X = (-C_odd(X²))^-1 C_even(X²)
    for series in reversed(earlier):
        even, odd = (horner_value(np.ascontiguousarray(series[k::2]), x) for k in (0, 1))
        x = divide_negated(odd, even)
    return MethodResult(x, outcome, remark)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _root_limit(count: int, m: int, asked: int | None) -> int:
    needed = max(asked or 0, _power_of_two(count // 2 + 2))
    if needed * m * m > MAX_VALUES:
        raise SizeLimitError(
            f"{needed:,} roots of unity for blocks of {m} × {m} are past the limit of "
            f"{MAX_VALUES:,} on roots × m². Use a smaller max_roots, or method='auto'."
        )
    limit = asked or min(max(DEFAULT_ROOTS, 16 * _power_of_two(count)), MAX_VALUES // (m * m))
    return _power_of_two(int(limit) + 1) // 2


def _reduced(series: Array, max_roots: int, monitor: Monitor) -> tuple[Array | None, int]:
    """The next series and the roots that it took; None if it is singular or needs too many."""
    even, odd = series[0::2], series[1::2]
    # About four times the error that rounding alone leaves. A limit within that noise would pass or
    # fail by chance, and each failure doubles the cost.
    rounding = max(8, 2 * series.shape[1] ** 0.5) * EPS
    probe = values_at_angles(odd, PROBE_ANGLE)
    if not reduce_at(values_at_angles(even, PROBE_ANGLE), probe, np.exp(1j * PROBE_ANGLE), monitor):
        return None, 0
    roots, reduced, previous = _power_of_two(len(even) + 1), None, np.inf
    while roots <= max_roots:
        # After a doubling only every other root is new.
        new = np.arange(roots // 2 + 1) if reduced is None else np.arange(1, roots // 2 + 1, 2)
        values = values_at_roots(odd, roots, new)
        points = np.exp(-2j * np.pi / roots * new)
        if not reduce_at(values_at_roots(even, roots, new), values, points, monitor):
            return None, roots
        if reduced is None:
            reduced = interpolate(values, roots, new, roots)
        else:
            # With n = roots / 2, the old roots gave c_k + c_(k + n), and the new give the rest.
            reduced = _unaliased(reduced, interpolate(values, roots, new, roots // 2))
        sizes = largest_entries(reduced)
        error = np.abs(values_at_angles(reduced, PROBE_ANGLE) - probe).max() / sizes.sum()
        if not np.isfinite(error):
            return None, roots
        if error <= rounding or previous / 2 < error <= NOISE:
            return reduced[: _length(sizes / sizes.max(), error)], roots
        roots, previous = 2 * roots, error
    return None, max_roots


def _length(sizes: Array, error: float) -> int:
    """The coefficients that stand above the noise, and those after them that go on falling.

    One stray coefficient of noise would keep the series long, and double the next step's roots.
    """
    length = max(int(np.flatnonzero(sizes > max(4 * EPS, error / 2))[-1]) + 1, 2)
    while length < len(sizes) and EPS / 4 < sizes[length] < sizes[length - 1]:
        length += 1
    return length


def _unaliased(sums: Array, half_differences: Array) -> Array:
    """c_0, ..., c_(2n - 1), from c_k + c_(k + n) and (c_k - c_(k + n)) / 2. Halves `sums`."""
    n = len(sums)
    series = np.empty((2 * n, *sums.shape[1:]))
    sums /= 2
    np.add(sums, half_differences, out=series[:n])
    np.subtract(sums, half_differences, out=series[n:])
    return series
