"""What one point has come to, and whether two computations of it agree."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import InvalidOptionError
from smc.study._definition.built_in import built_in
from smc.study._storage.batch import STATUSES, Batch, Schema

STATUS = "status"
# The relative difference that rounding may cause: with the same libraries on the same kind of
# processor, and elsewhere, where an iteration may also end a step sooner.
SAME_ARITHMETIC, OTHER_ARITHMETIC = 1e-9, 1e-6
_NOISE, _BELOW_NOISE = 1e-13, 1e-20
_MOST_ENTRIES = 1000


class Outcome(NamedTuple):
    """A point's status, and the numbers in each of its measures and stored arrays."""

    status: str
    message: str
    values: dict[str, Array]

    @classmethod
    def of(cls, row: Batch, schema: Schema) -> "Outcome":
        """From a batch of one row. Of a large array, evenly spread entries are taken."""
        arrays = {name: row.columns[f"results/{name}"] for name in schema.measures}
        arrays |= {
            f"the stored {name}": row.series[f"matrices/{name}/values"] for name in schema.store
        }
        values = {}
        for name, array in arrays.items():
            numbers = array[~np.isnan(array)]  # Files fill up the smaller arrays with NaN.
            values[name] = numbers[:: len(numbers) // _MOST_ENTRIES + 1]
        message = row.columns["results/message"][0]
        text = message.decode(errors="replace") if isinstance(message, bytes) else message
        return cls(STATUSES[row.statuses[0]], text, values)

    def as_json(self) -> list[Any]:
        return [self.status, {name: each.tolist() for name, each in self.values.items()}]

    @classmethod
    def from_json(cls, stated: list[Any]) -> "Outcome":
        return cls(stated[0], "", {name: np.array(each, float) for name, each in stated[1].items()})


class Judge:
    """Compares outcomes, with an allowance for rounding.

    smc's own measures are accurate for their size, however small. A user's function or a drift may
    be a difference that is all rounding, so it is also allowed a little of its column's size.
    If the whole column is as small as rounding, a difference in it is noted as `inconclusive`.
    """

    def __init__(self, texts: dict[str, str], sample: Iterable[Outcome], tolerance: float) -> None:
        """`texts` says what each measure is, and `sample` gives the size of each column."""
        self._tolerance = tolerance
        # These estimate rounding, and so differ by more than rounding.
        self._ignored = {
            name
            for name, text in texts.items()
            if text.strip(" ()").endswith(("error_estimate", "truncation_error"))
        }
        self._relative = {name for name, text in texts.items() if _is_accurate_for_its_size(text)}
        self.inconclusive: set[str] = set()
        self._sizes: dict[str, float] = {}
        for outcome in sample:
            for name, values in outcome.values.items():
                size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
                self._sizes[name] = max(self._sizes.get(name, 0.0), float(size))

    def differences(self, one: Outcome, other: Outcome) -> dict[str, tuple[str, str]]:
        """For each column in which they differ, both values as text."""
        if one.status != other.status:
            first, second = (f"{e.status} ({e.message})".removesuffix(" ()") for e in (one, other))
            return {STATUS: (first, second)}
        found = {}
        for name in (each for each in one.values if each not in self._ignored):
            if pair := self._difference(name, one.values[name], other.values[name]):
                found[name] = pair
        return found

    def is_telling(self, outcome: Outcome) -> bool:
        """Whether agreeing on `outcome` shows anything. NaN and 0 come of many different models."""
        compared = [each for name, each in outcome.values.items() if name not in self._ignored]
        return not compared or any((np.isfinite(each) & (each != 0)).any() for each in compared)

    def _difference(self, name: str, one: Array, other: Array) -> tuple[str, str] | None:
        if len(one) != len(other):
            return _summary(one), _summary(other)
        size = 0.0 if name in self._relative else self._sizes.get(name, 0.0)
        apart = np.flatnonzero(~np.isclose(one, other, rtol=self._tolerance, atol=_NOISE * size))
        if len(apart) == 0:
            return None
        largest = max(size, np.abs(one[apart]).max(), np.abs(other[apart]).max())
        if name not in self._relative and _BELOW_NOISE < largest < _NOISE:
            self.inconclusive.add(name)
            return None
        place = " in one entry" if len(one) > 1 else ""
        return f"{one[apart[0]]:.12g}{place}", f"{other[apart[0]]:.12g}"


def _is_accurate_for_its_size(text: str) -> bool:
    try:
        return built_in(text).source != "chain"
    except InvalidOptionError:  # It names a function of the user's.
        return False


def _summary(values: Array) -> str:
    if len(values) > 1:
        return (
            "an array of another size"
            if len(values) >= _MOST_ENTRIES // 2
            else f"{len(values)} numbers"
        )
    return f"{values[0]:.12g}" if len(values) else "nan"


def unsteady_text(columns: Collection[str], consequence: str) -> str:
    """What to say of columns that differ between two computations in one process."""
    return (
        f"{', '.join(sorted(columns)[:5])} comes out differently each time that a point is "
        f"computed, so {consequence}. The model is random without a seed, or depends on the time "
        "or on earlier points. Give the study a seed, and draw from the model's argument rng."
    )
