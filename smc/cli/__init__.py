"""The `smc` command. Each subcommand is a module with `register(commands)`."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from importlib import import_module

from smc._version import __version__
from smc.cli._table import COMMANDS

__all__ = ["main"]

_NO_ANSWER, _BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 1, 2, 130, 141
_EPILOG = """\
examples:
  smc example map_ph_1 load=0.9 -o queue.h5
  smc solve queue.h5
  smc solve A.txt --kind qbd --json
  smc plot queue.h5 tail -o tail.png

`smc COMMAND --help` tells more. Exit status: 0 done, 1 no answer, 2 bad input.
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `smc` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after ``smc``. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0 done, 1 no answer, 2 bad input.

    Examples
    --------
    >>> from smc.cli import main
    >>> main(["example", "m_m_1", "--json"])  # doctest: +ELLIPSIS
    {"kind": "qbd", ...}
    0
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    parser = _parser([word for word in words if not word.startswith("-")][:1])
    arguments = parser.parse_args(words)
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return _BAD_INPUT
    from smc.errors import ConvergenceError, NotErgodicError, SMCError

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            status = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more at exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        _complain("interrupted")
        return _INTERRUPTED
    except (SMCError, OSError, MemoryError) as error:
        _complain(_message(error))
        return (
            _NO_ANSWER
            if isinstance(error, ConvergenceError | NotErgodicError | MemoryError)
            else _BAD_INPUT
        )
    return status


def _parser(wanted: Collection[str] = COMMANDS) -> argparse.ArgumentParser:
    """The parser, with the options of the `wanted` commands; the others are only listed."""
    parser = argparse.ArgumentParser(
        prog="smc",
        description="Solve structured Markov chains.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"smc {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")
    loaded = {module for name, (module, _) in COMMANDS.items() if name in wanted}
    for name, (module, summary) in COMMANDS.items():
        if module not in loaded:
            commands.add_parser(name, help=summary)
        elif name not in commands.choices:
            import_module(f"smc.cli._commands.{module}").register(commands)
    return parser


def _message(error: BaseException) -> str:
    from smc.cli._output import with_options

    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return with_options(str(error))


def _complain(message: str) -> None:
    from smc.cli._output import printable

    print("smc:", "\n".join(map(printable, message.splitlines())), file=sys.stderr)
