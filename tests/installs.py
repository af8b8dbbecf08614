"""Installs smc as a stranger would, and runs the README there: `python -m tests.installs WAY ...`.

Each way gets an empty environment outside the checkout. `git` installs the last commit.
`system-mpi` needs an `mpiexec` on the PATH, such as that of Debian's openmpi-bin.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.manual import ROOT, examples

WAYS = ("sdist", "wheel", "git", "no-mpi", "system-mpi", "oldest")
SAME_RESULTS = """
import sys, numpy, smc
from smc.study import load
assert smc.__file__.startswith(sys.prefix), smc.__file__
with load("alone.h5") as alone, load("out.h5") as shared:
    assert (shared["status"] == "ok").all() and shared.provenance["ranks"] == 2
    assert numpy.array_equal(alone["mean"], shared["mean"])
"""


def run(*command, cwd, path=()):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    outside = [entry for entry in os.get_exec_path() if Path(entry) != Path(sys.prefix, "bin")]
    environment["PATH"] = os.pathsep.join([*map(str, path), *outside])
    subprocess.run([*map(str, command)], cwd=cwd, env=environment, check=True)


def oldest_releases():
    """The lower bounds in pyproject.toml, as exact requirements."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    bounds = [*project["dependencies"], *extras["plot"], *extras["report"], *extras["mpi"]]
    return [re.sub(">=", "==", bound) for bound in bounds]


def requirements(way, built):
    if way == "git":
        # Older releases of pip refuse a URL without a host.
        url = ROOT.as_uri().replace("file://", "git+file://localhost")
        return [f"smcsolver[plot,report,mpich] @ {url}"]
    [file] = built.glob("*.tar.gz" if way == "sdist" else "*.whl")
    extras = {"no-mpi": "", "system-mpi": "[mpi]"}.get(way, "[plot,report,mpich]")
    return [f"{file}{extras}", *(oldest_releases() if way == "oldest" else ())]


def check(way, built, folder):
    print(f"== {way}", flush=True)
    folder.mkdir()
    run(sys.executable, "-m", "venv", "env", cwd=folder)
    tools = folder / "env/bin"
    here = {"cwd": folder, "path": [tools]}
    run("pip", "install", "--quiet", *requirements(way, built), **here)
    (folder / "readme.py").write_text("\n".join(examples("README.md", "python")), "utf-8")
    (folder / "study.toml").write_text(examples("README.md", "toml")[0], "utf-8")
    study = "smc", "study", "run", "study.toml", "--quiet"
    run("python", "readme.py", **here)
    run(*study, "-o", "alone.h5", **here)
    if way == "no-mpi":
        run(*study, "-o", "out.h5", "--jobs", 2, **here)
    else:
        run("mpiexec", "-n", 2, *study, "-o", "out.h5", **here)
    run("python", "-c", SAME_RESULTS, **here)
    if way not in ("no-mpi", "system-mpi"):
        run("smc", "report", "out.h5", **here)
    run("smc", "study", "slurm", "scripts", **here)
    for script in (ROOT / "slurm").iterdir():
        assert (folder / "scripts" / script.name).read_bytes() == script.read_bytes(), script
    shutil.rmtree(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ways", nargs="+", choices=WAYS)
    ways = parser.parse_args().ways
    with tempfile.TemporaryDirectory() as name:
        built = Path(name, "dist")
        # The wheel is built from the sdist, which shows that the sdist is whole.
        run(sys.executable, "-m", "build", "--quiet", "--outdir", built, ROOT, cwd=name)
        for way in ways:
            check(way, built, Path(name, way))
    print("installed and ran:", ", ".join(ways))


if __name__ == "__main__":
    main()
