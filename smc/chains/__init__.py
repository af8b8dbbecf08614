"""What the user states, and all checking of it. `smc/_registry.py` lists the classes."""

from typing import TYPE_CHECKING

from smc import _lazy, _registry

if TYPE_CHECKING:
    from smc.chains._finite import FiniteChain
    from smc.chains._fluid import FluidQueue
    from smc.chains._level_dependent import LevelDependentQBD
    from smc.chains._non_skip_free import NonSkipFree
    from smc.chains._skip_free import GIM1, MG1, QBD
    from smc.chains._tree import TreeLike

__all__ = sorted(_registry.chain_modules())
__getattr__, __dir__ = _lazy.lazy_exports(__name__, _registry.chain_modules())
