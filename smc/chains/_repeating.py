"""What the stationary distribution asks of a chain whose blocks repeat."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smc._core.diagnostics import Diagnostics


class RepeatingBlocks:
    """A base of QBD, M/G/1, GI/M/1, non-skip-free and tree-like chains."""

    # For the message on a transient chain, whose blocks may only be in the wrong order.
    _order_of_blocks: str

    def _amended(self, pi: Any, diagnostics: Diagnostics) -> Diagnostics:
        """The diagnostics of `pi`. A chain whose blocks were computed adds their error."""
        return diagnostics
