"""Libraries that only some features need."""

from importlib import import_module
from typing import Any

from smc.errors import SMCError


class MissingLibraryError(SMCError, ImportError):
    """An optional library is not installed."""


def optional(module: str, purpose: str) -> Any:
    """The module, or an error that says how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingLibraryError(
            f"{purpose} need {package}. Install it with: pip install {package}"
        ) from error
