"""A model as a tree of calls of `smc.models`.

The page builds the model from the tree, and the exported script is the same tree written out. So
the two cannot differ, and no text from the page is ever run.
"""

from __future__ import annotations

import inspect
import io
import json
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from smc import models
from smc.errors import InvalidOptionError

# The distributions and processes that the page offers, each with an example of its parameters.
TIMES = {
    "exponential": "1",
    "erlang": "2, 2",
    "hyperexponential": "[0.9, 0.1], [2, 0.2]",
    "coxian": "[2, 1], [0.5]",
    "fit_phase_type": "1, 4",
    "PhaseType": "[1, 0], [[-2, 2], [0, -2]]",
}
ARRIVALS = {
    "poisson": "0.5",
    "mmpp": "[[-0.1, 0.1], [0.2, -0.2]], [0.3, 1.2]",
    "MAP": "[[-1, 1], [0, -1]], [[0, 0], [1, 0]]",
} | TIMES
CONSTANT = {"deterministic": "1"}
_WIDTH = 88
_BARE_POINT = re.compile(r"(?<!\d)(\.)(?=\d)|(?<=\d)\.(?!\d)")


@dataclass(frozen=True)
class Call:
    """``models.NAME(*arguments, **keywords)``."""

    name: str
    arguments: Sequence[Any] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Variable:
    """The argument of the exported function that a study varies."""

    name: str


def built(tree: Any, **values: Any) -> Any:
    """The model, with `values` for its variables."""
    if isinstance(tree, Variable):
        return values[tree.name]
    if isinstance(tree, Call):
        return getattr(models, tree.name)(
            *built(list(tree.arguments), **values), **built(dict(tree.keywords), **values)
        )
    if isinstance(tree, dict):
        return {key: built(each, **values) for key, each in tree.items()}
    return [built(each, **values) for each in tree] if isinstance(tree, list) else tree


def source(tree: Any, indent: int = 4) -> str:
    """The Python expression, on several lines where one would be too long."""
    if isinstance(tree, Variable):
        return tree.name
    if isinstance(tree, Call):
        brackets = f"models.{tree.name}(", ")"
        items = [("", each) for each in tree.arguments]
        items += [(f"{name}=", each) for name, each in tree.keywords.items()]
    elif isinstance(tree, dict):
        brackets, items = ("{", "}"), [(f"{key!r}: ", each) for key, each in tree.items()]
    elif isinstance(tree, list):
        brackets, items = ("[", "]"), [("", each) for each in tree]
    else:
        return repr(tree)
    texts = [start + source(each, indent + 4) for start, each in items]
    line = ", ".join(texts).join(brackets)
    if indent + len(line) <= _WIDTH:
        return line
    inner = "".join(f"\n{' ' * (indent + 4)}{text}," for text in texts)
    return f"{inner}\n{' ' * indent}".join(brackets)


def parameter_names(family: str) -> list[str]:
    """Those that a distribution or a process must be given."""
    parameters = inspect.signature(getattr(models, family)).parameters.values()
    return [each.name for each in parameters if each.default is each.empty]


def numbers_in(text: str, what: str) -> list[Any]:
    """Numbers and lists of them, with commas between. This is read as data, and is never run."""

    def refuse(_: str) -> None:
        raise ValueError

    def are_numbers(value: Any) -> bool:
        return (
            all(map(are_numbers, value)) if isinstance(value, list) else type(value) in (int, float)
        )

    try:
        # JSON wants a digit on both sides of the point.
        values = json.loads(f"[{_BARE_POINT.sub(_with_zero, text)}]", parse_constant=refuse)
        if are_numbers(values):
            return values
    except (ValueError, RecursionError):
        pass
    raise InvalidOptionError(f"{what} is {text[:60]!r}. Write numbers, as in 2, 0.5 or [0.9, 0.1].")


def _with_zero(point: re.Match[str]) -> str:
    return "0." if point[1] else ".0"


def distribution(stated: Mapping[str, str], what: str) -> Call:
    """The call for a family and the text of its parameters."""
    family = stated["family"]
    if family not in ARRIVALS | CONSTANT:
        raise InvalidOptionError(f"{what} is of the unknown family {family!r}.")
    values, names = numbers_in(stated["parameters"], what), parameter_names(family)
    if len(values) != len(names):
        raise InvalidOptionError(f"{what} is {family}, which takes: {', '.join(names)}.")
    return Call(family, values)


def archive(
    script: str,
    measures: Sequence[str] | Mapping[str, str],
    grid: Mapping[str, Sequence[Any]] | None = None,
    solver: Mapping[str, Any] | None = None,
    files: Mapping[str, bytes] | None = None,
) -> io.BytesIO:
    """A zip file with model.py, which defines `build`, the study of it, and any data."""

    def toml(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)  # For these values, JSON is TOML.

    lines = ['model = "model.py:build"']
    if isinstance(measures, Mapping) and list(measures) != list(measures.values()):
        lines += ["", "[measures]", *(f"{toml(n)} = {toml(each)}" for n, each in measures.items())]
    else:
        lines.append(f"measures = {toml(list(measures))}")
    for title, table in ("grid", grid), ("solver", solver):
        if table:
            lines += ["", f"[{title}]", *(f"{key} = {toml(each)}" for key, each in table.items())]
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("model.py", script)
        zipped.writestr("study.toml", "\n".join(lines) + "\n")
        for name, data in (files or {}).items():
            zipped.writestr(name, data)
    buffer.seek(0)
    return buffer
