"""Chains, solutions and distributions taken apart into named arrays."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arguments import whole_number
from smc._core.arrays import as_real
from smc._core.distribution import Distribution
from smc._registry import class_of, kind_of
from smc._types import Array
from smc.chains._base import Chain
from smc.equations import Solution
from smc.errors import InvalidChainError, InvalidFileError, InvalidOptionError, SizeLimitError
from smc.formats._assembly.contents import FACTS, Contents, Matrix, dense
from smc.formats._assembly.kinds import SKIP_FREE

TAIL_MASS = 1e-12
MAX_PI_ENTRIES = 10**7
_MOST_LEVELS_SHOWN, _ENOUGH_STATES = 16, 100
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")


def is_distribution(obj: Any) -> bool:
    """Whether `obj` is a distribution over a chain's states."""
    return isinstance(obj, Distribution) and hasattr(obj, "chain")


def chain_contents(chain: Chain) -> Contents:
    """The arguments that rebuild the chain."""
    contents = Contents({}, {"kind": kind_of(chain)})
    for name, value in chain.arguments().items():
        if isinstance(value, np.ndarray) or sp.issparse(value):
            contents.arrays[name] = value
        elif isinstance(value, list):
            contents.arrays[name] = np.concatenate([block.ravel() for block in value] or [[0.0]])
            contents.arrays[f"{name}_shapes"] = np.array(
                [b.shape for b in value] or [(0, 0)], float
            )
        elif callable(value):
            raise InvalidOptionError(
                f"this chain's {name} is a function without end, and files hold only numbers. Give "
                "the chain levels or repeats_from, or save its distribution's levels as an array."
            )
        elif value is not None:
            contents.facts[name] = value
    return contents


def with_lists(items: dict[str, Any]) -> dict[str, Any]:
    """Make lists of blocks again, which are stored as their entries end to end and their shapes."""
    items = dict(items)
    for name in [name for name in items if f"{name}_shapes" in items]:
        entries, shapes = dense(items[name]).ravel(), dense(items.pop(f"{name}_shapes"))
        are_sizes = shapes.shape[1:] == (2,) and np.isin(shapes, np.arange(len(entries) + 1)).all()
        if not are_sizes or max(shapes.prod(1).sum(), 1) != len(entries):
            raise InvalidFileError(f"{name}_shapes does not fit {name}. Save the chain again.")
        shapes = shapes[shapes.all(1)].astype(int)
        pieces = np.split(entries, np.cumsum(shapes.prod(1)))
        items[name] = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=False)]
    return items


def solution_of(obj: Any) -> Solution | None:
    """`obj` if it is a solution, or the one of its own chain that a distribution came from."""
    solution = getattr(obj, "solution", obj)
    return solution if isinstance(solution, Solution) and solution.chain is obj.chain else None


def matrices_of(solution: Solution) -> dict[str, Array]:
    """Those of G, R and U that the solution has."""
    return {name: getattr(solution, name) for name in "GRU" if getattr(solution, name) is not None}


def results_of(obj: Any, levels: int | None) -> dict[str, Matrix]:
    """What a solution or distribution adds to its chain."""
    solution = solution_of(obj)
    matrices = {} if solution is None else matrices_of(solution)
    return matrices | {"pi": flat_pi(obj, levels)} if is_distribution(obj) else matrices


def flat_pi(distribution: Any, levels: int | None) -> Array:
    """The levels end to end, as SMCSolver gives them; by default up to a tail of TAIL_MASS."""
    if hasattr(distribution, "pi"):
        return distribution.pi
    if levels is None:
        try:
            levels = int(distribution.ppf(1 - TAIL_MASS)) + 1
        except SizeLimitError:
            levels = MAX_PI_ENTRIES + 1
    levels = int(min(levels, getattr(distribution.chain, "levels", None) or levels))
    if levels * len(distribution.level(min(levels - 1, 1))) > MAX_PI_ENTRIES:
        raise SizeLimitError(
            f"pi would have more than the limit of {MAX_PI_ENTRIES:,} entries. "
            "Ask for fewer levels, as in levels=1000."
        )
    if not hasattr(distribution.chain, "phases"):
        return np.concatenate([distribution.level(k) for k in range(levels)])
    above = distribution.levels(levels)[1:, : distribution.chain.phases]
    return np.concatenate([distribution.level(0), above.ravel()])


def checked_count(name: str, value: Any, most: float = np.inf) -> int | None:
    """An optional argument that counts from 1."""
    return None if value is None else whole_number(name, value, least=1, most=most)


def checked_arrays(obj: Any) -> dict[str, Matrix]:
    """The array, or mapping of names to arrays, that the user wants saved."""
    if not isinstance(obj, Mapping):
        return {"": _checked_array("what is saved", obj)}
    for name in obj or [""]:
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or name in FACTS:
            raise InvalidOptionError(
                f"{name!r} cannot name an array. A name is a letter and then letters, digits or "
                f"underscores, and none of {', '.join(FACTS)}."
            )
    return {name: _checked_array(name, value) for name, value in obj.items()}


def _checked_array(name: str, value: Any) -> Matrix:
    try:
        if sp.issparse(value) and value.ndim == 2:
            array = sp.csr_array(value, copy=True)
            array.data = as_real(name, array.data)
            array.sum_duplicates()
        else:
            array = np.atleast_1d(as_real(name, value))
    except InvalidChainError as error:
        raise InvalidOptionError(
            f"{error} Save a chain, a solution, a distribution or an array."
        ) from None
    if 0 in array.shape or array.ndim > 3:
        raise InvalidOptionError(
            f"{name} must be a vector, matrix or stack, but has shape {array.shape}."
        )
    if not np.isfinite(array.data if sp.issparse(array) else array).all():
        raise InvalidOptionError(
            f"{name} has entries that are NaN or infinite. Replace them first."
        )
    return array


def repeating_part(chain: Any) -> Matrix:
    """The one array that stands for the chain in a format without names."""
    if hasattr(chain, "matrix"):
        return chain.matrix
    if not hasattr(chain, "blocks"):
        raise InvalidOptionError(
            f"this format cannot hold a {kind_of(chain)} chain. Use .h5, .mat or .npz."
        )
    if has_own_boundary(chain):
        raise InvalidOptionError(
            "this format holds only the repeating blocks, so the chain's boundary would be lost. "
            "Use .h5, .mat, .npz or a folder, or save the blocks and the boundary one by one."
        )
    return chain.blocks


def has_own_boundary(chain: Any) -> bool:
    """Whether the boundary is other than the one that the blocks imply."""
    arguments = chain.arguments()
    own = {n: v for n, v in arguments.items() if n.startswith("boundary") and v is not None}
    if not own:
        return False
    reflecting = type(chain)(**arguments | dict.fromkeys(own))
    defaults = {name: getattr(reflecting, name) for name in own}
    return not all(
        np.shape(defaults[name]) == block.shape and np.allclose(defaults[name], block, 1e-14, 0)
        for name, block in own.items()
    )


def window_parts(chain: Any) -> dict[str, Matrix]:
    """A, and any boundary as B0, BN1 and B, as SMCSolver's window calls them."""
    kind = kind_of(chain)
    if kind not in SKIP_FREE or not has_own_boundary(chain):
        blocks = repeating_part(chain)
        return {"A": blocks if blocks.ndim == 3 else [blocks]}
    single, others = chain.boundary_down, chain.boundary_up
    if kind == "gim1":
        single, others = others, single
    return {"A": chain.blocks, "B0": chain.boundary_local, "BN1": single, "B": others}


def named_blocks(chain: Any) -> dict[str, Matrix]:
    """Every array of a chain by its argument's name, a default boundary included."""
    names = [*inspect.signature(class_of(kind_of(chain))).parameters, "blocks"]
    arrays = {name: getattr(chain, name, None) for name in names}
    return {n: a for n, a in arrays.items() if isinstance(a, np.ndarray) or sp.issparse(a)}


def main_blocks(chain: Any) -> dict[str, Matrix]:
    """What a picture of a chain shows: its matrix, or its blocks without those of the boundary."""
    arrays = named_blocks(chain)
    if "matrix" in arrays:
        return {"": arrays["matrix"]}
    if not arrays:
        return _first_levels(chain)
    shown = [name for name in arrays if name in ("down", "local", "up")] or ["blocks"]
    order = {"down": 0, "local": 1, "up": 2}
    return {name: arrays[name] for name in sorted(shown, key=lambda name: order.get(name, 3))}


def _first_levels(chain: Any) -> dict[str, Matrix]:
    """Of a chain whose blocks differ by level, the moves among its lowest levels."""
    cut = chain._cut(2)
    while cut.levels < _MOST_LEVELS_SHOWN and cut.offsets[-1] < _ENOUGH_STATES and not cut.ended:
        cut = chain._cut(2 * cut.levels)
    return {f"moves among levels 0 to {cut.levels - 1}": cut.matrix()[:, :-1]}
