"""The `rng` argument."""

from __future__ import annotations

from typing import Any

import numpy as np

from smc.errors import InvalidOptionError


def generator(rng: Any) -> np.random.Generator:
    """A generator from a seed or a generator, or a fresh one from None."""
    if isinstance(rng, np.random.RandomState):  # the older generator, which scipy.stats takes too
        rng = rng.randint(2**32, size=4, dtype=np.uint64)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InvalidOptionError(
            f"rng must be a whole number from 0 on, or a numpy.random.Generator, not {rng!r}."
        ) from None
