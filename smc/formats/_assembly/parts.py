"""Models and results taken apart into named arrays."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._core.arguments import whole_number
from smc._core.arrays import as_real
from smc._core.distribution import Discrete
from smc._core.model import Model
from smc._core.result import QueueingResult, Result
from smc._core.states import StateDistribution
from smc._registry import entry_of, kind_of
from smc.chains._base import Chain, LevelChain
from smc.chains._finite import FiniteChain
from smc.equations import Solution
from smc.errors import InvalidChainError, InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import FACTS, FORMAT_VERSION, Contents, Matrix, dense
from smc.formats._assembly.description import described
from smc.formats._assembly.kinds import SKIP_FREE
from smc.formats._assembly.workspace import OWN_NAMES

_FIRST_LEVELS = 5
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")


class Parts(NamedTuple):
    """A model, and what was found for it. Each part is None where the whole has none."""

    model: Model | None = None
    solution: Solution | None = None
    # A distribution, or the measures of a queue or a network.
    answer: Result | None = None

    def results(self, levels: int | None = None) -> dict[str, Matrix]:
        """The arrays that the solution and the answer add to the model."""
        matrices = {} if self.solution is None else self.solution.arrays()
        return matrices if self.answer is None else matrices | self.answer.arrays(levels)


def parts_of(whole: object) -> Parts:
    """The parts of a model or of a result. Anything else has none."""
    if isinstance(whole, Model):
        return Parts(whole)
    if isinstance(whole, Solution):
        return Parts(whole.chain, whole)
    if isinstance(whole, StateDistribution):
        # The solution may be that of another chain, such as the repeating levels of this one.
        is_own = whole.solution is not None and whole.solution.chain is whole.chain
        return Parts(whole.chain, whole.solution if is_own else None, whole)
    if isinstance(whole, QueueingResult):
        return Parts(whole.model, None, whole)
    return Parts(answer=whole) if isinstance(whole, Result) else Parts()


def answer_facts(result: Result) -> dict[str, Any]:
    """The summary of a result, together with that of the solution behind it."""
    model, solution, found = parts_of(result)
    facts = {} if found is None else found.summary()
    if isinstance(found, Discrete) and "mean" in facts and not isinstance(model, FiniteChain):
        facts["pmf"] = found.pmf(np.arange(_FIRST_LEVELS))
    if isinstance(model, FiniteChain) and (model.sets or model.rewards):
        pi = result.arrays()["pi"]
        facts["probabilities"] = {name: float(pi[each].sum()) for name, each in model.sets.items()}
        facts["mean_rewards"] = {name: float(pi @ each) for name, each in model.rewards.items()}
    if solution is None:
        return facts
    if found is None:
        return solution.summary()
    # The solution says how the work was done, and `error_estimate` is that of its matrices.
    of_distribution = {name: facts[name] for name in ("truncation_error", "assumptions")}
    of_distribution["mean_error_estimate"] = facts["error_estimate"]
    return facts | solution.summary() | of_distribution


def labels_of(whole: object) -> Any:
    """The labels of the states, if `whole` is a finite chain that has some, or its result."""
    model = parts_of(whole).model
    return model.labels if isinstance(model, FiniteChain) else None


def model_contents(model: Model) -> Contents:
    """The arguments that rebuild the model.

    Chains that version 1 can hold are stored as it does, which every release and MATLAB can read.
    """
    arguments = {name: value for name, value in model.arguments().items() if value is not None}
    functions = [name for name, value in arguments.items() if callable(value)]
    if functions and not entry_of(model).is_exported:
        raise InvalidOptionError(
            "this chain is its rules, a function on unboundedly many states, so it cannot be "
            "saved. Save its distribution as an array, such as pi.csv, or a marginal of it."
        )
    if functions and isinstance(model, Chain):
        raise InvalidOptionError(
            f"the {functions[0]} blocks are a function of an unbounded level, so they cannot be "
            "saved. Give the chain levels or repeats_from, or save its distribution as an array, "
            "such as pi.csv."
        )
    has_blocks = isinstance(model, Chain) and not arguments.keys().isdisjoint(OWN_NAMES)
    if not (has_blocks and all(map(_fits_version_1, arguments, arguments.values()))):
        return described(model)
    contents = Contents({}, {"kind": kind_of(model), "format_version": FORMAT_VERSION})
    for name, value in arguments.items():
        if name not in OWN_NAMES:
            contents.facts[name] = value
        elif isinstance(value, list):
            contents.arrays[name] = np.concatenate([block.ravel() for block in value] or [[0.0]])
            contents.arrays[f"{name}_shapes"] = np.array(
                [b.shape for b in value] or [(0, 0)], float
            )
        else:
            contents.arrays[name] = value
    return contents


def _fits_version_1(name: str, value: Any) -> bool:
    if name not in OWN_NAMES:
        return name == "labels" or isinstance(value, int | float | str)
    if isinstance(value, list):
        return all(isinstance(block, np.ndarray) for block in value)
    return isinstance(value, np.ndarray) or sp.issparse(value)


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
        raise InvalidOptionError(f"{error} Save a model, a result or an array.") from None
    if 0 in array.shape or array.ndim > 3:
        raise InvalidOptionError(
            f"{name} must be a vector, matrix or stack, but has shape {array.shape}."
        )
    if not np.isfinite(array.data if sp.issparse(array) else array).all():
        raise InvalidOptionError(
            f"{name} has entries that are NaN or infinite. Replace them first."
        )
    return array


def repeating_part(model: Model) -> Matrix:
    """The one array that stands for a chain in a format without names."""
    arrays = model.arrays() if isinstance(model, Chain) else {}
    if "matrix" in arrays:
        return arrays["matrix"]
    if not isinstance(model, LevelChain) or "blocks" not in arrays:
        what = f"{kind_of(model)} chain" if isinstance(model, Chain) else type(model).__name__
        raise InvalidOptionError(f"this format cannot hold a {what}. Use .h5, .mat or .npz.")
    if has_own_boundary(model):
        raise InvalidOptionError(
            "this format holds only the repeating blocks, so the chain's boundary would be lost. "
            "Use .h5, .mat, .npz or a folder, or save the blocks and the boundary one by one."
        )
    return model.blocks


def has_own_boundary(chain: Any) -> bool:
    """Whether the boundary is other than the one that the blocks imply."""
    arguments = chain.arguments()
    own = {n: v for n, v in arguments.items() if n.startswith("boundary") and v is not None}
    if not own:
        return False
    reflecting = type(chain)(**arguments | dict.fromkeys(own))
    defaults = reflecting.arrays()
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


def model_arrays(model: Model) -> dict[str, Matrix]:
    """The matrices of a chain, or those of the processes and times in any other model."""
    return model.arrays() if isinstance(model, Chain) else described(model).arrays


def main_blocks(chain: Chain) -> dict[str, Matrix]:
    """What a picture of a chain shows: its matrix, or its blocks without those of the boundary."""
    arrays = chain.arrays()
    if "matrix" in arrays:
        return {"": arrays["matrix"]}
    if "local" in arrays:
        return {name: arrays[name] for name in ("down", "local", "up")}
    return {name: array for name, array in arrays.items() if not is_of_boundary(name)}


def is_of_boundary(name: str) -> bool:
    """Whether the array of this name belongs to the boundary of a chain, or the root of a tree."""
    return name.startswith(("boundary", "root"))
