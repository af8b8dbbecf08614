"""The options that say how to write a file."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from smc.cli._arguments import require_folder_of
from smc.errors import InvalidOptionError
from smc.formats import FORMATS, save
from smc.formats._names import TEXT_FORMATS, format_for


def add_writing(group: Any) -> None:
    """The options of `smc.save`."""
    group.add_argument(
        "--to",
        choices=FORMATS,
        metavar="FORMAT",
        help=f"{', '.join(FORMATS)} (default: by the suffix)",
    )
    group.add_argument(
        "--digits",
        type=int,
        choices=range(1, 18),
        metavar="N",
        help="significant digits in text (17)",
    )


@contextmanager
def _about_output() -> Iterator[None]:
    """Here the format to write is --to, since --format is the one to read."""
    try:
        yield
    except InvalidOptionError as error:
        raise InvalidOptionError(str(error).replace('format="', 'to="')) from None


def format_to_write(arguments: argparse.Namespace, path: str) -> str:
    """The format of an output, whose folder must exist. Asked before any long work."""
    require_folder_of(path)
    with _about_output():
        return format_for(path, arguments.to)


def write(arguments: argparse.Namespace, path: str, obj: Any, levels: int | None = None) -> None:
    """Save `obj`. One --digits serves several outputs, so the binary ones pass it over."""
    format = format_to_write(arguments, path)
    with _about_output():
        save(
            path,
            obj,
            format,
            digits=arguments.digits if format in TEXT_FORMATS else None,
            levels=levels,
        )
