"""The Blocks view: where a chain comes from, and the editor of its blocks."""

from __future__ import annotations

import inspect
import json
from typing import Any

import pandas as pd
import panel as pn

from smc import models, plots
from smc._core.summaries import chain_lines
from smc._gui import blocks, files
from smc._gui.views import widgets as ui
from smc._gui.views.heat_map import HeatMap
from smc._gui.views.solving import Solving
from smc._gui.work import Work
from smc.formats._assembly.contents import dense

# The table shows a window of a large block, which a click on the heat map moves.
_ROWS, _COLUMNS = 10, 8
_KINDS = {"as the file says": ""} | {kind: kind for kind in ("qbd", "mg1", "gim1", "finite")}
_BAD_ROW = "background-color: #f6c5c2"


class BlocksView(ui.View):
    key = "blocks"

    def __init__(self, work: Work) -> None:
        super().__init__(work)
        self._upload: tuple[str, bytes] | None = None
        self._kind = self.on_change(
            pn.widgets.Select(name="Kind of chain", options=_KINDS, width=150),
            lambda _: self._load(*self._upload) if self._upload else None,
        )
        self._example = self.on_change(
            pn.widgets.Select(name="Example", options=list(models.EXAMPLES), width=170),
            self._show_parameters,
        )
        self._parameters = ui.row()
        self._block, self._scale = (
            self.on_change(
                pn.widgets.Select(name=title, options=options, width=150), lambda _: self.refresh()
            )
            for title, options in (("Block", []), ("Scale", list(plots.SCALES)))
        )
        self._corner = [
            self.on_change(
                pn.widgets.IntInput(name=title, start=0, width=100), lambda _: self.refresh()
            )
            for title in ("From row", "From column")
        ]
        self._facts, self._fault = ui.html(name="chain-facts"), ui.html(name="chain-fault")
        self._map = HeatMap("block-map", self._move_window)
        self._cells = pn.widgets.Tabulator(
            sortable=False,
            selectable=False,
            show_index=False,
            sizing_mode="stretch_width",
            css_classes=["cells"],
            layout="fit_data_table",
        )
        self._cells.on_edit(self._edit)
        self._pasted = pn.widgets.TextAreaInput(
            name="Rows from a spreadsheet", rows=2, max_length=10**8, width=220
        )
        self._solving = Solving(self)
        self._bad_row: int | None = None
        self._show_parameters(self._example.value)
        self.refresh()

    def layout(self) -> Any:
        sources = ui.section(
            "Chain",
            ui.row(self.upload("Chain file", self._load), self._kind),
            ui.row(self._example, self.action("Load the example", self._load_example)),
            self._parameters,
        )
        export = self.download(
            "Export script and study", "blocks.zip", lambda: blocks.exported(self.state)
        )
        editor = ui.section(
            "Entries",
            ui.row(*self._corner, ui.button("Undo", self.undo)),
            self._cells,
            ui.row(self._pasted, self.action("Paste at the corner", self._paste)),
        )
        return pn.Column(
            ui.sections(sources, ui.section("What was understood", self._facts, export)),
            self.message,
            self._fault,
            ui.sections(
                ui.section("Blocks", ui.row(self._block, self._scale), self._map.pane), editor
            ),
            self._solving.layout(),
            sizing_mode="stretch_width",
        )

    def _show_parameters(self, name: str) -> None:
        parameters = inspect.signature(models.EXAMPLES[name]).parameters.values()
        texts = {each.name: json.dumps(each.default).strip("[]") for each in parameters}
        self._parameters.objects = [
            pn.widgets.TextInput(name=n, value=v, width=100) for n, v in texts.items()
        ]

    def _load_example(self) -> None:
        texts = {each.name: each.value for each in self._parameters.objects}
        self.change(**blocks.of_example(self._example.value, texts))

    def _load(self, name: str, data: bytes) -> None:
        self._upload = name, data
        with files.uploaded(name, data) as path:
            self.change(**blocks.of_file(path, name, self._kind.value or None))

    def _chosen(self) -> blocks.Block:
        return {str(block): block for block in blocks.blocks_of(self.state)}[self._block.value]

    def _move_window(self, row: int, column: int) -> None:
        self._corner[0].value, self._corner[1].value = max(row, 0), max(column, 0)

    def _edit(self, event: Any) -> None:
        place = self._corner[0].value + event.row, int(event.column)
        with self.reporting():
            try:
                self.work.change(
                    self.key,
                    **blocks.with_cells(self.state, self._chosen(), *place, str(event.value)),
                )
            finally:
                self.refresh()

    def _paste(self) -> None:
        row, column = (each.value for each in self._corner)
        self.change(
            **blocks.with_cells(
                self.state,
                self._chosen(),
                row,
                column,
                self._pasted.value_input or self._pasted.value,
            )
        )

    def show(self) -> None:
        state = self.state
        self._block.options = names = list(map(str, blocks.blocks_of(state)))
        self._block.value = self._block.value if self._block.value in names else names[0]
        fault, bad_row = blocks.fault_in(state)
        self._fault.object = ui.paragraph(fault, is_bad=True)
        facts = {} if fault else chain_lines(blocks.chain_of(state))
        self._facts.object = ui.lines_table({"from": state["title"]} | facts)
        matrix = blocks.matrix_of(state, self._chosen())
        self._map.show(matrix, self._scale.value, bad_row)
        top = self._corner[0].value or 0
        if bad_row not in (None, self._bad_row) and not top <= bad_row < top + _ROWS:
            self._corner[0].value = bad_row
        self._bad_row = bad_row
        self._show_window(matrix, bad_row)
        self._solving.show()

    def _show_window(self, matrix: Any, bad_row: int | None) -> None:
        for control, side in zip(self._corner, matrix.shape, strict=True):
            control.value = min(control.value or 0, side - 1)
        top, left = (each.value for each in self._corner)
        window = dense(matrix[top : top + _ROWS, left : left + _COLUMNS])
        # The entries are text, so that an edit is read as a file's number is, and all digits show.
        frame = pd.DataFrame(
            [[f"{x:.12g}" for x in row] for row in window.tolist()],
            columns=[str(left + j) for j in range(window.shape[1])],
        )
        labels = self.state["arguments"].get("labels")
        rows = range(top, top + len(frame))
        frame.insert(0, "row", [f"{i}" if labels is None else f"{i}: {labels[i]}" for i in rows])
        self._cells.param.update(
            value=frame,
            editors={"row": None},
            formatters={name: {"type": "plaintext"} for name in frame},
        )
        self._cells.style.clear()
        self._cells.style.apply(
            lambda row: [_BAD_ROW * (top + row.name == bad_row)] * len(row), axis=1
        )
        self._cells.param.trigger("value")
