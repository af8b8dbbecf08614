"""Trying one point of a study, so that a bad measure shows before the job is queued."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from smc._core.notices import warn
from smc.study._definition.study import Study
from smc.study._execution.probes import ProbeInWorker
from smc.study._execution.processes import Processes
from smc.study._execution.signals import Guard
from smc.study._execution.starter import Starter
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


def trials(study: Study, threads: int, clean: Processes | None) -> Iterator[Trial]:
    """Run the first point in a worker; and a few others, until one has reached the measures."""
    spread = np.linspace(0, len(study) - 1, _TRIES).round().astype(int)
    with (
        Guard() as guard,
        closing(Starter(study, threads, clean, warn)) as starter,
        ProbeInWorker(study, guard, starter) as probe,
    ):
        for point in dict.fromkeys(spread.tolist()):
            report = probe.compute(point)
            if report is None or (batch := report.batch) is None:
                raise KeyboardInterrupt
            names = study._schema.measures
            measures = {name: batch.columns[f"results/{name}"][0] for name in names}
            message = batch.columns["results/message"][0]
            trial = Trial(point, STATUSES[batch.statuses[0]], message, report.culprit, measures)
            yield trial
            if trial.status == STATUSES[OK] or trial.has_bad_measure:
                return
