"""What a run is asked to do."""

import os
from dataclasses import dataclass
from pathlib import Path

from smc._core.arguments import whole_number
from smc.errors import InvalidOptionError
from smc.study._definition.shards import Shard
from smc.study._execution.blas import default_threads

MAX_JOBS = 1024


@dataclass(frozen=True)
class Request:
    """The arguments of `smc.study.run`, checked. `name` is the output as it was given."""

    output: Path
    name: str
    jobs: int | None
    threads: int
    shard: Shard | None
    retry_failed: bool
    reuse: bool
    overwrite: bool


def checked_request(
    output: str | os.PathLike[str],
    jobs: int | None,
    threads: int | None,
    shard: tuple[int, int] | None,
    *,
    retry_failed: bool,
    reuse: bool,
    overwrite: bool,
) -> Request:
    if reuse and overwrite:
        raise InvalidOptionError("--reuse keeps points and --overwrite discards them: give one.")
    return Request(
        output=Path(output).resolve(),  # Before any user code can change the current folder.
        name=os.fspath(output),
        jobs=None if jobs is None else whole_number("jobs", jobs, least=1, most=MAX_JOBS),
        threads=whole_number(
            "threads", default_threads() if threads is None else threads, least=1, most=MAX_JOBS
        ),
        shard=None if shard is None else Shard.parse(shard),
        retry_failed=retry_failed,
        reuse=reuse,
        overwrite=overwrite,
    )
