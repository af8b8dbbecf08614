"""The error of each iteration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import require_choice
from smc._core.result import QueueingResult, Result
from smc._core.states import StateDistribution
from smc.errors import ConvergenceError, InvalidOptionError
from smc.plots._figure import axes, curve_style, literal, tick_whole_numbers
from smc.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Quadratic convergence ends far below rounding, which would squeeze all else into a corner.
_LOWEST_SHOWN = 1e-18


def convergence(runs: Any, *, x: str = "iteration", ax: Axes | None = None) -> Axes:
    """Draw the error against the iteration, on a logarithmic scale.

    Parameters
    ----------
    runs : Solution, distribution, ConvergenceError, Trace, list or dict
        A solution, a distribution, a `ConvergenceError` or a `Trace`; or several, in a list or
        in a dict whose keys are the labels.
    x : {"iteration", "seconds"}, optional
        What runs along the bottom.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> chain = smc.QBD([[4.0]], [[-7.0]], [[3.0]])
    >>> ax = plots.convergence([smc.solve(chain, m, shift="none") for m in ("cr", "natural")])
    >>> [line.get_label() for line in ax.lines]
    ['cr', 'natural']
    """
    require_choice("x", x, ("iteration", "seconds"))
    if isinstance(runs, Mapping):
        curves = [(str(label), _trace(run)) for label, run in runs.items()]
    else:
        curves = [
            (_label(run), _trace(run))
            for run in (runs if isinstance(runs, list | tuple) else [runs])
        ]
    if not any(len(trace) for _, trace in curves):
        raise InvalidOptionError(
            "there are no iterations to draw: the answer came from a direct method. "
            "Name an iterative one."
        )
    ax = axes(ax)
    for label, trace in curves:
        along = trace.seconds if x == "seconds" else np.arange(1, len(trace) + 1)
        # An error of exactly zero would be off any logarithmic scale.
        floor = min(trace.error[trace.error > 0].min(initial=1), np.finfo(float).eps)
        label = literal(label) if len(trace) else f"{literal(label)} (no iterations)"
        ax.plot(along, np.maximum(trace.error, floor), label=label, **curve_style(ax, len(trace)))
    ax.set(xlabel=x, ylabel="error", yscale="log")
    if ax.dataLim.y0 < _LOWEST_SHOWN < ax.dataLim.y1:
        ax.set_ylim(_LOWEST_SHOWN, 10 * ax.dataLim.y1)
    lengths = [len(trace) for _, trace in curves if len(trace)]
    if max(lengths) > 30 * min(lengths):
        ax.set_xscale("log")
    elif x == "iteration":
        tick_whole_numbers(ax.xaxis)
    ax.grid(alpha=0.3)
    if any(label for label, _ in curves):
        ax.legend(fontsize="small")
    return ax


def _trace(run: Any) -> Trace:
    if isinstance(run, Trace):
        return run
    if not isinstance(run, Result | ConvergenceError):
        raise InvalidOptionError(
            f"a {type(run).__name__} has no iterations. Pass what solve or stationary returned."
        )
    return trace_of(run)


def _label(run: Any) -> str:
    if not isinstance(run, Result):
        return ""
    facts = iterative_part(run).summary()
    options = [
        f"{name} {facts[name]}" for name in ("shift", "dual") if facts.get(name, "none") != "none"
    ]
    return ", ".join([facts["method"], *options])


def iterative_part(result: Result) -> Result:
    """The result whose method iterated: the solution behind a distribution, if there is one."""
    behind = result.distribution if isinstance(result, QueueingResult) else result
    if isinstance(behind, StateDistribution) and behind.solution is not None:
        return behind.solution
    return behind


def trace_of(run: Result | ConvergenceError) -> Trace:
    """The iterations of a result or a failure. It is empty for a direct method."""
    return run.trace if isinstance(run, ConvergenceError) else iterative_part(run).trace
