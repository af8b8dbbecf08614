"""Building blocks of the subcommands' parsers."""

import argparse
import errno
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any


def add_command(
    commands: Any, name: str, summary: str, examples: str, run: Callable[..., int]
) -> argparse.ArgumentParser:
    """A subcommand whose help ends with `examples`."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="examples:\n" + textwrap.indent(examples, "  "),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    return parser


def checked_by(check: Callable[[str], Any]) -> Callable[[str], Any]:
    """An argparse type that shows the message of `check`."""

    def convert(text: str) -> Any:
        try:
            return check(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def positive(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def names(text: str) -> list[str]:
    """An argparse type: names with commas between them."""
    return [name.strip() for name in text.split(",")]


def require_folder_of(path: str) -> None:
    """Refuse a file to write in a folder that is not there."""
    if not (folder := Path(path).parent).is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(folder))
