"""Figure 1 of the 2009 extension paper, and its numbers, from duals_and_shifts.toml.

smc study run studies/duals_and_shifts.toml -o duals_and_shifts.h5
python studies/duals_and_shifts.py duals_and_shifts.h5 figure1.png
"""

import argparse
from itertools import product

import numpy as np

from smc import plots, study

SHIFTS_IN_THE_FIGURE = ("none", "double")


def outcome(results: study.Results, **parameters: object) -> str:
    """The iterations of one point, and the most roots that one of them needed."""
    [point] = results.where(parameters)
    roots = results.trace(point).roots
    summary = f"{len(roots)} ({roots.max(initial=0)})"
    return summary if results["status"][point] == "ok" else "failed"


def print_table(results: study.Results) -> None:
    print("\nThe SM[K]/PH[K]/1 queue at medium (y = 0) and high (y = 1) load, with correlation x.")
    print("Iterations of cyclic reduction (and the most roots of unity in one), by shift:\n")
    ys, xs, duals, shifts = (dict.fromkeys(results[name]) for name in ("y", "x", "dual", "shift"))
    rows = [("y", "x", "decay", "dual", *shifts)]
    for y, x, dual in product(ys, xs, duals):
        decay = np.nanmedian(results["decay"][results.where(x=x, y=y)])
        cells = (outcome(results, x=x, y=y, dual=dual, shift=shift) for shift in shifts)
        rows.append((str(y), str(x), f"{decay:.10f}", dual, *cells))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    for row in rows:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
    most = {
        shift: max(
            results.trace(point).roots.max(initial=0) for point in results.where(shift=shift)
        )
        for shift in shifts
    }
    print("\nThe most roots, by shift:", ", ".join(f"{name} {n}" for name, n in most.items()) + ".")
    if len(results.where(status="failed")):
        print("\nfailed: the roots grew past their limit, or the answer did not pass its checks.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", help="the HDF5 file of the study")
    parser.add_argument("picture", nargs="?", help="where to draw the figure")
    arguments = parser.parse_args()
    with study.load(arguments.results) as results:
        print_table(results)
        if arguments.picture:
            points = np.flatnonzero(np.isin(results["shift"], SHIFTS_IN_THE_FIGURE))
            plots.study_roots(results, points=points).savefig(arguments.picture, dpi=100)
            print(f"\nThe paper's figure 1 is in {arguments.picture}.")


if __name__ == "__main__":
    main()
