"""Blocks and matrices as coloured squares."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from smc._core.arguments import require_choice
from smc._types import Array
from smc.formats._assembly.parts import labels_of
from smc.plots._figure import axes, literal, panels_like, pyplot, tick_labels, tick_whole_numbers
from smc.plots._panels import panels_of, pooled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALES = ("linear", "unit", "log", "adaptive")

# Past this many entries on a side, a square shows the largest of several.
MAX_SIDE = 600
_MAX_TITLES = 60
_LOG_DECADES = 20

_Extent: TypeAlias = tuple[float, float, float, float]  # left, right, bottom, top


class _Grid(NamedTuple):
    """Panels of `height` × `width` entries, `across` in each of `down` rows."""

    height: int
    width: int
    across: int
    down: int

    @classmethod
    def of(cls, count: int, height: int, width: int) -> _Grid:
        across = (
            count if count <= 4 else min(count, math.ceil(math.sqrt(1.6 * count * height / width)))
        )
        return cls(height, width, across, -(-count // across))

    def extent(self, index: int) -> _Extent:
        """Where a panel lies, with gaps for the titles."""
        row, column = divmod(index, self.across)
        gap = 0.25 * max(self.height, min(self.width, 4 * self.height))
        left, top = column * 1.08 * self.width - 0.5, row * (self.height + gap) - 0.5
        return left, left + self.width, top + self.height, top

    @property
    def inches(self) -> tuple[float, float]:
        """A figure's size that leaves little room around the panels."""
        _, right, bottom, _ = self.extent(self.across * self.down - 1)
        wide = 5.2 if self.across == 1 else 9.0
        return wide + 1.2, wide * min(max((bottom + 0.5) / (right + 0.5), 0.25), 7.5 / 9) + 0.9


def heatmap(
    obj: Any, name: str | None = None, *, scale: str = "linear", ax: Axes | None = None
) -> Axes:
    """Draw matrices with a square for each entry, coloured by its absolute value. Zeros are white.

    Parameters
    ----------
    obj : chain, Solution, distribution, array_like or sparse matrix
        Of a chain the repeating blocks are drawn, and of a solution G, R and U.
    name : str, optional
        Draw only this part: "G", "R", "U", or an argument of the chain, such as "boundary_up".
    scale : {"linear", "unit", "log", "adaptive"}, optional
        "linear" runs from the smallest entry that is not zero to the largest, and "unit" from
        0 to 1. "adaptive" spreads the colours evenly over the values that occur.
    ax : Axes, optional
        Where to draw; by default in a new figure. Heat maps on one `scale` in the panels of a
        figure share their colours.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> ax = plots.heatmap(smc.solve(smc.QBD([[4.0]], [[-7.0]], [[3.0]])), scale="log")
    >>> [text.get_text() for text in ax.texts]
    ['G', 'R', 'U']
    """
    require_choice("scale", scale, SCALES)
    matrices, titles = panels_of(obj, name)
    grid = _Grid.of(len(matrices), *matrices[0].shape)
    steps = (-(-grid.height * grid.down // MAX_SIDE), -(-grid.width * grid.across // MAX_SIDE))
    images = [pooled(matrix, steps) for matrix in matrices]
    ax = axes(ax, grid.inches)
    colours = pyplot().get_cmap("viridis_r").with_extremes(bad="white")
    key = f"_entries on a {scale} scale"
    for index, (image, title) in enumerate(zip(images, titles, strict=True)):
        extent = grid.extent(index)
        drawn = ax.imshow(image, cmap=colours, extent=extent, interpolation="nearest", label=key)
        if title and (len(titles) <= _MAX_TITLES or index % grid.across == 0):
            _title(ax, extent, literal(title), size=11 if grid.down == 1 else 7)
        _frame(ax, extent)
    _lay_out(ax, grid)
    if (labels := labels_of(obj)) is not None:
        tick_labels(ax.xaxis, labels)
        tick_labels(ax.yaxis, labels)
        ax.set(xlabel="to", ylabel="from")
    label = "absolute value"
    if steps != (1, 1):
        label += f", largest of {steps[0]} × {steps[1]}"
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85, fraction=0.04)
    _share_colours(panels_like(ax, key), scale)
    return ax


def _share_colours(images: list[Any], scale: str) -> None:
    norm, ticks = colour_norm(
        np.concatenate([image.get_array().compressed() for image in images]), scale
    )
    for image in images:
        image.set_norm(norm)
        if image.colorbar is not None and ticks is not None:
            image.colorbar.set_ticks(list(ticks), labels=[f"{tick:.3g}" for tick in ticks])


def _frame(ax: Axes, extent: _Extent) -> None:
    left, right, bottom, top = extent
    outline = {"fill": False, "color": "0.4", "linewidth": 0.6, "clip_on": False}
    ax.add_patch(pyplot().Rectangle((left, top), right - left, bottom - top, **outline))


def _title(ax: Axes, extent: _Extent, title: str, size: int) -> None:
    left, right, _, top = extent
    above: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "bottom"}
    ax.annotate(title, ((left + right) / 2, top), (0, 2), size=size, annotation_clip=False, **above)


def _lay_out(ax: Axes, grid: _Grid) -> None:
    _, right, bottom, _ = grid.extent(grid.across * grid.down - 1)
    ax.set(xlim=(-0.5, right), ylim=(bottom, -0.5), frame_on=False)
    if not 0.05 < grid.height / grid.width < 20:
        ax.set_aspect("auto")
    if grid.across * grid.down > 1:
        ax.set(xticks=[], yticks=[], xlabel=f"each {grid.height} × {grid.width}")
        return
    tick_whole_numbers(ax.xaxis)
    tick_whole_numbers(ax.yaxis)
    ax.set(xlabel="column", ylabel="row")


def _interpolated(knots: Array, values: Array, at: Any) -> Any:
    """`np.interp` that keeps the mask, and so the white of zeros."""
    return np.ma.array(np.interp(at, knots, values), mask=np.ma.getmask(at))


def colour_norm(values: Array, scale: str) -> tuple[Any, Array | None]:
    """The map from values to colours, and the ticks of its colour bar if they are special."""
    pyplot()
    from matplotlib import colors

    if scale == "unit" or not len(values):
        return colors.Normalize(0, 1), None
    low, high = float(values.min()), float(values.max())
    if high <= low * (1 + 1e-9):
        return (
            colors.LogNorm(high / 10, high) if scale == "log" else colors.Normalize(0, high)
        ), None
    if scale == "linear":
        return colors.Normalize(low, high), None
    if scale == "log":
        return colors.LogNorm(max(low, high / 10.0**_LOG_DECADES), high), None
    distinct = np.unique(values)
    # Values that differ by rounding alone get one colour.
    distinct = distinct[np.append(True, np.diff(distinct) > 1e-12 * distinct[1:])]
    knots = distinct[np.unique(np.linspace(0, len(distinct) - 1, 256).round().astype(int))]
    ranks = np.linspace(0, 1, len(knots))
    functions = (partial(_interpolated, knots, ranks), partial(_interpolated, ranks, knots))
    ticks = knots[np.unique(np.linspace(0, len(knots) - 1, 6).round().astype(int))]
    return colors.FuncNorm(functions, low, high), ticks
