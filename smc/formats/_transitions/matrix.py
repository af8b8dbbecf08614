"""From a list of transitions to the matrix of a finite chain."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._core.labels import named
from smc._core.notices import warn
from smc._types import Array
from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, require_backed

TIMES = {"dtmc": "discrete", "ctmc": "continuous"}
# Probabilities printed with four digits sum to 1 within this.
_NEAR_ONE = 1e-3


class Transitions(NamedTuple):
    """Entry i goes from state sources[i] to state targets[i], and stands on line lines[i]."""

    sources: np.ndarray
    targets: np.ndarray
    values: Array
    lines: Sequence[int]
    states: int
    labels: Sequence[Any] | None = None

    def require_sound(self) -> None:
        """Refuse values that no chain has."""
        require_backed((self.states, self.states), len(self.values))
        negative = (self.values < 0) & (self.sources != self.targets)
        self._refuse(negative, lambda value: f"the negative value {value:g}.")
        huge = np.abs(self.values) > 1e290
        self._refuse(huge, lambda value: f"the value {value:g}. Use a longer unit of time.")

    def _refuse(self, wrong: np.ndarray, what: Callable[[float], str]) -> None:
        if wrong.any():
            index = int(wrong.argmax())
            raise InvalidFileError(f"line {self.lines[index]} has {what(self.values[index])}")

    def time_by_sums(self, *, loops_are_rates: bool) -> str:
        """Rows that all sum to 1 give the same stationary vector as probabilities and as rates.

        A model checker lists loops in continuous time too; in other lists they suggest counts.
        """
        sums = np.bincount(self.sources, self.values, self.states)
        # A state that no line leaves is absorbing in either kind of time, and so tells nothing.
        off = (np.abs(sums - 1) > _NEAR_ONE) & (sums != 0)
        if not off.any():
            if not sums.all():
                warn(
                    "the file does not say whether it holds probabilities or rates. Each row that "
                    "it lists sums to 1, so they are taken as probabilities. For rates, give "
                    'time="continuous".'
                )
            return "discrete"
        has_loops = (self.values[self.sources == self.targets] > 0).any()
        state = int(off.argmax())
        name = state if self.labels is None else repr(self.labels[state])
        if self.values.max() <= 1 and off.mean() <= 0.5 and (has_loops or not loops_are_rates):
            raise InvalidFileError(
                "the file does not say whether it holds probabilities or rates: most rows sum to "
                f"1, but that of state {name} sums to {sums[state]:.10g}. Correct that row, "
                'or give time="continuous".'
            )
        if has_loops and not loops_are_rates:
            raise InvalidFileError(
                f"the values out of state {name} sum to {sums[state]:.10g}, and some lead from a "
                "state to itself. If they are counts or percentages, give normalise=True; if they "
                'are rates, give time="continuous".'
            )
        return "continuous"

    def end_states(self) -> np.ndarray:
        """The states that no line leaves."""
        return np.flatnonzero(np.bincount(self.sources, minlength=self.states) == 0)

    def warn_of_end_states(self) -> None:
        """They may be meant to be absorbing, or be the trace of a mistake."""
        if ends := self.end_states().tolist():
            names = ends if self.labels is None else [self.labels[state] for state in ends]
            warn(
                f"no line leaves {named(names)}, so the chain stays there for ever. If that is "
                "not meant, look for a misspelt label or a missing line."
            )

    def contents(self, time: str, format: str) -> Contents:
        """The chain's matrix. Repeated entries add up."""
        values = self.values
        if time == "continuous":
            # In continuous time a move to the same state changes nothing.
            values = np.where(self.sources == self.targets, 0, values)
        shape = (self.states, self.states)
        matrix = sp.csr_array((values, (self.sources, self.targets)), shape=shape)
        if time == "continuous":
            matrix = sp.csr_array(matrix - sp.diags_array(matrix.sum(axis=1)))
        elif len(ends := self.end_states()):
            self.warn_of_end_states()
            matrix += sp.csr_array((np.ones(len(ends)), (ends, ends)), shape=shape)
        facts: dict[str, Any] = {"kind": "finite", "time": time}
        if self.labels is not None:
            facts["labels"] = self.labels
        return Contents({"": matrix}, facts, format)


def require_no_choices(model: str | None) -> None:
    """Refuse a decision process."""
    if model not in (None, *TIMES):
        raise InvalidFileError(
            f"this is a model with choices ({str(model).upper()}), and no Markov chain. "
            "Export a DTMC or a CTMC."
        )
