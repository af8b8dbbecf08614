"""Uploads and downloads pass through temporary files, since smc reads and writes paths."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import smc
from smc.errors import SMCError


@contextmanager
def uploaded(name: str, data: bytes) -> Iterator[Path]:
    """A path that holds `data`. Errors name the user's file, and not that path."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload" + re.sub(r"[^\w.]", "", Path(name).suffix)[:12])
        path.write_bytes(data)
        try:
            yield path
        except SMCError as error:
            error.args = (str(error).replace(str(path), name),)
            raise


def saved(obj: Any, suffix: str) -> bytes:
    """The file that `smc.save` writes."""
    with tempfile.TemporaryDirectory() as folder:
        smc.save(path := Path(folder, f"saved{suffix}"), obj)
        return path.read_bytes()
