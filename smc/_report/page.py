"""The frame of a report. All that comes from a user passes through `escape` or `data_block`."""

import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from smc._core.optional import optional
from smc._version import __version__

# The page may fetch nothing.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


def plotly_script() -> str:
    """The drawing library, which each page carries with it."""
    return optional("plotly.offline", "reports").get_plotlyjs()


def asset(name: str) -> str:
    """A file of this folder."""
    return files(__package__).joinpath(name).read_text("utf-8")


def section(title: str, *parts: str) -> str:
    """`parts` are HTML."""
    return f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>"


def notice(text: str) -> str:
    """A warning, or why something is missing."""
    return f'<p class="notice">{escape(text)}</p>'


def data_block(name: str, value: Any) -> str:
    """`value` as JSON for the page's script."""
    text = json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def as_list(values: Any) -> list[Any]:
    """An array for JSON, with None for what is not finite."""
    numbers = np.asarray(values, float)
    items = numbers.astype(object)
    items[~np.isfinite(numbers)] = None
    return items.tolist()


def page(title: str, body: Iterable[str], *scripts: str) -> str:
    """The whole page. `scripts` name the files that draw it."""
    codes = plotly_script(), *map(asset, ("shared.js", *scripts))
    code = "".join(f"<script>{each}</script>" for each in codes)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{asset('report.css')}</style></head>"
        f"<body><h1>{escape(title)}</h1>{''.join(body)}"
        f"<footer>Made by smc {__version__}</footer>{code}</body></html>\n"
    )
