"""Structured Markov chains: state a chain, `solve` it, take its `stationary` distribution."""

from typing import TYPE_CHECKING

from smc import _lazy, _registry, _released
from smc._version import __version__

if TYPE_CHECKING:
    from smc import (
        chains,
        distribution,
        equations,
        finite,
        fit,
        formats,
        models,
        plots,
        study,
        timing,
    )
    from smc._core.diagnostics import Diagnostics
    from smc.chains import (
        GIM1,
        MG1,
        QBD,
        FiniteChain,
        FluidQueue,
        LevelDependentQBD,
        NonSkipFree,
        TreeLike,
    )
    from smc.distribution import FluidDistribution, LevelDistribution, TreeDistribution, stationary
    from smc.equations import Solution, caudal, solve
    from smc.errors import (
        ConvergenceError,
        InvalidChainError,
        InvalidFileError,
        InvalidOptionError,
        NotErgodicError,
        SizeLimitError,
        SMCError,
        UnverifiedWarning,
    )
    from smc.finite import FiniteDistribution
    from smc.formats import load, save
    from smc.timing import (
        accumulated_reward,
        first_passage,
        hitting_probabilities,
        hitting_times,
        mean_passage_times,
        periodic_steady_state,
        quasi_stationary,
        simulate,
        transient,
        transition_matrix,
    )
    from smc.trace import Trace

_EXPORTS = {
    "smc._core.diagnostics": ("Diagnostics",),
    "smc.distribution": (
        "FluidDistribution",
        "LevelDistribution",
        "TreeDistribution",
        "stationary",
    ),
    "smc.equations": ("Solution", "caudal", "solve"),
    "smc.errors": (
        "ConvergenceError",
        "InvalidChainError",
        "InvalidFileError",
        "InvalidOptionError",
        "NotErgodicError",
        "SMCError",
        "SizeLimitError",
        "UnverifiedWarning",
    ),
    "smc.finite": ("FiniteDistribution",),
    "smc.formats": ("load", "save"),
    "smc.timing": (
        "accumulated_reward",
        "first_passage",
        "hitting_probabilities",
        "hitting_times",
        "mean_passage_times",
        "periodic_steady_state",
        "quasi_stationary",
        "simulate",
        "transient",
        "transition_matrix",
    ),
    "smc.trace": ("Trace",),
}
_SUBMODULES = (
    "chains", "distribution", "equations", "errors", "finite", "fit", "formats", "models",
    "plots",
    "study", "timing", "trace",
)  # fmt: skip
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
_MODULE_OF |= _registry.chain_modules()

__all__ = sorted([*_MODULE_OF, "__version__", "equations", "finite"])
__getattr__, __dir__ = _lazy.lazy_exports(
    __name__, _MODULE_OF | {name: f"smc.{name}" for name in _SUBMODULES}
)
_released.keep_moved_modules_importable()
