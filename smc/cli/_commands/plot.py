"""`smc plot`."""

import argparse
from typing import Any

from smc import plots
from smc._core.arguments import require_choice
from smc._core.result import QueueingResult, Result
from smc.chains._base import Chain
from smc.cli._arguments import add_command, names, positive
from smc.cli._figures import add_figure, show_or_save
from smc.cli._reading import add_reading, chain_or_arrays, model_in, source
from smc.cli._solver import add_solver, distribution_of, saved_result, solved, steers
from smc.cli._table import summary_of
from smc.errors import ConvergenceError, InvalidOptionError
from smc.formats._assembly.contents import RESULTS
from smc.formats._assembly.parts import model_arrays
from smc.formats._source import Source

_OF_SOLUTION = ("solution", *(name for name in RESULTS if name != "pi"))
_OF_DISTRIBUTION = ("distribution", "pi", "tail")
_EXAMPLES = """\
smc plot queue.mat -o blocks.png
smc plot queue.mat R --scale log -o R.png
smc plot A.txt convergence --kind qbd --method cr,lr,u-based -o methods.svg
smc plot queue.h5 tail -o tail.pdf --size 8.5x6cm --xlabel 'jobs $k$'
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
    add_figure(parser)
    add_reading(parser)
    add_solver(parser)


def _run(arguments: argparse.Namespace) -> int:
    def draw() -> Any:
        return _draw(source(arguments, arguments.file), arguments)

    show_or_save(draw, arguments, arguments.output)
    return 0


def _draw(found: Source, arguments: argparse.Namespace) -> Any:
    what = arguments.what
    if what == "convergence":
        return plots.convergence(_runs(found, arguments))
    if what in _OF_DISTRIBUTION:
        pi = distribution_of(_result(found, arguments), arguments)
        pi = _jobs_present(pi) if isinstance(pi, QueueingResult) else pi
        if what == "tail":
            return plots.tail(pi, levels=arguments.levels)
        return plots.distribution(pi, levels=arguments.levels, log=arguments.scale == "log")
    chain, arrays, _ = chain_or_arrays(found, arguments.kind)
    known = list(filter(None, arrays)) if chain is None else [*model_arrays(chain), *_OF_SOLUTION]
    require_choice(
        "the picture", what, dict.fromkeys(["blocks", *known, "convergence", *_OF_DISTRIBUTION])
    )
    name = None if what in ("blocks", "solution") else what
    if chain is None or (name in arrays and not steers(arguments)):
        return plots.heatmap(arrays.get("", arrays), name, scale=arguments.scale)
    if what in _OF_SOLUTION:
        return plots.heatmap(_result(found, arguments), name, scale=arguments.scale)
    try:
        return plots.heatmap(chain, name, scale=arguments.scale)
    except InvalidOptionError as error:
        if what != "blocks" or isinstance(chain, Chain):
            raise
        raise InvalidOptionError(
            f"this model has no blocks to draw. Try: smc plot {arguments.file} distribution"
        ) from error


def _jobs_present(result: QueueingResult) -> Any:
    """The distribution of the model's chain, or the first of its own if it has no chain."""
    try:
        return result.distribution
    except InvalidOptionError:
        return next(iter(result.distributions().values()))


def _result(found: Source, arguments: argparse.Namespace) -> Any:
    """The saved result, unless there is none or an option asks for another."""
    return saved_result(found, arguments) or solved(model_in(found, arguments.kind), arguments)


def _runs(found: Source, arguments: argparse.Namespace) -> Any:
    if arguments.method is None:
        return _result(found, arguments)
    chain = model_in(found, arguments.kind)
    runs: dict[str, Result | ConvergenceError] = {}
    for method in names(arguments.method):
        try:
            runs[method] = solved(chain, arguments, method)
        except ConvergenceError as error:
            runs[f"{method} (not converged)"] = error
    return runs
