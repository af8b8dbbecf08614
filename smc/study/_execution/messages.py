"""What the coordinator and the workers' supervisors tell each other, and how often.

A supervisor asks for a lease of points, sized to last `Pace.lease` seconds. If a lease lasts
much longer, it sends in what is done and hands back what is not begun. So a slow point holds up
neither the checkpoint nor the points behind it. An empty lease is the last, and may come unasked.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from smc.study._definition.study import Study
from smc.study._identity.inputs import Inputs
from smc.study._storage.batch import Batch, Points, Row, Schema

_LEASE_SECONDS = 0.25
_MESSAGES_PER_SECOND = 500


def no_points() -> Points:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Pace:
    """The periods of a run, in seconds. Together they stay within one checkpoint interval."""

    lease: float
    overdue: float
    tick: float
    checkpoint: float

    @classmethod
    def of(cls, study: Study, workers: int) -> "Pace":
        interval = max(study._checkpoint_seconds, 0.02)
        lease = min(max(_LEASE_SECONDS, workers / _MESSAGES_PER_SECOND), interval / 8)
        tick = min(lease / 2, _LEASE_SECONDS / 2)
        if study._timeout_seconds:  # The time of a point is looked at once a tick.
            tick = min(tick, max(study._timeout_seconds / 8, 0.002))
        return cls(lease, 1.5 * lease, tick, interval - 1.5 * lease - 2 * tick)


@dataclass
class Report:
    """From a supervisor: results, the points that it hands back, and what it wants next."""

    batch: Batch | None = None
    inputs: list[Inputs] = field(default_factory=list)
    culprit: str = ""  # of the last row
    returned: Points = field(default_factory=no_points)
    wanted: int = 0
    stop_signal: int | None = None
    broken_off: int | None = None
    leaving: bool = False

    @classmethod
    def of(cls, rows: Sequence[Row], schema: Schema) -> "Report":
        if not rows:
            return cls()
        return cls(schema.pack(rows), [row.inputs for row in rows if row.inputs], rows[-1].culprit)
