"""Refusing a misspelt name."""

from collections.abc import Collection

from smc._core.arguments import suggestion
from smc.errors import InvalidOptionError


def require_known(name: object, known: Collection[str], what: str) -> None:
    """Raise unless `name` is in `known`, giving the nearest name that is."""
    if isinstance(name, str) and name in known:
        return
    choices = f"The choices are {', '.join(known)}." if known else "There is none to choose from."
    raise InvalidOptionError(f"unknown {what} {name!r}.{suggestion(name, known)} {choices}")


def require_column_name(name: object, what: str) -> None:
    """Raise unless `name` can name an HDF5 dataset."""
    if not isinstance(name, str) or name in ("", ".") or "/" in name or not name.isprintable():
        raise InvalidOptionError(
            f"{name!r} cannot name {what}: give it a printable name without a slash."
        )
