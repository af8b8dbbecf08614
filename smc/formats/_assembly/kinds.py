"""The names by which files and users call the chain classes."""

from typing import Any

from smc import chains
from smc.errors import InvalidOptionError

_CLASSES = {
    "qbd": "QBD",
    "mg1": "MG1",
    "gim1": "GIM1",
    "non-skip-free": "NonSkipFree",
    "tree-like": "TreeLike",
    "finite": "FiniteChain",
}
CHAIN_KINDS = tuple(_CLASSES)
SKIP_FREE = ("qbd", "mg1", "gim1")
ARRAY_KINDS = ("matrix", "blocks", "vector", "arrays")
KINDS = (*CHAIN_KINDS, "chain", *ARRAY_KINDS)

_SPELLINGS = {"gm1": "gim1", "nsf": "non-skip-free", "tree": "tree-like", "finitechain": "finite"}
_SPELLINGS |= {kind.replace("-", ""): kind for kind in KINDS}


def checked_kind(kind: Any) -> str | None:
    """`kind` as KINDS spells it; "M/G/1" and "NonSkipFree" will do as well."""
    letters = "".join(filter(str.isalnum, str(kind).lower()))
    if kind is None or letters in _SPELLINGS:
        return _SPELLINGS.get(letters)
    raise InvalidOptionError(f"there is no kind {kind!r}. Choose from {', '.join(KINDS)}.")


def class_of(kind: str) -> Any:
    """The chain class of this kind."""
    return getattr(chains, _CLASSES[kind])


def kind_of(chain: Any) -> str:
    """The kind of a chain."""
    names = {cls.__name__ for cls in type(chain).__mro__}
    return next(kind for kind, name in _CLASSES.items() if name in names)
