"""What all pictures share. matplotlib is imported late, since it is optional."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from smc._core.optional import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Their counts have no common factor, so the first 35 curves all differ in black and white too.
_DASHES = ("-", "--", "-.", ":", (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "||||")
_MARKERS_ON_A_CURVE, _MAX_LABELS = 30, 20


@cache
def _embed_truetype(settings_of: Any) -> None:
    """Journals refuse matplotlib's Type 3 fonts. The setting is read when a figure is saved."""
    settings_of.rcParams.update({"pdf.fonttype": 42, "ps.fonttype": 42})


def pyplot() -> Any:
    """`matplotlib.pyplot`, set to embed TrueType fonts."""
    module = optional("matplotlib.pyplot", "pictures")
    _embed_truetype(module)
    return module


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """`ax`, or the axes of a new figure of `size` inches."""
    module = pyplot()
    return ax if ax is not None else module.subplots(figsize=size, layout="constrained")[1]


def curve_style(ax: Axes, points: int) -> dict[str, Any]:
    """The colour, line and marker of the next curve in `ax`. A long curve gets few markers."""
    number = len(ax.lines)
    return {
        "color": f"C{number % 10}",
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4,
        "markevery": None if points <= _MARKERS_ON_A_CURVE else (0.02 * (number % 4), 0.08),
    }


def bar_style(number: int) -> dict[str, Any]:
    """The colour and hatching of a set of bars."""
    return {"color": f"C{number % 10}", "hatch": _HATCHES[number % len(_HATCHES)]}


def panels_like(ax: Axes, key: str) -> list[Any]:
    """The heat maps in the figure of `ax` that were drawn with this `key`, and so share colours."""
    return [image for each in ax.figure.axes for image in each.images if image.get_label() == key]


def literal(text: str) -> str:
    """Keep Matplotlib from reading the user's text as a formula."""
    return text.replace("$", r"\$")


def tick_labels(axis: Any, labels: Sequence[Any]) -> None:
    """Name the states along an axis; of many, every few."""
    states = range(0, len(labels), math.ceil(len(labels) / _MAX_LABELS))
    names = [literal(str(labels[state])[:24]) for state in states]
    is_crowded = axis.axis_name == "x" and sum(map(len, names)) > 50
    axis.set_ticks(states, names, rotation=90 if is_crowded else 0)


def tick_whole_numbers(axis: Any) -> None:
    """Levels, phases and iterations have nothing between them."""
    axis.set_major_locator(
        pyplot().MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
