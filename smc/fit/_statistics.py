"""The burstiness of a trace and of a model: autocorrelation, dispersion and trend."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from smc._kernels.linalg import gth_stationary
from smc._types import Array
from smc.models._processes.arrivals import BMAP

_BATCHES, _LEAST_IN_BATCH = 20, 10
# Independent batches exceed this correlation with their neighbours about once in a thousand traces.
_TREND_CORRELATION = 0.6
_TREND_RATIO = 1.2


def autocorrelation(values: Array, lags: np.ndarray) -> Array:
    """Between values that are so many places apart."""
    centred = values - values.mean()
    if not centred.any():
        return np.zeros(len(lags))
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def dispersion(times: Array, windows: Array) -> Array:
    """The variance of the number of arrivals in a window over its mean. The times start at 0."""
    counts = (np.bincount((times / window).astype(np.intp))[:-1] for window in windows)
    return np.array([each.var(ddof=1) / each.mean() for each in counts])


def dispersion_of(process: BMAP, windows: Array) -> Array:
    """The same for a stationary process.

    With D' = Σ k D_k, D'' = Σ k² D_k and the deviation d = (1 θ − Q)⁻¹ (D' 1 − λ 1),
    Var N(t) = (θ D'' 1 + 2 θ D' d) t − 2 θ D' (1 θ − Q)⁻¹ (I − exp(Q t)) d.
    """
    blocks, sizes = process.blocks, np.arange(len(process.blocks))
    generator, first, second = (np.tensordot(sizes**r, blocks, 1) for r in range(3))
    phase, _ = gth_stationary(generator)
    inverse = np.linalg.inv(process.rate * phase - generator)
    deviation = inverse @ (first.sum(axis=1) - process.rate)
    slope = phase @ second.sum(axis=1) + 2 * phase @ first @ deviation
    decayed = deviation - expm(generator * windows[:, None, None]) @ deviation
    return (slope * windows - 2 * decayed @ (phase @ first @ inverse)) / (process.rate * windows)


def trends(times: Array, services: Array | None) -> list[str]:
    """A sentence for each quantity that changes on the time scale of the whole trace.

    The trace is split into 20 parts of equal length. In a stationary trace that is long enough to
    learn from, neighbouring parts are nearly independent.
    """
    if len(times) < _BATCHES * _LEAST_IN_BATCH or not times[-1]:
        return []
    part = np.minimum((times / times[-1] * _BATCHES).astype(np.intp), _BATCHES - 1)
    counts = np.bincount(part, minlength=_BATCHES)
    series = {"arrival rate": counts / (times[-1] / _BATCHES)}
    if services is not None:
        series["mean service"] = np.bincount(part, services)[counts > 0] / counts[counts > 0]
    return [
        f"The trace has a trend that no stationary model can follow: its {name} moves slowly "
        f"between {each.min():.3g} and {each.max():.3g}. Fit the busiest part alone, or use a "
        "longer trace."
        for name, each in series.items()
        if each.max() > _TREND_RATIO * each.min()
        and autocorrelation(each, np.array([1]))[0] > _TREND_CORRELATION
    ]
