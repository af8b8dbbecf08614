"""Reading a study's TOML file, and refusing what is nested without end."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smc.errors import InvalidFileError, InvalidOptionError, SizeLimitError

MAX_DEPTH = 64
_TOO_DEEP = f"has lists or tables nested more than {MAX_DEPTH} deep: flatten them."
_NESTING = (list, tuple, dict)


def read_toml(file: Path) -> tuple[str, dict[str, Any]]:
    content = file.read_bytes()
    # Bytes of another code page do no harm in a comment.
    text = content.decode(json.detect_encoding(content), errors="replace")
    try:
        keys = tomllib.loads(re.sub("\r\n?", "\n", text))
    except tomllib.TOMLDecodeError as error:
        raise InvalidFileError(f"{file} is not valid TOML: {error}.") from None
    except RecursionError:
        raise InvalidFileError(f"{file} {_TOO_DEEP}") from None
    if _is_too_deep(keys):
        raise InvalidFileError(f"{file} {_TOO_DEEP}")
    if unreadable := next((each for each in repr(keys).split("'") if "\ufffd" in each), None):
        raise InvalidFileError(
            f"{file} has letters of an unknown encoding in {unreadable!r}: save it as UTF-8."
        )
    return text, keys


def refuse_misplaced(keys: Mapping[str, Any]) -> None:
    """In TOML a line added at the end of the file lands in its last table."""
    if "seed" not in keys:
        for table in ("solver", "stationary", "measures"):  # A model may have a parameter `seed`.
            entries = keys.get(table)
            if isinstance(entries, dict) and isinstance(entries.get("seed"), int):
                raise InvalidOptionError(f"seed is inside [{table}]: move it above all tables.")
    for table, entries in keys.items():
        for key in ("measures", "checkpoint_seconds", "timeout_seconds", "check_seconds"):
            if isinstance(entries, dict) and key in entries:
                raise InvalidOptionError(f"{key} is inside [{table}]: move it above all tables.")


def refuse_deep_nesting(name: str, value: object) -> None:
    if _is_too_deep(value):
        raise SizeLimitError(f"{name} {_TOO_DEEP}")


def _is_too_deep(value: object) -> bool:
    layer: list[Any] = [value] if isinstance(value, _NESTING) else []
    for _ in range(MAX_DEPTH):
        inner = (each for outer in layer for each in _members(outer))
        layer = list({id(each): each for each in inner if isinstance(each, _NESTING)}.values())
    return bool(layer)


def _members(container: Any) -> Any:
    return container.values() if isinstance(container, dict) else container
