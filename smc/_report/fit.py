"""The report of a fit: the trace, the model, and how far they agree."""

from collections.abc import Mapping, Sequence
from typing import Any

from smc._core.summaries import html_table
from smc._report.page import as_list, data_block, notice, page, section
from smc.fit._compare import Curves
from smc.plots._comparison import PANELS


def fit_page(
    title: str,
    tables: Mapping[str, Mapping[str, str] | str],
    curves: Mapping[str, Curves],
    notices: Sequence[str],
) -> str:
    """`tables` holds lines or a finished table, by the title of its section."""
    shown = [
        section(name, each if isinstance(each, str) else html_table("", each))
        for name, each in tables.items()
    ]
    figures: dict[str, Any] = {}
    for name, (x, model, replay) in curves.items():
        figures[name.replace(" ", "-")] = {
            "kind": "comparison",
            "x": as_list(x),
            "model": as_list(model),
            "replay": as_list(replay),
            **PANELS[name]._asdict(),
        }
        element = f'<div class="figure" id="{name.replace(" ", "-")}"></div>'
        shown.append(section(name.capitalize(), element))
    body = [*map(notice, notices), f'<div class="pair">{"".join(shown)}</div>']
    return page(title, [*body, data_block("figures", figures)], "chain.js")
