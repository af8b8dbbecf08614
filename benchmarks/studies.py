"""The study driver: speed-up on ranks, overhead, memory, and the costs that limit scaling.

python -m benchmarks.studies [speedup] [overhead] [start] [million] [oversubscribed] [coordinator]

The first three have targets, and are the default. `--baseline PYTHON` names the interpreter of
another installation of smc, such as the last release, for `start` to compare with.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import smc
from smc.study import Study, load, run
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.messages import Pace, Report
from smc.study._execution.progress import Progress
from smc.study._storage.batch import OK, Batch, Row, packed_trace
from smc.study._storage.headers import new_header
from smc.study._storage.parts import Survey, write_part

ROOT = Path(__file__).parents[1]
SPEEDUP_TARGET = 1.8
OVERHEAD_TARGET = 100
START_TARGET = 0.3
MODEL = """
import time
import smc

def queue(load, work=0.0):
    end = time.thread_time() + work
    while time.thread_time() < end:
        pass
    return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
"""


def queue(load: float, rng: np.random.Generator | None = None) -> smc.QBD:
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
    began = time.perf_counter()
    process = subprocess.Popen([*launcher, *study, "-q", "-o", str(output)], cwd=ROOT)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise SystemExit(f"the study ended with status {os.waitstatus_to_exitcode(status)}")
    with load(output) as results:
        rho = results["load"]
        np.testing.assert_allclose(results["mean"], rho / (1 - rho), rtol=1e-12)
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output


def timed(task: Callable[[], object]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def speedup(folder: Path) -> None:
    """The whole command, from the start of mpiexec to the finished file."""
    command(folder, 2, ranks=2)  # Bytecode is compiled, and the libraries are in memory.
    one, two = (command(folder, 2000, ranks, work=0.01)[0] for ranks in (1, 2))
    starts = [command(folder, 4, ranks)[0] for ranks in (1, 2)]
    print(f"2,000 points of 10 ms: 1 rank {one:.1f} s, 2 ranks {two:.1f} s")
    ratios = {
        "the whole command": one / two,
        f"without the {starts[0]:.1f} s and {starts[1]:.1f} s to start": (one - starts[0])
        / (two - starts[1]),
    }
    for name, ratio in ratios.items():
        print(
            f"  {name}: {ratio:.2f}×, target {SPEEDUP_TARGET}×, {verdict(ratio >= SPEEDUP_TARGET)}"
        )


def clocks(task: Callable[[], object]) -> tuple[float, float]:
    """The seconds that `task` takes: on the wall, and of processors, its children's included."""

    def processor() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    before = processor()
    return timed(task), processor() - before


def overhead(folder: Path, points: int = 20_000, rounds: int = 3) -> None:
    """A study on one supervised worker against a plain loop, set-up and files included."""
    loads = np.linspace(0.1, 0.9, points).tolist()

    def loop(is_random: bool) -> list[float]:
        generators = map(np.random.default_rng, range(points)) if is_random else [None] * points
        chains = map(queue, loads, generators)
        return [smc.stationary(smc.solve(chain)).mean() for chain in chains]

    for name, options in (("plain", {}), ("with rng", {"seed": 1})):
        study = Study(queue, grid={"load": loads}, measures=["mean"], **options)
        in_loop = partial(loop, bool(options))
        in_study = partial(run, study, folder / "out.h5", jobs=1, overwrite=True)
        # The machine's speed drifts by more than the overhead, so only neighbours in time compare.
        times = (
            1e6 / points * np.array([[clocks(in_loop), clocks(in_study)] for _ in range(rounds)])
        )
        wall, processor = np.median(times[:, 1] - times[:, 0], axis=0)
        print(
            f"{name}: {np.median(times[:, 0, 0]):.0f} µs a point in a loop; in an isolated study "
            f"{wall:.0f} µs more ({processor:.0f} µs of all processors), "
            f"target {OVERHEAD_TARGET} µs, {verdict(max(wall, processor) < OVERHEAD_TARGET)}"
        )


def start(folder: Path, baseline: str | None = None, rounds: int = 7) -> None:
    """A whole study of one point, each way in a fresh interpreter."""
    (folder / "model.py").write_text(MODEL)
    (folder / "one.toml").write_text(
        'model = "model.py:queue"\nmeasures = "mean"\nfixed.load = 0.5'
    )
    call = "import smc; smc.study.run('one.toml', 'one.h5', overwrite=True, jobs={})"
    ways = {
        "the command": ["-m", "smc", "study", "run", "one.toml", "--quiet", "--overwrite"],
        "run(jobs=1)": ["-c", call.format(1)],
        "run() without a worker": ["-c", call.format(None)],
    }
    for name, words in ways.items():
        tasks = [
            partial(subprocess.run, [python, *words], cwd=folder, check=True)
            for python in filter(None, (sys.executable, baseline))
        ]
        times = np.array([[timed(task) for task in tasks] for _ in range(rounds + 1)])[1:]
        line = f"one point by {name}: {np.median(times[:, 0]):.2f} s"
        if baseline:
            later = np.median(times[:, 0] - times[:, 1])
            line += f", {later:+.2f} s against the baseline, target {START_TARGET} s, "
            line += verdict(later <= START_TARGET)
        print(line)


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


def _coordinate(folder: Path, ranks: int, messages: int, each: int) -> tuple[float, ...]:
    from mpi4py import MPI

    study = Study(queue, grid={"load": {"linspace": [0, 1, messages * each]}}, measures=["mean"])
    trace = packed_trace(smc.Trace(np.ones(10), np.ones(10)))
    parts: list[Path] = []

    def save(batches: list[Batch], inputs: dict[str, str]) -> None:
        parts.append(folder / f"part-{messages}-{len(parts)}.h5")
        write_part(parts[-1], batches)

    world, sends = MPI.COMM_SELF, []
    leader = Coordinator(
        np.arange(2 * len(study)), Pace.of(study, ranks), save, Progress(False), {}
    )
    for rank in range(ranks):
        leader.enrol(rank, lambda lease: sends.append(world.isend(lease, 0)))
    answering = saving = 0.0
    for number in range(messages):
        rows = [Row(number * each + k, OK, trace=trace) for k in range(each)]
        sends.append(world.isend(Report(study._schema.pack(rows), wanted=each), 0))
        answering += timed(lambda n=number: leader.handle(n % ranks, world.mprobe().recv()))
        world.recv()
        MPI.Request.waitall(sends)
        sends.clear()
        if (number + 1) % 500 == 0:
            saving += timed(leader.checkpoint)
    header = new_header(study)
    header.attributes["code_version"] = "0"
    writing = timed(lambda: Survey(header, parts).write_results(folder / "whole.h5", header))
    return answering / messages, saving / messages, writing / messages


def main() -> None:
    parts = {
        f.__name__: f for f in (speedup, overhead, start, million, oversubscribed, coordinator)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: the first three")
    parser.add_argument("--baseline", metavar="PYTHON", help="an interpreter with another smc")
    arguments = parser.parse_args()
    chosen = arguments.parts or ["speedup", "overhead", "start"]
    parts["start"] = partial(start, baseline=arguments.baseline)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {min(unknown)}: choose from {', '.join(parts)}")
    # In this order: no launcher may be started once this process has joined MPI.
    for name in filter(chosen.__contains__, parts):
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
