"""Version 2 of saved files: any model, as a JSON description beside its named arrays.

A description holds only data. A class is named by its kind in the registry, and built again by its
constructor, which checks everything as it does for a user's arguments. See docs/formats.md.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.model import Model
from smc._registry import MODEL_CLASSES, class_of, kind_of
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import Contents, Matrix, damage_reported, dense
from smc.models._processes.stated_times import is_general
from smc.models._processes.stored_times import describe_time, time_from_description

DESCRIBED_VERSION = 2
# MATLAB's names have at most 63 characters.
_LONGEST_NAME = 56


def described(model: Model) -> Contents:
    """The model's arrays, each named after the arguments that lead to it, and its description."""
    contents = encoded(model)
    contents.facts |= {"kind": kind_of(model), "format_version": DESCRIBED_VERSION}
    return contents


def encoded(value: Any) -> Contents:
    """The same for any numbers, words, arrays and models, in any dicts, lists and tuples."""
    arrays: dict[str, Matrix] = {}
    text = json.dumps(_encoded(value, (), arrays), separators=(",", ":"), allow_nan=False)
    return Contents(arrays, {"description": text})


def decoded(contents: Contents) -> Any:
    """The inverse of `encoded`."""
    return _decoded(json.loads(contents.facts["description"]), contents.arrays)


def _encoded(value: Any, path: tuple[str, ...], arrays: dict[str, Matrix]) -> Any:
    """`value` as JSON data. A JSON list stands for a tuple, and all else is tagged by a key."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return _stored_array(value, path, arrays)
    if isinstance(value, Model):
        given = value.arguments().items()
        arguments = {name: _encoded(each, (*path, name), arrays) for name, each in given}
        return {"kind": kind_of(value), "arguments": arguments}
    if isinstance(value, Mapping):
        pairs = (
            [_encoded(key, path, arrays), _encoded(each, (*path, str(key)), arrays)]
            for key, each in value.items()
        )
        return {"items": list(pairs)}
    if isinstance(value, Sequence):
        items = [_encoded(each, (*path, str(i)), arrays) for i, each in enumerate(value)]
        return items if isinstance(value, tuple) else {"list": items}
    if is_general(value):
        return {"time": describe_time(value, path[-1])}
    raise InvalidOptionError(
        f"the argument {path[0]} holds a {type(value).__name__}, and files hold only numbers, "
        "words, tuples and smc's own models."
    )


def _stored_array(array: Matrix, path: tuple[str, ...], arrays: dict[str, Matrix]) -> Any:
    facts = {"shape": array.shape, "sparse": sp.issparse(array), "whole": array.dtype.kind in "iu"}
    if 0 in array.shape:
        return {"array": None} | facts
    letters = "".join(c if c.isascii() and c.isalnum() else "_" for c in "_".join(path))
    name = letters[:_LONGEST_NAME]
    if name in arrays:
        name = f"{name}_{len(arrays)}"
    if sp.issparse(array):
        arrays[name] = sp.csr_array(array, dtype=float)
    else:
        stack = array.reshape(-1, *array.shape[-2:]) if array.ndim > 3 else np.atleast_1d(array)
        arrays[name] = np.asarray(stack, float)
    return {"array": name} | facts


def rebuilt(contents: Contents) -> Model:
    """The inverse of `described`."""
    with damage_reported("description of a model"):
        model = decoded(contents)
        if not isinstance(model, Model):
            raise ValueError("it describes no model")
        return model


def _decoded(item: Any, arrays: dict[str, Matrix]) -> Any:
    match item:
        case list():
            return tuple(_decoded(each, arrays) for each in item)
        case {"float": str(text)}:
            return float(text)
        case {"time": dict(description)}:
            return time_from_description(description)
        case {"list": list(items)}:
            return [_decoded(each, arrays) for each in items]
        case {"items": list(pairs)}:
            return {_decoded(key, arrays): _decoded(each, arrays) for key, each in pairs}
        case {"array": name, "shape": list(shape), "sparse": bool(sparse), "whole": bool(whole)}:
            array = np.zeros(0) if name is None else arrays[name]
            array = (array if sparse else dense(array)).reshape(shape)
            return sp.csr_array(array) if sparse else array.astype(int if whole else float)
        case {"kind": str(kind), "arguments": dict(arguments)}:
            if kind not in MODEL_CLASSES:
                raise InvalidFileError(
                    f"this smc knows no model of kind {kind!r}. Upgrade smcsolver."
                )
            return class_of(kind)(**{n: _decoded(each, arrays) for n, each in arguments.items()})
        case dict():
            raise ValueError(f"an item has the unknown keys {sorted(item)}")
    return item
