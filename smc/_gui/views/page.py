"""The page: three tabs, and where the work is kept."""

from __future__ import annotations

from typing import Any

import panel as pn

from smc._gui.views import widgets as ui
from smc._gui.views.blocks import BlocksView
from smc._gui.views.network import NetworkView
from smc._gui.views.queue import QueueView
from smc._gui.work import Work

pn.extension("tabulator")
_VIEWS = {"Blocks": BlocksView, "Network": NetworkView, "Queue": QueueView}


def page(work: Work) -> Any:
    """The controls for one visit. They are made anew from `work` at every reload."""
    views = [(title, view(work).layout()) for title, view in _VIEWS.items()]
    tabs = pn.Tabs(*views, active=work.tab, dynamic=True, sizing_mode="stretch_width")
    saving = ui.html(name="saving")

    def remember_tab(event: Any) -> None:
        work.tab = event.new

    def show_saving() -> None:
        text = work.save_error or f"Every change is saved in {work.path}."
        saving.object = ui.paragraph(text, is_bad=bool(work.save_error))

    tabs.param.watch(remember_tab, "active")
    pn.state.add_periodic_callback(show_saving, 1000)
    show_saving()
    styles = {"max-width": "1300px", "margin": "0 auto"}
    return pn.Column(tabs, saving, sizing_mode="stretch_width", styles=styles)
