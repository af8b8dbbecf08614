"""Splitting a grid between the tasks of a job array."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smc._core.arguments import is_whole
from smc.errors import InvalidOptionError
from smc.study._storage.batch import Points

_GOLDEN_RATIO_64 = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Shard:
    """Shard `index` of `count`, from 0."""

    index: int
    count: int

    @classmethod
    def parse(cls, stated: Any) -> "Shard":
        """Read (i, n). Shard n is shard 0, so that arrays may count from 0 or from 1."""
        match stated:
            case (index, count) if (
                is_whole(index) and is_whole(count) and 0 <= index <= count and 0 < count < 2**31
            ):
                return cls(int(index) % int(count), int(count))
        raise InvalidOptionError(
            f"there is no shard {stated}: give i and n with i from 0 to n - 1, or from 1 to n."
        )

    def __str__(self) -> str:
        return f"{self.index}-of-{self.count}"

    def select(self, points: Points) -> Points:
        """Those of `points` that belong to this shard."""
        return points[owners(points, self.count) == self.index]


def owners(points: Points, count: int) -> Points:
    """The shard of each point: one point of every `count` consecutive ones goes to each.

    Dealing starts at a scrambled shard in each round. Plain striding would fall in step with
    the last axis, and hand one shard all the points of the slowest method.
    """
    rounds = (points // count).astype(np.uint64)
    starts = ((rounds * _GOLDEN_RATIO_64 >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)
    return (points + starts.astype(np.int64)) % count
