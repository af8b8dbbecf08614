"""A fitted model beside the replay of its trace."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from smc.errors import InvalidOptionError
from smc.plots._figure import curve_style, pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smc.fit import Comparison


class Panel(NamedTuple):
    """The titles of the axes of one of a comparison's curves, and which are logarithmic."""

    x_title: str
    y_title: str
    log_x: bool
    log_y: bool


PANELS = {
    "waiting time": Panel("time t", "P(wait > t)", False, True),
    "response time": Panel("time t", "P(response > t)", False, True),
    "autocorrelation": Panel("lag", "autocorrelation of gaps", True, False),
    "dispersion": Panel("length of the window", "dispersion of counts", True, True),
}


def comparison(table: Comparison) -> Figure:
    """Draw the tails, the autocorrelation and the dispersion of a model and of its trace.

    Parameters
    ----------
    table : Comparison
        As `smc.fit.compare` gives it.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import numpy as np, smc
    >>> from smc import models
    >>> gaps, services = np.random.default_rng(1).exponential([[2], [1]], (2, 50_000))
    >>> queue = models.Queue(models.poisson(0.5), models.exponential(1))
    >>> len(smc.plots.comparison(smc.fit.compare(queue, gaps.cumsum(), services)).axes)
    4
    """
    from smc.fit import Comparison

    if not isinstance(table, Comparison) or not table.curves:
        raise InvalidOptionError(
            "this picture is of what smc.fit.compare gives for a stable queue or a long trace."
        )
    rows = len(table.curves) // 2
    figure, axes = pyplot().subplots(rows, 2, figsize=(9, 3.2 * rows), layout="constrained")
    for ax, (name, curves) in zip(axes.flat, table.curves.items(), strict=True):
        panel = PANELS[name]
        for label, values in ("model", curves.model), ("replay", curves.replay):
            ax.plot(curves.x, values, label=label, **curve_style(ax, len(curves.x)))
        ax.set(xlabel=panel.x_title, ylabel=panel.y_title)
        if panel.log_x:
            ax.set_xscale("log")
        if panel.log_y and ((curves.model > 0) | (curves.replay > 0)).any():
            ax.set_yscale("log", nonpositive="mask")
        ax.grid(alpha=0.3)
    axes.flat[0].legend(fontsize="small")
    return figure
