"""What the pickles of a release hold of chains with levels, and its conversion."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smc.chains._space import space_of
from smc.timing._layout import Layout
from smc.timing._passage.infinite import InfinitePassage
from smc.timing._start import Target, infinite_start
from smc.truncation import Levels


class Start(NamedTuple):
    """The probabilities of the phases of each level, and their labels if the rules gave any."""

    parts: dict[int, Any]
    labels: dict[int, Any] | None = None


class LevelTable(NamedTuple):
    """Of the table that a path was drawn from, only the offsets and the labels are still read."""

    offsets: Any
    starts: Any
    shift: Any
    phase: Any
    rate: Any
    repeats: bool = False
    ended: bool = False
    labels: Any = None


def Descent(chain: Any, start: Start, to: int) -> InfinitePassage:
    """The passage down to the level `to`."""
    masses = start.parts
    if start.labels is not None:
        rows = (zip(start.labels[k], part, strict=True) for k, part in start.parts.items())
        masses = {label: mass for row in rows for label, mass in row}
    return InfinitePassage(chain, infinite_start(chain, masses), Target(Levels(at_most=to), to))


def layout_of_phases(chain: Any, levels: np.ndarray, phases: np.ndarray) -> Layout:
    """From the distinct pairs of a level and a phase that the chain lists."""
    labels = list(zip(levels.tolist(), phases.tolist(), strict=True))
    if space_of(chain).from_rules:
        listed = {level: chain.labels(level) for level in np.unique(levels).tolist()}
        labels = [listed[level][phase] for level, phase in labels]
    return Layout(chain, labels, levels)


def converted_level_distribution(state: dict[str, Any]) -> dict[str, Any]:
    """Its vector had whole levels from `_low` on."""
    chain, offsets = state["chain"], state["_offsets"]
    places = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    levels, phases = state["_low"] + places, np.arange(len(places)) - offsets[places]
    labels = state["_labels"]
    layout = Layout(chain, labels, levels) if labels else layout_of_phases(chain, levels, phases)
    kept = ("chain", "time", "error_bound", "truncation_error", "method", "_vector")
    added = {"_layout": layout, "_left_out": 0.0, "_assumptions": (), "_again": None}
    return {name: state[name] for name in kept} | added


def converted_path(state: dict[str, Any]) -> dict[str, Any]:
    """It had levels and phases, and a table with their labels if the rules did not repeat."""
    chain, table, columns, layout = state["chain"], state["_table"], state["_columns"], None
    if table is not None:
        rows, places = np.unique(table.offsets[columns[0]] + columns[1], return_inverse=True)
        levels = np.searchsorted(table.offsets, rows, "right") - 1
        columns, layout = places[None], Layout(chain, [table.labels[row] for row in rows], levels)
    kept = {name: state[name] for name in ("chain", "_times", "_first_node")}
    return kept | {"_columns": columns, "_layout": layout}
