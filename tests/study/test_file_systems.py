"""Shards that start together, on file systems whose locks exclude nobody, fail or are slow."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import smc
from smc.study import load, merge, run, status
from tests.study.helpers import ENVIRONMENT, PATIENCE, calls, loads, troubled, write_study

# One interpreter forks the shards, which then start within a moment of each other.
ARRAY = """
import os, sys
from smc.cli import main
from smc.study import load, run

def array(shards, *options):
    gate, opening = os.pipe()
    for shard in range(shards):
        if os.fork() == 0:
            os.close(opening)
            os.read(gate, 1)
            flags = {each[2:].replace("-", "_"): True for each in options}
            os._exit(run("study.toml", "out.h5", shard=(shard, shards), **flags).pending)
    os.close(opening)
    codes = {os.waitstatus_to_exitcode(os.wait()[1]) for _ in range(shards)}
    assert codes == {0}, codes
    main(["study", "merge", "out.h5"])
    assert not os.path.exists("out.h5.parts")
    with load("out.h5") as results:
        assert abs(results["mean"][0] - 1 / 9) < 1e-12

run("study.toml", "warm.h5", shard=(0, 48))
open("calls.log", "w").close()
for options in sys.argv[2:]:
    if "--reuse" in options:
        with open("model.py", "a") as model:
            model.write("misbehave = lambda trouble: None")
    array(int(sys.argv[1]), *options.split())
"""


@pytest.fixture(scope="module")
def mock(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("preloads a library, which it must compile")
    library = tmp_path_factory.mktemp("mock") / "flock.so"
    source = Path(__file__).with_name("flock_mock.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return " ".join([*os.environ.get("LD_PRELOAD", "").split(), str(library)])


@pytest.mark.parametrize(
    ("setting", "shards", "rounds"),
    [
        ("FLOCK_ERRNO=0", 8, ["", "--overwrite", "--reuse --retry-failed"]),
        ("FLOCK_ERRNO=37", 2, ["", "--retry-failed"]),
        ("FLOCK_ERRNO=524", 2, [""]),
        ("FLOCK_US=2000", 16, ["--overwrite"]),
    ],
)
def test_shards_need_no_lock(tmp_path, mock, setting, shards, rounds):
    write_study(tmp_path, troubled(48, exit=7), check=True)
    environment = ENVIRONMENT | {"LD_PRELOAD": mock} | dict([setting.split("=")])
    done = subprocess.run(
        [sys.executable, "-c", ARRAY, str(shards), *rounds],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    # Besides its own points, a shard checks up to 8 saved ones and computes 4 common ones twice.
    own = sum(1 if "retry" in each else 48 for each in rounds)
    assert own <= len(calls(tmp_path)) <= own + 16 * shards * len(rounds)
    assert status(tmp_path / "out.h5").ok == (48 if "--reuse" in rounds[-1] else 47)


def test_a_merge_leaves_the_files_of_a_retry_that_is_under_way(tmp_path):
    path, output = write_study(tmp_path, troubled(4, exit=1)), tmp_path / "out.h5"
    run(path, output, shard=(0, 1))
    [header] = {each.name.split(".")[1] for each in tmp_path.glob("out.h5.parts/run-*")}
    (tmp_path / f"out.h5.parts/retry-0-of-1.{header}.json").write_text("2")
    with pytest.raises(smc.InvalidOptionError, match="0/1 has not finished retrying"):
        merge(output)


def test_an_output_that_another_process_has_locked_is_not_called_damaged(tmp_path):
    path, output = write_study(tmp_path, {"load": loads(3)}), tmp_path / "out.h5"
    run(path, output)
    with output.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with load(output) as results:
            assert results["load"].tolist() == loads(3)
        assert status(output).ok == run(path, output).ok == 3
        assert run(write_study(tmp_path, {"load": loads(5)}), output, reuse=True).ok == 5
