"""The report of a model: what was understood, its answer, and its blocks."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from smc._core.distribution import Distribution
from smc._core.model import Model
from smc._core.result import QueueingResult, Result
from smc._core.summaries import chain_lines, html_table
from smc._report.page import as_list, data_block, notice, page, section
from smc.chains._base import Chain
from smc.equations import Solution
from smc.errors import ConvergenceError, NotErgodicError, SMCError
from smc.formats._assembly.contents import dense, spelled
from smc.formats._assembly.parts import is_of_boundary, labels_of, main_blocks
from smc.plots._convergence import iterative_part, trace_of
from smc.plots._distribution import curve_of
from smc.plots._panels import panels_of, pooled

_MAX_SIDE, _MAX_PANELS, _MAX_POINTS = 200, 12, 2000
_PERCENTILES = (0.5, 0.9, 0.95, 0.99, 0.999)


class _Figures(dict[str, Any]):
    """What the page's script draws, by the id of the element that it draws into."""

    def drawn(self, name: str, figure: dict[str, Any]) -> str:
        self[name] = figure
        return f'<div class="figure" id="{name}"></div>'

    def heat_maps(self, name: str, arrays: Mapping[str, Any], labels: Any = None) -> str:
        panels = _heat_maps(arrays, labels)
        shown = self.drawn(name, {"kind": "matrices", "panels": panels[:_MAX_PANELS]})
        if len(panels) <= _MAX_PANELS:
            return shown
        return shown + notice(f"These are the first {_MAX_PANELS} of {len(panels):,} blocks.")

    def distribution(self, pi: Distribution, title: str, tail_title: str, suffix: str = "") -> str:
        try:
            mass, tail = (_curve(pi, tail=tail) for tail in (False, True))
        except SMCError as error:
            return section(title, notice(str(error)))
        left, right = self.drawn(f"mass{suffix}", mass), self.drawn(f"tail{suffix}", tail)
        return f'<div class="pair">{section(title, left)}{section(tail_title, right)}</div>'


def chain_page(
    title: str,
    model: Model,
    outcome: Result | SMCError,
    answer: Mapping[str, str],
    notices: Sequence[str],
) -> str:
    """`outcome` is the result that `answer` sums up, or the error that came in its place."""
    figures = _Figures()
    tables = [section("What was understood", html_table("", chain_lines(model)))]
    if answer:
        tables.append(section("The answer", html_table("", answer)))
    body = [*map(notice, notices), f'<div class="pair">{"".join(tables)}</div>']
    if isinstance(outcome, Distribution):
        body.append(figures.distribution(outcome, "Distribution", "Tail"))
    elif isinstance(outcome, QueueingResult):
        body += _of_a_queue(outcome, figures)
    if isinstance(model, Chain):
        body += _blocks(model, figures)
    if isinstance(outcome, Result | ConvergenceError):
        body += _how_it_was_solved(outcome, figures, with_matrices=isinstance(model, Chain))
    return page(title, [*body, data_block("figures", figures)], "chain.js")


def _of_a_queue(result: QueueingResult, figures: _Figures) -> Iterator[str]:
    try:
        distributions = result.distributions()
    except SMCError as error:
        yield section("Distributions", notice(str(error)))
        return
    yield section("Percentiles", _percentiles(distributions))
    for number, (name, pi) in enumerate(list(distributions.items())[:_MAX_PANELS]):
        title = name[:1].upper() + name[1:]
        yield figures.distribution(pi, title, f"Tail of the {name}", f"-{number}")


def _percentiles(distributions: Mapping[str, Distribution]) -> str:
    def cell(pi: Distribution, share: float | None) -> str:
        try:
            return f"<td>{pi.mean() if share is None else float(pi.ppf(share)):.6g}</td>"
        except SMCError as error:
            return f'<td title="{escape(str(error))}">not known</td>'

    heads = "".join(f"<th>{100 * share:g}%</th>" for share in _PERCENTILES)
    rows = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(cell(pi, q) for q in (None, *_PERCENTILES))}</tr>"
        for name, pi in distributions.items()
    )
    table = f'<table id="percentiles"><tr><th></th><th>mean</th>{heads}</tr>{rows}</table>'
    return f'<div class="scroll">{table}</div>'


def _blocks(chain: Chain, figures: _Figures) -> Iterator[str]:
    if main := main_blocks(chain):
        yield section("Blocks", figures.heat_maps("blocks", main, labels_of(chain)))
    if boundary := {name: each for name, each in chain.arrays().items() if is_of_boundary(name)}:
        yield section("Boundary", figures.heat_maps("boundary", boundary))


def _how_it_was_solved(
    outcome: Result | ConvergenceError, figures: _Figures, *, with_matrices: bool
) -> Iterator[str]:
    try:
        trace = trace_of(outcome)
    except NotErgodicError:
        return  # Only some classes of this queue are stable, so it has no joint distribution.
    run = iterative_part(outcome) if isinstance(outcome, Result) else None
    if with_matrices and isinstance(run, Solution) and (matrices := run.arrays()):
        yield section(", ".join(matrices), figures.heat_maps("matrices", matrices))
    if len(trace):
        steps = _thinned(len(trace))
        errors = {"x": (steps + 1).tolist(), "y": as_list(trace.error[steps])}
        estimate = None if run is None else as_list([run.diagnostics.error_estimate])[0]
        figure = {"kind": "convergence", "estimate": estimate} | errors
        yield section("Convergence", figures.drawn("convergence", figure))


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _MAX_POINTS)).round().astype(int)


def _curve(pi: Any, *, tail: bool) -> dict[str, Any]:
    curve = curve_of(pi, None, tail=tail)
    shown = _thinned(len(curve.x))
    if not tail and len(shown) < len(curve.x):
        # The likeliest state of each run of states, so that no peak is lost.
        runs = np.array_split(np.arange(len(curve.x)), _MAX_POINTS)
        shown = np.array([each[curve.heights[each].argmax()] for each in runs])
    return {
        "kind": "tail" if tail else "mass",
        "what": curve.what,
        "titles": [curve.x_title, curve.y_title(">" if tail else "=")],
        "continuous": curve.is_continuous,
        "atoms": curve.atoms,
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
