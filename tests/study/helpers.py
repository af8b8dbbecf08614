"""Writing studies, starting the command, and comparing results."""

import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

import smc
from smc.errors import SMCError
from smc.study import load, status

ROOT = Path(__file__).parents[2]
PATIENCE = 120
SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(smc.__file__).parents[1]), "PATH": SEARCH_PATH}


def loads(count):
    return np.linspace(0.1, 0.9, count).tolist()


def write_study(folder, grid, top="", tables="", measures=("mean", "sf(10)"), check=False):
    """A study of queue_model.py over `grid`. A dict in it varies its entries together.

    Without `check` no point is computed again, so that the calls of the model can be counted.
    """
    top = top if check else f"check_seconds = 0\n{top}"
    folder.mkdir(exist_ok=True)
    shutil.copy(Path(__file__).with_name("queue_model.py"), folder / "model.py")
    lines = ['model = "model.py:build"', f"measures = {json.dumps(measures)}", top, "[grid]"]
    for name, values in grid.items():
        entries = values.items() if isinstance(values, dict) else [(None, values)]
        lines += [f"{name}{f'.{key}' if key else ''} = {json.dumps(each)}" for key, each in entries]
    (folder / "study.toml").write_text("\n".join([*lines, tables, ""]))
    return folder / "study.toml"


def own_study(folder, source, grid="x = [1, 2]", top="", measures=("mean",)):
    """A study of `build` in `source`, where `queue(load)` has the mean load / (1 - load)."""
    folder.mkdir(exist_ok=True)
    head = "import os, sys, time, smc\ndef queue(load): return smc.QBD(1.0, -1 - load, load)\n"
    (folder / "model.py").write_text(head + textwrap.dedent(source))
    lines = ['model = "model.py:build"', f"measures = {json.dumps(measures)}", top, "[grid]", grid]
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"


def column(output, name="mean"):
    with load(output) as results:
        return results[name].tolist()


def script(folder, text):
    """Run a Python program that has no `if __name__` guard. Its exit status and all output."""
    (folder / "script.py").write_text(textwrap.dedent(text))
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    return done.returncode, done.stdout + done.stderr


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def troubled(count, **at):
    """A grid of `count` loads, with each named trouble at its position."""
    troubles = [""] * count
    for trouble, position in at.items():
        troubles[position] = trouble
    return {"case": {"load": loads(count), "trouble": troubles}}


def calls(folder):
    """The load and the process id of each call of the model."""
    log = folder / "calls.log"
    lines = log.read_text().splitlines() if log.exists() else []
    return [(float(load), int(pid)) for load, pid in map(str.split, lines)]


def parent_of(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


def rank_of(worker):
    """The process id of a worker's rank, which starts it through a fork server."""
    return parent_of(parent_of(worker))


@contextmanager
def started(folder, *options, ranks=None, environment=None, wrapper=()):
    """`smc study run` as a process group of its own, which does not outlive the test."""
    launcher = [shutil.which("mpiexec", path=SEARCH_PATH), "-n", str(ranks)] if ranks else []
    command = [sys.executable, "-m", "smc", "study", "run", "study.toml", "-o", "out.h5", *options]
    with subprocess.Popen(
        [*launcher, *wrapper, *command],
        cwd=folder,
        env=environment or ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def ended(process):
    """The exit status and all output."""
    out, error = process.communicate(timeout=PATIENCE)
    return process.returncode, out + error


def command(folder, *options, **how):
    with started(folder, *options, **how) as process:
        return ended(process)


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def saved(output):
    """How many points are safe on disk."""
    try:
        found = status(output)
    except SMCError:
        return 0
    return found.total - found.pending


def contents(path):
    """Every dataset of a file but the timings."""
    found = {}

    def visit(name, node):
        if isinstance(node, h5py.Dataset) and not name.endswith("/seconds"):
            found[name] = node[()]

    with h5py.File(path) as file:
        file.visititems(visit)
    return found


def assert_same_results(path, expected):
    np.testing.assert_equal(contents(path), contents(expected))


def assert_geometric(path):
    """The closed form of the M/M/1 queue, read without the library's own reader."""
    with h5py.File(path) as file:
        load = file["results/load"][()]
        assert set(file["results/status"].asstr()[()]) == {"ok"}
        np.testing.assert_allclose(file["results/mean"], load / (1 - load), rtol=1e-12)
        np.testing.assert_allclose(file["results/sf(10)"], load**11, rtol=1e-11)
