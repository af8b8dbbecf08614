"""Arriving at the plan of a run: its output claimed, and its kept points checked."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from smc.errors import InvalidOptionError
from smc.study._request import Request
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.resume import REMEDY, Plan, Planner


@contextmanager
def claimed_plan(
    request: Request, checkpoint: Checkpoint, planner: Planner, check: Callable[[Plan], str]
) -> Iterator[Plan]:
    """Hold the claim on the output. `check` gives the first difference in a plan's kept points."""
    # With these a mismatch begins a new generation. The check then comes before the claim,
    # since a shard's claim on the old generation would keep the others from the new one.
    may_begin_anew = request.reuse or request.overwrite
    while True:
        output_id = checkpoint.output_id()
        if request.overwrite:
            plan = planner.overwriting()
        else:
            plan = planner.resuming(retry=request.retry_failed, reuse=request.reuse)
        if may_begin_anew and plan.kept and check(plan):
            planner.refuted.add(plan.kept.header.attributes["id"])
            continue
        with ExitStack() as claim:
            if not plan.is_finished:
                claim.enter_context(checkpoint.claim(plan.header, request.shard))
                if checkpoint.output_id() != output_id:  # A run has finished meanwhile.
                    continue
            if not may_begin_anew and plan.kept and (mismatch := check(plan)):
                raise InvalidOptionError(
                    f"{request.name} already holds results, and something that the model uses "
                    f"has changed since: {mismatch}. Random numbers that the model draws as it is "
                    f"imported do that too, unless they are seeded. {REMEDY}"
                )
            yield plan
            return
