"""From a queue that is not stated in Markovian terms to the system that solves it."""

from __future__ import annotations

from collections.abc import Sequence

from smc.models._processes.arrivals import as_arrivals
from smc.models._processes.stated_times import phase_type_of
from smc.models._queues.general.kinds import GENERAL, NO_WAITING
from smc.models._queues.general.refusal import refusal
from smc.models._queues.statement import Kind, Statement
from smc.models._queues.system import System

# An Erlang distribution of more phases is cheaper as a general time, where one is taken.
_FEW_PHASES, _MOST_PHASES = 10, 5000


def general_system(stated: Statement, markovian: Sequence[Kind]) -> System:
    """The system of the first row that takes the queue, among the `markovian` and the general."""
    if (found := _row_for(stated, markovian)) is None:
        plain = _with_phase_types(stated, _FEW_PHASES, _FEW_PHASES)
        raise refusal(stated.name, plain, lambda other: _row_for(other, markovian) is not None)
    kind, restated = found
    return kind.build(restated)


def _row_for(stated: Statement, markovian: Sequence[Kind]) -> tuple[Kind, Statement] | None:
    """A row, and the queue as that row takes it. SciPy's Erlang times may count as phase-type."""
    for of_arrivals, of_others, general in (
        (_FEW_PHASES, 1, (NO_WAITING,)),  # Where nobody waits, the phases of service do not matter.
        (_FEW_PHASES, _FEW_PHASES, GENERAL),
        (_MOST_PHASES, _FEW_PHASES, GENERAL),
        (_FEW_PHASES, _MOST_PHASES, GENERAL),
        (_MOST_PHASES, _MOST_PHASES, GENERAL),
    ):
        restated = _with_phase_types(stated, of_arrivals, of_others)
        for kind in (*markovian, *general):
            if kind.takes(restated):
                return kind, restated
    return None


def _with_phase_types(stated: Statement, of_arrivals: int, of_others: int) -> Statement:
    """The queue with a PhaseType for each of SciPy's Erlang times of at most so many phases."""
    if (gap := phase_type_of(stated.arrivals, of_arrivals)) is not None:
        stated = stated._replace(arrivals=as_arrivals(gap, "arrivals"))
    if (service := phase_type_of(stated.service, of_others)) is not None:
        stated = stated._replace(service=service, server=as_arrivals(service, "service"))
    if (patience := phase_type_of(stated.patience, of_others)) is not None:
        stated = stated._replace(patience=patience)
    return stated
