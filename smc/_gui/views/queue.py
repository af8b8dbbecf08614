"""The Queue view: arrivals and service, stated or fitted, and the servers that meet a target."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import panel as pn

from smc._gui import calls, sizing
from smc._gui.views import widgets as ui
from smc._gui.work import Work
from smc.errors import InvalidOptionError

_COLUMNS = {
    "times": ("Column of times", "by its heading"),
    "gaps": ("or of gaps", "by its heading"),
    "services": ("Column of services", "a, or a*0.1 + b*2"),
    "dates": ("Order of dates", "dmy or mdy"),
    "decimal": ("Decimal mark", ". or ,"),
}


class QueueView(ui.View):
    key = "queue"

    def __init__(self, work: Work) -> None:
        super().__init__(work)
        self._upload: tuple[str, bytes] | None = None
        self._times = {
            part: ui.DistributionInput(
                self,
                part.capitalize(),
                families | calls.CONSTANT,
                partial(self._set_time, part),
            )
            for part, families in (("arrivals", calls.ARRIVALS), ("service", calls.TIMES))
        }
        self._numbers = {
            "servers": pn.widgets.IntInput(name="Number of servers", start=1, width=150),
            "capacity": pn.widgets.IntInput(
                name="Most jobs present", start=1, placeholder="unlimited", width=150
            ),
            "percent": pn.widgets.FloatInput(
                name="Percent of the jobs", start=0, end=100, width=150
            ),
            "wait": pn.widgets.FloatInput(name="that wait at most", start=0, width=150),
        }
        for name, control in self._numbers.items():
            self.on_change(control, partial(self._set_number, name))
        self._columns = {
            name: self.on_change(
                pn.widgets.TextInput(name=title, placeholder=hint, width=150),
                partial(self._set_column, name),
            )
            for name, (title, hint) in _COLUMNS.items()
        }
        self._fitter = ui.Runner(
            self, "fit", "Fit", lambda: self._start(self._fitter, sizing.fit_trace), self._take_fit
        )
        self._solver = ui.Runner(
            self,
            "queue",
            "Solve the queue",
            lambda: self._start(self._solver, sizing.solve),
            self.refresh,
        )
        self._trace, self._servers = ui.html(name="trace-facts"), ui.html(name="servers")
        self._percentiles, self._summary = (
            ui.html(name="percentiles"),
            ui.html(name="queue-summary"),
        )
        self._tails = pn.pane.Bokeh(sizing_mode="stretch_width")
        self.refresh()

    def layout(self) -> Any:
        numbers = list(self._numbers.values())
        export = self.download(
            "Export script and study", "queue.zip", lambda: sizing.exported(self.state)
        )
        model = ui.section(
            "Model",
            *(ui.row(*each.controls) for each in self._times.values()),
            ui.row(*numbers[:2]),
            ui.row(*numbers[2:]),
            ui.row(*self._solver.buttons, ui.button("Undo", self.undo), export),
            self._solver.status,
        )
        trace = ui.section(
            "Trace",
            self.upload("Trace file", self._load),
            ui.row(*self._columns.values()),
            self._trace,
            ui.row(
                *self._fitter.buttons,
                ui.button("Forget the trace", lambda: self.change(trace=None)),
            ),
            self._fitter.status,
        )
        results = ui.section("Results", self._servers, self._percentiles, self._summary)
        below = ui.sections(results, ui.section("Tail of the waiting time", self._tails))
        return pn.Column(
            ui.sections(model, trace), self.message, below, sizing_mode="stretch_width"
        )

    def _set_time(self, part: str, stated: dict[str, str]) -> None:
        self.change(can_undo=True, **{part: stated})

    def _set_number(self, name: str, value: float | None) -> None:
        if value is None and name != "capacity":
            raise InvalidOptionError(f"{self._numbers[name].name} needs a number.")
        self.change(can_undo=True, **{name: value})

    def _set_column(self, name: str, text: str) -> None:
        self.change(can_undo=False, columns=self.state["columns"] | {name: text})
        if self._upload is not None:
            self._load(*self._upload)

    def _load(self, name: str, data: bytes) -> None:
        self._upload = name, data
        self.change(**sizing.with_trace(name, data, self.state["columns"]))

    def _start(self, runner: ui.Runner, task: Any) -> None:
        runner.job.start("queue", task, self.state)

    def _take_fit(self) -> None:
        """A fit replaces the model once, and the new model is solved."""
        if self._fitter.job.results:
            self.change(**self._fitter.job.results.pop()[1])
            self._start(self._solver, sizing.solve)

    def show(self) -> None:
        state, trace = self.state, self.state["trace"]
        for part, time in self._times.items():
            time.show(state[part])
        for name, control in self._numbers.items():
            control.value = state[name]
        for name, control in self._columns.items():
            control.value = state["columns"][name]
        facts = "No trace is loaded. Choose a file with a row for each job."
        if trace is not None:
            times = trace["times"]
            facts = f"{trace['name']}: {len(times):,} jobs in a time of {times[-1]:.6g}"
            facts += (
                ", without services." if trace["services"] is None else ", with their services."
            )
        self._trace.object = ui.paragraph(facts)
        if self._solver.job.results:
            self._show_outcome(*self._solver.job.results[-1])

    def _show_outcome(self, given: dict[str, Any], outcome: sizing.Outcome) -> None:
        is_stale = any(given[name] is not self.state[name] for name in given if name != "columns")
        found = " and ".join(
            f"{count} by the {origin}" for origin, count in outcome.servers.items()
        )
        target = f"For {given['percent']:g}% of the jobs to wait at most {given['wait']:g}"
        answer = f"{target}, with no limit on the jobs present, the fewest servers are {found}."
        notice = ui.paragraph("The model has changed since this solve." * is_stale, is_bad=True)
        self._servers.object = notice + ui.paragraph(answer * bool(found))
        heads = [
            f"with {given['servers']} servers",
            "mean",
            *(f"{100 * q:g}%" for q in sizing.SHARES),
        ]
        self._percentiles.object = ui.table(heads, outcome.percentiles)
        self._summary.object = ui.lines_table(outcome.lines)
        plot = ui.chart("time t", "P(wait > t)", 320, y_axis_type="log")
        for (origin, (x, tail)), colour, dash in zip(
            outcome.tails.items(), ui.COLOURS, ("solid", "dashed"), strict=False
        ):
            plot.line(
                x,
                np.where(tail > 0, tail, np.nan),
                legend_label=origin,
                color=colour,
                line_dash=dash,
                line_width=2,
            )
        plot.scatter(
            [given["wait"]],
            [1 - given["percent"] / 100],
            marker="x",
            size=12,
            line_width=2,
            color="#c0262d",
            legend_label="target",
        )
        self._tails.object = plot
