"""The report of a chain: what was understood, its blocks, and its answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smc._core.summaries import chain_lines, html_table
from smc._report.page import as_list, data_block, notice, page, section
from smc.errors import SMCError
from smc.formats._assembly.contents import dense, spelled
from smc.formats._assembly.parts import is_distribution, main_blocks, matrices_of, named_blocks
from smc.plots._distribution import curve_of
from smc.plots._panels import panels_of, pooled

_MAX_SIDE, _MAX_PANELS, _MAX_POINTS = 200, 12, 2000


def chain_page(
    title: str, chain: Any, result: Any, answer: Mapping[str, str], notices: Sequence[str]
) -> str:
    """`result` is a distribution, a solution or a `ConvergenceError`, which `answer` sums up."""
    figures: dict[str, Any] = {}

    def drawn(name: str, figure: dict[str, Any]) -> str:
        figures[name] = figure
        return f'<div class="figure" id="{name}"></div>'

    def heat_maps(name: str, arrays: Mapping[str, Any]) -> str:
        panels = _heat_maps(arrays, getattr(chain, "labels", None))
        shown = drawn(name, {"kind": "matrices", "panels": panels[:_MAX_PANELS]})
        if len(panels) <= _MAX_PANELS:
            return shown
        return shown + notice(f"These are the first {_MAX_PANELS} of {len(panels):,} blocks.")

    tables = [section("What was understood", html_table("", chain_lines(chain)))]
    if answer:
        tables.append(section("The answer", html_table("", answer)))
    body = [*map(notice, notices), f'<div class="pair">{"".join(tables)}</div>']
    if is_distribution(result):
        try:
            mass, tail = (_curve(result, tail=tail) for tail in (False, True))
            pair = section("Distribution", drawn("mass", mass)) + section(
                "Tail", drawn("tail", tail)
            )
            body.append(f'<div class="pair">{pair}</div>')
        except SMCError as error:
            body.append(section("Distribution", notice(str(error))))
    body.append(section("Blocks", heat_maps("blocks", main_blocks(chain))))
    boundary = {n: a for n, a in named_blocks(chain).items() if n.startswith(("boundary", "root"))}
    if boundary:
        body.append(section("Boundary", heat_maps("boundary", boundary)))
    solution = getattr(result, "solution", None) or result
    if hasattr(solution, "G"):
        matrices = matrices_of(solution)
        body.append(section(", ".join(matrices), heat_maps("matrices", matrices)))
    trace: Any = getattr(solution, "trace", ())
    if len(trace):
        steps = _thinned(len(trace))
        errors = {"x": (steps + 1).tolist(), "y": as_list(trace.error[steps])}
        estimate = as_list([getattr(solution, "error_estimate", np.nan)])[0]
        figure = {"kind": "convergence", "estimate": estimate} | errors
        body.append(section("Convergence", drawn("convergence", figure)))
    return page(title, [*body, data_block("figures", figures)], "chain.js")


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _MAX_POINTS)).round().astype(int)


def _curve(pi: Any, *, tail: bool) -> dict[str, Any]:
    curve = curve_of(pi, None, tail=tail)
    shown = _thinned(len(curve.x))
    if not tail and len(shown) < len(curve.x):
        # The likeliest state of each stretch, so that no peak is lost.
        stretches = np.array_split(np.arange(len(curve.x)), _MAX_POINTS)
        shown = np.array([each[curve.heights[each].argmax()] for each in stretches])
    return {
        "kind": "tail" if tail else "mass",
        "what": curve.what,
        "x": curve.x[shown].tolist(),
        "y": as_list(curve.heights[shown]),
        "names": curve.names and [curve.names[state] for state in shown],
    }


def _heat_maps(arrays: Mapping[str, Any], labels: Sequence[Any] | None) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for name, array in arrays.items():
        for matrix, title in zip(*panels_of(array, None), strict=True):
            rows, columns = (-(-side // _MAX_SIDE) for side in matrix.shape)
            is_whole = (rows, columns) == (1, 1)
            values = []
            if len(found) < _MAX_PANELS and is_whole:
                values = as_list(dense(matrix))
            elif len(found) < _MAX_PANELS:
                values = as_list(pooled(matrix, (rows, columns)).filled(0))
            found.append(
                {
                    "title": f"{name} {title} ({spelled(matrix.shape)})".replace(" [", "["),
                    "values": values,
                    "steps": [rows, columns],
                    "labels": list(map(str, labels)) if is_whole and labels is not None else None,
                }
            )
    return found
