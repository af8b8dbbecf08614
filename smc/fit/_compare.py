"""`compare`: a model of a queue beside the replay of the trace that it stands for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smc._core.notices import warn
from smc._core.optional import optional
from smc._types import Array
from smc.errors import InvalidOptionError, NotErgodicError, UnverifiedWarning
from smc.fit import _statistics
from smc.fit._replay import Replay, replay
from smc.fit._samples import advice, sorted_trace
from smc.models._processes.arrivals import BMAP, MAP
from smc.models._queues.queue import Queue

# A model is far off if one of these differs from the replay's by more than its factor.
_FACTORS = {
    "arrival rate": 1.1,
    "mean response time": 1.5,
    "99% response time": 1.5,
    "99% waiting time": 2.0,
    "loss probability": 2.0,
}
_LAGS, _WINDOWS = (1, 10, 100), (1, 10, 100, 1000)
_POINTS = 60
# A lag or a window is used only if the trace is so many times as long.
_REPEATS = 20


class Curves(NamedTuple):
    """One function, of the model and of the trace, at the points `x`."""

    x: Array
    model: Array
    replay: Array


class Comparison(Mapping[str, tuple[float, float]]):
    """The table that `compare` gives: for each measure the pair (model, replay).

    It prints as a table, and `smc.plots.comparison` draws it.

    Attributes
    ----------
    curves : dict
        The tails of the waiting and the response time, the autocorrelation of the gaps and the
        index of dispersion of the counts. Each has the arrays ``x``, ``model`` and ``replay``.
    warnings : tuple of str
        Where the model is far off, and any trend in the trace.

    Examples
    --------
    >>> import numpy as np, smc
    >>> from smc import models
    >>> gaps, services = np.random.default_rng(1).exponential([[2], [1]], (2, 50_000))
    >>> queue = models.Queue(models.poisson(0.5), models.exponential(1))
    >>> table = smc.fit.compare(queue, gaps.cumsum(), services)
    >>> [round(each, 1) for each in table["mean response time"]], table.warnings
    ([2.0, 2.0], ())
    """

    def __init__(
        self, rows: dict[str, tuple[float, float]], curves: dict[str, Curves], warnings: list[str]
    ) -> None:
        self._rows, self.curves, self.warnings = rows, curves, tuple(warnings)

    def __getitem__(self, measure: str) -> tuple[float, float]:
        return self._rows[measure]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def to_pandas(self) -> Any:
        """The table, with the columns ``model`` and ``replay``.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import numpy as np, smc
        >>> from smc import models
        >>> gaps, services = np.random.default_rng(1).exponential([[2], [1]], (2, 50_000))
        >>> queue = models.Queue(models.poisson(0.5), models.exponential(1))
        >>> float(smc.fit.compare(queue, gaps.cumsum(), services).to_pandas().model["arrival rate"])
        0.5
        """
        frame = optional("pandas", "to_pandas").DataFrame
        return frame.from_dict(self._rows, "index", columns=["model", "replay"])

    def __repr__(self) -> str:
        width = max(map(len, self)) + 2
        rows = [f"{name:{width}}{ours:>12.5g}{seen:>12.5g}" for name, (ours, seen) in self.items()]
        return "\n".join([f"{'':{width}}{'model':>12}{'replay':>12}", *rows])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{ours:.5g}</td><td>{seen:.5g}</td></tr>"
            for name, (ours, seen) in self.items()
        )
        return f"<table><tr><th></th><th>model</th><th>replay</th></tr>{rows}</table>"


def compare(queue: Queue, timestamps: ArrayLike, services: ArrayLike) -> Comparison:
    """Set a model beside the replay of a trace on the same servers and capacity.

    Parameters
    ----------
    queue : Queue
        Without patience. The replay serves in order of arrival.
    timestamps, services : array_like
        As for `replay`.

    Returns
    -------
    Comparison
        With an `UnverifiedWarning` if the model is far off, or if the trace has a trend.

    Examples
    --------
    >>> import numpy as np, smc
    >>> from smc import models
    >>> gaps, services = np.random.default_rng(1).exponential([[2], [1]], (2, 50_000))
    >>> queue = models.Queue(models.poisson(0.5), models.exponential(1))
    >>> table = smc.fit.compare(queue, gaps.cumsum(), services)
    >>> [round(each) for each in table["99% response time"]]
    [9, 9]
    """
    if not isinstance(queue, Queue):
        raise InvalidOptionError(
            f"compare needs a models.Queue, not a {type(queue).__name__}. Give "
            "Queue(arrivals, service, servers=...)."
        )
    stated = queue.arguments()
    if stated["patience"] is not None or stated.get("discipline", "fcfs") != "fcfs":
        raise InvalidOptionError(
            "a replay serves every job, in order of arrival, so it cannot be compared with a queue "
            "that has patience or priorities."
        )
    times, work = sorted_trace(timestamps, services)
    if len(times) < 2 or not times[-1]:
        raise InvalidOptionError("too few timestamps: a trace needs two different times at least.")
    seen = replay(times, work, queue.servers, queue.capacity)
    rows = {"arrival rate": (queue.summary()["arrival_rate"], (len(times) - 1) / times[-1])}
    observed = _measures(seen)
    curves: dict[str, Curves] = {}
    try:
        result: Any = queue.solve()
    except NotErgodicError:
        rows |= {name: (math.inf, value) for name, value in observed.items()}
        rows["utilisation"] = (1.0, seen.utilisation())
        rows["loss probability"] = (0.0, 0.0)
    else:
        rows |= {name: (each, observed[name]) for name, each in _measures(result).items()}
        curves = _tails(result, seen)
    if queue.capacity is None:
        del rows["loss probability"]
    burstiness, pictures = of_arrivals(queue.arrivals, times)
    warnings = [*_far_off(rows, float(work.mean()), times), *_statistics.trends(times, work)]
    for text in warnings:
        warn(text, UnverifiedWarning)
    rows = {name: (float(a), float(b)) for name, (a, b) in (rows | burstiness).items()}
    return Comparison(rows, curves | pictures, warnings)


def _measures(result: Any) -> dict[str, float]:
    """Of a queue's result or of a replay, which have the same calls."""
    measures = {"utilisation": result.utilisation(), "loss probability": result.loss_probability()}
    for name, time in ("waiting", result.waiting_time()), ("response", result.response_time()):
        measures[f"mean {name} time"] = time.mean()
        quantiles = time.ppf([0.5, 0.9, 0.99])
        measures |= {f"{p}% {name} time": q for p, q in zip((50, 90, 99), quantiles, strict=True)}
    return measures


def _tails(result: Any, seen: Replay) -> dict[str, Curves]:
    pairs = {
        "waiting time": (result.waiting_time(), seen.waiting_time()),
        "response time": (result.response_time(), seen.response_time()),
    }
    curves = {}
    for name, (ours, observed) in pairs.items():
        end = float(max(observed.isf(1e-3), ours.isf(1e-3))) or result.mean_response_time()
        x = np.linspace(0, end, _POINTS)
        curves[name] = Curves(x, ours.sf(x), observed.sf(x))
    return curves


def of_arrivals(
    process: Any, times: Array
) -> tuple[dict[str, tuple[float, float]], dict[str, Curves]]:
    """Rows and curves of the burstiness. Where the model has no formula, its value is NaN."""
    gaps, longest = np.diff(times), (len(times) - 1) // _REPEATS
    if longest < 1:
        return {}, {}
    spread = np.unique(np.geomspace(1, longest, _POINTS // 2).round().astype(int))
    lags = np.union1d(spread[spread <= 1000], [lag for lag in _LAGS if lag <= longest])
    sizes = np.union1d(spread, [size for size in _WINDOWS if size <= longest])
    windows = sizes * gaps.mean()

    def of_model(function: Callable[[], Any], applies: bool, points: np.ndarray) -> Array:
        return np.asarray(function(), float) if applies else np.full(len(points), np.nan)

    correlations = Curves(
        lags,
        of_model(lambda: list(map(process.autocorrelation, lags)), isinstance(process, MAP), lags),
        _statistics.autocorrelation(gaps, lags),
    )
    dispersions = Curves(
        windows,
        of_model(
            lambda: _statistics.dispersion_of(process, windows), isinstance(process, BMAP), sizes
        ),
        _statistics.dispersion(times, windows),
    )
    rows = {}
    for title, curves, points, shown in (
        ("autocorrelation of gaps at lag {}", correlations, lags, _LAGS),
        ("dispersion of counts in {} mean gaps", dispersions, sizes, _WINDOWS),
    ):
        for place in np.flatnonzero(np.isin(points, shown)):
            rows[title.format(points[place])] = curves.model[place], curves.replay[place]
    return rows, {"autocorrelation": correlations, "dispersion": dispersions}


def _far_off(rows: dict[str, tuple[float, float]], service: float, times: Array) -> Iterator[str]:
    # Waits far below one service, and a handful of lost jobs, are no evidence against a model.
    floors = {"99% waiting time": 0.25 * service, "loss probability": 10 / len(times)}
    found = []
    for name in [name for name in _FACTORS if name in rows]:
        low, high = sorted(max(each, floors.get(name, 0)) for each in rows[name])
        if high > _FACTORS[name] * low:
            found.append(f"its {name} is {rows[name][0]:.4g}, and the trace's {rows[name][1]:.4g}")
    if found:
        yield f"The model is far off: {'; '.join(found)}. {advice(times)}"
