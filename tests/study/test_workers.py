"""A worker starts clean, gets the study that the caller meant, and ends like a normal program."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import smc
from smc.study import Study, load, run
from tests.closeness import approx
from tests.study.helpers import (
    ENVIRONMENT,
    assert_geometric,
    calls,
    column,
    command,
    ended,
    is_alive,
    loads,
    own_study,
    parent_of,
    script,
    started,
    troubled,
    wait_until,
    write_study,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
OPENMP = """
double half(void) {
    double sum = 0;
    #pragma omp parallel for reduction(+:sum) num_threads(2)
    for (int i = 0; i < 8; i++) sum += 0.0625;
    return sum;
}
"""


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out.h5"


@pytest.fixture(params=["fork server", "interpreters"])
def either_system(request, monkeypatch):
    """The second is how workers start on macOS and Windows."""
    if request.param == "interpreters":
        monkeypatch.setattr("smc.study._execution.processes.can_fork", lambda: False)


def test_workers_share_no_file_offset_and_no_dead_pool(tmp_path, output):
    """Both workers seek before either reads, so a shared offset would give both the same load."""
    source = """
        from concurrent.futures import ThreadPoolExecutor
        FILE, POOL = open("loads.txt", "rb", buffering=0), ThreadPoolExecutor(1)
        POOL.submit(abs, 1).result()
        def build(x):
            FILE.seek(4 * x)
            open(f"at_{x}", "w").close()
            while not os.path.exists(f"at_{1 - x}"):
                time.sleep(0.01)
            return queue(POOL.submit(float, FILE.read(3)).result())
    """
    own_study(tmp_path, source, "x = [0, 1]")
    (tmp_path / "loads.txt").write_text("0.5 0.8 0.9")
    assert command(tmp_path, "--jobs", "2", "--quiet") == (0, "")
    assert column(output) == approx([1, 4])


@pytest.mark.skipif(not shutil.which("gcc"), reason="compiles a library with OpenMP")
def test_a_model_may_use_openmp_and_mpi_as_it_is_imported(tmp_path, output):
    (tmp_path / "half.c").write_text(OPENMP)
    subprocess.run(["gcc", "-fopenmp", "-shared", "-fPIC", "half.c", "-o", "half.so"], check=True)
    source = """
        import ctypes
        from mpi4py import MPI
        half = ctypes.CDLL("./half.so").half
        half.restype = ctypes.c_double
        half()
        def build(x): return queue(half() / MPI.COMM_WORLD.size)
    """
    own_study(tmp_path, source)
    code, printed = command(tmp_path, ranks=2)
    assert code == 0, printed
    assert column(output) == approx([1, 1])


def test_the_processes_of_a_model_have_the_usual_signals_and_exits(tmp_path, output):
    source = """
        import multiprocessing, signal
        def handler(_): return signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        def build(x):
            if (child := os.fork()) == 0:
                sys.exit(7)
            assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
            with multiprocessing.get_context("fork").Pool(2) as pool:
                assert all(pool.map(handler, range(4)))
            return queue(0.5)
    """
    path = own_study(tmp_path, source, "x = { range = [0, 5] }")
    assert command(tmp_path, "--quiet") == (0, "")
    assert column(output) == approx([1] * 5)
    assert script(tmp_path, f"import smc; print(smc.study.run({str(path)!r}, 'here.h5').ok)") == (
        0,
        "5\n",
    )


def test_a_worker_flushes_its_files_and_takes_its_children_with_it(tmp_path, output, either_system):
    source = """
        import atexit, subprocess
        LOG = open("log.txt", "a")
        def build(x):
            print(subprocess.Popen(["sleep", "600"]).pid, file=LOG)
            atexit.register(open(f"ended_{x}", "w").write, "at exit")
            atexit.register(os.mkdir, f"handler_{x}")
            return queue(0.5)
    """
    assert run(own_study(tmp_path, source), output, jobs=1).ok == 2
    children = (tmp_path / "log.txt").read_text().split()
    assert len(children) == len(list(tmp_path.glob("handler_*"))) == 2
    assert (tmp_path / "ended_2").read_text() == "at exit"
    wait_until(lambda: not any(map(is_alive, children)))


def test_a_point_that_times_out_takes_its_programs_with_it(tmp_path, output, either_system):
    source = """
        import subprocess
        def build(x):
            if x == 1:
                subprocess.Popen("sleep 600 & echo $! > child", shell=True).wait()
                time.sleep(600)
            child = f"/proc/{int(open('child').read())}/cmdline"
            return queue(0.8 if os.path.exists(child) and open(child).read() else 0.5)
    """
    run(own_study(tmp_path, source, top="timeout_seconds = 1"), output)
    assert "time limit" in column(output, "message")[0]
    assert column(output)[1] == approx(1)


def test_interpreters_survive_crashes_and_resume(tmp_path, output, monkeypatch):
    monkeypatch.setattr("smc.study._execution.processes.can_fork", lambda: False)
    path = write_study(tmp_path, troubled(6, die=2), check=True)
    assert run(path, output, jobs=2).failed == 1
    assert os.getpid() not in dict(calls(tmp_path)).values()
    (tmp_path / "mended").touch()
    run(path, output, jobs=1, retry_failed=True)
    assert_geometric(output)


def test_a_killed_command_leaves_no_worker_and_no_child_of_one(tmp_path, output):
    source = "def build(x): os.system('echo $PPID $$ > new; mv new pids; exec sleep 600')"
    own_study(tmp_path, source)
    with started(tmp_path) as process:
        wait_until((tmp_path / "pids").exists)
        process.kill()
        wait_until(lambda: not any(map(is_alive, (tmp_path / "pids").read_text().split())))


def test_a_worker_is_replaced_when_its_memory_runs_out(tmp_path, output):
    source = """
        KEPT = []
        def build(x):
            KEPT.append(x)
            if len(KEPT) > 3 or x == 5:
                raise MemoryError
            return queue(0.5)
    """
    run(own_study(tmp_path, source, "x = { range = [0, 10] }"), output, jobs=1)
    assert load(output).where(status="failed").tolist() == [5]
    assert "MemoryError" in column(output, "message")[5]


def test_time_spent_suspended_does_not_count(tmp_path, output):
    source = """
        def build(x):
            open("new", "w").write(str(os.getpid()))
            os.rename("new", "worker")
            while not os.path.exists("resumed"):
                time.sleep(0.01)
            return queue(0.5)
    """
    own_study(tmp_path, source, "x = [1]", "timeout_seconds = 2")
    with started(tmp_path) as process:
        wait_until((tmp_path / "worker").exists)
        os.kill(process.pid, signal.SIGSTOP)
        worker = int((tmp_path / "worker").read_text())
        others = [parent_of(worker), worker]
        for pid in others:
            os.kill(pid, signal.SIGSTOP)
        time.sleep(3.5)
        (tmp_path / "resumed").touch()
        for pid in [process.pid, *others]:
            os.kill(pid, signal.SIGCONT)
        code, printed = ended(process)
    assert code == 0, printed


@pytest.mark.parametrize("jobs", [None, 1])
def test_a_model_that_changes_folder_does_not_move_the_output(tmp_path, output, jobs):
    source = "os.chdir('project')\ndef build(x): return queue(float(open('load.txt').read()))"
    own_study(tmp_path / "project", source)
    (tmp_path / "project/load.txt").write_text("0.5")
    (tmp_path / "project/out.h5").write_text("precious")
    run("project/study.toml", "out.h5", overwrite=True, jobs=jobs)
    assert Path.cwd() == tmp_path
    assert column(output) == approx([1, 1])
    assert (tmp_path / "project/out.h5").read_text() == "precious"


@pytest.mark.parametrize("logs", [">/dev/full 2>/dev/full", ">&- 2>&-"])
def test_a_full_or_closed_log_does_not_change_the_exit_status(tmp_path, output, logs):
    own_study(
        tmp_path, "print('import')\ndef build(x):\n    print(x * 'a' * 9999)\n    return queue(0.5)"
    )
    wrapper = ["sh", "-c", f'exec "$@" {logs}', "sh"]
    assert command(tmp_path, wrapper=wrapper, environment=ENVIRONMENT)[0] == 0
    assert column(output) == approx([1, 1])


def test_a_script_is_sent_by_value_and_left_as_it_was(tmp_path, output):
    (tmp_path / "settings.py").write_text(
        "import os\n"
        "LOAD, TABLE, IMPORTED_IN, FILE = 0.1, {'a': 0}, os.getpid(), open(__file__, 'rb')\n"
        "class Server:\n    _speed = 9\n    def share(self): return 9\n"
        "def load(table=TABLE):\n"
        "    assert IMPORTED_IN == os.getpid() and FILE.tell() == 0\n"
        "    return LOAD * table['a'] / Server._speed * Server().share()\n"
    )
    program = """
        import decimal, functools, multiprocessing, os, signal, sys, warnings
        import h5py, smc, settings
        from smc.study import Study, run

        def state():
            handlers = [signal.getsignal(each) for each in (signal.SIGTERM, signal.SIGINT)]
            children = open(f"/proc/self/task/{os.getpid()}/children").read()
            return h5py.File.__init__, sys.meta_path[:], handlers, children, warnings.showwarning

        def twice(x):
            return 2 * x

        @functools.cache
        def digits(depth):
            return digits(depth - 1) if depth else decimal.getcontext().prec

        def build(x):
            assert digits(x + os.getpid() % 2) == 60
            with multiprocessing.get_context("fork").Pool(1) as pool:
                load = pool.apply(twice, [settings.load()])
            return smc.QBD(1, -1 - load, load)

        print("once")
        settings.LOAD, settings.TABLE["a"], settings.Server._speed = 0.2, 4, 2
        settings.Server.share = lambda self: 1
        decimal.getcontext().prec = 60
        sys.addaudithook = None
        before = state()
        for jobs in (None, 2):
            run(Study(build, grid={"x": [1, 2]}, measures=["mean"]), f"{jobs}.h5", jobs=jobs)
            assert state() == before
            settings.FILE.read()
    """
    assert script(tmp_path, program) == (0, "once\n")
    assert column("None.h5") == approx([4, 4]) == column("2.h5")


def test_a_module_that_a_notebook_function_imports_keeps_its_changes(tmp_path, output, monkeypatch):
    (tmp_path / "late_settings.py").write_text("LOAD = 0.5")
    monkeypatch.syspath_prepend(tmp_path)
    cell = {"__name__": "__main__", "smc": smc}
    exec(
        "import late_settings; late_settings.LOAD = 0.8\n"
        "def model():\n    from late_settings import LOAD\n    return smc.QBD(1, -1 - LOAD, LOAD)",
        cell,
    )
    run(Study(cell["model"], measures=["mean"]), output, jobs=1)
    assert column(output) == approx([4])


def test_what_cannot_be_sent_still_runs_with_a_warning(tmp_path, output):
    lock = threading.Lock()
    with (tmp_path / "log.txt").open("w") as log:
        log.write("before\n")

        def model(load):
            with lock:
                print(load, file=log)
            return smc.QBD(1, -1 - load, load)

        study = Study(model, grid={"load": loads(2)}, measures=["mean", "sf(10)"])
        with pytest.warns(UserWarning, match="cannot be sent.*forked.*wrong results"):
            run(study, output, jobs=1)
    assert_geometric(output)
    assert (tmp_path / "log.txt").read_text().split() == ["before", "0.1", "0.9"]


def test_a_model_that_can_be_imported_only_once_still_runs_with_a_warning(tmp_path, output):
    path = own_study(tmp_path, "os.mkdir('scratch')\ndef build(x): return queue(0.5)")
    with pytest.warns(UserWarning, match="FileExistsError.*forked"):
        run(path, output, jobs=2)
    assert column(output) == approx([1, 1])


def test_a_worker_runs_the_model_file_as_it_was_when_the_study_was_made(tmp_path, output):
    study = Study.from_file(own_study(tmp_path, "def build(x): return queue(0.5)"))
    own_study(tmp_path, "def build(x): return queue(0.8)")
    run(study, output, jobs=1)
    np.testing.assert_allclose(column(output), [1, 1])


def test_files_are_synced_through_a_descriptor_that_is_open_for_writing(
    tmp_path, output, monkeypatch
):
    synced = []

    def as_on_windows(descriptor):
        os.write(descriptor, b"")
        synced.append(descriptor)

    monkeypatch.setattr(os, "fsync", as_on_windows)
    assert run(write_study(tmp_path, {"load": [0.5]}), output).ok == 1
    assert len(synced) >= 3
