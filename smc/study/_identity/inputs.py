"""The files that a user's code reads, and their hashes.

A file goes by a name that survives a move of the project: "./rates.txt" if it was opened from
the current folder, "rates.txt" if from the study's folder, and otherwise its absolute path.
"""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from smc.errors import InvalidOptionError
from smc.study._identity.sources import digest

# The hash of each file by its name.
Inputs = dict[str, str]
# In place of the hash of a file that the code itself writes, and that is therefore no input.
WRITTEN = "written"
# Before the hash of a file that was read after another program had run, which may have written it.
UNSURE = "unsure:"


def hash_of(path: Path) -> str | None:
    """The hash of a regular file, or None if there is none to read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def name_of(path: Path, folder: Path) -> str:
    """The name of a file at an absolute path."""
    return str(path).removeprefix(f"{folder}{os.sep}")


def declared_inputs(patterns: Iterable[str], folder: Path, output: Path) -> Inputs:
    """The hashes of the files, folders and patterns that a study lists as its `inputs`."""
    found = {}
    for pattern in patterns:
        name = name_of(folder / pattern, folder)
        if output.is_relative_to((folder / pattern).resolve()):
            raise InvalidOptionError(
                f"inputs names {pattern!r}, which holds the output and so changes with every run. "
                "Name the data files, or write the output elsewhere."
            )
        if (content := _hash_by_name(name, folder)) is None:
            raise InvalidOptionError(
                f"inputs names {pattern!r}, and there is no such file to read. "
                f"Paths start from the study's folder, {folder}."
            )
        found[name] = content
    return found


def _hash_by_name(name: str, folder: Path) -> str | None:
    """For a folder or a pattern, the hash covers the names and contents of all its files."""
    path = Path(name) if name.startswith("./") else folder / name
    if path.is_dir():
        members = {str(each.relative_to(path)): each for each in path.rglob("*")}
    elif not os.path.lexists(path) and glob.escape(name) != name:
        matches = glob.glob(name, root_dir=folder, recursive=True)  # noqa: PTH207
        if not (members := {each: folder / each for each in matches}):
            return None
    else:
        return hash_of(path)
    hashes = {key: hash_of(each) for key, each in members.items() if "__pycache__" not in key}
    return digest(json.dumps(sorted(item for item in hashes.items() if item[1])))


def changed_inputs(known: Mapping[str, str], folder: Path) -> dict[str, str | None]:
    """The files that have changed, with their hashes now. Those that are gone have None."""
    read = (name for name, content in known.items() if content != WRITTEN)
    now = {name: _hash_by_name(name, folder) for name in read}
    return {name: each for name, each in now.items() if each != known[name].removeprefix(UNSURE)}


def add_inputs(known: Inputs, more: Mapping[str, str]) -> list[str]:
    """Add `more` to `known`, and give the names of the files on which they disagree."""
    disagreeing = []
    for name, content in more.items():
        before = known.setdefault(name, content)
        if before.removeprefix(UNSURE) == content.removeprefix(UNSURE):
            if before != content:
                known[name] = content.removeprefix(UNSURE)
        elif WRITTEN in (before, content) or UNSURE in before + content:
            known[name] = WRITTEN
        else:
            disagreeing.append(name)
    return disagreeing
