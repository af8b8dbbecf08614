"""Choosing the points of a study for a picture, and grouping them into labelled curves."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smc.errors import InvalidOptionError
from smc.plots._figure import literal

if TYPE_CHECKING:
    from smc.study import Results

    Source = Results | str | os.PathLike[str]


class Selection:
    """Some points of a study. Rows count within the selection."""

    def __init__(self, results: "Results", points: NDArray[np.int64]) -> None:
        if len(points) == 0:
            raise InvalidOptionError(f"no point of {results.path} meets the conditions.")
        self._results, self.points = results, points

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._results[name][self.points]

    def numbers(self, name: str, logarithmic: bool) -> NDArray[Any]:
        if (values := self[name]).dtype == object:
            raise InvalidOptionError(f"{name} holds text: choose a column of numbers to draw.")
        if values.ndim > 1:
            raise InvalidOptionError(
                f"{name} has an array at each point: draw curves, with no x, or use `smc report`."
            )
        # The few iterations before a failure would pass for the best result.
        values = np.where(self["status"] == "failed", np.nan, values)
        if not (values > 0 if logarithmic else np.isfinite(values)).any():
            raise InvalidOptionError(f"no chosen point has a value of {name} on this scale.")
        return values

    def trace(self, row: int) -> Any:
        return self._results.trace(self.points[row])

    def first_measure(self) -> str:
        return (*self._results.measures, "iterations")[0]

    def varying(self, besides: Sequence[str | None] = ()) -> list[str]:
        """The parameters that vary here, other than `besides` and those tied to them."""
        free = (names for names in self._results.axes.values() if set(names).isdisjoint(besides))
        return [name for names in free for name in names if len(set(self[name].tolist())) > 1]

    def next_axis(self, besides: Sequence[str | None] = ()) -> str:
        if not (names := self.varying(besides)):
            raise InvalidOptionError("too few parameters vary among these points for this picture.")
        return names[0]

    def groups(self, names: Sequence[str], limit: int, what: str) -> dict[str, NDArray[np.int64]]:
        """The rows of each combination of `names`, by its label."""
        found: dict[tuple[Any, ...], list[int]] = {}
        keys = zip(*(self[name].tolist() for name in names), strict=True)
        for row, key in enumerate(keys if names else [()] * len(self.points)):
            found.setdefault(key, []).append(row)
            if len(found) > limit:
                raise InvalidOptionError(
                    f"the picture would have more than {limit} {what}: "
                    f"fix a parameter, as in --where {names[0]}={key[0]}."
                )
        for digits in (4, 17):
            labelled = {
                ", ".join(
                    f"{literal(n)} = {label_of(v, digits)}" for n, v in zip(names, key, strict=True)
                ): np.array(rows)
                for key, rows in found.items()
            }
            if len(labelled) == len(found):
                break
        return labelled


@contextmanager
def selected(
    source: "Source", where: Mapping[str, Any] | None, points: Sequence[int] | None = None
) -> Iterator[Selection]:
    from smc.study import Results, load

    results = source if isinstance(source, Results) else load(source)
    try:
        matching = results.where(where)
        yield Selection(results, matching if points is None else np.intersect1d(matching, points))
    finally:
        if results is not source:
            results.close()


def label_of(value: Any, digits: int) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else literal(str(value))
