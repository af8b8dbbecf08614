"""States, levels and times as they are typed on the command line."""

import argparse
import re
from typing import Any

import numpy as np

from smc._types import Array
from smc.chains import FiniteChain, TreeLike
from smc.errors import InvalidOptionError
from smc.plots._timing import has_levels

MAX_TIMES = 10**6


def times(text: str) -> Array:
    """An argparse type: 1,2,5 or FIRST:LAST:COUNT."""
    try:
        if ":" not in text:
            return np.array([float(word) for word in text.split(",")])
        first, last, count = text.split(":")
        if not 1 <= int(count) <= MAX_TIMES:
            raise ValueError
        return np.linspace(float(first), float(last), int(count))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a list such as 1,2,5 nor FIRST:LAST:COUNT such as 0:100:11, "
            f"with a count of at most {MAX_TIMES:,}"
        ) from None


def names_of(chain: FiniteChain) -> Any:
    """The labels of the states, or else their numbers."""
    return range(chain.states) if chain.labels is None else chain.labels


def _bare(text: str) -> str:
    """A tuple may be typed without its brackets, quotes and spaces."""
    return re.sub(r"[\s()'\"]", "", text)


def states_named(chain: FiniteChain, option: str, words: list[str]) -> np.ndarray:
    """Whether each state is named, or lies in a range such as 5:9 or 90:."""
    names, chosen = names_of(chain), np.zeros(chain.states, bool)
    texts = np.array([str(name) for name in names], object)
    for word in words:
        found = texts == word
        if not found.any():
            found = np.array([_bare(text) == _bare(word) for text in texts])
        if not found.any() and word in chain.sets:
            found[chain.sets[word]] = True
            chosen |= found
            continue
        if not found.any() and word.isdecimal():
            found[chain._states.matching(int(word))] = True
        ends = re.fullmatch(r"(-?\d*):(-?\d*)", word)
        if not found.any() and ends and has_levels(chain):
            values = np.array(names)
            found = (values >= float(ends[1] or "-inf")) & (values <= float(ends[2] or "inf"))
        if not found.any():
            shown = " ".join(texts[:6]) + (f" ... {texts[-1]}" if chain.states > 6 else "")
            raise InvalidOptionError(f"{option} {word} names no state. The states are {shown}")
        chosen |= found
    return chosen


def start_of(chain: Any, word: str) -> Any:
    """What --start says, in the form that the library takes."""
    if isinstance(chain, FiniteChain):
        chosen = states_named(chain, "--start", [word])
        if chosen.sum() > 1:
            raise InvalidOptionError(f"--start {word} names {chosen.sum()} states. Name one.")
        return chosen.astype(float)
    found = re.fullmatch(r"(\d+(?:\.\d+)?)(?:,(\d+))?", _bare(word))
    if not found:
        raise InvalidOptionError(f"--start is LEVEL,PHASE for this chain, as in 0,0, not {word!r}.")
    if isinstance(chain, TreeLike) and float(found[1]):
        raise InvalidOptionError("a path in a tree starts at the root: --start 0,PHASE.")
    # The level of a fluid need not be whole, and every other chain refuses one that is not.
    return (float if "." in found[1] else int)(found[1]), int(found[2] or 0)


def target_of(chain: Any, words: list[str]) -> Any:
    """What --to says, in the form that the library takes."""
    if isinstance(chain, FiniteChain):
        return states_named(chain, "--to", words)
    if len(words) > 1 or not words[0].isdecimal():
        raise InvalidOptionError(f"--to is one level for this chain, not {' '.join(words)!r}.")
    return int(words[0])
