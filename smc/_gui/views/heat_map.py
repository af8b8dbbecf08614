"""A matrix as a heat map in the manual's scales, with each value under the pointer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
from bokeh.events import Tap
from bokeh.models import (
    BoxAnnotation,
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    LinearColorMapper,
    Range1d,
)
from bokeh.palettes import Viridis256

from smc._gui.views.widgets import chart
from smc.formats._assembly.contents import Matrix, dense
from smc.plots._heatmap import MAX_SIDE, colour_norm
from smc.plots._panels import pooled

_PLACES_ON_BAR = [0.0, 0.25, 0.5, 0.75, 1.0]


class HeatMap:
    """`on_tap` gets the row and the column that were clicked."""

    def __init__(self, name: str, on_tap: Callable[[int, int], object] | None = None) -> None:
        self._cells = ColumnDataSource({key: [] for key in ("shade", "value", "width", "height")})
        self._figure = plot = chart("column", "row", 340, x_range=Range1d(), y_range=Range1d())
        mapper = LinearColorMapper(palette=Viridis256[::-1], low=0, high=1, nan_color="white")
        image = plot.image(
            "shade",
            x=-0.5,
            y=-0.5,
            dw="width",
            dh="height",
            color_mapper=mapper,
            source=self._cells,
        )
        self._hover = HoverTool(renderers=[image], visible=False)
        self._bar = ColorBar(
            color_mapper=mapper, ticker=FixedTicker(ticks=_PLACES_ON_BAR), width=12
        )
        self._bad_row = BoxAnnotation(
            fill_alpha=0.15,
            fill_color="#c0262d",
            line_color="#c0262d",
            line_alpha=1,
            line_width=2,
            level="overlay",
        )
        plot.add_tools(self._hover)
        plot.add_layout(self._bar, "right")
        plot.add_layout(self._bad_row)
        plot.grid.visible = False
        for axis in plot.axis:
            axis.ticker.min_interval = 1
        if on_tap is not None:
            plot.on_event(Tap, lambda tap: on_tap(round(tap.y), round(tap.x)))
        self.pane = pn.pane.Bokeh(plot, sizing_mode="stretch_width", css_classes=[name])

    def show(self, matrix: Matrix, scale: str, bad_row: int | None = None) -> None:
        rows, columns = matrix.shape
        steps = (-(-rows // MAX_SIDE), -(-columns // MAX_SIDE))
        magnitudes = pooled(matrix, steps)
        norm, _ = colour_norm(magnitudes.compressed(), scale)
        is_whole = steps == (1, 1)
        self._cells.data = {
            "shade": [np.ma.filled(norm(magnitudes).clip(0, 1), np.nan).astype(np.float32)],
            "value": [np.array(dense(matrix)) if is_whole else magnitudes.filled(0)],
            "width": [magnitudes.shape[1] * steps[1]],
            "height": [magnitudes.shape[0] * steps[0]],
        }
        what = "value" if is_whole else "largest nearby"
        self._hover.tooltips = [("row, column", "$y{0}, $x{0}"), (what, "@value{%.10g}")]
        self._hover.formatters = {"@value": "printf"}
        ticks: Any = norm.inverse(np.array(_PLACES_ON_BAR))
        self._bar.major_label_overrides = {
            at: f"{tick:.3g}" for at, tick in zip(_PLACES_ON_BAR, ticks, strict=True)
        }
        for axis, ends in (
            (self._figure.x_range, (-0.5, columns - 0.5)),
            (self._figure.y_range, (rows - 0.5, -0.5)),
        ):
            axis.update(start=ends[0], end=ends[1], reset_start=ends[0], reset_end=ends[1])
        self._bad_row.visible = bad_row is not None and bad_row < rows
        if bad_row is not None:
            self._bad_row.update(bottom=bad_row - 0.5, top=bad_row + 0.5)
