"""`smc gui`."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from smc._core.optional import MissingLibraryError, optional
from smc.cli._arguments import add_command, checked_by, require_folder_of
from smc.cli._table import summary_of
from smc.errors import InvalidOptionError
from smc.formats._assembly.kinds import checked_kind

_EXAMPLES = """\
smc gui
smc gui queue.mat
smc gui A.txt --kind qbd
smc gui paper.smcwork --port 8000 --no-browser
"""
_LIBRARIES = ("panel", "panel_reactflow", "matplotlib")


def register(commands: Any) -> None:
    parser = add_command(commands, "gui", summary_of("gui"), _EXAMPLES, _run)
    parser.add_argument(
        "file",
        nargs="?",
        help="a chain to load, or a .smcwork file to keep the work in (default: workbench.smcwork)",
    )
    parser.add_argument("--kind", type=checked_by(checked_kind), help="if the file does not say")
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def _run(arguments: argparse.Namespace) -> int:
    try:
        for library in _LIBRARIES:
            optional(library, "The workbench")
    except MissingLibraryError as error:
        raise MissingLibraryError(
            'the workbench needs the extra gui. In a clone of smc, run: pip install ".[gui]". '
            "Or install its libraries: pip install panel panel-reactflow matplotlib"
        ) from error
    from smc._gui import blocks, server, work

    if not 0 <= arguments.port < 2**16:
        raise InvalidOptionError(f"--port must be from 0 to 65535, not {arguments.port}.")
    given = arguments.file and Path(arguments.file)
    is_work = given and given.suffix == work.SUFFIX
    path = (given if is_work else Path(f"workbench{work.SUFFIX}")).absolute()
    require_folder_of(str(path))
    opened = work.Work(path)
    if given and not is_work:
        opened.change("blocks", **blocks.of_file(given, given.name, arguments.kind))
    server.serve(opened, arguments.port, not arguments.no_browser, partial(print, flush=True))
    return 0
