"""The time of method="auto" over that of the fastest named method that is as accurate.

The cases are those of tests/corpus, and are chosen on the command line in the same way.
"""

import argparse
import time
import warnings
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

import smc
from benchmarks.timing import duration, machine, table_head, table_row
from tests.corpus import checks
from tests.corpus.models import Case
from tests.corpus.selection import add_arguments, chosen, truth_of

TARGET = 3
# A method is as accurate as auto if its true error is at most ten times as large, or below these.
MATRIX_ERROR, FINITE_ERROR = 1e-12, 1e-10
REPEATS, RIVALS = 3, 2


class Race(NamedTuple):
    """The least times on one case."""

    case: Case
    choice: str
    seconds: float
    rival: str
    rival_seconds: float

    @property
    def ratio(self) -> float:
        return self.seconds / self.rival_seconds


def timed(case: Case, method: str, limit: float = 600) -> tuple[float, Any]:
    """On a new chain each time, since a chain keeps what was found out about it."""
    chain = case.model.chain()
    call = smc.stationary if case.model.kind == "FiniteChain" else smc.solve
    with checks.time_limit(limit):
        started = time.thread_time()
        answer = call(chain, method)
        return time.thread_time() - started, answer


def race(case: Case) -> Race:
    model, truth = case.model, truth_of(case)
    is_finite = model.kind == "FiniteChain"

    def error_of(answer: Any) -> float:
        if is_finite:
            return checks.relative_error(model, answer.pi, truth["pi"])
        if truth.keys() & {"G", "R"}:
            return checks.matrix_error(model, answer, truth)
        return answer.error_estimate

    seconds, answer = min((timed(case, "auto") for _ in range(2)), key=lambda run: run[0])
    allowed = max(10 * error_of(answer), FINITE_ERROR if is_finite else MATRIX_ERROR)
    # A first run, which ends once it is slower than auto, picks the rivals.
    heats = {}
    for method in checks.named_methods(model, model.chain()):
        try:
            heat, other = timed(case, method, limit=seconds)
        except checks.GIVING_UP:
            continue
        if error_of(other) <= allowed:
            heats[method] = heat
    best = dict.fromkeys(["auto", *sorted(heats, key=heats.get)[:RIVALS]], np.inf)
    for _ in range(REPEATS):
        for method in best:
            best[method] = min(best[method], timed(case, method)[0])
    rival = min(best, key=best.get)
    return Race(
        case, answer.method, best["auto"], "none" if rival == "auto" else rival, best[rival]
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus", description=__doc__)
    add_arguments(parser, cases=4)
    parser.add_argument("--slow", type=float, metavar="RATIO", help="list the cases beyond it")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    table_head("Family, at its worst case", "auto", "Fastest named, if faster", "Ratio")
    races: list[Race] = []
    with_methods = (case for case in chosen(arguments) if case.model.kind != "Checked")
    for name, cases in groupby(with_methods, lambda case: case.family):
        family = [race(case) for case in cases]
        races += family
        shown = [(name, max(family, key=lambda each: each.ratio))]
        if arguments.slow:
            shown = [(str(each.case), each) for each in family if each.ratio > arguments.slow]
        for label, each in shown:
            rival = f"{each.rival}, {duration(each.rival_seconds)}" if each.ratio > 1 else "none"
            table_row(label, f"{each.choice}, {duration(each.seconds)}", rival, f"{each.ratio:.2f}")
    ratios = np.array([each.ratio for each in races])
    overall = sum(each.seconds for each in races) / sum(each.rival_seconds for each in races)
    print(
        f"\n{len(races)} cases: median {np.median(ratios):.2f}, in total {overall:.2f}, at worst "
        f"{ratios.max():.2f}, {(ratios > TARGET).sum()} beyond the target of {TARGET}: "
        f"{'met' if ratios.max() <= TARGET else 'missed'}"
    )


if __name__ == "__main__":
    main()
