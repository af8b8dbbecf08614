"""The options of `solve`, checked."""

import operator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from smc._core.arguments import require_choice, whole_number
from smc._types import Callback
from smc.errors import InvalidOptionError

METHODS = (
    "auto",
    "cr",
    "lr",
    "natural",
    "traditional",
    "u-based",
    "anderson",
    "newton",
    "sign",
    "balzer",
    "schur",
    "doubling",
    "ramaswami",
    "ght",
    "explicit",
)
SHIFTS = ("auto", "none", "one", "tau", "double")
DUALS = ("auto", "none", "ramaswami", "bright", "both")


class Settings(NamedTuple):
    """The arguments of `solve` but the chain. None leaves a choice to the method."""

    method: str = "auto"
    shift: str = "auto"
    dual: str = "auto"
    gth: bool = False
    tol: float | None = None
    max_iter: int | None = None
    start: Any = None
    callback: Callback | None = None
    max_roots: int | None = None
    max_down: int = 1  # no option: the levels that were regrouped into one, for "ght"

    def tolerance(self, default: float) -> float:
        return default if self.tol is None else float(self.tol)

    def iterations(self, default: int) -> int:
        return default if self.max_iter is None else min(int(self.max_iter), 2**62)

    def are_default_but_for_start(self) -> bool:
        """Whether the choice of method was left to smc; a start or a callback does not bind it."""
        return self._replace(start=None, callback=None, max_down=1) == DEFAULTS


DEFAULTS = Settings()


def checked_settings(*options: Any) -> Settings:
    """The options of `solve`, in its order. Refuses values that no chain could be solved with."""
    settings = Settings(*options)
    if all(map(operator.is_, options, DEFAULTS)):
        return DEFAULTS
    require_choice("method", settings.method, METHODS)
    require_choice("shift", settings.shift, SHIFTS)
    require_choice("dual", settings.dual, DUALS)
    gth, tol, callback = settings.gth, settings.tol, settings.callback
    if gth is not False and not (isinstance(gth, Real | np.bool_) and gth in (0, 1)):
        raise InvalidOptionError(f"gth must be True or False, not {gth!r}.")
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InvalidOptionError(f"tol must be a number between 0 and 1, not {tol!r}.")
    for name in ("max_iter", "max_roots"):
        if (count := getattr(settings, name)) is not None:
            whole: dict[str, Any] = {name: whole_number(name, count, least=1)}
            settings = settings._replace(**whole)
    if callback is not None and not callable(callback):
        raise InvalidOptionError(f"callback must be a function of (iteration, error): {callback!r}")
    if gth and settings.shift not in ("auto", "none"):
        raise InvalidOptionError(
            f"gth=True needs nonnegative blocks, which shift={settings.shift!r} would destroy. "
            "Use either gth=True or a shift."
        )
    return settings
