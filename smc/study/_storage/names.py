"""The names of the files in OUT.h5.parts.

    study.h5                the header, which names the generation G whose files count
    run-R.G.U.json          how the R-th run was made; U is unique to its process
    part-R-K.G.U.h5         its K-th checkpoint; run 0 holds the rows taken over from before
    inputs-R-K.G.U.json     the data files that those points were the first to read
    retry-SCOPE.G.json      the first run whose failures stand, while a retry is under way
    checking-SCOPE.G.json   a run has spent long on checking saved points, and saved none since
    witness-SCOPE.G.U.json  what a shard has found at the points that all shards compute
    SCOPE.G.U.lock          held by a live run, where the file system has locks

Format 1 had no G and U in its names.
"""

from pathlib import Path

from smc.study._storage.layout import FORMAT_1_GENERATION


def generation_of(file: Path) -> str:
    words = file.name.lstrip(".").split(".")  # A file being written has a dot in front.
    return words[1] if len(words) > 2 else FORMAT_1_GENERATION


def numbers(file: Path) -> list[int]:
    return [int(word) for word in file.name.split(".")[0].split("-")[1:]]


def run_of(file: Path) -> tuple[int, str]:
    return numbers(file)[0], "".join(file.name.split(".")[2:-1])


def overlap(scope: str, other: str) -> bool:
    """Only different shards of the same split have no point in common."""
    return scope == other or scope.rpartition("-")[2] != other.rpartition("-")[2]


def are_rivals(lock: Path, other: Path) -> bool:
    same_points = overlap(lock.name.split(".")[0], other.name.split(".")[0])
    return other != lock and (same_points or generation_of(lock) != generation_of(other))
