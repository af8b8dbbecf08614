"""What the user stated about a queue, in the terms by which its kind of system is chosen."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from smc._core.phase_type import PhaseType
from smc.models._processes.arrivals import BMAP

if TYPE_CHECKING:
    from smc.models._queues.system import System


class Statement(NamedTuple):
    """The checked arguments of a `Queue` with one class of jobs."""

    arrivals: Any  # a BMAP, or a general time between arrivals
    service: Any  # a PhaseType, a MAP, or a general time
    server: Any  # the MAP of a busy server's completions, or None for a general time
    servers: Any  # an int, or math.inf
    capacity: int | None
    patience: Any = None  # a PhaseType, a general time, or None

    @property
    def arrival_kind(self) -> str:
        """The first place of Kendall's notation: MAP, BMAP or GI."""
        if not isinstance(self.arrivals, BMAP):
            return "GI"
        return "BMAP" if len(self.arrivals.blocks) > 2 else "MAP"

    @property
    def service_kind(self) -> str:
        """The second place of Kendall's notation: PH, MAP or G."""
        if self.server is None:
            return "G"
        return "PH" if isinstance(self.service, PhaseType) else "MAP"

    @property
    def patience_kind(self) -> str | None:
        """M for exponential patience, G for any other, and None if jobs never abandon."""
        if self.patience is None:
            return None
        has_one_phase = isinstance(self.patience, PhaseType) and self.patience.phases == 1
        return "M" if has_one_phase and self.patience.cdf(0) == 0 else "G"

    @property
    def is_plain(self) -> bool:
        """Whether there is one server, no capacity and no abandonment."""
        return self.servers == 1 and self.capacity is None and self.patience is None

    @property
    def sizes(self) -> str:
        """The rest of Kendall's notation, such as 3/10 or 2+M."""
        servers = "∞" if self.servers == math.inf else f"{self.servers}"
        capacity = "" if self.capacity is None else f"/{self.capacity}"
        return servers + capacity + ("" if self.patience is None else f"+{self.patience_kind}")

    @property
    def name(self) -> str:
        """Kendall's notation, such as MAP/PH/3/10."""
        return f"{self.arrival_kind}/{self.service_kind}/{self.sizes}"


class Kind(NamedTuple):
    """A row of the dispatch table: the statements that it takes, and the system that it builds."""

    takes: Callable[[Statement], bool]
    build: Callable[[Statement], System]
