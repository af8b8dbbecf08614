"""What is said of a chain in a summary: as facts, as lines for people, and as a table in HTML."""

from collections.abc import Mapping
from html import escape
from typing import Any

from smc._registry import entry_of, kind_of

RECURRENCE = {"positive": "positive recurrent", "null": "null recurrent", "transient": "transient"}
_SINGULAR = {
    "states": "state",
    "levels": "level",
    "blocks": "block",
    "children": "child",
    "phases": "phase",
}
_BOUNDARIES = {"reflecting": "reflecting (none was given: a move below level 0 ends at level 0)"}


def chain_facts(chain: Any) -> dict[str, Any]:
    """The chain's own facts, with its kind. A chain without levels has no drift."""
    facts = {"kind": kind_of(chain)} | chain.summary()
    facts.setdefault("drift", None)
    facts.setdefault("recurrence", "positive" if "states" in facts else None)
    return facts


def chain_lines(chain: Any) -> dict[str, str]:
    """The same for people: a few short texts, by their heading."""
    facts = dict(chain.summary())
    sizes = [
        f"{count:,} {singular if count == 1 else plural}"
        for plural, singular in _SINGULAR.items()
        if isinstance(count := facts.pop(plural, None), int)
    ]
    lines = {"chain": ", ".join([entry_of(chain).title, *sizes, f"{facts.pop('time')} time"])}
    if boundary := facts.pop("boundary", None):
        lines["boundary"] = _BOUNDARIES.get(boundary, boundary)
    drift, recurrence = facts.pop("drift", None), facts.pop("recurrence", None)
    if drift is not None:
        lines["drift"] = f"{drift:.10g} ({RECURRENCE[recurrence]})"
    others = {name: value for name, value in facts.items() if value is not None}
    return lines | {name.replace("_", " "): str(value) for name, value in others.items()}


def html_table(title: str, lines: Mapping[str, object]) -> str:
    """A table of two columns, as notebooks show it. All that is in it stays text."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in lines.items()
    )
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"
