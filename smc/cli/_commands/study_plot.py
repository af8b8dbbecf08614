"""`smc study plot`."""

import argparse
from functools import partial
from typing import Any

from smc.cli._commands.study_show import add_selection
from smc.cli._figures import add_figure, show_or_save
from smc.errors import InvalidOptionError

_KINDS = ("curves", "heatmap", "convergence", "roots")
_OPTIONS = {
    "curves": ("x", "y", "log_x", "log_y"),
    "heatmap": ("x", "y", "z", "log_z"),
    "convergence": (),
    "roots": (),
}


def register(actions: Any) -> None:
    plot = actions.add_parser("plot", help="draw results")
    add_selection(plot)
    plot.add_argument("-o", "--output", required=True, help="the picture to write: PNG, SVG, PDF")
    plot.add_argument(
        "--kind",
        choices=_KINDS,
        default="curves",
        help="a measure against a parameter (default), a measure over two parameters, "
        "error per iteration, or roots per iteration",
    )
    plot.add_argument("-x", help="the parameter along the bottom (default: the first)")
    plot.add_argument("-y", help="the measure of curves, or the second parameter of a heat map")
    plot.add_argument("-z", help="the measure of a heat map (default: the first)")
    for name in "xyz":
        plot.add_argument(f"--log-{name}", action="store_true", help=f"a logarithmic {name} scale")
    add_figure(plot)
    plot.set_defaults(run=_plot)


def _plot(arguments: argparse.Namespace) -> int:
    from smc.plots import _studies
    from smc.study import load

    stated = {name: getattr(arguments, name) for names in _OPTIONS.values() for name in names}
    options = {name: value for name, value in stated.items() if value}
    if unused := options.keys() - set(_OPTIONS[arguments.kind]):
        name = min(unused)
        flag = f"--{name.replace('_', '-')}" if "_" in name else f"-{name}"
        raise InvalidOptionError(f"{flag} does not apply to --kind {arguments.kind}: drop it.")
    draw = getattr(_studies, f"study_{arguments.kind}")
    with load(arguments.results) as results:
        picture = partial(draw, results, where=dict(arguments.where), **options)
        show_or_save(picture, arguments, arguments.output)
    return 0
