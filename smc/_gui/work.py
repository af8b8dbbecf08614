"""What the user has stated in the three views, and the file that keeps it."""

from __future__ import annotations

import threading
from collections import deque
from pathlib import Path
from typing import Any

from smc._core.atomic import atomic_path
from smc._gui import blocks, drawing, sizing
from smc._gui.jobs import Job
from smc.errors import InvalidFileError, SMCError
from smc.formats._assembly.contents import damage_reported, naming
from smc.formats._binary import hdf5

SUFFIX = ".smcwork"
FORMAT, FORMAT_VERSION = "smc workbench", 1
_UNDO_STEPS = 100
_SECONDS_TO_SAVE = 0.5

State = dict[str, Any]


class Work:
    """The state of each view is a dict that is never changed, but replaced. So undo is cheap.

    All pages share one `Work`, which therefore outlives a reload. Each change is saved to `path`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.states: dict[str, State] = {
            "blocks": blocks.initial_state(),
            "network": drawing.initial_state(),
            "queue": sizing.initial_state(),
        }
        if path.exists():
            for view, stored in read(path).items():
                self.states[view] = self.states[view] | stored
        self.jobs = {name: Job() for name in ("blocks", "network", "series", "queue", "fit")}
        self.tab, self.save_error = 0, ""
        self._earlier: dict[str, deque[State]] = {v: deque(maxlen=_UNDO_STEPS) for v in self.states}
        self._saving, self._timer = threading.Lock(), threading.Timer(0, self.save)
        self._is_saved = True

    def change(self, view: str, *, can_undo: bool = True, **changes: Any) -> None:
        """Replace some entries of a view's state."""
        if can_undo:
            self._earlier[view].append(self.states[view])
        self._replace(view, self.states[view] | changes)

    def undo(self, view: str) -> None:
        """Go back to the state before the last change, if there is one."""
        if self._earlier[view]:
            self._replace(view, self._earlier[view].pop())

    def _replace(self, view: str, state: State) -> None:
        self.states, self._is_saved = self.states | {view: state}, False
        self._timer.cancel()
        self._timer = threading.Timer(_SECONDS_TO_SAVE, self.save)
        self._timer.start()

    def save(self) -> None:
        """Write the file if anything has changed. The page shows why that failed, if it did."""
        with self._saving:
            if self._is_saved:
                return
            self._is_saved = True
            try:
                with atomic_path(self.path) as temporary:
                    hdf5.write_data(temporary, self.states, FORMAT, FORMAT_VERSION)
                self.save_error = ""
            except (OSError, SMCError) as error:
                self.save_error, self._is_saved = f"The work could not be saved: {error}", False

    def close(self) -> None:
        """End all solves, and save."""
        self._timer.cancel()
        for job in self.jobs.values():
            job.stop()
        self.save()


def read(path: Path) -> dict[str, State]:
    """The states in a workbench file."""
    with naming(path), damage_reported("workbench file"):
        states = hdf5.read_data(path, FORMAT, FORMAT_VERSION)
        if states.keys() - {"blocks", "network", "queue"}:
            raise InvalidFileError("this workbench file has unknown views. Upgrade smcsolver.")
        return {view: dict(state) for view, state in states.items()}
