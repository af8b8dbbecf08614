"""The shipped studies of the methods, at their smallest size, and the script that reports them."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image, pyplot

import smc
from smc.study import load, run
from studies.batch_queue import batch_queue
from tests.closeness import approx

STUDIES = Path(__file__).parents[2] / "studies"


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("all_methods", set(smc.equations.METHODS) - {"explicit"}),
        ("tree_methods", {"natural", "cr", "newton", "anderson"}),
    ],
)
def test_all_methods_agree_at_every_point(name, methods, tmp_path, monkeypatch, capsys):
    study = shutil.copytree(STUDIES, tmp_path / "studies") / f"{name}.toml"
    study.write_text(re.sub(r"\nm = .*", "\nm = [4]", study.read_text()))
    output, picture = tmp_path / "out.h5", tmp_path / "times.png"
    run(study, output)
    with load(output) as results:
        assert set(results["status"]) == {"ok"}
        assert set(results["method"]) == methods
        means = results["mean"].reshape(-1, len(methods))
        np.testing.assert_allclose(means / means[:, :1], 1, rtol=1e-9)

    monkeypatch.setattr(sys, "argv", ["compare_methods.py", str(output), str(picture)])
    runpy.run_path(str(STUDIES / "compare_methods.py"), run_name="__main__")
    pyplot.close("all")
    assert "| newton |" in capsys.readouterr().out
    assert image.imread(picture).std() > 0.05


@pytest.mark.parametrize("kind", ["QBD", "MG1", "GIM1"])
def test_the_load_is_exact(kind):
    assert batch_queue(kind, 5, 0.9).drift == approx(-0.1, rel=1e-12)
