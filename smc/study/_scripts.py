"""The Slurm scripts. In a checkout `_slurm` holds links to `slurm/`; in a wheel, copies."""

import os
from importlib.resources import files
from pathlib import Path

from smc._core.atomic import atomic_path
from smc.errors import InvalidOptionError


def write_scripts(folder: str | os.PathLike[str], *, overwrite: bool) -> list[Path]:
    """Write the scripts into `folder`. One that has been edited is replaced only on request."""
    sources = sorted((files("smc.study") / "_slurm").iterdir(), key=lambda each: each.name)
    scripts = {Path(folder, each.name): each.read_bytes() for each in sources}
    for target, content in scripts.items():
        if not overwrite and target.exists() and target.read_bytes() != content:
            raise InvalidOptionError(
                f"{target} exists, and differs from smc's: choose another folder, or --overwrite."
            )
    Path(folder).mkdir(parents=True, exist_ok=True)
    for target, content in scripts.items():
        with atomic_path(target) as temporary:
            temporary.write_bytes(content)
        mode = target.stat().st_mode
        target.chmod(mode | (mode & 0o444) >> 2)  # Whoever may read it may run it.
    return list(scripts)
