"""Groups the moves of a network into activities, each of which involves few stations.

A move from one station to another involves only those two. The moves of an activity are worked out
once for each case, that is, for all states that agree in what it reads.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from smc.models._networks.routing import Routing


class Activity(NamedTuple):
    """Some of the moves of the station or source `place`, which is at `position` among them all."""

    position: int
    place: str
    only_to: str | None = None  # if given, only the jobs that go to this station
    not_to: tuple[str, ...] = ()  # otherwise all moves but those to these stations


def activities_of(
    stations: Sequence[str],
    sources: Sequence[str],
    in_batches: Sequence[str],
    routing: Routing,
    *,
    blocks: bool,
) -> list[Activity]:
    """The activities of each source, then of each station."""
    positions = {place: position for position, place in enumerate([*stations, *sources])}
    activities = []
    for place in [*sources, *stations]:
        others = [end for end in routing.destinations(place) or () if end != place]
        # The jobs of one batch may go to different stations.
        if len(others) < 2 or place in in_batches or blocks:
            activities.append(Activity(positions[place], place))
        else:
            activities.append(Activity(positions[place], place, not_to=tuple(others)))
            activities += [Activity(positions[place], place, only_to=end) for end in others]
    return activities
