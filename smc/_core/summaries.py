"""The summaries of models and results, as lines for people and as a table in HTML.

Everything here starts from `Model.summary` or `Result.summary`. A fact whose name is not known
here gets a line of its own, so a new class needs no change.
"""

from collections.abc import Mapping
from html import escape
from typing import Any

from smc._core.model import Model
from smc._registry import entry_of, kind_if_chain, kind_of

RECURRENCE = {"positive": "positive recurrent", "null": "null recurrent", "transient": "transient"}
_SINGULAR = {
    "states": "state",
    "levels": "level",
    "blocks": "block",
    "children": "child",
    "phases": "phase",
}
_BOUNDARIES = {"reflecting": "reflecting (none was given: a move below level 0 ends at level 0)"}


def chain_facts(model: Model) -> dict[str, Any]:
    """The model's own facts, with its kind. A chain without levels has no drift."""
    facts = {"kind": kind_of(model)} | model.summary()
    if kind_if_chain(model):
        facts.setdefault("drift", None)
        facts.setdefault("recurrence", "positive" if "states" in facts else None)
    return facts


def chain_lines(model: Model) -> dict[str, str]:
    """The same for people: a few short texts, by their heading."""
    facts = dict(model.summary())
    sizes = [
        f"{count:,} {singular if count == 1 else plural}"
        for plural, singular in _SINGULAR.items()
        if isinstance(facts.get(plural), int) and (count := facts.pop(plural)) is not None
    ]
    time = [f"{facts.pop('time')} time"] if "time" in facts else []
    heading = "chain" if kind_if_chain(model) else "model"
    lines = {heading: ", ".join([entry_of(model).title, *sizes, *time])}
    if boundary := facts.pop("boundary", None):
        lines["boundary"] = _BOUNDARIES.get(boundary, boundary)
    drift, recurrence = facts.pop("drift", None), facts.pop("recurrence", None)
    if drift is not None:
        lines["drift"] = f"{drift:.10g}" + (f" ({RECURRENCE[recurrence]})" if recurrence else "")
    return lines | _plain_lines(facts)


def result_lines(summary: Mapping[str, Any], variable: str = "level") -> dict[str, str]:
    """The facts of an answer, for people. `variable` is what its distribution is of."""
    facts, lines = dict(summary), {}
    if method := facts.pop("method", None):
        how = [
            f"{n} {value}" for n in ("shift", "dual") if (value := facts.pop(n, "none")) != "none"
        ]
        if (count := facts.pop("iterations", None)) is not None:
            how.append("direct" if not count else f"{count:,} iteration{'s' * (count > 1)}")
        if "seconds" in facts:
            how.append(f"{facts.pop('seconds'):.2g} s")
        lines["method"] = ", ".join([method, *how])
    if reason := facts.pop("reason", None):
        lines["reason"] = reason
    estimate, residual = facts.pop("error_estimate", None), facts.pop("residual", None)
    if residual is not None:
        lines["residual"] = f"{residual:.1e} (estimated error {estimate:.1e})"
    if left_out := facts.pop("truncation_error", None):
        lines["truncation error"] = f"{left_out:.1e}"
    if assumptions := facts.pop("assumptions", None):
        lines["assumed"] = " ".join(assumptions)
    if (decay := facts.pop("decay", None)) is not None:
        lines["decay"] = f"{decay:.10g}"
    if (mean := facts.pop("mean", None)) is not None:
        lines[f"mean {variable}"] = f"{mean:.10g} (variance {facts.pop('variance'):.10g})"
    if (masses := facts.pop("pmf", None)) is not None:
        lines[f"P({variable} = k)"] = "  ".join(f"{p:.6g}" for p in masses) + "  ..."
    of_mean = facts.pop("mean_error_estimate", estimate if residual is None else None)
    lines |= _plain_lines(facts)
    if of_mean is not None:
        lines["accuracy"] = f"the means have an estimated relative error of {of_mean:.1e}"
    return lines


def _plain_lines(facts: Mapping[str, Any]) -> dict[str, str]:
    lines: dict[str, str] = {}
    for name, value in facts.items():
        heading = name.replace("_", " ")
        if isinstance(value, Mapping) and all(isinstance(row, Mapping) for row in value.values()):
            lines |= {f"{heading}: {key}": _as_text(row) for key, row in value.items()}
        elif value is not None:
            lines[heading] = _as_text(value)
    return lines


def _as_text(value: Any, *, inner: bool = False) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{name}: {_as_text(each, inner=True)}" for name, each in value.items())
    elif isinstance(value, list | tuple):
        text = ", ".join(_as_text(each, inner=True) for each in value)
    else:
        return f"{value:.10g}" if isinstance(value, float) else str(value)
    return f"({text})" if inner else text


def html_table(title: str, lines: Mapping[str, object]) -> str:
    """A table of two columns, as notebooks show it. All that is in it stays text."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in lines.items()
    )
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"
