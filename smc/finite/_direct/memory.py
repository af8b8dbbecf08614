"""The memory that this process may use, which limits the fill of an elimination."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# Where the system does not tell.
_ASSUMED_BYTES = 8e9


def allowed_bytes() -> float:
    """The least of the machine's memory, the process's limit and that of its control groups.

    What is free at the moment is not looked at, so that a chain always gets the same method.
    """
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_limits_of_groups()]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return float(min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES))


def _limits_of_groups(root: Path = Path("/")) -> list[int]:
    """Containers and Slurm's jobs set theirs on the process's group, or on one above it."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # A group without a limit says "max".
                    file = root / "sys/fs/cgroup" / controllers / folder / name
                    limits.append(int(file.read_text()))
    return limits
