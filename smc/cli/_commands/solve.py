"""`smc solve`."""

import argparse
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from smc._core.result import QueueingResult, Result
from smc._core.summaries import chain_facts
from smc.chains import QBD, FiniteChain
from smc.cli._arguments import add_command, names, positive
from smc.cli._output import print_array, print_json, print_states
from smc.cli._reading import add_reading, model_in, source
from smc.cli._solver import add_solver
from smc.cli._summary import answer, print_summary
from smc.cli._table import summary_of
from smc.cli._writing import add_writing, format_to_write, write
from smc.distribution import LevelDistribution
from smc.errors import ConvergenceError, InvalidOptionError, NotErgodicError
from smc.formats._assembly.contents import RESULTS
from smc.formats._assembly.parts import labels_of, parts_of
from smc.formats._names import CHAIN_FORMATS, NAMED_FORMATS
from smc.formats._text import rewards

_EXAMPLES = """\
smc solve A.txt --kind qbd
smc solve A.txt --kind mg1 --boundary-local B0.txt --boundary-up B.txt --json
smc solve queue.mat --method lr --shift one --verbose --print R
smc solve queue.mat -o queue.h5 -o G=g.txt -o pi=pi.csv --levels 100
smc solve model.tra --method sor --omega 1.2
"""


class _Output(NamedTuple):
    path: str
    goals: list[str]  # empty for the whole answer, with its chain


def register(commands: Any) -> None:
    parser = add_command(commands, "solve", summary_of("solve"), _EXAMPLES, _run)
    parser.add_argument(
        "file", help="a chain in any known format, a folder of blocks, or a saved queue"
    )
    add_reading(parser)
    add_solver(parser)
    group = parser.add_argument_group("results")
    group.add_argument(
        "--compute", type=_goals, metavar="G,R,U,pi", help="default: all that the chain has"
    )
    group.add_argument(
        "--print", type=_goals, default=[], metavar="G,R,U,pi", help="print these in full"
    )
    group.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="[GOAL=]FILE",
        help="save the results, or one of them; may be repeated",
    )
    group.add_argument(
        "--levels", type=positive, metavar="N", help="levels of pi (default: to a tail of 1e-12)"
    )
    group.add_argument(
        "--rewards", metavar="FILE", help="give the mean reward for these coefficient vectors"
    )
    add_writing(group)
    group.add_argument("--json", action="store_true", help="print one JSON object")


def _goals(text: str) -> list[str]:
    spelled = {goal.lower(): goal for goal in RESULTS} | {"π": "pi"}
    for name in names(text):
        if name.lower() not in spelled:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(RESULTS)}")
    return [goal for goal in RESULTS if goal in {spelled[name.lower()] for name in names(text)}]


def _run(arguments: argparse.Namespace) -> int:
    model = model_in(source(arguments, arguments.file), arguments.kind)
    outputs = [_output(text, model, arguments) for text in arguments.output]
    asked = {*(arguments.compute or ()), *arguments.print, *(g for o in outputs for g in o.goals)}
    if isinstance(model, FiniteChain) and asked - {"pi"}:
        raise InvalidOptionError("a finite chain has no G, R or U. Ask for pi.")
    if arguments.rewards:
        asked.add("pi")
    # Programs find these keys in the JSON also where there is no answer.
    facts = chain_facts(model) | {"residual": None}
    facts["pi" if isinstance(model, FiniteChain) else "mean"] = None
    try:
        found = answer(model, arguments, wants_pi="pi" in asked or not arguments.compute)
    except (ConvergenceError, NotErgodicError) as error:
        if arguments.json:
            print_json(facts | {"error": str(error)})
        raise
    whole = parts_of(found.result)
    if arguments.rewards and found.note is None:
        found.facts["reward"] = _reward(found.result, arguments)

    def arrays(goals: Collection[str]) -> dict[str, Any]:
        known = whole._replace(answer=None).results()
        if not known.keys() >= set(goals):
            known = whole.results(arguments.levels)
        if found.note is None and (lacking := set(goals) - known.keys()):
            raise InvalidOptionError(
                f"this chain has no {min(lacking)}. Ask for {', '.join(known)}."
            )
        return {goal: known[goal] for goal in goals if goal in known}

    arrays(asked - {"pi"})
    lacks_pi, labels = "pi" in asked and found.note is not None, labels_of(model)
    if arguments.json:
        failure = {"error": found.note} if lacks_pi else {}
        print_json(facts | found.as_json() | arrays(arguments.print) | failure)
    else:
        print_summary(model, found)
        for name, array in arrays(arguments.print).items():
            if labels is None:
                print_array(name, array)
            else:
                print(f"\n{name}")
                print_states(array, labels, range(len(array)))
    for path, goals in outputs:
        if not goals:
            write(arguments, path, found.result, arguments.levels if whole.answer else None)
        elif labels is not None and format_to_write(arguments, path) == "csv":
            write(arguments, path, found.result)
        elif chosen := arrays(goals):
            write(arguments, path, chosen)
    if lacks_pi:
        print(f"smc: {found.note}", file=sys.stderr)
    return int(lacks_pi)


def _reward(result: Result, arguments: argparse.Namespace) -> float:
    pi = result.distribution if isinstance(result, QueueingResult) else result
    if not isinstance(pi, LevelDistribution):
        raise InvalidOptionError("--rewards is for a chain with levels. Leave it out.")
    sizes = len(pi.level(0)), len(pi.level(1)), len(pi.level(2))
    return pi.reward(*rewards.read(Path(arguments.rewards), sizes, arguments.decimal))


def _output(text: str, chain: Any, arguments: argparse.Namespace) -> _Output:
    """What one -o asks for. Mistakes show here, before the work."""
    before, _, path = text.partition("=")
    try:
        goals = _goals(before) if path else []
    except argparse.ArgumentTypeError:
        goals = []
    path = path if goals else text
    format = format_to_write(arguments, path)
    if Path(path).exists() and Path(path).samefile(arguments.file) and (goals or format != "hdf5"):
        raise InvalidOptionError(f"{path} is the file with the chain. Save the results in another.")
    if format in CHAIN_FORMATS:
        raise InvalidOptionError(
            f"{path}: {format} holds a chain, and no results. Use .h5, .mat or .txt."
        )
    if format in (*NAMED_FORMATS, "folder"):
        return _Output(path, goals or (arguments.compute or [] if format == "folder" else []))
    goals = goals or arguments.compute or [goal for goal in RESULTS if goal == Path(path).stem]
    goals = goals or (["pi"] if isinstance(chain, FiniteChain) else [])
    if (
        format in ("fortran", "fortran-compact")
        and isinstance(chain, QBD)
        and goals in ([], ["G", "R", "U"])
    ):
        return _Output(path, ["G", "R", "U"])
    if len(goals) != 1:
        raise InvalidOptionError(
            f"{path} can hold one result. Say which, as in -o pi={path}, "
            "or use .h5, .mat or .npz for all."
        )
    return _Output(path, goals)
