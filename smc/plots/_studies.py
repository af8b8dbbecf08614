"""Pictures of a study's results."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from smc.errors import InvalidOptionError
from smc.plots._figure import (
    axes,
    bar_style,
    curve_style,
    literal,
    panels_like,
    pyplot,
    tick_whole_numbers,
)
from smc.plots._study_points import Selection, label_of, selected

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smc.plots._study_points import Source

MAX_CURVES = 40
_MAX_PANELS = 16
_MAX_BARS = 10
_MAX_TICKS = 8
_SIZE = (7.5, 4.2)

# The points of each curve, by its label.
_Curves: TypeAlias = dict[str, tuple[NDArray[Any], NDArray[Any]]]


def study_curves(
    results: Source,
    x: str | None = None,
    y: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    log_x: bool = False,
    log_y: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure against a parameter, with a curve for each value of the other parameters.

    Parameters
    ----------
    results : Results or path
        The results of a study.
    x, y : str, optional
        Columns; by default the first parameter that varies, and the first measure. A measure
        that is an array is drawn against its entries, with a curve for each point.
    where : mapping, optional
        Take only the points with these values, as in ``{"method": "cr"}``.
    log_x, log_y : bool
        Use a logarithmic scale.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import tempfile, smc
    >>> grid = {"load": [0.5, 0.8], "burst": [2, 10]}
    >>> study = smc.study.Study(smc.models.EXAMPLES["map_ph_1"], grid=grid, measures=["mean"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smc.study.run(study, f"{folder}/queue.h5")
    ...     picture = smc.plots.study_curves(f"{folder}/queue.h5")
    >>> [line.get_label() for line in picture.lines]
    ['burst = 2', 'burst = 10']
    """
    with selected(results, where) as chosen:
        y = y or chosen.first_measure()
        x, curves = (
            _along_entries(chosen, y)
            if x is None and chosen[y].ndim == 2
            else _along_parameter(chosen, x, y, log_y)
        )
    ax = axes(ax, _SIZE)
    for label, (along, heights) in curves.items():
        ax.plot(along, heights, label=label, **curve_style(ax, len(along)))
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if log_x:
        ax.set_xscale("log")
    if log_y:
        ax.set_yscale("log")
    _finish(ax, len(curves))
    return ax


def _along_parameter(chosen: Selection, x: str | None, y: str, log: bool) -> tuple[str, _Curves]:
    x = x or chosen.next_axis()
    along, heights = chosen[x], chosen.numbers(y, log)
    groups = chosen.groups(chosen.varying(besides=[x]), MAX_CURVES, "curves")
    if along.dtype == object:
        along = np.array([literal(text) for text in along], object)
    else:
        groups = {
            label: rows[np.argsort(along[rows], kind="stable")] for label, rows in groups.items()
        }
    return x, {label: (along[rows], heights[rows]) for label, rows in groups.items()}


def _along_entries(chosen: Selection, y: str) -> tuple[str, _Curves]:
    arrays, groups = chosen[y], chosen.groups(chosen.varying(), MAX_CURVES, "curves")
    entries = np.arange(arrays.shape[1])
    return "entry", {label: (entries, arrays[rows[0]]) for label, rows in groups.items()}


def study_heatmap(
    results: Source,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    log_z: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the measure `z` over the parameters `x` and `y`. Points without a value are grey.

    Parameters
    ----------
    results : Results or path
        The results of a study.
    x, y, z : str, optional
        Columns; by default the first two parameters that vary, and the first measure.
    where : mapping, optional
        Take only the points with these values, as in ``{"method": "cr"}``.
        Each value of a further parameter that it leaves free gets a panel.
    log_z : bool
        Use a logarithmic scale of colours.
    ax : Axes, optional
        Where to draw one panel; by default in a new figure. All heat maps of one measure in a
        figure share their scale of colours.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import tempfile, smc
    >>> grid = {"load": [0.5, 0.8], "burst": [2, 10]}
    >>> study = smc.study.Study(smc.models.EXAMPLES["map_ph_1"], grid=grid, measures=["mean"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smc.study.run(study, f"{folder}/queue.h5")
    ...     picture = smc.plots.study_heatmap(f"{folder}/queue.h5")
    >>> picture.get_xlabel(), picture.get_ylabel()
    ('load', 'burst')
    """
    with selected(results, where) as chosen:
        x = x or chosen.next_axis(besides=[y])
        y = y or chosen.next_axis(besides=[x])
        z = z or chosen.first_measure()
        loose = chosen.varying(besides=[x, y])
        if loose and ax is not None:
            raise InvalidOptionError(
                f"a heat map has two parameters, and {loose[0]} varies too: fix it, as in "
                f"where={{{loose[0]!r}: {chosen[loose[0]].tolist()[0]!r}}}, or leave out ax."
            )
        panels = chosen.groups(loose, _MAX_PANELS, "panels")
        (xs, columns), (ys, rows) = _distinct(chosen[x]), _distinct(chosen[y])
        values = chosen.numbers(z, log_z)
    places = _panel_axes(len(panels), (4.0, 3.0)) if loose else [axes(ax, _SIZE)]
    key = f"_{z} on a {'log' if log_z else 'linear'} scale"
    for place, (title, members) in zip(places, panels.items(), strict=True):
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[rows[members], columns[members]] = values[members]
        image = place.imshow(
            cells, origin="lower", aspect="auto", interpolation="nearest", label=key
        )
        place.set(xlabel=literal(x), ylabel=literal(y), facecolor="0.85", title=title)
        for axis, names in ((place.xaxis, xs), (place.yaxis, ys)):
            ticks = range(0, len(names), math.ceil(len(names) / _MAX_TICKS))
            axis.set_ticks(ticks, [label_of(names[tick], digits=3) for tick in ticks])
    _share_colours(panels_like(places[0], key), log_z)
    places[0].figure.colorbar(image, ax=places, label=literal(z))
    return places[0]


def _panel_axes(count: int, size: tuple[float, float], most_across: int = 3) -> list[Axes]:
    """The axes of a new figure with `count` panels of `size` inches."""
    across = min(count, 2 if count == 4 else most_across)
    down = math.ceil(count / across)
    inches = (size[0] * across + 1, size[1] * down + 0.8)
    figure = pyplot().figure(figsize=inches, layout="constrained")
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def _share_colours(images: list[Any], log: bool) -> None:
    from matplotlib.colors import LogNorm, Normalize

    norm = LogNorm() if log else Normalize()
    norm.autoscale(np.concatenate([image.get_array().compressed() for image in images]))
    for image in images:
        image.set_norm(norm)


def study_convergence(
    results: Source, *, where: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the error at each iteration, a curve per point.

    Parameters
    ----------
    results : Results or path
        The results of a study.
    where : mapping, optional
        Take only the points with these values, as in ``{"method": "cr"}``.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import tempfile, smc
    >>> grid = {"load": [0.5, 0.8], "burst": [2, 10]}
    >>> study = smc.study.Study(smc.models.EXAMPLES["map_ph_1"], grid=grid, measures=["mean"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smc.study.run(study, f"{folder}/queue.h5")
    ...     picture = smc.plots.study_convergence(f"{folder}/queue.h5")
    >>> len(picture.lines)
    4
    """
    with selected(results, where) as chosen:
        curves = chosen.groups(chosen.varying(), MAX_CURVES, "curves")
        traces = {label: chosen.trace(rows[0]) for label, rows in curves.items()}
        failed = chosen["status"] == "failed"
    ax = axes(ax, _SIZE)
    for label, trace in traces.items():
        errors = np.where(trace.error > 0, trace.error, np.nan)
        label += " (failed)" if failed[curves[label][0]] else ""
        ax.plot(1 + np.arange(len(trace)), errors, label=label, **curve_style(ax, len(trace)))
    ax.set(xlabel="iteration", ylabel="error", yscale="log")
    tick_whole_numbers(ax.xaxis)
    _finish(ax, len(curves))
    return ax


def study_roots(
    results: Source,
    *,
    where: Mapping[str, Any] | None = None,
    points: Sequence[int] | None = None,
) -> Figure:
    """Draw the roots of unity that point-wise cyclic reduction used at each iteration.

    There is a panel for each model and a set of bars for each choice of solver options, as in
    figure 1 of Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool
    extension" (2009).

    Parameters
    ----------
    results : Results or path
        The results of a study.
    where : mapping, optional
        Take only the points with these values, as in ``{"method": "cr"}``.
    points : sequence of int, optional
        Take only the points with these numbers.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import tempfile, smc
    >>> model = smc.models.EXAMPLES["bmap_ph_1"]
    >>> study = smc.study.Study(model, grid={"load": [0.5, 0.8]}, solver={"method": "cr"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smc.study.run(study, f"{folder}/queue.h5")
    ...     picture = smc.plots.study_roots(f"{folder}/queue.h5")
    >>> len(picture.axes)
    2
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
    places = _panel_axes(len(panels), (5.5, 3.0), most_across=2)
    figure: Any = places[0].figure
    width, legend = 0.85 / len(bars), {}
    for ax, (title, rows) in zip(places, panels.items(), strict=True):
        for number, (label, members) in enumerate(bars.items()):
            for row in np.intersect1d(rows, members):
                centres = 1 + np.arange(len(roots[row])) + (number - (len(bars) - 1) / 2) * width
                drawn = ax.bar(centres, roots[row], width, **bar_style(number))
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
            ncols=2 * min(len(panels), 2),
            frameon=False,
            title=note,
        )
    return figure


def _distinct(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The values of an axis, numbers sorted and texts as stated, and the place of each row."""
    found, first, places = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first) if values.dtype == object else np.arange(len(found))
    return found[order], np.argsort(order)[places]


def _finish(ax: Axes, curves: int) -> None:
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
