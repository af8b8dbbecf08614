"""Starting and ending worker processes. Each leads a process group, which ends with it."""

import os
import signal
import socket
import subprocess
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from smc.study._definition.study import Study
from smc.study._execution import server
from smc.study._execution.logs import flush_files, flush_logs
from smc.study._execution.signals import stop_signals_held
from smc.study._execution.worker import work

_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; from smc.study._execution import server;"
    "server.{}(*map(int, sys.argv[1].split()))"
)


def can_fork() -> bool:
    """macOS has fork, but its system libraries do not survive one."""
    return sys.platform == "linux" and "fork" in vars(os)


class Processes(ABC):
    """A source of worker processes."""

    @abstractmethod
    def start(self, messages: socket.socket, bell: socket.socket) -> int:
        """Start a worker on these ends of its line, and give its process id."""

    @abstractmethod
    def exit_status(self, pid: int) -> int | None:
        """None while the worker lives, and minus the signal if one killed it. Ask no further."""

    @abstractmethod
    def end(self, pid: int) -> int:
        """Kill the worker and its children, and give its exit status."""

    def close(self) -> None:  # noqa: B027
        """End what was needed to start workers."""


def clean_processes() -> Processes:
    """Workers that inherit nothing from this process's memory."""
    return ForkServer.fresh() if can_fork() else Interpreters()


class Interpreters(Processes):
    """Starts each worker as a fresh interpreter."""

    def __init__(self) -> None:
        self._running: dict[int, subprocess.Popen[bytes]] = {}

    def start(self, messages: socket.socket, bell: socket.socket) -> int:
        process = _interpreter(server.run_worker, messages, bell)
        self._running[process.pid] = process
        return process.pid

    def exit_status(self, pid: int) -> int | None:
        return None if self._running[pid].poll() is None else self.end(pid)

    def end(self, pid: int) -> int:
        process = self._running.pop(pid)
        if os.name == "posix":
            server.kill_group(pid)
        elif process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
        process.kill()
        return process.wait()


class ForkServer(Processes):
    """Has workers forked by another process. A rank cannot safely fork once MPI has started."""

    def __init__(self, channel: socket.socket, pid: int, wait: Callable[[], object]) -> None:
        self._channel, self._pid, self._wait = channel, pid, wait

    @classmethod
    def fresh(cls) -> Self:
        """A server that is a fresh interpreter."""
        ours, theirs = socket.socketpair()
        with theirs:
            process = _interpreter(server.run_server, theirs)
        return cls(ours, process.pid, process.wait)

    @classmethod
    def copy_of_this_process(cls, inherited: Study | None = None) -> Self:
        """A server that is forked from this process.

        Without a study to inherit, this process must have run no user code. That saves a second
        import of the libraries. Each worker then ends by a `SystemExit` out of this call.
        """
        if inherited is None:
            flush_logs()
        else:
            flush_files()  # Or each worker would write their contents once more.
        (ours, theirs), parent = socket.socketpair(), os.getpid()
        with stop_signals_held():
            if pid := server.fork():
                theirs.close()
                return cls(ours, pid, lambda: os.waitpid(pid, 0))
            try:
                ours.close()
                work(*server.serve(theirs, parent), inherited)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        if inherited is None:
            sys.exit(0)
        os._exit(0)  # The caller's exit handlers are not a worker's to run.

    def start(self, messages: socket.socket, bell: socket.socket) -> int:
        pid = self._ask(server.START, 0, messages.fileno(), bell.fileno())
        assert pid is not None
        return pid

    def exit_status(self, pid: int) -> int | None:
        return self._ask(server.POLL, pid)

    def end(self, pid: int) -> int:
        with suppress(ChildProcessError):  # The workers have died with the server.
            return self._ask(server.END, pid) or 0
        return -signal.SIGKILL

    def close(self) -> None:
        if self._channel.fileno() >= 0:
            self._channel.close()
            with suppress(ChildProcessError, ProcessLookupError):  # The program ignores SIGCHLD.
                os.kill(self._pid, signal.SIGKILL)
                self._wait()

    def _ask(self, what: int, pid: int, *descriptors: int) -> int | None:
        answer = b""
        with suppress(ConnectionError):
            socket.send_fds(self._channel, [server.MESSAGE.pack(what, pid)], descriptors)
            answer = self._channel.recv(server.MESSAGE.size, socket.MSG_WAITALL)
        if not answer:
            raise ChildProcessError("the process that starts the workers has died.")
        has_value, value = server.MESSAGE.unpack(answer)
        return value if has_value else None


def _interpreter(program: Callable[..., None], *ends: socket.socket) -> subprocess.Popen[bytes]:
    """Run a program of `server` in a fresh interpreter, which finds smc where this one does."""
    descriptors = [end.fileno() for end in ends]
    numbers = " ".join(map(str, [os.getpid(), *descriptors]))
    path = [os.fspath(each) for each in sys.path]
    command = [sys.executable, "-c", _PROGRAM.format(program.__name__), numbers, *path]
    flush_logs()
    if sys.platform == "win32" and os.name == "nt":
        for end in ends:
            end.set_inheritable(True)
        inherit = subprocess.STARTUPINFO(lpAttributeList={"handle_list": descriptors})
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, startupinfo=inherit, creationflags=flags)
    with stop_signals_held():
        return subprocess.Popen(command, pass_fds=descriptors)
