"""Point-wise cyclic reduction, for any number of blocks.

If X solves C(X) = 0, then X² solves the equation of z C_odd - C_even C_odd^-1 C_even. That series
is evaluated at roots of unity and interpolated, until it is of degree one. X then follows
backwards, from X = -C_odd(X²)^-1 C_even(X²).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from smc._kernels.linalg import Monitor, Outcome, divide_negated, matmul
from smc._kernels.methods import horner_value, reduce_at
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._problem import MethodResult, Problem
from smc.errors import SizeLimitError

MAX_VALUES = 2**26  # roots × m²
DEFAULT_ROOTS = 4096
# A point of the unit circle far from every root of unity: aliasing shows there.
PROBE_ANGLE = np.pi * (3 - np.sqrt(5))
# An error this small that more roots or more steps do not lessen is rounding noise.
NOISE = 1e-10


def pointwise_cyclic(problem: Problem) -> MethodResult:
    equation, settings, monitor = problem.equation, problem.settings, problem.monitor
    series, earlier = equation.blocks, []
    max_roots = _root_limit(len(series), equation.size, settings.max_roots)
    tol = settings.tolerance(1e-7 if equation.is_critical else 1e-14)
    first_rises = max(_sizes(series[2:]).sum(), 1e-300)
    run = MethodResult(divide_negated(series[1], series[0]), Outcome.ITERATION_LIMIT)
    error = np.inf
    for _ in range(settings.iterations(64)):
        reduced, roots = _reduced(series, max_roots, monitor)
        if reduced is None:
            monitor.record(np.inf, roots)
            remark = f"it needs more than the limit of {max_roots:,} roots of unity (max_roots)"
            run = MethodResult(run.x, Outcome.DIVERGED, remark if roots >= max_roots else "")
            break
        earlier.append(series)
        series = reduced
        x = divide_negated(series[1], series[0])
        reach = np.minimum(np.abs(x).sum(1).max(), 1) ** 2
        previous, error = error, _sizes(series[2:]).sum() / first_rises * reach
        monitor.record(error, roots)
        run = MethodResult(x, Outcome.ITERATION_LIMIT if np.isfinite(error) else Outcome.DIVERGED)
        if error <= tol or previous / 4 < error <= NOISE:
            run = MethodResult(x, Outcome.CONVERGED)
        if run.outcome != Outcome.ITERATION_LIMIT:
            break
    x = run.x
    for series in reversed(earlier):
        even, odd = (horner_value(np.ascontiguousarray(series[k::2]), x) for k in (0, 1))
        x = divide_negated(odd, even)
    return run._replace(x=x)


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


def _sizes(series: Array) -> Array:
    """The largest entry of each coefficient."""
    return np.abs(series).reshape(len(series), series.shape[1] ** 2).max(1)


def _at_probe(series: Array) -> NDArray[np.complex128]:
    angles = PROBE_ANGLE * np.arange(len(series))
    powers = np.array([np.cos(angles), np.sin(angles)])
    real, imaginary = matmul(powers, series.reshape(len(series), -1))
    return (real + 1j * imaginary).reshape(1, *series.shape[1:])


def _reduced(series: Array, max_roots: int, monitor: Monitor) -> tuple[Array | None, int]:
    """The next series and the roots that it took; None if it is singular or needs too many."""
    even, odd = series[0::2], series[1::2]
    roots, values, previous = _power_of_two(len(even) + 1), None, np.inf
    probe = _at_probe(odd)
    if not reduce_at(_at_probe(even), probe, np.exp([1j * PROBE_ANGLE]), monitor):
        return None, 0
    while roots <= max_roots:
        # After a doubling only every other point is new.
        new = slice(None) if values is None else slice(1, None, 2)
        at_even, at_odd = (np.ascontiguousarray(fft.rfft(s, roots, 0)[new]) for s in (even, odd))
        points = np.exp(-2j * np.pi / roots * np.arange(roots // 2 + 1)[new])
        if not reduce_at(at_even, at_odd, points, monitor):
            return None, roots
        if values is None:
            values = at_odd
        else:
            values, known = np.empty((roots // 2 + 1, *odd.shape[1:]), complex), values
            values[::2], values[new] = known, at_odd
        reduced = fft.irfft(values, roots, 0)
        sizes = _sizes(reduced)
        error = np.abs(_at_probe(reduced) - probe).max() / sizes.sum()
        if not np.isfinite(error):
            return None, roots
        if error <= 4 * EPS or previous / 2 < error <= NOISE:
            kept = np.flatnonzero(sizes > max(EPS, error) / 4 * sizes.max())
            return reduced[: max(kept[-1] + 1, 2)], roots
        roots, previous = 2 * roots, error
    return None, max_roots
