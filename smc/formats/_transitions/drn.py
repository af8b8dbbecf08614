"""Storm's explicit `.drn`: `@` lines, then each state with its `target : value` lines."""

import math
import re
from typing import Any

import numpy as np

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, broken_promise, require_backed
from smc.formats._text.cells import number
from smc.formats._text.encoding import Text
from smc.formats._transitions.matrix import TIMES, Transitions, require_no_choices
from smc.formats._transitions.valuations import Valuations, valuations, value_of

_TYPE = re.compile(r"@type:\s*(\w+)")
# The number, the exit rate, any rewards in brackets, and the names of the sets that hold it.
_STATE = re.compile(r"state\s+(\d{1,18})(?:\s+!(\S+))?(?:\s+\[([^\]]*)\])?(\s.*)?")
_ACTION = re.compile(r"action\b[^\[]*(?:\[([^\]]*)\])?.*")
_ENTRY = re.compile(r"(\d{1,18})\s*:\s*(.+)")
_VALUATION = re.compile(r"//\s*\[(.*)\]")
_WORD = re.compile(r'"([^"]*)"|([^\s"]+)')


def model_of(text: Text) -> str | None:
    """The type of model, if this is a `.drn` file."""
    found = next(filter(None, map(_TYPE.match, text.comments.values())), None)
    return found[1].lower() if found and "@model" in text.comments.values() else None


class _Annotations:
    """What the file says of its states besides their transitions."""

    def __init__(self, reward_models: str) -> None:
        self.reward_names = reward_models.split()
        # Storm writes a space after each name, also after the empty one of an unnamed structure.
        self._with_unnamed = [name or "reward" for name in reward_models.split(" ")[:-1]]
        self.sets: dict[str, list[int]] = {}
        self.valuations: dict[int, str] = {}
        # The rewards of each state, and those of its action, by the number of the state.
        self.of_states: dict[int, list[float]] = {}
        self.of_actions: dict[int, list[float]] = {}

    def rewards(self, line: int, text: str | None) -> list[float]:
        values = [number(cell.strip(), ".") for cell in text.split(",")] if text else []
        if not self.reward_names:  # A model with one reward structure need not name it.
            self.reward_names = ["reward"][: len(values)]
        elif len(values) == len(self._with_unnamed) == len(self.reward_names) + 1:
            self.reward_names = self._with_unnamed
        if values and len(values) != len(self.reward_names):
            raise InvalidFileError(
                f"line {line} has {len(values)} rewards, but @reward_models names "
                f"{len(self.reward_names)}."
            )
        if any(map(math.isnan, values)):
            raise _not_a_number(line, str(text))
        return values

    def facts(self, transitions: Transitions) -> dict[str, Any]:
        states = transitions.states
        facts: dict[str, Any] = {"sets": self.sets} if self.sets else {}
        if len(self.valuations) == states and (labels := _labels(list(self.valuations.values()))):
            facts["labels"] = labels
        if self.reward_names:
            # An action earns its reward each time that it is taken, so at the state's exit rate.
            exit_rates = np.bincount(transitions.sources, transitions.values, states)
            table = np.zeros((states, len(self.reward_names)))
            for rewards, weights in (
                (self.of_states, np.ones(states)),
                (self.of_actions, exit_rates),
            ):
                if places := [state for state, values in rewards.items() if values]:
                    table[places] += weights[places, None] * [rewards[state] for state in places]
            facts["rewards"] = dict(zip(self.reward_names, table.T, strict=True))
        return facts


def _labels(texts: list[str]) -> Valuations | None:
    """Storm writes `!up & jobs=2` in a comment, and may leave out the name of a true variable."""
    rows = [[term.strip() for term in text.split("&")] for text in texts]
    if len(set(map(len, rows))) > 1:
        return None
    names = [
        next((term.partition("=")[0].lstrip("!") for term in column if term), f"x{place}")
        for place, column in enumerate(zip(*rows, strict=True))
    ]
    try:
        values = [
            [value_of(t.partition("=")[2]) if "=" in t else not t.startswith("!") for t in row]
            for row in rows
        ]
    except ValueError:
        return None  # These are other comments.
    return valuations(names, values) if len(set(map(tuple, values))) == len(values) else None


def read(text: Text, model: str) -> Contents:
    """A DTMC or a CTMC, with the values of its variables, its labels and its rewards."""
    require_no_choices(model)
    sections = {comment: line for line, comment in text.comments.items()}
    lines = [(n, content.strip()) for n, content in zip(text.numbers, text.lines, strict=True)]

    def section(name: str) -> str:
        start = sections.get(name, math.inf)
        end = min((line for line in text.comments if line > start), default=start)
        inside = (raw for n, raw in zip(text.numbers, text.lines, strict=True) if start < n < end)
        return next((raw for raw in inside if not raw.lstrip().startswith("//")), "")

    if not re.fullmatch(r"[1-9][0-9]{0,17}", count := section("@nr_states").strip()):
        raise InvalidFileError(
            "a .drn file gives the number of states on the line after @nr_states."
        )
    states, exit_rates = int(count), list[float]()
    notes = _Annotations(section("@reward_models"))
    entries: list[tuple[int, int, float, int]] = []
    for line, content in lines:
        state = len(exit_rates) - 1
        if line < sections["@model"]:
            continue
        if (found := _ENTRY.fullmatch(content)) and exit_rates and int(found[1]) < states:
            if math.isnan(value := number(found[2], ".")):
                raise _not_a_number(line, found[2])
            entries.append((state, int(found[1]), value, line))
        elif (found := _STATE.fullmatch(content)) and int(found[1]) == state + 1:
            exit_rates.append(number(found[2] or "", "."))
            notes.of_states[state + 1] = notes.rewards(line, found[3])
            for quoted, bare in _WORD.findall(found[4] or ""):
                notes.sets.setdefault(quoted or bare, []).append(state + 1)
        elif exit_rates and (found := _ACTION.fullmatch(content)):
            notes.of_actions[state] = notes.rewards(line, found[1])
        elif exit_rates and (found := _VALUATION.fullmatch(content)):
            notes.valuations[state] = found[1]
        elif not content.startswith("//"):
            raise InvalidFileError(
                f"line {line} is {content[:40]!r}, but should be 'state {state + 1}' or "
                f"'target : value' with a target below {states:,}."
            )
    if len(exit_rates) != states or not entries:
        raise broken_promise(f"{states:,} states", f"{len(exit_rates) if entries else 0:,}")
    require_backed((states, states), len(entries))
    sources, targets, values, numbers = map(np.array, zip(*entries, strict=True))
    transitions = Transitions(sources, targets, values, numbers.tolist(), states)
    transitions.require_sound()
    if model == "ctmc":
        _require_exit_rates(transitions, np.array(exit_rates))
    contents = transitions.contents(TIMES[model], "drn")
    contents.facts |= notes.facts(transitions)
    return contents


def _not_a_number(line: int, value: str) -> InvalidFileError:
    if value.startswith("["):
        return InvalidFileError(
            f"line {line} has the interval {value[:40]}. An interval model stands for many chains: "
            "export one in which each probability is a single number."
        )
    return InvalidFileError(
        f"line {line} has {value[:40]!r}, which is not a number. Give the model's parameters their "
        "values before you export it."
    )


def _require_exit_rates(transitions: Transitions, stated: np.ndarray) -> None:
    """The rate after `!` is the sum of a state's lines, and so shows a missing one."""
    sums = np.bincount(transitions.sources, transitions.values, transitions.states)
    wrong = np.abs(sums - stated) > 1e-4 * np.abs(stated)
    if wrong.any():
        state = int(wrong.argmax())
        raise InvalidFileError(
            f"state {state} has the exit rate {stated[state]:.10g}, but its rates sum to "
            f"{sums[state]:.10g}. The file is cut short or was edited: export it again."
        )
