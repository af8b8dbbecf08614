"""What `smc solve`, `smc example` and `smc report` say of an answer."""

import argparse
import time
from typing import Any, NamedTuple

import numpy as np

from smc._core.distribution import Distribution
from smc._core.model import Model
from smc._core.result import Result
from smc._core.summaries import chain_lines, result_lines
from smc.chains import FiniteChain
from smc.cli._output import print_lines, print_states
from smc.cli._solver import distribution_of, solved
from smc.errors import NotErgodicError
from smc.formats._assembly.parts import answer_facts, labels_of, parts_of

_STATES_SHOWN = 12


class Answer(NamedTuple):
    """A result with its facts. `note` says why it is only a solution, and no distribution."""

    result: Result
    facts: dict[str, Any]
    note: str | None = None

    def lines(self) -> dict[str, str]:
        """The facts, for people."""
        variable = self.result._variable if isinstance(self.result, Distribution) else "level"
        note = {} if self.note is None else {"pi": f"none: {self.note}"}
        return result_lines(self.facts, variable) | note

    def as_json(self) -> dict[str, Any]:
        """The facts, for programs. Those of a finite chain include its whole distribution."""
        facts = self.facts if self.note is None else self.facts | {"note": self.note}
        if isinstance(chain := parts_of(self.result).model, FiniteChain):
            labels = {} if chain.labels is None else {"labels": list(chain.labels)}
            return facts | self.result.arrays() | labels
        return facts


def answer(
    model: Model, arguments: argparse.Namespace, *, wants_pi: bool, saved: Result | None = None
) -> Answer:
    """The distribution if it is wanted and exists, or else the solution.

    A `saved` result is taken in place of solving.
    """
    began = time.perf_counter()
    result, note = saved or solved(model, arguments), None
    if wants_pi:
        try:
            result = distribution_of(result, arguments)
        except NotErgodicError as error:
            note = str(error)
    seconds = {} if saved else {"seconds": time.perf_counter() - began}
    return Answer(result, answer_facts(result) | seconds, note)


def print_summary(model: Model, found: Answer) -> None:
    """The model and its answer."""
    print_lines(chain_lines(model) | found.lines())
    if not isinstance(model, FiniteChain):
        return
    pi, labels = found.result.arrays()["pi"], labels_of(model)
    if len(pi) <= _STATES_SHOWN:
        print("\npi")
        print_states(pi, labels, range(len(pi)))
    else:
        print(f"\nthe {_STATES_SHOWN} likeliest states (--print pi shows all)")
        print_states(pi, labels, np.argsort(-pi, kind="stable")[:_STATES_SHOWN])
