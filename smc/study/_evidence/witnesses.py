"""Showing that shards have computed the same study, without running any code at the merge.

Shards that start together find no saved points to check. So each one, once its own points are
saved, also computes the same few points of the grid. What it finds there is its witness.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from smc.study._definition.grid import Grid
from smc.study._definition.study import Study
from smc.study._evidence.outcomes import (
    OTHER_ARITHMETIC,
    SAME_ARITHMETIC,
    STATUS,
    Judge,
    Outcome,
    unsteady_text,
)
from smc.study._evidence.recheck import BRIEF_SECONDS, Finding, Stopwatch, usual_seconds
from smc.study._evidence.sample import SavedPoints, covering, spread
from smc.study._storage import layout
from smc.study._storage.batch import FAILED, NOT_ERGODIC, OK, STATUSES
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.layout import Header
from smc.study._storage.provenance import arithmetic_of, runs_of
from smc.study._storage.settings import saved_settings

_POINTS = 4
_POOL = 64
_NAMED = 20


class Witness(NamedTuple):
    """The outcomes of the common points, and the columns that differed when they were repeated."""

    arithmetic: str
    outcomes: dict[int, Outcome]
    unsteady: set[str]

    def as_json(self) -> dict[str, Any]:
        outcomes = [[point, each.as_json()] for point, each in self.outcomes.items()]
        return {"arithmetic": self.arithmetic, "outcomes": outcomes, "unsteady": [*self.unsteady]}

    @classmethod
    def from_json(cls, stated: Mapping[str, Any]) -> "Witness":
        outcomes = {point: Outcome.from_json(each) for point, each in stated["outcomes"]}
        return cls(stated["arithmetic"], outcomes, set(stated["unsteady"]))


def common_points(grid: Grid) -> list[int]:
    pool = spread(grid.size, _POOL)
    return pool[[*covering(pool, grid)][:_POINTS]].tolist()


def take_witness(
    study: Study, header: Header, parts: list[Path], watch: Stopwatch, arithmetic: str
) -> Witness | None:
    """Compute each common point twice, as far as the times of the points in `parts` allow."""
    with SavedPoints(header, parts) as own:
        times = sorted(each.seconds for each in own.in_order(_POOL))
        usual = usual_seconds(study, own.seconds)
    if not times:
        return None
    typical, patience = times[len(times) // 2], max(2 * BRIEF_SECONDS, 10 * times[-1])
    texts, witness = saved_settings(header)["measures"], Witness(arithmetic, {}, set())
    judge = Judge(texts, [], SAME_ARITHMETIC)
    for point in common_points(header.grid):
        has_evidence = any(map(judge.is_telling, witness.outcomes.values()))
        if watch.spent + 2 * typical >= (usual if has_evidence else watch.limit):
            break
        first = watch.compute(point, patience)
        if first is None or first.status == STATUSES[FAILED]:
            continue
        if second := watch.compute(point, patience):
            witness.outcomes[point] = first
            witness.unsteady.update(
                Judge(texts, [first], SAME_ARITHMETIC).differences(first, second)
            )
    return witness if witness.outcomes else None


def witnesses_in(checkpoint: Checkpoint, header: Header) -> dict[str, Witness | None]:
    """The witness of each shard in a checkpoint, by how messages name the shard."""
    return {
        f"shard {shard.index}/{shard.count} of {checkpoint.output}": (
            stated and Witness.from_json(stated)
        )
        for shard, stated in checkpoint.witnesses(header).items()
    }


def witness_of_output(output: Path, header: Header) -> Witness:
    """Results that are written have a row for every point, and so are their own witness."""
    outcomes = {}
    with layout.open_file(output) as file:
        for point in common_points(header.grid):
            row = layout.read_rows(file, header, point, point + 1)
            version = row.columns[layout.CODE_VERSION][0].decode()
            if (
                row.statuses[0] in (OK, NOT_ERGODIC)
                and version == header.attributes["code_version"]
            ):
                outcomes[point] = Outcome.of(row, header.schema)
    runs = {arithmetic_of(run) for run in runs_of(header.attributes)}
    return Witness(" ".join(sorted(runs)), outcomes, set())


def compare_witnesses(header: Header, witnesses: Mapping[str, Witness | None]) -> Finding:
    """Compare each witness with the first that has the same point."""
    if len(witnesses) < 2:
        return Finding()
    present = {name: each for name, each in witnesses.items() if each}
    unsteady = set().union(*(each.unsteady for each in present.values()))
    is_alike = len({each.arithmetic for each in present.values()}) == 1
    sample = [outcome for each in present.values() for outcome in each.outcomes.values()]
    tolerance = SAME_ARITHMETIC if is_alike else OTHER_ARITHMETIC
    judge = Judge(saved_settings(header)["measures"], sample, tolerance)
    firsts: dict[int, str] = {}
    compared: set[str] = set()
    for name, witness in () if STATUS in unsteady else present.items():
        for point, outcome in witness.outcomes.items():
            if (first := firsts.setdefault(point, name)) == name:
                continue
            if judge.is_telling(outcome):
                compared |= {first, name}
            for column, pair in judge.differences(present[first].outcomes[point], outcome).items():
                if column not in unsteady:
                    place = header.grid.describe(point)
                    values = f"{pair[0]} in {first} and {pair[1]} in {name}"
                    return Finding(mismatch=f"at {place}, {column} is {values}")
    if unsteady:
        return Finding(unverified=unsteady_text(unsteady, "the shards cannot be compared"))
    if names := sorted(judge.inconclusive):
        return Finding(
            unverified=f"{names[0]} differs between the shards, but is so small that rounding "
            "may be the cause."
        )
    if missing := [name for name in witnesses if name not in compared]:
        return Finding(
            unverified=f"nothing shows that {', '.join(missing[:_NAMED])} computed the same as the "
            "others. A shard computes a few common points at its end, if they fit in check_seconds."
        )
    return Finding(len(firsts))
