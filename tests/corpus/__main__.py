"""Solve structured models, and compare with closed forms or high precision."""

import argparse
import sys
import time
from collections import Counter
from itertools import groupby

import numpy as np

from tests.corpus.checks import check
from tests.corpus.selection import add_arguments, chosen, truth_of

# An error below one rounding counts as one, when the estimate is compared with it.
ROUNDING = 2.0**-53


def print_margins(title, estimates):
    if estimates:
        ratios = [estimate / max(error, ROUNDING) for _, estimate, error in estimates]
        low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9])
        print(
            f"Estimate over error, {title} ({len(ratios)} answers): median {median:.3g}, "
            f"four in five between {low:.3g} and {high:.3g}."
        )


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.corpus", description=__doc__)
    add_arguments(parser, cases=8)
    parser.add_argument("--auto", action="store_true", help="leave out the named methods")
    arguments = parser.parse_args()
    faults, estimates, count = Counter(), [], 0
    for name, cases in groupby(chosen(arguments), lambda case: case.family):
        started, lines = time.process_time(), []
        for case in cases:
            report = check(case, truth_of(case), named=not arguments.auto)
            lines += [f"  {kind.upper()} {case}: {text[:300]}" for kind, text in report.faults]
            faults.update({kind for kind, _ in report.faults})
            estimates += report.estimates
            count += 1
        seconds = time.process_time() - started
        print(
            f"{name}: {'FAILED' if lines else 'ok'}, {seconds:.1f} s", *lines, sep="\n", flush=True
        )
    if not count:
        parser.error("no family matches")
    print(
        f"\n{count} cases: {faults['wrong']} with a wrong answer, {faults['estimate']} with an "
        f"estimate below the error, {faults['refused']} refused."
    )
    print_margins("default options", [e for e in estimates if e[0].startswith("auto (")])
    named = [e for e in estimates if not e[0].startswith(("auto (", "result ("))]
    print_margins("named methods and duals", named)
    print_margins("means", [e for e in estimates if e[0].startswith("result (")])
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
