"""Pictures of a study's results."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smc.errors import InvalidOptionError
from smc.plots._figure import axes, pyplot, tick_whole_numbers
from smc.plots._study_points import label_of, literal, selected

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smc.plots._study_points import Source

MAX_CURVES = 40
_MAX_PANELS = 16
_MAX_BARS = 10
_MAX_TICKS = 8
_SIZE = (7.5, 4.2)
_DASHES = ("-", "--", ":", "-.")


def study_curves(
    results: "Source",
    x: str | None = None,
    y: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    log_x: bool = False,
    log_y: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a measure against a parameter, with a curve for each value of the other parameters.

    Parameters
    ----------
    results : Results or path
        The results of a study.
    x, y : str, optional
        Columns; by default the first parameter that varies, and the first measure.
    where : mapping, optional
        Take only the points with these values, as in ``{"method": "cr"}``.
    log_x, log_y : bool
        Use a logarithmic scale.
    ax : Axes, optional
        Where to draw; by default in a new figure.
    """
    with selected(results, where) as chosen:
        x = x or chosen.next_axis()
        y = y or chosen.first_measure()
        along, heights = chosen[x], chosen.numbers(y, log_y)
        curves = chosen.groups(chosen.varying(besides=[x]), MAX_CURVES, "curves")
    if along.dtype == object:
        along = np.array([literal(text) for text in along], object)
    ax = axes(ax, _SIZE)
    for number, (label, rows) in enumerate(curves.items()):
        if along.dtype != object:
            rows = rows[np.argsort(along[rows], kind="stable")]
        marker = "o" if len(rows) <= 30 else None
        ax.plot(along[rows], heights[rows], marker=marker, ms=4, label=label, **_style(number))
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if log_x:
        ax.set_xscale("log")
    if log_y:
        ax.set_yscale("log")
    _finish(ax, len(curves))
    return ax


def study_heatmap(
    results: "Source",
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    log_z: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the measure `z` over the parameters `x` and `y`. Points without a value are grey.

    The defaults are the first two parameters that vary, and the first measure. `where` must
    fix any further parameter. The other arguments are those of `study_curves`.
    """
    with selected(results, where) as chosen:
        x = x or chosen.next_axis(besides=[y])
        y = y or chosen.next_axis(besides=[x])
        z = z or chosen.first_measure()
        if loose := chosen.varying(besides=[x, y]):
            raise InvalidOptionError(
                f"a heat map has two parameters, and {loose[0]} varies too: "
                f"fix it, as in --where {loose[0]}={chosen[loose[0]][0]}."
            )
        (xs, columns), (ys, rows) = _distinct(chosen[x]), _distinct(chosen[y])
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[rows, columns] = chosen.numbers(z, log_z)
    ax = axes(ax, _SIZE)
    norm = "log" if log_z else None
    image = ax.imshow(cells, origin="lower", aspect="auto", interpolation="nearest", norm=norm)
    ax.figure.colorbar(image, ax=ax, label=literal(z))
    ax.set(xlabel=literal(x), ylabel=literal(y), facecolor="0.85")
    for axis, values in ((ax.xaxis, xs), (ax.yaxis, ys)):
        ticks = range(0, len(values), math.ceil(len(values) / _MAX_TICKS))
        axis.set_ticks(ticks, [label_of(values[tick], digits=3) for tick in ticks])
    return ax


def study_convergence(
    results: "Source", *, where: Mapping[str, Any] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the error at each iteration, a curve per point. See `study_curves` for the arguments."""
    with selected(results, where) as chosen:
        curves = chosen.groups(chosen.varying(), MAX_CURVES, "curves")
        traces = {label: chosen.trace(rows[0]) for label, rows in curves.items()}
        failed = chosen["status"] == "failed"
    ax = axes(ax, _SIZE)
    for number, (label, trace) in enumerate(traces.items()):
        errors = np.where(trace.error > 0, trace.error, np.nan)
        label += " (failed)" if failed[curves[label][0]] else ""
        marker = "o" if len(trace) <= 30 else None
        ax.plot(
            1 + np.arange(len(trace)), errors, marker=marker, ms=3, label=label, **_style(number)
        )
    ax.set(xlabel="iteration", ylabel="error", yscale="log")
    tick_whole_numbers(ax.xaxis)
    _finish(ax, len(curves))
    return ax


def study_roots(
    results: "Source",
    *,
    where: Mapping[str, Any] | None = None,
    points: Sequence[int] | None = None,
) -> "Figure":
    """Draw the roots of unity that point-wise cyclic reduction used at each iteration.

    There is a panel for each model and a set of bars for each choice of solver options, as in
    figure 1 of Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool
    extension" (2009). `points` limits the picture to those points; see `study_curves` for the rest.
    """
    from smc.study._definition.options import SOLVER_OPTIONS

    with selected(results, where, points) as chosen:
        options = [name for name in chosen.varying() if name in SOLVER_OPTIONS]
        panels = chosen.groups(chosen.varying(besides=options), _MAX_PANELS, "panels")
        bars = chosen.groups(options, _MAX_BARS, "sets of bars")
        roots = [chosen.trace(row).roots for row in range(len(chosen.points))]
        failed = chosen["status"] == "failed"
    if not any(each.any() for each in roots):
        raise InvalidOptionError(
            'no chosen point used roots of unity: they need method = "cr" on an MG1 or GIM1.'
        )
    across = min(len(panels), 2)
    down = math.ceil(len(panels) / across)
    figure = pyplot().figure(figsize=(5.5 * across + 1, 3 * down + 0.8), layout="constrained")
    width, legend = 0.85 / len(bars), {}
    for place, (title, rows) in enumerate(panels.items()):
        ax = figure.add_subplot(down, across, place + 1)
        for number, (label, members) in enumerate(bars.items()):
            for row in np.intersect1d(rows, members)[:1]:
                centres = 1 + np.arange(len(roots[row])) + (number - (len(bars) - 1) / 2) * width
                drawn = ax.bar(centres, roots[row], width, color=f"C{number}")
                if len(drawn):
                    legend[label] = drawn
                    if failed[row]:
                        ax.plot(centres[-1], 1.25 * max(roots[row][-1], 1), "kx", ms=5)
        ax.set_yscale("log", base=2)
        ax.set(title=title, xlabel="iteration", ylabel="roots")
        ax.set_ylim(1, 2 * max(each.max(initial=1) for each in roots))
        ax.set_xlim(0.4, 0.6 + max(len(roots[row]) for row in rows))
        ax.yaxis.set_major_formatter("{x:.0f}")
        tick_whole_numbers(ax.xaxis)
    if len(bars) > 1:
        note = "× marks a failure" if failed.any() else None
        figure.legend(
            legend.values(),
            legend,
            loc="outside lower center",
            ncols=2 * across,
            frameon=False,
            title=note,
        )
    return figure


def _distinct(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The values of an axis, numbers sorted and texts as stated, and the place of each row."""
    found, first, places = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first) if values.dtype == object else np.arange(len(found))
    return found[order], np.argsort(order)[places]


def _style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % 10}", "linestyle": _DASHES[number // 10]}


def _finish(ax: "Axes", curves: int) -> None:
    ax.grid(alpha=0.3)
    if curves > 5:
        size = "small" if curves <= 16 else "xx-small"
        ax.legend(
            loc="upper left",
            bbox_to_anchor=(1, 1),
            fontsize=size,
            frameon=False,
            ncols=1 + curves // 25,
        )
    elif curves > 1:
        ax.legend()
