"""The first steps of a worker: in a fork server, or in an interpreter of its own.

The fork server has imported NumPy, SciPy and smc, and runs nothing else. So a worker starts in
milliseconds, and inherits no open file, no thread pool and no state of MPI or OpenMP.
"""

import ctypes
import gc
import os
import signal
import socket
import struct
import threading
import time
import warnings
from contextlib import suppress
from multiprocessing.connection import wait
from typing import NoReturn

from smc.study._execution.signals import ignore_stop_signals
from smc.study._execution.worker import work

# A request is (what, process id), and its answer (whether there is a value, the value).
MESSAGE = struct.Struct("<qq")
START, POLL, END = range(3)
_PR_SET_PDEATHSIG = 1
_WATCH_SECONDS = 0.5


def run_server(parent: int, channel: int) -> None:
    """The program of a fork server that is a fresh interpreter."""
    work(*serve(socket.socket(fileno=channel), parent))


def run_worker(parent: int, messages: int, bell: int) -> None:
    """The program of a worker on a system where forking is unsafe or missing."""
    ignore_stop_signals()
    if os.name == "posix":
        _leave_the_terminal()
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    work(socket.socket(fileno=messages), socket.socket(fileno=bell))


def serve(channel: socket.socket, parent: int) -> tuple[socket.socket, socket.socket]:
    """Answer requests until `parent` is gone. This returns only in a worker, with its line."""
    ignore_stop_signals()
    _leave_the_terminal()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    gc.freeze()  # Or each worker's collector would touch, and so copy, all the shared pages.
    workers: set[int] = set()
    server = os.getpid()
    with suppress(ConnectionError):
        while os.getppid() == parent:
            if not wait([channel], _WATCH_SECONDS):
                continue
            request, ends, _, _ = socket.recv_fds(channel, MESSAGE.size, 2)
            if not request:
                break
            what, pid = MESSAGE.unpack(request)
            answer: int | None = None
            if what == START:
                if (answer := fork()) == 0:
                    channel.close()
                    _become_worker(server)
                    return socket.socket(fileno=ends[0]), socket.socket(fileno=ends[1])
                workers.add(answer)
                for end in ends:
                    os.close(end)
            elif what == END or os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                workers.discard(pid)
                answer = _end(pid)
            channel.sendall(MESSAGE.pack(answer is not None, answer or 0))
    for pid in workers:
        _end(pid)
    os._exit(0)


def fork() -> int:
    with warnings.catch_warnings():
        # Python counts the idle threads of BLAS, which prepares for a fork by itself.
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        return os.fork()


def kill_group(leader: int) -> None:
    """Kill a worker and all that it has started."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _end(worker: int) -> int:
    """The exit status. The group is killed first: until the wait, its number is not reused."""
    os.kill(worker, signal.SIGKILL)  # It may not have its own group yet.
    kill_group(worker)
    return os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])


def _become_worker(server: int) -> None:
    os.setpgid(0, 0)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != server:
        os._exit(1)


def _leave_the_terminal() -> None:
    """Lead a process group. Using the terminal from there must not stop the process."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)


def _end_with(parent: int) -> NoReturn:
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    kill_group(os.getpid())
    os._exit(1)
