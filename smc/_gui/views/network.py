"""The Network view: the drawing, the settings of what is selected, and a series of experiments."""

from __future__ import annotations

from functools import partial
from typing import Any

import panel as pn
from bokeh.models import PlainText
from panel_reactflow import NodeType, ReactFlow

from smc._gui import calls, drawing
from smc._gui.views import widgets as ui
from smc._gui.work import Work
from smc.errors import InvalidOptionError

_COLOURS = {"source": "#e3f2e1", "station": "#e2ecf8", "exit": "#eeeeee", "loss": "#fbe4e1"}
_PORTS: dict[str, dict[str, Any]] = {
    "source": {"inputs": []},
    "station": {},
    "exit": {"outputs": []},
    "loss": {"outputs": []},
}
_SHORT = {"population": "jobs", "response_time": "response", "loss_probability": "P(loss)"}
_STYLE = """
.rf-node-label { white-space: pre-line; font-weight: 400 !important; font-size: 12px; }
.rf-node-label::first-line { font-weight: 600; font-size: 14px; }
.rf-node-toolbar-button, .react-flow__attribution { display: none; }
.react-flow__handle { width: 12px; height: 12px; }
"""
_HELP = (
    "Drag from the right dot of one node to the left dot of another to join them. Click a node or "
    "an edge to set it."
)


class NetworkView(ui.View):
    key = "network"

    def __init__(self, work: Work) -> None:
        super().__init__(work)
        self._selected = ""
        self._edited: tuple[Any, ...] | None = None
        self._flow = ReactFlow(
            node_types={kind: NodeType(type=kind, **ports) for kind, ports in _PORTS.items()},
            default_node_editor=_no_editor,
            default_edge_editor=_no_editor,
            viewport={"x": 0, "y": 0, "zoom": 1},
            allow_edge_loops=True,
            display_side_bar=False,
            min_zoom=0.2,
            max_zoom=1,
            height=420,
            margin=(5, 10),
            sizing_mode="stretch_width",
            stylesheets=[_STYLE],
            styles={"border": "1px solid #d5dae1"},
        )
        self._flow.on("node_moved", self._moved)
        self._flow.on("edge_added", self._joined)
        self._flow.on("selection_changed", self._select)
        for event, field in ("node_deleted", "node_id"), ("edge_deleted", "edge_id"):
            self._flow.on(event, lambda message, field=field: self._delete(message[field]))
        self._settings = pn.Column(sizing_mode="stretch_width", css_classes=["settings"])
        self._solver = ui.Runner(
            self, "network", "Solve", lambda: self._start(self._solver, drawing.solve), self.refresh
        )
        self._series = ui.Runner(
            self,
            "series",
            "Run the series",
            lambda: self._start(self._series, drawing.run_series),
            self.refresh,
        )
        self._varied = self.on_change(
            pn.widgets.Select(name="Vary", width=200), lambda key: self.change(varied=key)
        )
        self._values = self.on_change(
            pn.widgets.TextInput(name="Over the values", width=200),
            lambda text: self.change(values=text),
        )
        self._measure = self.on_change(
            pn.widgets.Select(name="Draw", width=260), lambda _: self.refresh()
        )
        self._summary, self._table = ui.html(name="network-summary"), ui.html(name="series-table")
        self._stale = ui.html(name="series-notice")
        self._curve = pn.pane.Bokeh(sizing_mode="stretch_width")
        self.refresh()

    def layout(self) -> Any:
        adders = [self.action(f"Add {kind}", partial(self._add, kind)) for kind in drawing.KINDS]
        export = self.download(
            "Export script and study", "network.zip", lambda: drawing.exported(self.state)
        )
        picture = ui.section(
            "Drawing",
            ui.row(*adders, ui.button("Undo", self.undo)),
            self._flow,
            ui.html(ui.paragraph(_HELP)),
            width=820,
        )
        solve = ui.section(
            "Measures", ui.row(*self._solver.buttons, export), self._solver.status, self._summary
        )
        series = ui.section(
            "Series of experiments",
            ui.row(self._varied, self._values, *self._series.buttons),
            self._series.status,
            self._stale,
            self._measure,
            self._curve,
            self._table,
        )
        top = ui.sections(picture, ui.section("Settings", self._settings, width=340))
        return pn.Column(top, self.message, ui.sections(solve, series), sizing_mode="stretch_width")

    def change(self, *, can_undo: bool = True, **changes: Any) -> None:
        if "nodes" in changes:
            changes |= drawing.with_services_kept(self.state, self.state | changes)
        super().change(can_undo=can_undo, **changes)

    def _start(self, runner: ui.Runner, task: Any) -> None:
        drawing.network_call(self.state)
        runner.job.start("network", task, self.state)

    def _add(self, kind: str) -> None:
        key, changes = drawing.with_node(self.state, kind)
        # Only a click moves the drawing's own mark, and the settings must be those of that mark.
        if not any(self._flow.selection.values()):
            self._selected = key
        self.change(**changes)
        # New nodes are placed from the origin on, so that is where the view must be.
        self._flow.viewport = {"x": 0, "y": 0, "zoom": (self._flow.viewport or {}).get("zoom", 1)}

    def _set(self, part: str, key: str, **settings: Any) -> None:
        items = self.state[part]
        self.change(**{part: items | {key: items[key] | settings}})

    def _moved(self, event: dict[str, Any]) -> None:
        position = {side: float(event["position"][side]) for side in "xy"}
        if self.state["nodes"].get(event["node_id"], {}).get("position", position) != position:
            self._set("nodes", event["node_id"], position=position)

    def _joined(self, event: dict[str, Any]) -> None:
        self._join(event["edge"]["source"], event["edge"]["target"])

    def _join(self, source: str, target: str) -> None:
        edge = {"source": source, "target": target, "probability": None}
        self.change(edges={f"{source}->{target}": edge} | self.state["edges"])

    def _delete(self, key: str) -> None:
        if key in self.state["nodes"] | self.state["edges"]:
            self.change(**drawing.without(self.state, {key}))

    def _select(self, event: dict[str, Any]) -> None:
        chosen = [*event["nodes"], *event["edges"]]
        if chosen and chosen[0] != self._selected:
            self._selected = chosen[0]
            self.refresh()

    def _outcome(self) -> drawing.Outcome | None:
        """The latest solve, unless more than the places of the nodes has changed since."""
        runs = self._solver.job.results
        return runs[-1][1] if runs and drawing.is_same_model(runs[-1][0], self.state) else None

    def show(self) -> None:
        state, outcome = self.state, self._outcome()
        measures = {} if outcome is None else outcome.measures
        self._flow.param.update(
            nodes=[
                self._drawn(key, node, measures.get(key, {}))
                for key, node in state["nodes"].items()
            ],
            edges=[
                {
                    "id": key,
                    "source": state["edges"][key]["source"],
                    "target": state["edges"][key]["target"],
                    "label": f"{share:.4g}",
                    "data": {},
                    "markerEnd": {"type": "arrowclosed", "width": 22, "height": 22},
                }
                for key, share in drawing.probabilities(state).items()
            ],
        )
        self._summary.object = ""
        if outcome is not None:
            names = drawing.MEASURES["station"]
            rows = {title: [row.get(n, "") for n in names] for title, row in outcome.rows.items()}
            heads = ["", *(name.replace("_", " ") for name in names)]
            self._summary.object = ui.table(heads, rows) + "<br>" + ui.lines_table(outcome.lines)
        self._varied.options = {"(nothing)": ""} | {
            title: key for key, title in drawing.parameters_of(state).items()
        }
        self._varied.value = state["varied"] if state["varied"] in self._varied.values else ""
        self._values.value = state["values"]
        self._show_settings()
        self._show_series()

    def _drawn(self, key: str, node: dict[str, Any], measures: dict[str, float]) -> dict[str, Any]:
        lines = [f"{_SHORT.get(name, name)} {value:.4g}" for name, value in measures.items()]
        if node["kind"] == "station" and node["capacity"] is not None:
            lines.insert(0, f"capacity {node['capacity']}")
        return {
            "id": key,
            "type": node["kind"],
            "position": node["position"],
            "label": "\n".join([node["name"], *lines]),
            "data": {},
            "style": {"background": _COLOURS[node["kind"]], "width": 140},
        }

    def _show_settings(self) -> None:
        key, state = self._selected, self.state
        item = (state["nodes"] | state["edges"]).get(key)
        # Controls that are made anew lose the keyboard, so that is done only if they must differ.
        if (wanted := (key, item, drawing.classes_of(state))) == self._edited:
            return
        self._edited = wanted
        if item is None:
            self._settings.objects = [ui.html(ui.paragraph("Nothing is selected."))]
            return
        controls = self._of_edge(key, item) if key in state["edges"] else self._of_node(key, item)
        self._settings.objects = [
            ui.row(*controls),
            self.action("Delete", lambda: self._delete(key)),
        ]

    def _bound(self, control: Any, part: str, key: str, name: str) -> Any:
        def take(value: Any) -> None:
            if value is None and name in ("servers", "population"):
                raise InvalidOptionError(f"{control.name} needs a number.")
            self._edited = (
                key,
                self.state[part][key] | {name: value},
                drawing.classes_of(self.state),
            )
            self._set(part, key, **{name: value})

        control.param.update(value=self.state[part][key][name], width=150)
        return self.on_change(control, take)

    def _of_edge(self, key: str, edge: dict[str, Any]) -> list[Any]:
        names = (self.state["nodes"][edge[side]]["name"] for side in ("source", "target"))
        share = pn.widgets.FloatInput(
            name="Probability", start=0, end=1, step=0.05, placeholder="an equal share"
        )
        return [
            ui.html(ui.paragraph(" → ".join(names))),
            self._bound(share, "edges", key, "probability"),
        ]

    def _of_node(self, key: str, node: dict[str, Any]) -> list[Any]:
        inputs = {"name": pn.widgets.TextInput(name="Name")}
        times: list[Any] = []
        if node["kind"] == "source":
            inputs["job_class"] = pn.widgets.TextInput(name="Class of its jobs")
            arrivals = ui.DistributionInput(
                self,
                "Arrivals",
                calls.ARRIVALS,
                lambda stated: self._set("nodes", key, arrivals=stated),
            )
            times += arrivals.show(node["arrivals"]).controls
        elif node["kind"] == "station":
            inputs |= {
                "discipline": pn.widgets.Select(
                    name="Discipline", options=list(drawing.DISCIPLINES)
                ),
                "servers": pn.widgets.IntInput(name="Servers", start=1),
                "capacity": pn.widgets.IntInput(name="Capacity", start=1, placeholder="unlimited"),
                "when_full": pn.widgets.Select(name="When full", options=["lose", "block"]),
                "population": pn.widgets.IntInput(name="Jobs at the start", start=0),
            }
            classes = drawing.classes_of(self.state)
            for name in classes:

                def take(stated: dict[str, str], name: str = name) -> None:
                    self._set(
                        "nodes", key, services=self.state["nodes"][key]["services"] | {name: stated}
                    )

                service = ui.DistributionInput(
                    self, "Service" + f" of {name}" * (len(classes) > 1), calls.TIMES, take
                )
                times += service.show(node["services"].get(name, drawing.SERVICE)).controls
            times.append(self.action("Send jobs back to itself", lambda: self._join(key, key)))
        return [
            *(self._bound(control, "nodes", key, name) for name, control in inputs.items()),
            *times,
        ]

    def _show_series(self) -> None:
        runs = self._series.job.results
        self._measure.visible = bool(runs)
        if not runs:
            return
        given, series = runs[-1]
        is_stale = not drawing.is_same_model(given, self.state)
        self._stale.object = ui.paragraph(
            "The network has changed since this series." * is_stale, is_bad=True
        )
        self._measure.options = list(series.measures)
        if self._measure.value not in series.measures:
            self._measure.value = next(n for n in series.measures if n.startswith("population"))
        varied, heights = (
            drawing.parameters_of(given)[given["varied"]],
            series.measures[self._measure.value],
        )
        plot = ui.chart(PlainText(varied), PlainText(self._measure.value))
        # The axis would stretch the rounding errors of a constant measure into a slope.
        drawn = [float(f"{each:.9g}") for each in heights]
        plot.line(series.values, drawn, line_width=2)
        plot.scatter(series.values, drawn, size=7)
        self._curve.object = plot
        rows = zip(series.values, heights, series.messages, strict=True)
        self._table.object = ui.table(
            [varied, self._measure.value, ""], {f"{x:.15g}": rest for x, *rest in rows}
        )


def _no_editor(*_: Any, **__: Any) -> Any:
    """The settings stand beside the drawing, and not in its nodes."""
    return pn.Spacer()
