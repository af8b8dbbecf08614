"""The names by which files and users call the chain classes."""

from typing import Any

from smc._registry import chain_kinds
from smc.errors import InvalidOptionError

CHAIN_KINDS = chain_kinds()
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
