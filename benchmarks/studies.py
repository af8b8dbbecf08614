"""The study driver: speed-up on ranks, overhead, memory, and the costs that limit scaling.

python -m benchmarks.studies [speedup] [overhead] [million] [oversubscribed] [coordinator]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import smc
from smc.study import Study, load, run
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.mpi import SWITCH_SECONDS
from smc.study._execution.progress import Progress
from smc.study._execution.worker import Pace, Report
from smc.study._storage.batch import OK, Batch, Row
from smc.study._storage.parts import Survey, write_part
from smc.study._storage.resume import new_header

ROOT = Path(__file__).parents[1]
MODEL = """
import time
import smc

def queue(load, work=0.0):
    end = time.thread_time() + work
    while time.thread_time() < end:
        pass
    return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
"""


def queue(load: float) -> smc.QBD:
    return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])


def command(folder: Path, points: int, ranks: int, work: float = 0.0) -> tuple[float, float, Path]:
    """Run `smc study run` afresh: its seconds, the megabytes of its largest process, its file."""
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(
        f'model = "model.py:queue"\nmeasures = ["mean"]\nfixed.work = {work}\n'
        f"grid.load.linspace = [0.1, 0.9, {points}]\n"
    )
    output = folder / f"{points}-{ranks}-{work}.h5"
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=search_path) or "mpiexec", "-n", str(ranks)]
    study = [sys.executable, "-m", "smc", "study", "run", str(folder / "study.toml")]
    start = time.perf_counter()
    process = subprocess.Popen([*launcher, *study, "-q", "-o", str(output)], cwd=ROOT)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"the study ended with status {os.waitstatus_to_exitcode(status)}")
    with load(output) as results:
        rho = results["load"]
        np.testing.assert_allclose(results["mean"], rho / (1 - rho), rtol=1e-12)
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output


def timed(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def speedup(folder: Path) -> None:
    def best(points: int) -> np.ndarray:
        def seconds(ranks: int) -> float:
            with tempfile.TemporaryDirectory(dir=folder) as empty:
                return command(Path(empty), points, ranks, work=0.01)[0]

        return np.min([[seconds(1), seconds(2)] for _ in range(3)], axis=0)

    (one, two), starting = best(2000), best(2)
    print(f"2,000 points of 10 ms: 1 rank {one:.1f} s, 2 ranks {two:.1f} s, {one / two:.2f}×")
    net = (one - starting[0]) / (two - starting[1])
    print(f"  without the {starting[0]:.1f} s and {starting[1]:.1f} s to start: {net:.2f}×")


def overhead(folder: Path) -> None:
    loads = np.linspace(0.1, 0.9, 4000).tolist()
    study = Study(queue, grid={"load": loads}, measures=["mean"])

    def loop() -> list[float]:
        return [smc.stationary(smc.solve(queue(each))).mean() for each in loads]

    rounds = [(timed(loop), timed(lambda k=k: run(study, folder / f"{k}.h5"))) for k in range(31)]
    bare, driven = 1e6 * np.transpose(rounds) / len(loads)
    # The machine's speed drifts by more than the overhead, so only neighbours in time compare.
    low, median, high = np.percentile(driven - bare, [25, 50, 75])
    print(
        f"a point in a plain loop {np.median(bare):.0f} µs; "
        f"overhead in a study {median:.0f} µs, with quartiles {low:.0f} and {high:.0f}"
    )


def million(folder: Path) -> None:
    seconds, megabytes, output = command(folder, 1_000_000, ranks=2)
    print(
        f"1,000,000 points on 2 ranks: {seconds:.0f} s, largest process {megabytes:.0f} MB, "
        f"file {output.stat().st_size / 1e6:.0f} MB"
    )
    for name in ("mean", "status", "message"):
        reading = timed(lambda name=name: load(output)[name])
        print(f"  opening it and reading {name}: {1e3 * reading:.0f} ms")


def oversubscribed(folder: Path) -> None:
    starting = command(folder, 32, ranks=32)[0]
    whole = command(folder, 2000, ranks=32, work=0.01)[0]
    print(f"2,000 points of 10 ms on 32 ranks: {whole:.1f} s, of which {starting:.1f} s to start")


def coordinator(folder: Path) -> None:
    """Rank 0's side of a run on 1,000 ranks, with their messages sent through MPI to itself."""
    answering, saving, writing = _coordinate(folder, ranks=1000, messages=5000, each=100)
    print(
        f"rank 0: {1e6 * answering:.0f} µs to answer a message; {1e4 * saving:.1f} µs a point "
        f"for its checkpoint and {1e4 * writing:.1f} µs for the final file"
    )
    with _beside_python_code():
        answering = _coordinate(folder, ranks=1000, messages=500, each=100)[0]
    print(f"  beside a model in pure Python: {1e6 * answering:.0f} µs to answer a message")


@contextmanager
def _beside_python_code() -> Iterator[None]:
    def compute() -> None:
        while not done.is_set():
            pass

    done, usual = threading.Event(), sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    threading.Thread(target=compute).start()
    try:
        yield
    finally:
        done.set()
        sys.setswitchinterval(usual)


def _coordinate(folder: Path, ranks: int, messages: int, each: int) -> tuple[float, ...]:
    from mpi4py import MPI

    study = Study(queue, grid={"load": {"linspace": [0, 1, messages * each]}}, measures=["mean"])
    trace = smc.Trace(np.ones(10), np.ones(10))
    parts: list[Path] = []

    def save(batches: list[Batch]) -> None:
        parts.append(folder / f"part-{messages}-{len(parts)}.h5")
        write_part(parts[-1], batches)

    world, sends = MPI.COMM_SELF, []
    leader = Coordinator(np.arange(2 * len(study)), Pace.of(study, ranks), save, Progress(False))
    for rank in range(ranks):
        leader.enrol(rank, lambda lease: sends.append(world.isend(lease, 0)))
    answering = saving = 0.0
    for number in range(messages):
        rows = [Row(number * each + k, OK, trace=trace) for k in range(each)]
        sends.append(world.isend(Report(study._schema.pack(rows), np.zeros(0, int), each), 0))
        answering += timed(lambda n=number: leader.handle(n % ranks, world.mprobe().recv()))
        world.recv()
        MPI.Request.waitall(sends)
        sends.clear()
        if (number + 1) % 500 == 0:
            saving += timed(leader.checkpoint)
    header = new_header(study)
    writing = timed(lambda: Survey(header, parts).write_results(folder / "whole.h5", header))
    return answering / messages, saving / messages, writing / messages


def main() -> None:
    parts = {f.__name__: f for f in (speedup, overhead, million, oversubscribed, coordinator)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {min(unknown)}: choose from {', '.join(parts)}")
    # In this order: no launcher may be started once this process has joined MPI.
    for name in filter(chosen.__contains__, parts):
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
