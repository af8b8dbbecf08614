"""The lower half of the Blocks view: the options, the run, and its results."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource

import smc
from smc import distribution, equations, finite, plots
from smc._gui import blocks, files
from smc._gui.views import widgets as ui
from smc._gui.views.heat_map import HeatMap
from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import side_by_side

_TITLES = {"method": "Method", "shift": "Shift", "dual": "Dual", "start": "Start"}
_TITLES |= {"tol": "Tolerance", "max_iter": "Most iterations"}
_SUFFIXES = {"all, as HDF5": ".h5", "all, for MATLAB": ".mat", "this array, as CSV": ".csv"}
_READABLE = "textarea.bk-input:disabled { color: #1c2430; opacity: 1; font-family: monospace; }"
_LINES_SHOWN, _POINTS_SHOWN = 200, 5000


class Solving:
    def __init__(self, view: ui.View) -> None:
        self._view = view
        choices = {
            "method": [],
            "shift": equations.SHIFTS,
            "dual": equations.DUALS,
            "start": ("default", "zero", "identity"),
        }
        self._options = {
            name: pn.widgets.Select(name=title, options=list(choices[name]), width=110)
            if name in choices
            else pn.widgets.TextInput(name=title, placeholder="default", width=110)
            for name, title in _TITLES.items()
        }
        for name, control in self._options.items():
            view.on_change(control, partial(self._set_option, name))
        self._runner = ui.Runner(view, "blocks", "Run", self._start, self._show_run)
        self._steps = ColumnDataSource({"iteration": [], "error": []})
        self._convergence = ui.chart("iteration", "error", y_axis_type="log")
        self._convergence.line("iteration", "error", source=self._steps, line_width=2)
        self._convergence.scatter("iteration", "error", source=self._steps, size=4)
        self._log = pn.widgets.TextAreaInput(
            name="Log",
            stylesheets=[_READABLE],
            disabled=True,
            rows=6,
            max_length=10**6,
            sizing_mode="stretch_width",
        )
        self._array, self._scale, self._other, self._format = (
            view.on_change(
                pn.widgets.Select(name=title, options=options, width=width),
                lambda _: self._show_result(),
            )
            for title, options, width in (
                ("Result", [], 90),
                ("Colours", list(plots.SCALES), 110),
                ("Compare with the run", {}, 260),
                ("Save", _SUFFIXES, 170),
            )
        )
        self._save = view.download("Save the result", "result.h5", self._saved)
        self._summary, self._difference = ui.html(name="blocks-summary"), ui.html(name="difference")
        self._map, self._vector = HeatMap("result-map"), ColumnDataSource({"state": [], "p": []})
        curve = ui.chart("state", "probability", 340, y_axis_type="log", tooltips="@state: @p")
        curve.line("state", "p", source=self._vector, line_width=2)
        self._curve = pn.pane.Bokeh(curve, sizing_mode="stretch_width")
        self._curve.visible = self._map.pane.visible = False
        self._shown: Any = None

    def layout(self) -> Any:
        log = self._view.download(
            "Save the log", "log.txt", lambda: "\n".join(self._runner.job.log).encode()
        )
        run = ui.section(
            "Solve",
            ui.row(*self._options.values()),
            ui.row(*self._runner.buttons, log),
            self._runner.status,
            pn.pane.Bokeh(self._convergence, sizing_mode="stretch_width"),
            self._log,
        )
        results = ui.section(
            "Results",
            self._summary,
            ui.row(self._array, self._scale, self._format, self._save),
            self._map.pane,
            self._curve,
            ui.row(self._other, self._view.upload("File to compare", self._compare_with_file)),
            self._difference,
        )
        return ui.sections(run, results)

    def _set_option(self, name: str, value: str) -> None:
        self._view.change(can_undo=False, options=self._view.state["options"] | {name: value})

    def show(self) -> None:
        state = self._view.state
        taken = blocks.options_taken(state["kind"])
        methods = (
            equations.METHODS
            if "shift" in taken
            else finite.METHODS
            if "max_iter" in taken
            else distribution.METHODS[:1]
        )
        self._options["method"].options = list(methods)
        if state["options"]["method"] not in methods:
            self._view.work.change(
                "blocks", can_undo=False, options=state["options"] | {"method": "auto"}
            )
        for name, control in self._options.items():
            control.param.update(value=self._view.state["options"][name], visible=name in taken)
        self._show_result()

    def _start(self) -> None:
        state = self._view.state
        blocks.chain_of(state)
        self._runner.job.start(_title_of(state), blocks.solve, state)

    def _show_run(self) -> None:
        job = self._runner.job
        steps = [
            (number, error) for number, error in job.steps[-_POINTS_SHOWN:] if 0 < error < np.inf
        ]
        self._steps.data = {"iteration": [n for n, _ in steps], "error": [e for _, e in steps]}
        if job.results and job.results[-1] is not self._shown and not job.is_running:
            self._shown = job.results[-1]
            if not job.log[-1].startswith("  "):
                job.log += [f"  {name}: {text}" for name, text in self._shown[1].lines.items()]
            self._view.refresh()
        self._log.value = "\n".join(job.log[-_LINES_SHOWN:])

    def _latest(self) -> blocks.Outcome:
        if not self._runner.job.results:
            raise InvalidOptionError("There is no result yet: press Run.")
        return self._runner.job.results[-1][1]

    def _show_result(self) -> None:
        runs = self._runner.job.results
        self._save.filename = f"result{self._format.value}"
        if not runs:
            return
        (given, outcome), earlier = runs[-1], runs[:-1]
        is_stale = given["arguments"] is not self._view.state["arguments"]
        notice = ui.paragraph("The blocks have changed since this run." * is_stale, is_bad=True)
        self._summary.object = notice + ui.lines_table(outcome.lines)
        self._array.options = list(outcome.arrays)
        if self._array.value not in outcome.arrays:
            self._array.value = next(iter(outcome.arrays))
        array = outcome.arrays[self._array.value]
        if array.ndim == 1:
            kept = np.flatnonzero(array > 0)[:: -(-len(array) // _POINTS_SHOWN)]
            self._vector.data = {"state": kept, "p": array[kept]}
        elif array.size:
            self._map.show(side_by_side(array), self._scale.value)
        self._curve.visible, self._map.pane.visible = array.ndim == 1, array.ndim > 1
        self._other.options = {"(none)": -1} | {
            f"{n + 1}: {_title_of(run[0])}": n for n, run in enumerate(earlier)
        }
        self._difference.object = ""
        if self._other.value not in self._other.values:
            self._other.value = -1
        if self._other.value >= 0:
            self._compare(earlier[self._other.value][1].arrays, "that run")

    def _compare(self, others: dict[str, Any], what: str) -> None:
        name = self._array.value
        theirs = others.get(name, next(iter(others.values())) if len(others) == 1 else None)
        try:
            if theirs is None:
                raise InvalidOptionError(f"{what} has no {name}.")
            distance = blocks.difference(self._latest().arrays[name], theirs)
            self._difference.object = ui.paragraph(f"{name} differs from {what} by {distance}.")
        except InvalidOptionError as error:
            self._difference.object = ui.paragraph(str(error), is_bad=True)

    def _compare_with_file(self, name: str, data: bytes) -> None:
        self._latest()
        with files.uploaded(name, data) as path:
            self._compare(smc.load(path, "arrays"), name)

    def _saved(self) -> bytes:
        outcome, suffix = self._latest(), self._format.value
        return files.saved(
            outcome.arrays[self._array.value] if suffix == ".csv" else outcome.result, suffix
        )


def _title_of(state: dict[str, Any]) -> str:
    return ", ".join(
        [state["title"], *(f"{n} {value}" for n, value in blocks.options_of(state).items())]
    )
