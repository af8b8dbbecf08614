"""What the formats with named variables share: telling facts from arrays, and storing labels."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from smc._registry import MODEL_CLASSES
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import FACTS, LATEST_VERSION, Contents, as_numbers
from smc.formats._assembly.kinds import CHAIN_KINDS


def as_contents(variables: dict[str, Any], format: str) -> Contents:
    """Sort a file's strings and arrays. Facts are believed only beside a format version."""
    facts = {}
    if "format_version" in variables and "kind" in variables:
        facts = {name: plain(variables.pop(name)) for name in FACTS if name in variables}
        require_known_version(facts.pop("format_version"))
        if facts["kind"] in MODEL_CLASSES and "description" in variables:
            facts["description"] = plain(variables.pop("description"))
        if facts["kind"] in CHAIN_KINDS and "fact_names" in variables:
            names = str(plain(variables.pop("fact_names"))).split(",")
            facts |= {name: plain(variables.pop(name)) for name in names if name in variables}
    if "labels" in facts:
        facts["labels"] = labels_from(facts["labels"])
    contents = Contents({}, facts, format)
    for name, value in variables.items():
        if (numbers := as_numbers(value)) is not None:
            contents.arrays[name] = numbers
        elif 0 not in getattr(value, "shape", ()):
            contents.unusable.append(name)
    return contents


def plain(value: Any) -> Any:
    """A stored string or number as Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    if not isinstance(value, bytes | str | int | float):
        raise InvalidFileError("what the file says of its contents is damaged. Save it again.")
    return value.decode() if isinstance(value, bytes) else value


def require_known_version(version: Any) -> None:
    """Refuse a file from a later release."""
    if version not in range(1, LATEST_VERSION + 1):
        raise InvalidFileError(
            f"the file has format version {version}, but this smc reads versions up to "
            f"{LATEST_VERSION}. Upgrade smcsolver."
        )


def labels_as_text(labels: Iterable[Any]) -> str:
    """The labels of a finite chain as JSON, where tuples are lists."""

    def simpler(label: Any) -> Any:
        if isinstance(label, np.generic | np.ndarray) and label.dtype.kind in "biufU":
            return label.tolist()
        raise InvalidOptionError(
            f"a label holds a {type(label).__name__}, but files take only numbers, strings and "
            "tuples of them. Save FiniteChain(chain.matrix, labels=map(str, chain.labels))."
        )

    return json.dumps(list(labels), default=simpler, separators=(",", ":"))


def labels_from(text: str) -> tuple[Any, ...]:
    """The inverse of `labels_as_text`."""

    def hashable(label: Any) -> Any:
        return tuple(map(hashable, label)) if isinstance(label, list) else label

    return tuple(hashable(json.loads(text)))
