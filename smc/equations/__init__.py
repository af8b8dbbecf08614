"""The matrices G, R and U: the algorithms, their shifts and duals, and the automatic choice."""

from typing import TYPE_CHECKING

from smc._lazy import lazy_exports

if TYPE_CHECKING:
    from smc.equations._accuracy.residual import r_from_u, residual, u_from_g
    from smc.equations._caudal import caudal
    from smc.equations._settings import DUALS, METHODS, SHIFTS
    from smc.equations._solution import Solution
    from smc.equations._solve import solve
    from smc.equations._transforms.public import Dual, Shifted, dual, shift

__all__ = [
    "DUALS",
    "METHODS",
    "SHIFTS",
    "Dual",
    "Shifted",
    "Solution",
    "caudal",
    "dual",
    "r_from_u",
    "residual",
    "shift",
    "solve",
    "u_from_g",
]

_MODULES = {
    "_accuracy.residual": ("r_from_u", "residual", "u_from_g"),
    "_caudal": ("caudal",),
    "_settings": ("DUALS", "METHODS", "SHIFTS"),
    "_solution": ("Solution",),
    "_solve": ("solve",),
    "_transforms.public": ("Dual", "Shifted", "dual", "shift"),
}
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {name: f"{__name__}.{module}" for module, names in _MODULES.items() for name in names},
    )
