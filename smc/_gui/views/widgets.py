"""What the three views share. All that comes from a user or a file is shown as text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import panel as pn
from bokeh.plotting import figure
from bokeh.util.warnings import BokehUserWarning

from smc._core.summaries import html_table
from smc._gui import calls
from smc._gui.jobs import Job
from smc._gui.work import State, Work
from smc.errors import SMCError

COLOURS = ("#1f77b4", "#e6740a", "#2ca02c", "#9467bd", "#8c564b", "#17a2b2")
_POLL_MILLISECONDS = 150
_STYLE = """
:host { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 2px 14px 2px 0; }
th { color: #566173; font-weight: 500; }
h2 { font-size: 16px; margin: 10px 0 0; padding-bottom: 3px; border-bottom: 1px solid #d5dae1; }
p { margin: 2px 0; overflow-wrap: anywhere; }
.bad { background: #fff0ee; border-left: 4px solid #c0262d; padding: 6px 10px; }
"""


def html(text: str = "", name: str = "") -> Any:
    """A pane for HTML that is ours, or escaped. `name` is a class, by which it can be found."""
    classes = [name] if name else []
    return pn.pane.HTML(
        text, stylesheets=[_STYLE], css_classes=classes, sizing_mode="stretch_width"
    )


def paragraph(text: str, *, is_bad: bool = False) -> str:
    """HTML for a sentence."""
    return f'<p class="{"bad" * is_bad}">{escape(text)}</p>' if text else ""


def table(heads: Sequence[str], rows: Mapping[str, Iterable[Any]]) -> str:
    """HTML for rows of numbers or words, each with its title."""

    def cells(values: Iterable[Any]) -> str:
        texts = (f"{each:.6g}" if isinstance(each, float) else str(each) for each in values)
        return "".join(f"<td>{escape(text)}</td>" for text in texts)

    top = "".join(f"<th>{escape(head)}</th>" for head in heads)
    body = "".join(f"<tr><th>{escape(name)}</th>{cells(row)}</tr>" for name, row in rows.items())
    return f"<table><tr>{top}</tr>{body}</table>"


def lines_table(lines: Mapping[str, str]) -> str:
    """HTML for a summary."""
    return html_table("", lines) if lines else ""


def row(*parts: Any, **options: Any) -> Any:
    """Controls side by side, which wrap on a narrow screen."""
    return pn.FlexBox(*parts, align_items="flex-end", sizing_mode="stretch_width", **options)


def section(title: str, *parts: Any, width: int = 480) -> Any:
    """A titled column, which takes about `width` pixels where there is space beside it."""
    styles = {"flex": f"1 1 {width}px", "min-width": "0", "max-width": "100%"}
    heading = html(f"<h2>{escape(title)}</h2>")
    return pn.Column(heading, *parts, styles=styles, sizing_mode="stretch_width")


def sections(*parts: Any) -> Any:
    """Sections side by side, or one above another."""
    return pn.FlexBox(*parts, sizing_mode="stretch_width")


def button(title: str, action: Callable[[], object], *, is_main: bool = False) -> Any:
    """A button that calls `action`."""
    made = pn.widgets.Button(name=title, button_type="primary" if is_main else "default")
    made.on_click(lambda _: action())
    return made


def chart(x_title: str, y_title: str, height: int = 260, **options: Any) -> Any:
    """An empty Bokeh figure that fills its column."""
    tools = "box_zoom,reset,save"
    made = figure(height=height, sizing_mode="stretch_width", tools=tools, **options)
    made.xaxis.axis_label, made.yaxis.axis_label = x_title, y_title
    made.axis.minor_tick_line_color = None
    made.toolbar.logo, made.toolbar.active_drag = None, None
    return made


class View:
    """One tab. Its controls show the state in `work`, and replace it when they are used."""

    key: str

    def __init__(self, work: Work) -> None:
        self.work, self.message = work, html(name=f"{self.key}-message")
        self._is_showing = False

    @property
    def state(self) -> State:
        return self.work.states[self.key]

    def layout(self) -> Any:
        """The controls, arranged."""
        raise NotImplementedError

    def show(self) -> None:
        """Set the controls from the state."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Call `show`, without taking its changes of the controls for the user's."""
        was_showing, self._is_showing = self._is_showing, True
        try:
            with pn.io.hold():
                self.show()
        finally:
            self._is_showing = was_showing

    def change(self, *, can_undo: bool = True, **changes: Any) -> None:
        self.work.change(self.key, can_undo=can_undo, **changes)
        self.refresh()

    def undo(self) -> None:
        self.work.undo(self.key)
        self.message.object = ""
        self.refresh()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show the errors and the warnings of what the user asked for."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", BokehUserWarning)
            said = []
            try:
                yield
            except (SMCError, MemoryError) as error:
                said.append(str(error))
        said += [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
        self.message.object = "".join(paragraph(text, is_bad=True) for text in dict.fromkeys(said))

    def on_change(self, control: Any, action: Callable[[Any], object], name: str = "value") -> Any:
        """Call `action` with the control's new value when the user changes it."""

        def changed(event: Any) -> None:
            if not self._is_showing:
                with self.reporting():
                    action(event.new)

        control.param.watch(changed, name)
        return control

    def action(self, title: str, action: Callable[[], object], *, is_main: bool = False) -> Any:
        """A button whose errors are shown."""
        return button(title, self.reporting()(action), is_main=is_main)

    def download(self, title: str, filename: str, make: Callable[[], io.BytesIO | bytes]) -> Any:
        """A button that downloads what `make` gives."""

        def contents() -> io.BytesIO | None:
            with self.reporting():
                made = make()
                return io.BytesIO(made) if isinstance(made, bytes) else made
            return None

        return pn.widgets.FileDownload(callback=contents, filename=filename, label=title)

    def upload(self, title: str, take: Callable[[str, bytes], object]) -> Any:
        """A control that passes the name and the contents of the chosen file to `take`."""
        control = pn.widgets.FileInput(
            name=title, css_classes=[title.lower().replace(" ", "-")], width=260
        )
        return self.on_change(control, lambda data: data and take(control.filename, data))


class Runner:
    """The buttons and the status of a job. `on_news` is called whenever the job has any."""

    def __init__(
        self,
        view: View,
        name: str,
        title: str,
        start: Callable[[], object],
        on_news: Callable[[], object],
    ) -> None:
        self.job: Job = view.work.jobs[name]
        self._run, self._stop = (
            view.action(title, start, is_main=True),
            button("Stop", self.job.stop),
        )
        self._on_news, self._seen = on_news, -1
        self.buttons, self.status = (self._run, self._stop), html(name=f"{name}-status")
        pn.state.add_periodic_callback(self.poll, _POLL_MILLISECONDS)

    def poll(self) -> None:
        if self._seen != (version := self.job.version):
            self._seen, job = version, self.job
            with pn.io.hold():
                self._run.disabled, self._stop.disabled = job.is_running, not job.is_running
                self._on_news()
                self.status.object = paragraph(job.status, is_bad=job.has_failed)


class DistributionInput:
    """A family, and the text of its parameters."""

    def __init__(
        self,
        view: View,
        title: str,
        families: Mapping[str, str],
        take: Callable[[dict[str, str]], object],
    ) -> None:
        def choose(family: str) -> None:
            take({"family": family, "parameters": families[family]})

        def type_in(text: str) -> None:
            stated = {"family": self._family.value, "parameters": text}
            take(stated)
            calls.built(calls.distribution(stated, title))

        self._family = view.on_change(
            pn.widgets.Select(name=title, options=list(families), width=150), choose
        )
        self._parameters = view.on_change(
            pn.widgets.TextInput(width=150, max_length=10**6), type_in
        )
        self.controls = self._family, self._parameters

    def show(self, stated: Mapping[str, str]) -> DistributionInput:
        self._family.value, self._parameters.value = stated["family"], stated["parameters"]
        self._parameters.name = ", ".join(calls.parameter_names(stated["family"]))
        return self
