"""The model of the driver's tests: an M/M/1 queue that can misbehave on request.

Tests copy it into their folder as model.py. Each call adds a line to calls.log there.
"""

import ctypes
import faulthandler
import os
import resource
import time
from pathlib import Path

import numpy as np

import smc

HERE = Path(__file__).parent


def build(load, phases=1, pause=0.0, trouble=""):
    """Phases that do not affect the level, which stays geometric with ratio `load`."""
    with (HERE / "calls.log").open("a") as log:
        log.write(f"{load!r} {os.getpid()}\n")
    time.sleep(pause)
    if trouble and not (HERE / "mended").exists():
        misbehave(trouble)
    same = np.eye(phases)
    turn = np.roll(same, 1, axis=1) - same
    return smc.QBD(same, turn - (1 + load) * same, load * same)


def misbehave(trouble):
    if trouble == "raise":
        raise RuntimeError("=out of luck\0 é \udc80")
    if trouble == "exit":
        raise SystemExit(3)
    if trouble == "die":
        os.kill(os.getpid(), 9)
    if trouble == "quit":
        os._exit(0)
    if trouble == "segfault":
        faulthandler.disable()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    if trouble == "hang":
        (HERE / "hanging").touch()
        time.sleep(600)
    if trouble == "spin":
        while True:
            pass
    if trouble == "deaf":
        (HERE / "hanging").touch()
        sum(range(10**15))


def busy(distribution):
    return distribution.sf(0)
