"""What PRISM and Storm export beside the transitions: states, labels and rewards.

These are files beside the `.tra` file with the same stem, or the sections of one `.pexp` file.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._types import Array
from smc.errors import InvalidFileError
from smc.formats._assembly.contents import broken_promise
from smc.formats._text.encoding import Text
from smc.formats._text.sheet import Sheet, as_sheet
from smc.formats._transitions.matrix import Transitions
from smc.formats._transitions.valuations import Valuations, valuations, value_of

_ROLE_OF_SUFFIX = {"sta": "states", "lab": "labels"}
_ROLE_OF_SUFFIX |= dict.fromkeys(("srew", "rews", "state.rew"), "state rewards")
_ROLE_OF_SUFFIX |= dict.fromkeys(("trew", "rewt", "trans.rew"), "transition rewards")
_HEADING = re.compile(r"#\s*(states|labels|state rewards|transition rewards)", re.IGNORECASE)
_STRUCTURE = re.compile(r'#\s*Reward structure\s*"([^"]*)"?', re.IGNORECASE)
_STATE = re.compile(r"\s*(\d{1,18})\s*:\s*\((.*)\)\s*")
_DECLARED = re.compile(r'(\d{1,18})\s*=\s*"([^"]*)"')
_MEMBER = re.compile(r"\s*(\d{1,18})(?:\s*:|\s|$)(.*)")


class Companion(NamedTuple):
    """One file or section. `name` is that of its reward structure."""

    role: str
    name: str
    text: Text


def beside(path: Path) -> Iterator[tuple[Path, str, str]]:
    """The companions of a `.tra` file, each with its role and the name that its file gives it.

    PRISM writes several reward structures of m.tra as m1.srew, m2.srew, ...; m.NAME.srew will do.
    """
    if path.suffix.lower() != ".tra" or not path.parent.is_dir():
        return
    suffixes = "|".join(map(re.escape, _ROLE_OF_SUFFIX))
    form = re.compile(rf"{re.escape(path.stem)}(?:\.([^.]+)|(\d+))??\.({suffixes})")
    for other in sorted(path.parent.iterdir()):
        if (found := form.fullmatch(other.name)) and other.is_file():
            role, infix = _ROLE_OF_SUFFIX[found[3]], found[1] or found[2] or ""
            has_own_chain = other.with_name(other.name.removesuffix(found[3]) + "tra").exists()
            if not infix or ("rewards" in role and not has_own_chain):
                yield other, role, infix


def companion(text: Text, role: str, name: str = "") -> Companion:
    """A heading that names the reward structure counts before the name of the file."""
    stated = next(filter(None, map(_STRUCTURE.match, text.comments.values())), None)
    return Companion(role, (stated and stated[1]) or name or "reward", text)


def sections(text: Text) -> tuple[Text, list[Companion]]:
    """The transitions of a `.pexp` file, and its further sections. Other text stays whole."""
    headings = {
        n: found[1] for n, line in text.comments.items() if (found := _HEADING.fullmatch(line))
    }
    if not headings or text.numbers[0] > min(headings):
        return text, []
    numbers = np.asarray(text.numbers)

    def between(start: int, end: int) -> Text:
        first, last = np.searchsorted(numbers, [start, end])
        # The name of a reward structure stands above its heading, after the section before.
        above = numbers[first - 1] if first else 0
        comments = {n: line for n, line in text.comments.items() if above < n <= start}
        return Text(text.lines[first:last], text.numbers[first:last], comments)

    ends = [*list(headings)[1:], numbers[-1] + 1]
    found_sections = [
        companion(between(start, end), role.lower())
        for (start, role), end in zip(headings.items(), ends, strict=True)
    ]
    return between(numbers[0], min(headings)), found_sections


def add_facts(facts: dict[str, Any], part: Companion, transitions: Transitions) -> None:
    """Put what `part` says among the arguments of the chain."""
    if part.role == "states":
        facts["labels"] = _states(part.text, transitions.states)
    elif part.role == "labels":
        facts["sets"] = _sets(part.text, transitions.states)
    else:
        read = _state_rewards if part.role == "state rewards" else _transition_rewards
        values = read(as_sheet(part.text, "."), transitions)
        rewards = facts.setdefault("rewards", {})
        rewards[part.name] = rewards.get(part.name, 0) + values


def _fault(text: Text, index: int, expected: str) -> InvalidFileError:
    return InvalidFileError(
        f"line {text.numbers[index]} is {text.lines[index][:40]!r}, but should be {expected}."
    )


def _states(text: Text, states: int) -> Valuations:
    """A line (x,y,...) of names, then a line `i:(1,true,...)` for each state in turn."""
    first = next((i for i, line in enumerate(text.lines) if line.lstrip().startswith("(")), 0)
    if (listed := len(text.lines[first + 1 :])) != states:
        raise InvalidFileError(f"it lists {listed:,} states, but the chain has {states:,}.")
    names, rows = [name.strip() for name in text.lines[first].strip(" \t()").split(",")], []
    for state, line in enumerate(text.lines[first + 1 :]):
        try:
            found = _STATE.fullmatch(line)
            if not found or int(found[1]) != state or found[2].count(",") + 1 != len(names):
                raise ValueError
            rows.append([value_of(each) for each in found[2].split(",")])
        except ValueError:
            raise _fault(text, first + 1 + state, f"{state}:({','.join(names)})") from None
    return valuations(names, rows)


def _sets(text: Text, states: int) -> dict[str, list[int]]:
    """PRISM declares `0="init" 1="goal"` and lists `7: 1`; Storm declares and lists the names."""
    if not text.lines:
        return {}
    name_of = dict(_DECLARED.findall(text.lines[0]))
    declared = 1
    if not name_of:
        end = next((n for n, line in text.comments.items() if line.upper() == "#END"), 0)
        declared = int(np.searchsorted(text.numbers, end))
        name_of = {name: name for line in text.lines[:declared] for name in line.split()}
    sets: dict[str, list[int]] = {name: [] for name in name_of.values()}
    for index, line in enumerate(text.lines[declared:], declared):
        found = _MEMBER.fullmatch(line)
        if not found or int(found[1]) >= states or not name_of.keys() >= set(found[2].split()):
            raise _fault(text, index, f"a state below {states:,} and labels that were declared")
        for word in found[2].split():
            sets[name_of[word]].append(int(found[1]))
    return sets


def _after_counts(sheet: Sheet, states: int) -> Sheet:
    """PRISM's rewards start with the numbers of states and of lines, and Storm's do not."""
    sheet = sheet.without_title()
    counts = sheet.sizes(0)
    if len(counts) != 2 or counts[0] < states:
        if len(sheet) > 1 and sheet.widths[0] < sheet.widths[1]:
            raise sheet.fault(0, f"is not of a chain with {states:,} states.")
        return sheet
    if counts != [states, len(sheet) - 1]:
        promised = f"{counts[1]:,} rewards on {counts[0]:,} states"
        raise broken_promise(promised, f"{len(sheet) - 1:,}, and the chain has {states:,} states")
    return sheet.part(1)


def _state_rewards(sheet: Sheet, transitions: Transitions) -> Array:
    body = _after_counts(sheet, transitions.states)
    state, values = body.columns(2, "a state and its reward")
    places = body.indices(state, "state", 0, transitions.states)
    return np.bincount(places, values, transitions.states).astype(float)


def _transition_rewards(sheet: Sheet, transitions: Transitions) -> Array:
    """What each state earns by its transitions, per step or unit of time: Σ_j q_ij r_ij."""
    states = transitions.states
    body = _after_counts(sheet, states)
    source, target, values = body.columns(3, "a source, a target and a reward", spare=1)
    if not len(body):
        return np.zeros(states)
    sources = body.indices(source, "source", 0, states)
    targets = body.indices(target, "target", 0, states)

    def on_these_lines(entries: Array) -> Array:
        places = transitions.sources, transitions.targets
        return sp.csr_array((entries, places), shape=(states, states))[sources, targets]

    counts = on_these_lines(np.ones(len(transitions.values)))
    if (counts != 1).any():
        index = int((counts != 1).argmax())
        how = "several actions" if counts[index] else "no transition"
        raise body.fault(index, f"rewards a pair of states that is joined by {how}.")
    return np.bincount(sources, on_these_lines(transitions.values) * values, states).astype(float)
