"""Starting worker processes: from this one, or from a copy of it made before MPI started."""

import ctypes
import multiprocessing
import os
import random
import signal
import socket
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from smc.study._definition.study import Study
from smc.study._execution.blas import limit_threads
from smc.study._execution.signals import Guard
from smc.study._execution.worker import Line, work
from smc.study._points.randomness import reseed

# Forking lets a model be a closure or live in a notebook, but is safe only on Linux.
CAN_FORK = sys.platform == "linux"
_PR_SET_PDEATHSIG = 1


class Starter:
    """Starts workers as children of this process.

    With `alone`, the first worker goes on with this process's random numbers.
    """

    def __init__(self, study: Study, guard: Guard, threads: int, *, alone: bool = False) -> None:
        self._study, self._guard, self._threads = study, guard, threads
        self._random_state = random.getstate() if alone else None
        self._spawned: dict[int, Any] = {}

    def start(self, messages: socket.socket, bell: socket.socket) -> int:
        """Start a worker on these ends of its line, and give its process id."""
        state, self._random_state = self._random_state, None
        if CAN_FORK:
            return _fork(partial(_work, self._study, self._guard, state, messages, bell))
        arguments = self._study, self._threads, messages, bell
        process = multiprocessing.get_context("spawn").Process(target=_spawned, args=arguments)
        process.start()
        assert process.pid is not None
        self._spawned[process.pid] = process
        return process.pid

    def exit_status(self, pid: int, block: bool = False) -> int | None:
        """None while the worker lives, and minus the signal if one killed it. Ask no further."""
        if process := self._spawned.get(pid):
            process.join(None if block else 0)
            return process.exitcode
        try:
            ended, status = os.waitpid(pid, 0 if block else os.WNOHANG)
        except ChildProcessError:  # The program ignores SIGCHLD, so the status is lost.
            return 1
        return os.waitstatus_to_exitcode(status) if ended else None

    def close(self) -> None:
        """End what was needed to start workers."""


class ForkServer(Starter):
    """Starts workers from a copy of this process as it is now.

    A rank cannot safely fork once MPI has started, and must replace the workers that die.
    """

    def __init__(self, study: Study, guard: Guard, threads: int) -> None:
        super().__init__(study, guard, threads)
        self._sockets, their_sockets = socket.socketpair()
        self._requests, their_requests = multiprocessing.Pipe()
        self._pid = _fork(partial(self._serve, their_sockets, their_requests))
        their_sockets.close()
        their_requests.close()

    def start(self, messages: socket.socket, bell: socket.socket) -> int:
        socket.send_fds(self._sockets, [b"."], [messages.fileno(), bell.fileno()])
        return self._ask(None)

    def exit_status(self, pid: int, block: bool = False) -> int | None:
        return self._ask((pid, block))

    def close(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        super().exit_status(self._pid, block=True)
        self._sockets.close()
        self._requests.close()

    def _ask(self, request: tuple[int, bool] | None) -> Any:
        self._requests.send(request)
        return self._requests.recv()

    def _serve(self, sockets: socket.socket, requests: Connection) -> None:
        while True:
            if request := requests.recv():
                requests.send(super().exit_status(*request))
                continue
            messages, bell = socket.recv_fds(sockets, 1, 2)[1]
            with socket.socket(fileno=messages) as first, socket.socket(fileno=bell) as second:
                pid = super().start(first, second)
            requests.send(pid)


def _work(
    study: Study, guard: Guard, state: Any, messages: socket.socket, bell: socket.socket
) -> None:
    guard.listen()
    if state is None:
        reseed(study)
    else:
        random.setstate(state)  # Python reseeds it in every fork.
    with suppress(ConnectionError):  # The supervisor is gone.
        work(study, guard, Line(messages, bell))


def _spawned(study: Study, threads: int, messages: socket.socket, bell: socket.socket) -> None:
    with limit_threads(threads):
        _work(study, Guard(), None, messages, bell)


def _fork(task: Callable[[], None]) -> int:
    """Run `task` in a child that is killed when this process ends, however that ends."""
    _flush()
    parent = os.getpid()
    with warnings.catch_warnings():
        # Python counts the idle threads of BLAS, which prepares for a fork by itself.
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        pid = os.fork()
    if pid:
        return pid
    status = 1
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() == parent:
            task()
            status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        _flush()
        os._exit(status)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
