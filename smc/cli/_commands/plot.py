"""`smc plot`."""

import argparse
from pathlib import Path
from typing import Any

from smc import plots
from smc._core.atomic import atomic_path
from smc._core.choices import require_choice
from smc.cli._arguments import add_command, names, positive
from smc.cli._reading import add_reading, chain_in, chain_or_arrays, source
from smc.cli._solver import add_solver, distribution_of, solved, steers
from smc.cli._table import summary_of
from smc.cli._writing import require_folder_of
from smc.errors import ConvergenceError, InvalidOptionError
from smc.formats._assembly.parts import named_blocks
from smc.formats._source import Source
from smc.plots._figure import pyplot

_OF_SOLUTION = ("solution", "G", "R", "U")
_OF_DISTRIBUTION = ("distribution", "pi", "tail")
_EXAMPLES = """\
smc plot queue.mat -o blocks.png
smc plot queue.mat R --scale log -o R.png
smc plot A.txt convergence --kind qbd --method cr,lr,u-based -o methods.svg
smc plot queue.h5 tail -o tail.pdf
"""


def register(commands: Any) -> None:
    parser = add_command(commands, "plot", summary_of("plot"), _EXAMPLES, _run)
    parser.add_argument("file", help="a chain, a saved result or a matrix")
    parser.add_argument(
        "what",
        nargs="?",
        default="blocks",
        help="blocks (the default), a block such as boundary_up, "
        "solution, G, R, U, convergence, distribution or tail",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="the picture: PNG, SVG or PDF (default: a window)"
    )
    parser.add_argument(
        "--scale",
        choices=plots.SCALES,
        default="linear",
        help="of the colours, or of the distribution",
    )
    parser.add_argument(
        "--levels", type=positive, metavar="N", help="levels of the distribution or its tail"
    )
    add_reading(parser)
    add_solver(parser)


def _run(arguments: argparse.Namespace) -> int:
    plt, output = pyplot(), arguments.output
    if not output:
        _require_window()
    suffix = output and _picture_format(output)
    figure = _draw(source(arguments, arguments.file), arguments).figure
    try:
        if output:
            with atomic_path(output) as temporary:
                figure.savefig(temporary, format=suffix, dpi=130)
        else:
            plt.show()
    finally:
        plt.close(figure)
    return 0


def _picture_format(path: str) -> str:
    require_folder_of(path)
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff"):
        raise InvalidOptionError(
            f"{path}: the name of a picture must end in .png, .svg, .pdf, .eps, .jpg or .tif."
        )
    return suffix


def _require_window() -> None:
    figure = pyplot().figure()
    pyplot().close(figure)
    if figure.canvas.required_interactive_framework is None:
        raise InvalidOptionError(
            "there is no display for a window. Save the picture, as in -o picture.png."
        )


def _draw(found: Source, arguments: argparse.Namespace) -> Any:
    what = arguments.what
    if what == "convergence":
        return plots.convergence(_runs(found, arguments))
    if what in _OF_DISTRIBUTION:
        pi = distribution_of(_result(found, arguments), arguments)
        if what == "tail":
            return plots.tail(pi, levels=arguments.levels)
        return plots.distribution(pi, levels=arguments.levels, log=arguments.scale == "log")
    chain, arrays, _ = chain_or_arrays(found, arguments.kind)
    known = list(filter(None, arrays)) if chain is None else [*named_blocks(chain), *_OF_SOLUTION]
    require_choice(
        "the picture", what, dict.fromkeys(["blocks", *known, "convergence", *_OF_DISTRIBUTION])
    )
    name = None if what in ("blocks", "solution") else what
    if chain is None or (name in arrays and not steers(arguments)):
        return plots.heatmap(arrays.get("", arrays), name, scale=arguments.scale)
    return plots.heatmap(
        _result(found, arguments) if what in _OF_SOLUTION else chain, name, scale=arguments.scale
    )


def _result(found: Source, arguments: argparse.Namespace) -> Any:
    """The saved result, unless there is none or an option asks for another."""
    if hasattr(whole := found.contents.whole, "chain") and not (steers(arguments) or found.given):
        return whole
    return solved(chain_in(found, arguments.kind), arguments)


def _runs(found: Source, arguments: argparse.Namespace) -> Any:
    if arguments.method is None:
        return _result(found, arguments)
    chain, runs = chain_in(found, arguments.kind), {}
    for method in names(arguments.method):
        try:
            runs[method] = solved(chain, arguments, method)
        except ConvergenceError as error:
            runs[f"{method} (not converged)"] = error
    return runs
