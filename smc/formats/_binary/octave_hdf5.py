"""Octave's `save -hdf5`: a group for each variable, with its `type` and its transposed `value`."""

from collections.abc import Iterator
from typing import Any

import h5py
import scipy.sparse as sp

from smc.formats._assembly.contents import require_backed
from smc.formats._binary.datasets import members, values
from smc.formats._binary.mat import blocks_first, stack_of

_DEEPEST = 4


def variables(group: h5py.Group, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The variables by name, as in a MATLAB workspace; None for one that is no real array."""
    for name, node in members(group).items():
        parts = members(node) if isinstance(node, h5py.Group) else {}
        if not {"type", "value"} <= parts.keys() or parts["type"].dtype.kind != "S":
            continue
        kind, value = values(parts["type"]).item().decode(), parts["value"]
        if kind == "scalar struct" and depth < _DEEPEST:
            yield from variables(value, f"{prefix}{name}.", depth + 1)
        elif kind == "cell" and depth < _DEEPEST:
            cells = dict(variables(value, "", depth + 1))
            yield prefix + name, stack_of([cells[key] for key in sorted(cells)])
        elif kind == "sparse matrix":
            yield prefix + name, _sparse({n: values(d).ravel() for n, d in members(value).items()})
        elif kind.endswith(("matrix", "scalar")) and isinstance(value, h5py.Dataset):
            is_array = value.dtype.kind in "iuf" and "OCTAVE_EMPTY_MATRIX" not in node.attrs
            array = values(value).T if is_array else None
            yield (
                prefix + name,
                None if array is None else blocks_first(array.reshape(array.shape or (1, 1))),
            )
        else:
            yield prefix + name, None


def _sparse(parts: dict[str, Any]) -> Any:
    shape = (int(parts["nr"][0]), int(parts["nc"][0]))
    require_backed(shape, len(parts["data"]))
    return sp.csc_array((parts["data"], parts["ridx"], parts["cidx"]), shape=shape)
