"""`smc example`."""

import argparse
import inspect
import json
import textwrap
from collections.abc import Callable
from typing import Any

from smc._core.arguments import require_choice
from smc._core.summaries import chain_facts, chain_lines
from smc.cli._arguments import add_command
from smc.cli._output import print_json, print_lines
from smc.cli._solver import add_solver
from smc.cli._summary import answer, print_summary
from smc.cli._table import summary_of
from smc.cli._writing import add_writing, write
from smc.errors import InvalidOptionError

_EXAMPLES = """\
smc example
smc example sm_ph_1 --describe
smc example map_ph_1 load=0.95 variance=4
smc example sm_ph_1 x=100 y=1 -o queue.h5
"""


def register(commands: Any) -> None:
    parser = add_command(commands, "example", summary_of("example"), _EXAMPLES, _run)
    parser.add_argument("name", nargs="?", help="the model; without one, list them all")
    parser.add_argument(
        "parameters",
        nargs="*",
        type=_parameter,
        metavar="NAME=VALUE",
        help="a parameter of the model; a list is written 1,2,3",
    )
    parser.add_argument(
        "--describe", action="store_true", help="say what the model and its parameters are"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the chain, and do not solve it"
    )
    add_writing(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_solver(parser)
    parser.set_defaults(decimal=None)


def _parameter(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        numbers = [
            int(part) if part.strip().lstrip("+-").isdecimal() else float(part)
            for part in value.strip("[]()").split(",")
        ]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not of the form load=0.9 or rates=1,2"
        ) from None
    return name.replace("-", "_"), numbers if "," in value else numbers[0]


def _run(arguments: argparse.Namespace) -> int:
    from smc.models import EXAMPLES

    if arguments.name is None:
        if arguments.output:
            raise InvalidOptionError(f"say which model to save: {', '.join(EXAMPLES)}.")
        _list(EXAMPLES, arguments.json)
        return 0
    require_choice("the model", name := arguments.name.replace("-", "_"), list(EXAMPLES))
    build = EXAMPLES[name]
    if arguments.describe:
        print(f"{name} {_settings(build)}\n\n{inspect.getdoc(build)}".partition("\nExamples\n")[0])
        return 0
    for parameter, _ in arguments.parameters:
        require_choice(f"a parameter of {name}", parameter, list(_defaults(build)))
    chain = build(**dict(arguments.parameters))
    if arguments.output:
        write(arguments, arguments.output, chain)
    found = None if arguments.output else answer(chain, arguments, wants_pi=True)
    if arguments.json:
        print_json(chain_facts(chain) | ({} if found is None else found.as_json()))
    elif found is None:
        print_lines(chain_lines(chain) | {"saved in": arguments.output})
    else:
        print_summary(chain, found)
    return 0


def _defaults(build: Callable[..., Any]) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(build).parameters.items()}


def _settings(build: Callable[..., Any]) -> str:
    """The parameters as they would be typed."""
    return " ".join(
        f"{name}={json.dumps(value, separators=(',', ':')).strip('[]')}"
        for name, value in _defaults(build).items()
    )


def _list(examples: Any, as_json: bool) -> None:
    if as_json:
        print_json({name: _defaults(build) for name, build in examples.items()})
        return
    for name, build in examples.items():
        summary = (inspect.getdoc(build) or "").partition("\n")[0].replace("`", "")
        print(f"{name} {_settings(build)}\n{textwrap.indent(summary, '    ')}")
