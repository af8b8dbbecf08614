"""Where a job goes next in a network: the routing table, checked and resolved."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from smc._core.arguments import real_number
from smc._core.rates import sums_to_one
from smc.errors import InvalidChainError, InvalidOptionError
from smc.models._networks.station import Source, Station

EXIT, LOSS = "exit", "loss"


class Hop(NamedTuple):
    probability: float
    place: str
    job_class: Hashable


class Routing:
    """The rules of a network, by place or by (place, class)."""

    def __init__(
        self, rules: Mapping[Any, Any], stations: dict[str, Station], sources: dict[str, Source]
    ) -> None:
        self._rules = dict(rules)
        self._stations, self._sources = stations, sources
        for key, rule in rules.items():
            place, job_class = split(key, None)
            if place not in stations and place not in sources:
                raise InvalidOptionError(
                    f"routing has a rule for {key!r}, which is no station or source. The names "
                    f"are: {', '.join([*stations, *sources])}."
                )
            if isinstance(rule, Mapping):
                self._rules[key] = _probabilities(rule, place)
            if not callable(rule):
                self._hops(self._rules[key], place, job_class)

    def rules(self) -> dict[Any, Any]:
        """A copy of the rules, with rounded probabilities repaired."""
        return {k: dict(v) if isinstance(v, Mapping) else v for k, v in self._rules.items()}

    @property
    def is_fixed(self) -> bool:
        """Whether no rule depends on the state."""
        return not any(map(callable, self._rules.values()))

    def depends_on_state(self, place: str, job_class: Hashable) -> bool:
        return callable(self._rule(place, job_class))

    def hops(self, place: str, job_class: Hashable, jobs: Any = None) -> list[Hop]:
        """The ways on from `place`. `jobs` is what a state-dependent rule is shown."""
        rule = self._rule(place, job_class)
        return self._hops(rule(jobs) if callable(rule) else rule, place, job_class)

    def destinations(self, place: str) -> list[str] | None:
        """The stations that jobs can go to from `place`; None if that depends on the state."""
        rules = [rule for key, rule in self._rules.items() if split(key, None)[0] == place]
        if any(map(callable, rules)):
            return None
        ends = (hop.place for rule in rules for hop in self._hops(rule, place, None))
        return [end for end in dict.fromkeys(ends) if end not in (EXIT, LOSS)]

    def named_classes(self) -> Iterator[Hashable]:
        """The classes that the fixed rules send jobs into."""
        for key, rule in self._rules.items():
            if not callable(rule):
                yield from (hop.job_class for hop in self._hops(rule, split(key, None)[0], None))

    def rule_classes(self) -> list[tuple[str, Hashable]]:
        return [key for key in self._rules if isinstance(key, tuple)]

    def reachable(
        self, starts: Iterable[tuple[str, Hashable]]
    ) -> dict[tuple[str, Hashable], float]:
        """Each (station, class) that fixed rules bring jobs to from `starts`, and its capacity."""
        capacities: dict[tuple[str, Hashable], float] = {}
        waiting = list(starts)
        for place, job_class in waiting:  # grows while it is read
            if self.depends_on_state(place, job_class):
                continue
            for _, target, new_class in self.hops(place, job_class):
                if target in (EXIT, LOSS) or (target, new_class) in capacities:
                    continue
                if capacity := self._stations[target]._capacity_for(new_class):
                    capacities[target, new_class] = capacity
                    waiting.append((target, new_class))
        return capacities

    def _rule(self, place: str, job_class: Hashable) -> Any:
        for key in ((place, job_class), place):
            if key in self._rules:
                return self._rules[key]
        raise InvalidChainError(
            f"routing does not say where a job of class {job_class!r} goes from {place!r}. Add a "
            f"rule for {place!r} or {(place, job_class)!r}; 'exit' leaves the network."
        )

    def _hops(self, rule: Any, place: str, job_class: Hashable) -> list[Hop]:
        hops = []
        weights = (
            _probabilities(rule, place).items() if isinstance(rule, Mapping) else [(rule, 1.0)]
        )
        for target, probability in weights:
            name, new_class = split(target, job_class)
            if not isinstance(name, str) or name not in (*self._stations, EXIT, LOSS):
                raise InvalidChainError(
                    f"The routing from {place!r} leads to {target!r}. Give one of "
                    f"{', '.join([*self._stations, EXIT, LOSS])}, a pair (station, class), or a "
                    "dict of these with their probabilities."
                )
            if probability:
                hops.append(Hop(probability, name, new_class))
        total = sum(hop.probability for hop in hops)
        return [hop._replace(probability=hop.probability / total) for hop in hops]


def _probabilities(rule: Mapping[Any, Any], place: str) -> dict[Any, float]:
    """The rule with checked probabilities. Those that were rounded are scaled, with a warning."""
    weights = np.array(
        [real_number(f"The probability from {place!r} to {end!r}", p) for end, p in rule.items()]
    )
    if not sums_to_one(weights, f"the routing probabilities from {place!r}"):
        raise InvalidChainError(
            f"The routing probabilities from {place!r} sum to {weights.sum():.10g}, not 1. Jobs "
            "that leave the network go to 'exit'."
        )
    return dict(zip(rule, weights.tolist(), strict=True))


def split(key: Any, default_class: Hashable) -> tuple[Any, Hashable]:
    """A place, or a pair (place, class), as a pair."""
    return key if isinstance(key, tuple) and len(key) == 2 else (key, default_class)
