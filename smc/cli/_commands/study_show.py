"""`smc study show` and `smc study export`. Their imports wait, so that a run starts quickly."""

import argparse
import math
import re
import sys
import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smc.study import Results

_ENTRY = "/entry of an array"  # No column has a slash in its name.
_ENTRIES_SHOWN = 4
_FORMATS = {"residual": ".1e", "error_estimate": ".1e", "seconds": ".3g", _ENTRY: ".6g"}
_MESSAGES_SHOWN = 8


def register(actions: Any) -> None:
    show = actions.add_parser("show", help="print results as a table")
    add_selection(show)
    _add_columns(show)
    show.add_argument("--rows", type=int, default=40, metavar="N", help="at most N rows; 0 for all")
    show.add_argument("--provenance", action="store_true", help="print how the file was made")
    show.set_defaults(run=_show)

    export = actions.add_parser("export", help="write results as CSV, Excel or MAT")
    export.add_argument("results", help="the HDF5 file of a study")
    export.add_argument(
        "-o",
        "--output",
        help="the file to write: .xlsx, .mat, or else CSV (default: CSV to standard output)",
    )
    _add_columns(export)
    export.set_defaults(run=_export)


def add_selection(parser: argparse.ArgumentParser) -> None:
    """The results file, and which of its points to take."""
    parser.add_argument("results", help="the HDF5 file of a study")
    parser.add_argument(
        "--where",
        type=_condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="take only these points; may be repeated",
    )


def _add_columns(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in re.split(r",(?![^(]*\))", text)],
        metavar="A,B",
        help="take only these columns",
    )


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COLUMN=VALUE")
    return name.strip(), value.strip()


def _show(arguments: argparse.Namespace) -> int:
    from smc.study import load

    with load(arguments.results) as results:
        if arguments.provenance:
            print(_provenance(results))
            return 0
        points = results.where(dict(arguments.where))
        shown = points[: arguments.rows] if arguments.rows > 0 else points
        names = arguments.columns or [name for name in results.columns if name != "message"]
        print(_table({"point": shown} | {name: results[name][shown] for name in names}))
        if len(shown) < len(points):
            print(f"... and {len(points) - len(shown):,} more; --rows 0 shows all")
        counts = Counter(results["status"][points])
        detail = "".join(f", {count:,} {status}" for status, count in counts.most_common())
        print(f"\n{len(points):,} of {len(results):,} points{detail}")
        _print_messages(points, results["message"][points])
    return 0


def _table(columns: dict[str, Any]) -> str:
    justified = []
    for name, values in columns.items():
        cells = [name, *(cell(name, value) for value in values.tolist())]
        width = max(map(len, cells))
        justify = str.ljust if values.dtype == object else str.rjust
        justified.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*justified, strict=True))


def cell(name: str, value: object) -> str:
    """A value as a table shows it. Of an array, only the ends."""
    from smc.cli._output import printable

    if isinstance(value, list):
        ends = value if len(value) <= _ENTRIES_SHOWN else [*value[:2], "...", value[-1]]
        return f"[{' '.join(cell(_ENTRY, each) for each in ends)}]"
    if isinstance(value, float):
        return "-" if math.isnan(value) else format(value, _FORMATS.get(name, ".10g"))
    return printable(str(value))


def _print_messages(points: Any, messages: Any) -> None:
    from smc.cli._output import printable

    groups: dict[str, list[int]] = {}
    for point, message in zip(points[messages != ""], messages[messages != ""], strict=True):
        groups.setdefault(message, []).append(point)
    for message, members in list(groups.items())[:_MESSAGES_SHOWN]:
        others = f" and {len(members) - 1:,} more" if len(members) > 1 else ""
        line = f"point {members[0]}{others}: {printable(message)}"
        print(textwrap.fill(line, 100, subsequent_indent="    "))
    if len(groups) > _MESSAGES_SHOWN:
        print(f"... and {len(groups) - _MESSAGES_SHOWN:,} other messages, in the column `message`")


def _provenance(results: "Results") -> str:
    from smc.cli._output import printable

    made = results.provenance
    lines = [made["study"].rstrip(), "", f"model {made['model']}, sha256 {made['model_sha256']}"]
    for run in made["runs"]:
        shard = ", shard {}/{}".format(*run["shard"]) if run["shard"] else ""
        lines.append(f"run {run['started']} on {run['host']}, ranks: {run['ranks']}{shard}")
    for version, facts in made["code_versions"].items():
        changed = "".join(f", {name} changed" for name in facts["changed_files"])
        lines.append(
            f"code version {version}: {facts['model']}, sha256 {facts['model_sha256']}{changed}"
        )
    lines += [f"input {name}, sha256 {content}" for name, content in made["inputs"].items()]
    lines.append(", ".join(f"{name} {version}" for name, version in made["versions"].items()))
    lines += [
        "BLAS {internal_api} {version}, threads: {num_threads}".format(**library)
        for library in made["blas"]
    ]
    return "\n".join(map(printable, "\n".join(lines).splitlines()))


def _export(arguments: argparse.Namespace) -> int:
    from smc.study import load
    from smc.study._reading.export import export

    with load(arguments.results) as results:
        export(results, arguments.output or sys.stdout, arguments.columns)
    return 0
