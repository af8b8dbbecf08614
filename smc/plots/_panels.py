"""Which matrices a picture of blocks shows, and how a large one is shrunk."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._core.arguments import require_choice
from smc._core.model import QueueingModel
from smc.chains._base import Chain
from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import side_by_side
from smc.formats._assembly.parts import (
    checked_arrays,
    main_blocks,
    model_arrays,
    parts_of,
)

_MAX_PANELS = 150


class Panels(NamedTuple):
    """Matrices of one size, with their titles."""

    matrices: list[Any]
    titles: list[str]


def panels_of(obj: Any, name: str | None) -> Panels:
    """The part `name` of `obj`; by default the repeating blocks, or G, R and U."""
    model, solution, _ = parts_of(obj)
    if model is not None:
        chain = model.chain if isinstance(model, QueueingModel) else model
        results = {} if solution is None else solution.arrays()
        if isinstance(chain, Chain):
            parts, shown = chain.arrays() | results, results or main_blocks(chain)
        else:
            parts = model_arrays(chain)
            shown = {name: array for name, array in parts.items() if array.ndim > 1}
        if not shown:
            raise InvalidOptionError(f"a {type(model).__name__} has no matrices to draw.")
    else:
        parts = shown = checked_arrays(obj)
    if name is not None:
        require_choice("name", name, list(parts))
        shown = {name: parts[name]}
    panels = Panels([], [])
    for title, array in shown.items():
        if np.prod(array.shape[:-2]) > _MAX_PANELS:
            stack = array.reshape(-1, *array.shape[-2:])
            return Panels([side_by_side(stack)], [f"{len(stack):,} blocks side by side"])
        for index in np.ndindex(array.shape[:-2]):
            panels.matrices.append(
                array[index] if index else array if array.ndim == 2 else array[None]
            )
            panels.titles.append(f"{title}{list(index)}" if index else title)
    if len({matrix.shape for matrix in panels.matrices}) > 1:
        raise InvalidOptionError(f"{', '.join(shown)} differ in size. Choose one by its name.")
    return panels


def pooled(matrix: Any, steps: tuple[int, int]) -> Any:
    """The largest absolute value in each rectangle of `steps` entries, with zeros masked."""
    if steps == (1, 1) and not sp.issparse(matrix):
        return np.ma.masked_equal(np.abs(matrix), 0)
    entries = sp.coo_array(matrix)
    image = np.zeros([-(-side // step) for side, step in zip(matrix.shape, steps, strict=True)])
    np.maximum.at(image, (entries.row // steps[0], entries.col // steps[1]), np.abs(entries.data))
    return np.ma.masked_equal(image, 0)
