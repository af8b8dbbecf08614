"""Groups the moves of a network by the stations that they involve.

A move from one station to another involves only those two. So the moves are grouped in activities,
and worked out once for each case: each state of the components that the activity involves. The
kernel then finds the network's states from these tables.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from smc.models._networks.routing import Routing


class Activity(NamedTuple):
    """Some of the moves of the station or source at `position` in the state."""

    position: int
    support: list[int]  # the components that they read or change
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
    """The activities of each source, then of each station.

    A state has a component for each station, for each source, and if jobs can be blocked, one more.
    """
    positions = {place: position for position, place in enumerate([*stations, *sources])}
    activities = []
    for place in [*sources, *stations]:
        own, ends = positions[place], routing.destinations(place)
        if ends is None or blocks:
            activities.append(Activity(own, list(range(len(positions) + blocks))))
            continue
        others = {end: positions[end] for end in ends if end != place}
        # The jobs of one batch may go to different stations.
        if len(others) < 2 or place in in_batches:
            activities.append(Activity(own, [own, *others.values()]))
        else:
            activities.append(Activity(own, [own], not_to=tuple(others)))
            activities += [Activity(own, [own, k], only_to=end) for end, k in others.items()]
    return activities
