"""`smc report`."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from smc._core.atomic import atomic_path
from smc._core.result import Result
from smc._report.chain import chain_page
from smc._report.page import plotly_script
from smc._report.study import study_page
from smc.cli._arguments import add_command, require_folder_of
from smc.cli._output import with_options
from smc.cli._reading import add_reading, model_in, source
from smc.cli._solver import add_solver, saved_result
from smc.cli._summary import answer
from smc.cli._table import summary_of
from smc.errors import ConvergenceError, InvalidOptionError, NotErgodicError, SMCError
from smc.formats._assembly.contents import StudyFileError

_EXAMPLES = """\
smc report queue.h5 -o queue.html
smc report A.txt --kind qbd
smc report results.h5 -o results.html --measure mean --measure 'sf(100)'
"""


def register(commands: Any) -> None:
    parser = add_command(commands, "report", summary_of("report"), _EXAMPLES, _run)
    parser.add_argument("file", help="a chain, a saved queue or result, or a study's results")
    parser.add_argument("-o", "--output", metavar="PAGE", help="default: FILE.html, here")
    parser.add_argument(
        "--measure",
        action="append",
        metavar="NAME",
        help="of a study, take only this; may be repeated",
    )
    add_reading(parser)
    add_solver(parser)


def _run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output or f"{Path(arguments.file).resolve().stem}.html")
    require_folder_of(str(output))
    if output.suffix.lower() not in (".html", ".htm"):
        raise InvalidOptionError(f"{output}: the name of a report must end in .html.")
    plotly_script()  # if it is missing, say so before any work
    try:
        page, failure = _of_chain(arguments)
    except (StudyFileError, FileNotFoundError) as error:
        page, failure = _of_study(arguments, error), None
    with atomic_path(output) as temporary:
        temporary.write_text(page, "utf-8", errors="backslashreplace")
    print(output)
    if failure is not None:
        raise failure
    return 0


def _of_study(arguments: argparse.Namespace, error: Exception) -> str:
    from smc.study import load

    if isinstance(error, FileNotFoundError) and Path(arguments.file).exists():
        raise error
    with load(arguments.file) as results:
        return study_page(results, arguments.measure)


def _of_chain(arguments: argparse.Namespace) -> tuple[str, Exception | None]:
    """The page, and what kept the chain from its answer. The page is most useful just then."""
    failure, lines = None, {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = source(arguments, arguments.file)
        if arguments.measure:
            raise InvalidOptionError("--measure is for a study's results. Leave it out.")
        model = model_in(found, arguments.kind)
        outcome: Result | SMCError
        try:
            solved = answer(model, arguments, wants_pi=True, saved=saved_result(found, arguments))
            outcome, lines = solved.result, solved.lines()
        except (ConvergenceError, NotErgodicError) as error:
            outcome = failure = error
    notices = [str(each.message) for each in caught]
    for each in caught:
        warnings.warn(each.message, stacklevel=1)
    if failure is not None:
        notices.append(f"There is no answer: {with_options(str(failure))}")
    return chain_page(found.path.name, model, outcome, lines, notices), failure
