"""`smc transient`, `smc passage`, `smc hitting` and `smc simulate`."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from smc._core.summaries import chain_facts, chain_lines
from smc.chains import FiniteChain
from smc.cli._arguments import add_command
from smc.cli._figures import add_figure, show_or_save
from smc.cli._output import print_json, print_lines, printable
from smc.cli._reading import add_reading, chain_in, source
from smc.cli._states import names_of, start_of, states_named, target_of, times
from smc.cli._table import summary_of
from smc.errors import InvalidOptionError
from smc.plots import _timing as pictures
from smc.plots._figure import literal
from smc.timing import first_passage, hitting_probabilities, hitting_times, simulate, transient
from smc.timing._arguments import checked_times

_EXAMPLES = {
    "transient": """\
smc transient queue.h5 --start 50,0 --times 0:200:11
smc transient queue.h5 --start 0,0 --times 0:200:101 --in 30: --plot overflow.png
smc transient machine.csv --start up --times 1,10,100 --json
""",
    "passage": """\
smc passage queue.h5 --start 1,0 --to 0 --times 1,10
smc passage machine.csv --start up --to down --curve sf --plot reliability.pdf
""",
    "hitting": """\
smc hitting machine.csv --to down
smc hitting buffer.mtx --to 90: --json
""",
    "simulate": """\
smc simulate machine.csv --start up --steps 20 --seed 1
smc simulate queue.h5 --start 0,0 --steps 1e4 --plot path.png
""",
}
_STATES = "states by label or number, or ranges such as 5:9 and 90:"
_QUANTILES = (0.5, 0.9, 0.99)
_COLUMNS = 6


def register(commands: Any) -> None:
    def command(name: str, run: Callable[..., int]) -> argparse.ArgumentParser:
        parser = add_command(commands, name, summary_of(name), _EXAMPLES[name], run)
        parser.add_argument("file", help="the chain: a file in any known format")
        parser.add_argument("--json", action="store_true", help="print one JSON object")
        add_reading(parser)
        if name in ("passage", "hitting"):
            levels = "; or a level" if name == "passage" else ""
            parser.add_argument(
                "--to", nargs="+", required=True, metavar="STATE", help=_STATES + levels
            )
        if name != "hitting":
            parser.add_argument(
                "--start",
                required=True,
                metavar="STATE",
                help="a label or a number; or LEVEL,PHASE",
            )
            parser.add_argument(
                "--plot", nargs="?", const="", metavar="FILE", help="draw it, in a file or a window"
            )
            add_figure(parser)
        if name in ("transient", "passage"):
            parser.add_argument(
                "--times",
                type=times,
                required=name == "transient",
                help="1,2,5 or FIRST:LAST:COUNT",
            )
            parser.add_argument("--log", action="store_true", help="draw on a logarithmic scale")
        return parser

    parser = command("transient", _transient)
    parser.add_argument(
        "--in",
        dest="inside",
        nargs="+",
        metavar="STATE",
        help=f"give and draw the probability of these {_STATES}; or of one range of levels",
    )
    parser.add_argument("--tol", type=float, help="the mass that may be left out (1e-20 or less)")
    parser = command("passage", _passage)
    parser.add_argument("--curve", choices=("cdf", "sf", "pdf"), default="cdf", help="what to draw")
    command("hitting", _hitting)
    parser = command("simulate", _simulate)
    parser.add_argument("--steps", type=float, required=True, metavar="N", help="steps, or jumps")
    parser.add_argument("--seed", type=int, metavar="N", help="default: a new one, which is shown")


def _chain(arguments: argparse.Namespace) -> Any:
    return chain_in(source(arguments, arguments.file), arguments.kind)


def _draw(arguments: argparse.Namespace, draw: Callable[[], Any]) -> None:
    if arguments.plot is not None:
        show_or_save(draw, arguments, arguments.plot)


def _print_table(columns: Sequence[tuple[str, Iterable[Any]]]) -> None:
    def text(value: Any) -> str:
        return f"{value:.10g}" if isinstance(value, float) else printable(str(value))

    cells = [[printable(name), *map(text, values)] for name, values in columns]
    widths = [max(map(len, column)) for column in cells]
    print()
    for row in zip(*cells, strict=True):
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def _probability_of(chain: Any, words: list[str]) -> Callable[[Any], float]:
    """The measure that --in asks for."""
    if isinstance(chain, FiniteChain):
        chosen = states_named(chain, "--in", words)
        return lambda result: float(result.pi[chosen].sum())
    low, colon, high = words[0].partition(":")
    if len(words) > 1 or not (low + high).isdecimal():
        raise InvalidOptionError(
            "--in is a level or a range of levels here, such as 0, 5:9 or 90:."
        )
    first, last = int(low or 0), float(high or ("inf" if colon else low))

    def probability(result: Any) -> float:
        levels, masses = result._levels
        return float(masses[(levels >= first) & (levels <= last)].sum())

    return probability


def _transient(arguments: argparse.Namespace) -> int:
    chain = _chain(arguments)
    measure = arguments.inside and _probability_of(chain, arguments.inside)
    results = transient(chain, start_of(chain, arguments.start), arguments.times, tol=arguments.tol)
    facts: dict[str, Any] = {"times": arguments.times}
    columns: list[tuple[str, Any]] = [("time", arguments.times)]
    if pictures.has_levels(chain):
        facts["mean"], facts["variance"] = zip(*((r.mean(), r.var()) for r in results), strict=True)
        columns += [("mean", facts["mean"]), ("variance", facts["variance"])]
    name = f"P({' '.join(arguments.inside or ())})"
    if measure:
        facts["probability"] = [measure(each) for each in results]
        columns.append((name, facts["probability"]))
    if isinstance(chain, FiniteChain):
        facts |= {"labels": chain.labels and list(chain.labels), "pi": [r.pi for r in results]}
        if not measure and (chain.states <= _COLUMNS or not pictures.has_levels(chain)):
            for state in pictures.likeliest_states(results, _COLUMNS):
                columns.append((f"P({names_of(chain)[state]})", [r.pi[state] for r in results]))
    elif arguments.json:
        levels = np.arange(
            min(r.ppf(1e-12) for r in results), max(r.isf(1e-12) for r in results) + 1
        )
        facts |= {"pmf_levels": levels, "pmf": [each.pmf(levels) for each in results]}
    facts["method"], facts["error_bound"] = zip(
        *((r.method, r.error_bound) for r in results), strict=True
    )

    def draw() -> Any:
        ax = pictures.against_time(results, measure or None, log=arguments.log)
        if measure:
            ax.set_ylabel(literal(name))
        return ax

    _draw(arguments, draw)
    if arguments.json:
        print_json(chain_facts(chain) | facts)
        return 0
    lines = {"method": ", ".join(dict.fromkeys(facts["method"]))}
    print_lines(chain_lines(chain) | lines | {"error": f"{max(facts['error_bound']):.1e} in all"})
    _print_table(columns)
    return 0


def _passage(arguments: argparse.Namespace) -> int:
    chain = _chain(arguments)
    time = first_passage(chain, start_of(chain, arguments.start), target_of(chain, arguments.to))
    facts = {"mean": time.mean(), "variance": time.var(), "missing_mass": time.missing_mass}
    # Without a mean, the far quantiles are very far.
    shares = _QUANTILES if time.missing_mass or np.isfinite(time.mean()) else _QUANTILES[:2]
    quantiles = dict(zip(map(str, shares), time.ppf(shares), strict=True))
    table: dict[str, Any] = {}
    if (points := arguments.times) is not None:
        checked_times(points, chain.time)
        density = "pmf" if chain.time == "discrete" else "pdf"
        table = {"times": points} | {n: getattr(time, n)(points) for n in ("cdf", "sf", density)}
    _draw(
        arguments, lambda: pictures.passage(time, arguments.curve, times=points, log=arguments.log)
    )
    if arguments.json:
        print_json(chain_facts(chain) | facts | {"quantiles": quantiles} | table)
        return 0
    lines = {
        "passage": f"from {arguments.start} to {' '.join(arguments.to)}",
        "mean time": f"{facts['mean']:.10g} (variance {facts['variance']:.10g})",
        "missing mass": f"{time.missing_mass:.10g}" if time.missing_mass else None,
        "quantiles": ", ".join(f"{float(q):.0%} {t:.10g}" for q, t in quantiles.items()),
    }
    print_lines(chain_lines(chain) | lines)
    if table:
        _print_table([("time" if name == "times" else name, row) for name, row in table.items()])
    return 0


def _hitting(arguments: argparse.Namespace) -> int:
    chain = _chain(arguments)
    if not isinstance(chain, FiniteChain):
        raise InvalidOptionError(
            "hitting times are for finite chains. With levels, use smc passage."
        )
    target = target_of(chain, arguments.to)
    means, chances = hitting_times(chain, target), hitting_probabilities(chain, target)
    if arguments.json:
        facts = {"labels": chain.labels and list(chain.labels), "mean_time": means}
        print_json(chain_facts(chain) | facts | {"probability": chances})
        return 0
    print_lines(chain_lines(chain) | {"target": " ".join(arguments.to)})
    _print_table([("from", names_of(chain)), ("mean time", means), ("probability", chances)])
    return 0


def _simulate(arguments: argparse.Namespace) -> int:
    chain, seed = _chain(arguments), arguments.seed
    if seed is None:
        seed = int(np.random.default_rng().integers(2**32))
    path = simulate(chain, start_of(chain, arguments.start), arguments.steps, seed)
    _draw(arguments, lambda: pictures.path(path))
    if isinstance(chain, FiniteChain):
        columns: dict[str, Any] = {"state": path.labels}
    else:
        columns = {"level": path.levels, "phase": path.phases}
    if arguments.json:
        facts = {"seed": seed, "times": path.times, "path": columns}
        print_json(chain_facts(chain) | facts)
        return 0
    print_lines(chain_lines(chain) | {"path": f"{len(path) - 1:,} steps, with --seed {seed}"})
    if arguments.plot is None:
        _print_table([("time", path.times), *columns.items()])
    return 0
