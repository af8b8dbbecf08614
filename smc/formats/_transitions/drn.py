"""Storm's explicit `.drn`: `@` lines, then each state with its `target : value` lines."""

import math
import re

import numpy as np

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, broken_promise, require_backed
from smc.formats._text.cells import number
from smc.formats._text.encoding import Text
from smc.formats._transitions.matrix import TIMES, Transitions, require_no_choices

_TYPE = re.compile(r"@type:\s*(\w+)")
_STATE = re.compile(r"state\s+(\d{1,18})(?:\s+!(\S+))?(?:\s.*)?")
_ENTRY = re.compile(r"(\d{1,18})\s*:\s*(.+)")


def model_of(text: Text) -> str | None:
    """The type of model, if this is a `.drn` file."""
    found = next(filter(None, map(_TYPE.match, text.comments.values())), None)
    return found[1].lower() if found and "@model" in text.comments.values() else None


def read(text: Text, model: str) -> Contents:
    """A DTMC or a CTMC. Rewards and the names of sets of states are passed over."""
    require_no_choices(model)
    sections = {comment: line for line, comment in text.comments.items()}
    lines = [
        (line, content.strip())
        for line, content in zip(text.numbers, text.lines, strict=True)
        if not content.lstrip().startswith("//")
    ]
    count = next((each for line, each in lines if line > sections.get("@nr_states", math.inf)), "")
    if not re.fullmatch(r"[1-9][0-9]{0,17}", count):
        raise InvalidFileError(
            "a .drn file gives the number of states on the line after @nr_states."
        )
    states, exit_rates = int(count), list[float]()
    entries: list[tuple[int, int, float, int]] = []
    for line, content in lines:
        if line < sections["@model"] or content.startswith("action"):
            continue
        if (found := _STATE.fullmatch(content)) and int(found[1]) == len(exit_rates):
            exit_rates.append(number(found[2] or "", "."))
        elif (found := _ENTRY.fullmatch(content)) and exit_rates and int(found[1]) < states:
            if math.isnan(value := number(found[2], ".")):
                raise _not_a_number(line, found[2])
            entries.append((len(exit_rates) - 1, int(found[1]), value, line))
        else:
            raise InvalidFileError(
                f"line {line} is {content[:40]!r}, but should be 'state {len(exit_rates)}' or "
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
    return transitions.contents(TIMES[model], "drn")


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
