"""The options of `solve`, checked."""

from numbers import Integral, Real
from typing import Any, NamedTuple

from smc._core.choices import require_choice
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


DEFAULTS = Settings()


def check(settings: Settings) -> None:
    """Refuse values that no chain could be solved with."""
    require_choice("method", settings.method, METHODS)
    require_choice("shift", settings.shift, SHIFTS)
    require_choice("dual", settings.dual, DUALS)
    gth, tol, callback = settings.gth, settings.tol, settings.callback
    if gth is not False and not (hasattr(gth, "__bool__") and gth in (0, 1)):
        raise InvalidOptionError(f"gth must be True or False, not {gth!r}.")
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InvalidOptionError(f"tol must be a number between 0 and 1, not {tol!r}.")
    for name, count in (("max_iter", settings.max_iter), ("max_roots", settings.max_roots)):
        if count is not None and not (isinstance(count, Integral) and int(count) > 0):
            raise InvalidOptionError(f"{name} must be a positive integer, not {count!r}.")
    if callback is not None and not callable(callback):
        raise InvalidOptionError(f"callback must be a function of (iteration, error): {callback!r}")
    if gth and settings.shift not in ("auto", "none"):
        raise InvalidOptionError(
            f"gth=True needs nonnegative blocks, which shift={settings.shift!r} would destroy. "
            "Use either gth=True or a shift."
        )
