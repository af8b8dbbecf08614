"""The options that every command with a picture has, and saving the picture."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from smc._core.atomic import atomic_path
from smc.cli._arguments import names, positive, require_folder_of
from smc.errors import InvalidOptionError, SizeLimitError

MAX_PIXELS_ON_A_SIDE = 16_000

_INCHES = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}


def add_figure(parser: argparse.ArgumentParser) -> None:
    """The options for labels, size and resolution."""
    group = parser.add_argument_group("the figure (text between $ signs is set as a formula)")
    group.add_argument("--title", metavar="TEXT", help="above the picture")
    group.add_argument("--xlabel", metavar="TEXT", help="along the bottom")
    group.add_argument("--ylabel", metavar="TEXT", help="along the side")
    group.add_argument("--zlabel", metavar="TEXT", help="along the colour bar")
    group.add_argument("--legend", type=names, metavar="A,B,...", help="the names of the curves")
    group.add_argument("--size", type=_size, metavar="WxH", help="in inches, or as 8.5x6cm")
    group.add_argument("--dpi", type=positive, default=130, metavar="N", help="dots an inch (130)")
    group.add_argument("--font-size", type=positive, metavar="POINTS", help="of the labels (10)")


def _size(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d*\.?\d+)[x×,](\d*\.?\d+)(in|cm|mm|)", text.replace(" ", ""))
    if not found or not float(found[1]) * float(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form 3.5x2.5 or 8.5x6cm")
    return float(found[1]) * _INCHES[found[3]], float(found[2]) * _INCHES[found[3]]


def show_or_save(draw: Callable[[], Any], arguments: argparse.Namespace, path: str | None) -> None:
    """Call `draw` for axes or a figure, apply the options, and save it, or else open a window."""
    from smc.plots._figure import pyplot  # Only a command that draws needs smc.plots.

    plt = pyplot()
    if not path:
        _require_window(plt)
    suffix = path and _picture_format(path)
    fonts = {"font.size": arguments.font_size} if arguments.font_size else {}
    with plt.rc_context(fonts | {"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure = draw().figure
        try:
            _apply(figure, arguments)
            if path:
                with atomic_path(path) as temporary:
                    figure.savefig(temporary, format=suffix, dpi=arguments.dpi)
            else:
                plt.show()
        finally:
            plt.close(figure)


def _apply(figure: Any, arguments: argparse.Namespace) -> None:
    if arguments.size:
        figure.set_size_inches(arguments.size)
    if max(figure.get_size_inches()) * arguments.dpi > MAX_PIXELS_ON_A_SIDE:
        raise SizeLimitError(
            f"the picture would be past the limit of {MAX_PIXELS_ON_A_SIDE:,} dots on a side. "
            "Lower --dpi or --size."
        )
    for name in ("title", "xlabel", "ylabel", "zlabel"):
        _require_formulas(name, getattr(arguments, name) or "")
    bars = [ax for ax in figure.axes if ax.get_label() == "<colorbar>"]
    panels = [ax for ax in figure.axes if ax not in bars]
    if arguments.title is not None:
        (panels[0].set_title if len(panels) == 1 else figure.suptitle)(arguments.title)
    for ax in panels:
        ax.set_xlabel(ax.get_xlabel() if arguments.xlabel is None else arguments.xlabel)
        ax.set_ylabel(ax.get_ylabel() if arguments.ylabel is None else arguments.ylabel)
    if arguments.zlabel is not None:
        if not bars:
            raise InvalidOptionError("--zlabel names a colour bar, and this picture has none.")
        bars[0].set_ylabel(arguments.zlabel)
    if arguments.legend:
        _rename_curves(figure, panels[0], arguments.legend)


def _rename_curves(figure: Any, ax: Any, labels: list[str]) -> None:
    legend = ax.get_legend() or next(iter(figure.legends), None)
    count = len(legend.get_texts()) if legend else len(ax.containers or ax.lines)
    if count != len(labels):
        raise InvalidOptionError(
            f"--legend has {len(labels)} names, but the picture has {count} curves."
        )
    legend = legend or ax.legend(list(ax.containers or ax.lines), labels)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        _require_formulas("legend", label)
        text.set_text(label)


def _require_formulas(name: str, text: str) -> None:
    from matplotlib.cbook import is_math_text
    from matplotlib.mathtext import MathTextParser

    try:
        if is_math_text(text):
            MathTextParser("path").parse(text)
    except ValueError:
        raise InvalidOptionError(
            f"--{name} has a formula between $ signs that cannot be set: {text!r}. "
            r"Write \$ for the sign itself."
        ) from None


def _picture_format(path: str) -> str:
    from matplotlib.backend_bases import FigureCanvasBase

    require_folder_of(path)
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InvalidOptionError(
            f"{path}: the name of a picture must end in .png, .svg, .pdf, .eps, .jpg or .tif."
        )
    return suffix


def _require_window(plt: Any) -> None:
    figure = plt.figure()
    plt.close(figure)
    if figure.canvas.required_interactive_framework is None:
        raise InvalidOptionError(
            "there is no display for a window. Save the picture, as in -o picture.png."
        )
