"""`smc fit`."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from smc import fit
from smc._core.atomic import atomic_path
from smc._core.notices import warn
from smc._core.optional import MissingLibraryError
from smc.cli._arguments import add_command, positive, require_folder_of
from smc.cli._output import print_json, print_lines, with_options
from smc.cli._table import summary_of
from smc.errors import InvalidOptionError, UnverifiedWarning
from smc.fit import _statistics
from smc.fit._arrivals import AIMS
from smc.fit._compare import Curves, of_arrivals
from smc.fit._reading import stated_columns
from smc.formats import save
from smc.formats._names import NAMED_FORMATS, format_for
from smc.formats._text.dates import DATE_ORDERS

_EXAMPLES = """\
smc fit requests.csv
smc fit requests.csv --wait 1 --share 0.99 -o model.h5 --report fit.html
smc fit llm.csv --services 'ContextTokens*1e-4' --services 'GeneratedTokens*0.025' --servers 40
smc fit gaps.txt --gaps 1 --aim likelihood --phases 4
"""
_COLUMN = "a heading or a number from 1, with an optional *FACTOR"


def register(commands: Any) -> None:
    parser = add_command(commands, "fit", summary_of("fit"), _EXAMPLES, _run)
    parser.add_argument("file", help="the trace: CSV, a workbook or plain columns, a row a job")
    parser.add_argument("-o", "--output", metavar="FILE", help="the model (default: FILE-fit.h5)")
    parser.add_argument("--report", metavar="PAGE", help="default: the model's name, with .html")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    group = parser.add_argument_group(f"reading (a COLUMN is {_COLUMN})")
    for name, what in (
        ("times", "when each job came"),
        ("gaps", "or the time since the job before"),
        ("services", "the length of its service; several add up"),
    ):
        group.add_argument(f"--{name}", action="append", metavar="COLUMN", help=what)
    group.add_argument("--dates", choices=DATE_ORDERS, help="the order of day, month and year")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook that has several")
    group = parser.add_argument_group("the model")
    group.add_argument("--aim", choices=AIMS, default="queue", help="default: queue")
    group.add_argument("--phases", type=positive, metavar="N", help="of the arrivals")
    group.add_argument(
        "--service-phases", type=positive, metavar="N", help="by likelihood (default: by moments)"
    )
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    group = parser.add_argument_group("the queue")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--servers", type=positive, metavar="N", help="default: to a load of 0.8")
    choice.add_argument(
        "--wait", type=float, metavar="TIME", help="find the fewest servers that keep to this wait"
    )
    group.add_argument(
        "--share", type=float, default=0.99, help="for this share of the jobs (0.99)"
    )


def _run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output or f"{Path(arguments.file).stem}-fit.h5")
    report = Path(arguments.report or output.with_suffix(".html"))
    for path in (output, report):
        require_folder_of(str(path))
    if format_for(output, None) not in NAMED_FORMATS or report.suffix.lower() not in (
        ".html",
        ".htm",
    ):
        raise InvalidOptionError(
            "the model's name must end in .h5, .mat or .npz, and the report's in .html."
        )

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model, facts, curves = _fitted(arguments)
    notices = list(dict.fromkeys(with_options(str(each.message)) for each in caught))
    for text in notices:
        warnings.warn(text, stacklevel=1)
    save(output, model)
    lines, table = _lines(model, facts, arguments), facts.get("comparison")
    written = [output, *_report(report, Path(arguments.file).name, lines, table, curves, notices)]
    if arguments.json:
        print_json(facts | {"files": list(map(str, written)), "warnings": notices})
        return 0
    print_lines(lines | {"saved in": ", ".join(map(str, written))})
    if table is not None:
        print(f"\n{table!r}")
    return 0


def _fitted(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any], dict[str, Curves]]:
    """A queue, or only its arrivals if the trace has no services; with facts and curves."""
    given = vars(arguments)
    options = {name: given[name] for name in ("dates", "decimal", "sheet")}
    options |= {name: stated_columns(given[name]) for name in ("times", "gaps", "services")}
    times, services = fit.read_trace(arguments.file, **options)
    if services is None and (arguments.servers or arguments.wait is not None):
        raise InvalidOptionError(
            'a queue needs services, and the trace has no such column. Give services="COLUMN".'
        )
    options = {name: vars(arguments)[name] for name in ("phases", "aim", "seed")}
    facts: dict[str, Any] = {"jobs": len(times), "length": times[-1]}
    if services is None:
        process = fit.arrivals(times, **options)
        for text in _statistics.trends(times, None):
            warn(text, UnverifiedWarning)
        facts |= {"rate": process.rate, "phases": process.phases}
        return process, facts, of_arrivals(process, times)[1]
    options |= {name: vars(arguments)[name] for name in ("wait", "share", "service_phases")}
    queue = fit.queue(times, services, arguments.servers, **options)
    facts |= {"rate": queue.arrivals.rate, "phases": queue.arrivals.phases}
    facts |= {"mean_service": queue.service.mean(), "service_phases": queue.service.phases}
    facts["servers"] = queue.servers
    if arguments.wait is not None:
        facts["replay_servers"] = fit.fewest_servers(
            times, services, arguments.wait, arguments.share
        )
    facts["comparison"] = table = fit.compare(queue, times, services)
    return queue, facts, table.curves


def _lines(model: Any, facts: dict[str, Any], arguments: argparse.Namespace) -> dict[str, str]:
    lines = {
        "trace": f"{facts['jobs']:,} jobs in a time of {facts['length']:.6g}",
        "arrivals": f"a MAP of order {facts['phases']} with rate {facts['rate']:.6g}, fitted to "
        + ("the queues that the trace causes" if arguments.aim == "queue" else "the likelihood"),
    }
    if "servers" not in facts:
        return lines | {"service": "none: name its column with --services"}
    lines["service"] = (
        f"phase-type of order {facts['service_phases']} with mean {facts['mean_service']:.6g}"
    )
    lines["queue"] = "{notation}, load {load:.4g}".format_map(model.summary())
    if arguments.wait is not None:
        lines["servers"] = (
            f"{facts['servers']} by the model and {facts['replay_servers']} by the replay, for "
            f"{100 * arguments.share:g}% of the jobs to wait at most {arguments.wait:g}"
        )
    return lines


def _report(
    path: Path,
    title: str,
    lines: dict[str, str],
    table: Any,
    curves: dict[str, Curves],
    notices: list[str],
) -> list[Path]:
    from smc._report.fit import fit_page

    tables: dict[str, Any] = {"The fit": lines}
    if table is not None:
        tables["Model and replay"] = table._repr_html_()
    try:
        text = fit_page(title, tables, curves, notices)
    except MissingLibraryError as error:
        warnings.warn(f"no report was written: {error}", stacklevel=1)
        return []
    with atomic_path(path) as temporary:
        temporary.write_text(text, "utf-8", errors="backslashreplace")
    return [path]
