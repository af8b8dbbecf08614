"""Trying one point of a study, so that a bad measure shows before the job is queued."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from smc.study._definition.study import Study
from smc.study._execution.blas import limit_threads
from smc.study._execution.messages import Pace, Report, no_points
from smc.study._execution.processes import Starter
from smc.study._execution.signals import Guard
from smc.study._execution.supervisor import Supervisor, supervise
from smc.study._storage.batch import FAILED, OK, STATUSES

_TRIES = 5


class Trial(NamedTuple):
    """What became of one point. `culprit` is as in a `Row`."""

    point: int
    status: str
    message: str
    culprit: str
    measures: dict[str, np.ndarray]

    @property
    def has_bad_measure(self) -> bool:
        return self.status == STATUSES[FAILED] and self.culprit not in ("", "solver")


def trials(study: Study, threads: int) -> Iterator[Trial]:
    """Run the first point in a worker; and a few others, until one has reached the measures."""
    spread = np.linspace(0, len(study) - 1, _TRIES).round().astype(int)
    with Guard() as guard, limit_threads(threads):
        for point in dict.fromkeys(spread.tolist()):
            trial = _try(study, point, Starter(study, guard, threads), guard)
            yield trial
            if trial.status == STATUSES[OK] or trial.has_bad_measure:
                return


def _try(study: Study, point: int, starter: Starter, guard: Guard) -> Trial:
    pace, reports = Pace.of(study, 1), []

    def handle(_: int, report: Report) -> None:
        if report.batch or report.stop_signal:
            reports.append(report)
            supervisor.lease(no_points())

    def attend() -> float:
        if guard.stop_signal is not None:
            raise KeyboardInterrupt
        return pace.tick

    with closing(Supervisor(study, pace, starter)) as supervisor:
        supervisor.lease(np.array([point]))
        supervise({0: supervisor}, handle, attend, pace.tick)
    if (batch := reports[0].batch) is None:
        raise KeyboardInterrupt
    measures = {name: batch.columns[f"results/{name}"][0] for name in study._schema.measures}
    message = batch.columns["results/message"][0]
    return Trial(point, STATUSES[batch.statuses[0]], message, reports[0].culprit, measures)
