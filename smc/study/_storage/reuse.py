"""Finding the points of an earlier study in the grid of a changed one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from posixpath import dirname

import numpy as np

from smc.study._definition.grid import Grid
from smc.study._definition.options import LIMITS
from smc.study._definition.study import Study
from smc.study._identity.fingerprints import number_key
from smc.study._storage.batch import PENDING, Batch, Points, Schema
from smc.study._storage.layout import CODE_VERSION, Header
from smc.study._storage.parts import Survey
from smc.study._storage.settings import Settings, saved_settings

# Two linspaces with the same step differ by a few units in the last place.
_ROUNDING = 2e-15
_ABSENT = "absent"


class _Side:
    """The keys of one grid's settings: along each axis, and those that all points share."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.grid = grid
        self.constant: dict[str, str] = settings["constant"]
        self.defaults: dict[str, str] = settings["defaults"]
        self.names = {column: name for name, (column, _) in settings["varied"].items()}
        self.axes: list[dict[str, list[str]]] = []
        for axis in grid.axes:
            keys = {}
            for column, values in axis.values.items():
                stated = settings["varied"][self.names[column]][1]
                keys[self.names[column]] = stated or [*map(number_key, values.tolist())]
            self.axes.append(keys)

    def number_repeats(self) -> None:
        """A value that an axis repeats is a replication: the k-th matches only the k-th."""
        for axis in self.axes:
            seen: Counter[tuple[str, ...]] = Counter()
            repeats = []
            for keys in zip(*axis.values(), strict=True):
                repeats.append(str(seen[keys]))
                seen[keys] += 1
            if len(seen) < len(repeats):
                name = f"repeat of {sorted(axis)}"
                axis[name], self.defaults[name] = repeats, "0"

    def varied(self, name: str) -> list[str] | None:
        return next((axis[name] for axis in self.axes if name in axis), None)


class Renumbering:
    """Where each point of the `former` results is in `study`, if it is there.

    Attributes
    ----------
    obstacle : str or None
        Why no point can be kept, if that is clear from the settings alone.
    """

    def __init__(self, former: Header, study: Study, wanted: Header) -> None:
        before, now = saved_settings(former), saved_settings(wanted)
        self._old, self._new = _Side(former.grid, before), _Side(wanted.grid, now)
        self._schema = wanted.schema
        if not study._is_random():  # Its seeds depend on every digit.
            for column in (name for axis in study._grid.axes for name in axis.spaced):
                self._allow_rounding(self._new.names[column])
        self._old.number_repeats()
        self._new.number_repeats()
        self.obstacle = _lacking(before, now, former.schema, wanted.schema) or self._changed()

    def batches(self, survey: Survey) -> Iterator[tuple[int, Batch]]:
        """The finished rows that are kept, renumbered; each batch with a number of its own."""
        for batch in () if self.obstacle else survey.batches():
            points = self._locate(batch.points)
            kept = np.flatnonzero((points >= 0) & (batch.statuses != PENDING))
            if len(kept):
                rows = replace(batch, points=points).take(kept)
                yield int(batch.points[0]), _restricted(rows, self._schema)

    def _allow_rounding(self, name: str) -> None:
        old, new = self._old.varied(name), self._new.varied(name)
        assert new is not None
        spare = sorted(float(key) for key in set(old or ()) - set(new) if key[:1] in "-0123456789")
        known = set(old or ())
        for position, key in enumerate(new):
            if spare and key not in known:
                after = int(np.searchsorted(spare, float(key)))
                for near in spare[max(after - 1, 0) : after + 1]:
                    if abs(near - float(key)) <= _ROUNDING * abs(near):
                        new[position] = number_key(near)

    def _constant(self, side: _Side, name: str) -> str:
        """The key of a setting that `side` does not vary. An argument left out has its default."""
        other = self._new if side is self._old else self._old
        default = side.defaults.get(name, other.defaults.get(name, _ABSENT))
        return side.constant.get(name, default)

    def _changed(self) -> str | None:
        """A setting that neither grid varies, and that differs. Limits change no finished point."""
        for name in self._old.constant | self._new.constant:
            is_varied = self._old.varied(name) or self._new.varied(name)
            table, _, option = name.rpartition(".")
            if is_varied or (table != "model" and option in LIMITS):
                continue
            if self._constant(self._old, name) != self._constant(self._new, name):
                return f"{option} has changed"
        return None

    def _locate(self, points: Points) -> Points:
        """The new number of each old point, or -1."""
        old, new = self._old, self._new
        positions = np.unravel_index(points, old.grid.shape) if old.axes else ()
        found = np.ones(len(points), bool)
        for axis, position in zip(old.axes, positions, strict=True):
            for name, keys in axis.items():
                if not new.varied(name):
                    wanted = self._constant(new, name)
                    found &= np.array([keys[k] == wanted for k in position.tolist()])
        numbers = np.zeros(len(points), np.int64)
        for axis, index in zip(new.axes, self._indices, strict=True):
            columns = [self._old_keys(name, positions, len(points)) for name in axis]
            position = np.array([index.get(keys, -1) for keys in zip(*columns, strict=True)])
            found &= position >= 0
            numbers = numbers * len(index) + position
        return np.where(found, numbers, -1)

    @cached_property
    def _indices(self) -> list[dict[tuple[str, ...], int]]:
        """For each new axis, the position of each combination of keys."""
        combinations = (zip(*axis.values(), strict=True) for axis in self._new.axes)
        return [{keys: k for k, keys in enumerate(each)} for each in combinations]

    def _old_keys(self, name: str, positions: tuple[Points, ...], count: int) -> list[str]:
        for axis, position in zip(self._old.axes, positions, strict=True):
            if name in axis:
                return [axis[name][k] for k in position.tolist()]
        return [self._constant(self._old, name)] * count


def _lacking(before: Settings, now: Settings, old: Schema, new: Schema) -> str | None:
    for kind in ("measures", "store"):
        for name, meaning in now[kind].items():
            if str(before[kind].get(name)).split() != meaning.split():
                return f"they lack {meaning}"
    return "they lack traces" if new.traces and not old.traces else None


def _restricted(batch: Batch, schema: Schema) -> Batch:
    """Only what `schema` has."""
    empty = schema.pack([])
    columns = {path: batch.columns[path] for path in (*empty.columns, CODE_VERSION)}
    series = {path: batch.series[path] for path in empty.series}
    lengths = {group: batch.lengths[group] for group in empty.lengths}
    if not schema.traces:
        series |= {path: each for path, each in empty.series.items() if dirname(path) == "traces"}
        lengths["traces"] = np.zeros(len(batch), np.int64)
    return Batch(batch.points, columns, series, lengths)
