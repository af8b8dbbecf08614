"""The search of a network's states, and functions of those states."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.kept import as_values
from smc._core.search import Search
from smc._kernels.search import ActivityExplorer, Cases, Explorer
from smc.errors import SizeLimitError
from smc.models._networks.counts import Codes, Reading
from smc.models._networks.dynamics import Case, Dynamics, Flow

if TYPE_CHECKING:
    from smc._types import Array, Indices
    from smc.models._networks.activities import Activity


class ActivityCases:
    """The cases of one activity. Each has the number of its flows among the distinct `tallies`."""

    def __init__(self, dynamics: Dynamics, activity: Activity, *, looks: bool = False) -> None:
        self.tallies = Codes()
        self.cases = Cases(partial(_work_out, dynamics, activity, looks, self.tallies))


def _work_out(
    dynamics: Dynamics, activity: Activity, looks: bool, tallies: Codes, label: Any
) -> tuple[Any, int, Any]:
    layout = dynamics.layout
    case = Case(label, activity, layout.unchanged, looks=looks)
    moves = [(list(layout.changes(case, draft)), *rest) for draft, *rest in dynamics.moves(case)]
    case.stations.clear()  # They refer to the case.
    return case.questions, tallies.code(tuple(case.flows.items())), () if looks else moves


class NetworkSearch(Search):
    """A search that takes the moves of a state from the cases of each activity."""

    def __init__(self, dynamics: Dynamics, max_states: int) -> None:
        self.dynamics, self.layout = dynamics, dynamics.layout
        self._activities = [ActivityCases(dynamics, each) for each in dynamics.activities]
        # The check of stability also tries states with a negative count, which acts as zero.
        super().__init__(
            dynamics.moves, "continuous", max_states, self.layout.unbounded_places, True
        )

    def _new_explorer(self) -> Explorer:
        cases = [activity.cases for activity in self._activities]
        return ActivityExplorer(self.max_states, self.whole, cases)

    def too_many(self, state: Any) -> Exception:
        tables = self.layout.tables
        found = self.entries(np.arange(len(self)), range(len(tables))).max(axis=0)
        most = np.maximum(found, state[: len(tables)]).tolist()
        reached = {table.name: jobs for table, jobs in zip(tables, most, strict=True)}
        return SizeLimitError(
            f"The network has more than max_states = {self.max_states:,} states. The most jobs "
            f"seen at each station were {reached}. Lower the capacities, the population or the "
            "number of phases, or raise max_states."
        )

    def numbers(self, labels: Sequence[Any]) -> Indices:
        """The numbers of these states. Those of another search of the network are added."""
        numbers = self.labels().positions(labels)
        missing = np.flatnonzero(numbers < 0)
        numbers[missing] = [self.add(labels[position]) for position in missing.tolist()]
        if self.whole:
            self.expand(numbers)
        return numbers

    def values_of(self, function: Callable[[Reading], Any]) -> Callable[[Sequence[Any]], Array]:
        """From labels to the values of `function`, which is called once for each of its cases."""
        values: list[Any] = []

        def work_out(label: Any) -> tuple[Any, int, Any]:
            reading = Reading(label)
            values.append(function(reading))
            return reading.questions, len(values) - 1, ()

        def of_labels(labels: Sequence[Any]) -> Array:
            found = cases.values(self._explorer, self.numbers(labels))
            return as_values(values)[found]

        cases = Cases(work_out)
        return of_labels

    def has_flow(self, is_counted: Callable[[Flow], bool]) -> bool:
        """Whether any state that has been expanded has such a flow."""
        tallies = (tally for activity in self._activities for tally in activity.tallies[:])
        return any(is_counted(flow) for tally in tallies for flow, _ in tally)

    def flow(self, is_counted: Callable[[Flow], bool], labels: Sequence[Any]) -> Array:
        """The summed rate of some flows in each of these states."""
        numbers, total = self.numbers(labels), np.zeros(len(labels))
        for activity in self._activities:
            tallies = activity.tallies[:]
            rates = np.array([sum(r for flow, r in each if is_counted(flow)) for each in tallies])
            if rates.any():
                total += rates[activity.cases.values(self._explorer, numbers)]
        return total

    @cached_property
    def _looking(self) -> list[ActivityCases]:
        return [ActivityCases(self.dynamics, each, looks=True) for each in self.dynamics.activities]

    def arrivals(
        self, station: str, job_class: Hashable, labels: Sequence[Any], probabilities: Array
    ) -> Iterator[tuple[int, float]]:
        """(n, rate) for the arrivals that find n jobs at the station. An n may repeat."""
        numbers = self.numbers(labels)
        for activity in self._looking:
            weights = np.bincount(activity.cases.values(self._explorer, numbers), probabilities)
            for tally, weight in zip(activity.tallies, weights.tolist(), strict=False):
                for (found, place, its_class), rate in tally:
                    is_asked = place == station and job_class in (None, its_class)
                    if isinstance(found, int) and is_asked and weight:
                        yield found, weight * rate
