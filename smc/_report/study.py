"""The report of a study. Columns are stored compressed, and unpacked when they are first used."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from smc._core.arguments import require_choice
from smc._core.summaries import html_table
from smc._report.page import asset, data_block, notice, page, section
from smc.errors import SizeLimitError

# Measures past this are left out, so that the page opens in seconds.
MAX_BYTES = 64 * 2**20
MAX_COLUMN_ENTRIES = 2**24
_MAX_TEXTS, _LONGEST_TEXT, _LONGEST_ITEM = 5000, 1000, 5000
_ALWAYS = ("status", "message")


def study_page(results: Any, measures: Sequence[str] | None) -> str:
    """The page for `Results`, with the columns `measures`; by default all that fit."""
    others = [name for name in results.columns if name not in results.parameters]
    for name in measures or ():
        require_choice("a measure", name, others)
    blocks: list[str] = []

    def stored(name: str, values: np.ndarray) -> dict[str, Any]:
        numbers, texts = _as_numbers(values)
        number = len(blocks)
        blocks.append(f'<script type="text/plain" id="column-{number}">{_packed(numbers)}</script>')
        return {"name": name, "block": number, "texts": texts, "shape": values.shape[1:]}

    axes = [
        {"size": size, "parameters": [stored(name, _along(results, name, axis)) for name in names]}
        for axis, (size, names) in enumerate(zip(results.shape, results.axes.values(), strict=True))
    ]
    columns = [stored(name, results[name]) for name in _ALWAYS]
    first_point = results.row(0)
    left_out, used = [], sum(map(len, blocks))
    for name in dict.fromkeys(measures or others):
        if name in _ALWAYS:
            continue
        if used < MAX_BYTES and len(results) * np.size(first_point[name]) <= MAX_COLUMN_ENTRIES:
            columns.append(stored(name, results[name]))
            used += len(blocks[-1])
        elif measures:
            raise SizeLimitError(
                f"{name} takes the page past its limit of {MAX_BYTES:,} bytes of results, or of "
                f"{MAX_COLUMN_ENTRIES:,} values in a measure. Ask for fewer measures."
            )
        else:
            left_out.append(name)
    notices = []
    if left_out:
        notices.append(
            f"To keep this page small, it leaves out {', '.join(left_out[:20])}"
            f"{' and more' if len(left_out) > 20 else ''}. Choose with --measure."
        )
    body = [
        *map(notice, notices),
        section("Study", html_table("", _overview(results))),
        asset("study.html"),
        section("Provenance", html_table("", _provenance(results))),
        data_block("study", {"axes": axes, "columns": columns}),
        *blocks,
    ]
    return page(results.path.name, body, "study.js", "study_view.js")


def _along(results: Any, name: str, axis: int) -> np.ndarray:
    """A parameter's values along its own axis."""
    line = tuple(slice(None) if each == axis else 0 for each in range(len(results.shape)))
    return results[name].reshape(results.shape)[line]


def _as_numbers(values: np.ndarray) -> tuple[np.ndarray, list[str] | None]:
    """Texts become their numbers in a list of the distinct ones."""
    if values.dtype.kind in "iuf":
        return values, None
    texts = [str(text) for text in values.ravel().tolist()]
    distinct = list(dict.fromkeys(texts))
    number_of = {text: number for number, text in enumerate(distinct[:_MAX_TEXTS])}
    numbers = np.array([number_of.get(text, _MAX_TEXTS) for text in texts])
    shown = [text[:_LONGEST_TEXT] for text in number_of]
    return numbers, [*shown, "(one of too many different texts: see smc study show)"]


def _packed(numbers: np.ndarray) -> str:
    """Doubles, with all first bytes together, then all second ones: so they compress better."""
    planes = np.ascontiguousarray(numbers, "<f8").reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def _overview(results: Any) -> dict[str, str]:
    statuses = results["status"].tolist()
    counts = ", ".join(f"{statuses.count(each):,} {each}" for each in dict.fromkeys(statuses))
    sides = zip(results.axes.values(), results.shape, strict=True)
    return {
        "model": results.provenance["model"],
        "points": f"{len(results):,}: {counts}",
        "grid": " × ".join(f"{', '.join(names)} ({size:,})" for names, size in sides)
        or "one point",
    }


def _provenance(results: Any) -> dict[str, str]:
    def shorten(whole: str) -> str:
        return whole if len(whole) <= _LONGEST_ITEM else f"{whole[:_LONGEST_ITEM]} ..."

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name}: {text(item)}" for name, item in value.items())
        if isinstance(value, list):
            return "\n".join(map(text, value))
        return value if isinstance(value, str) else json.dumps(value, default=str)

    return {name: shorten(text(value)) for name, value in results.provenance.items()}
