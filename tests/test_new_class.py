"""A new class of chains passes through files, commands and studies with no change to them."""

import json
import math
import os
import subprocess
import sys

import pytest

from tests.closeness import approx
from tests.manual import ROOT

PRELUDE = "import smc, smc.cli, tests.toy_chain as toy\n"


@pytest.fixture
def run(tmp_path):
    """In a process of its own, so that the entry does not stay in the registry of other tests."""

    def program(text):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", PRELUDE + text]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return program


def test_it_is_saved_and_loaded(run):
    printed = run(
        "for name in 'a.h5', 'a.mat', 'a.npz':\n"
        "    smc.save(name, toy.Reflected(-0.25, 2.0))\n"
        "    print(smc.stationary(smc.load(name)).mean())\n"
        "smc.save('pi.h5', smc.stationary(toy.Reflected(-0.25, 2.0)))\n"
        "print(smc.load('pi.h5').mean())"
    )
    assert printed.split() == ["4.0"] * 4


def test_it_is_solved_and_reported_by_the_commands(run, tmp_path):
    printed = run(
        "smc.save('a.h5', toy.Reflected(-0.25, 2.0))\n"
        "assert smc.cli.main(['solve', 'a.h5', '--json']) == 0\n"
        "assert smc.cli.main(['solve', 'a.h5']) == 0\n"
        "assert smc.cli.main(['report', 'a.h5']) == 0\n"
        "assert smc.cli.main(['plot', 'a.h5', 'tail', '-o', 'a.png']) == 0"
    )
    facts = json.loads(printed.splitlines()[0])
    assert (facts["kind"], facts["mean"], facts["method"]) == ("reflected", 4.0, "closed form")
    assert "mean height" in printed
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "reflected Brownian motion" in page
    assert '"P(height > x)"' in page


def test_a_study_measures_its_tail(run):
    printed = run(
        "study = smc.study.Study(toy.Reflected, grid={'drift': [-1, -2]}, measures=['sf(2.5)'])\n"
        "smc.study.run(study, 'out.h5', progress=False)\n"
        "print(*smc.study.load('out.h5')['sf(2.5)'])"
    )
    assert list(map(float, printed.split())) == approx([math.exp(-5), math.exp(-10)], rel=1e-14)
