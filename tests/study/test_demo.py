"""The shipped experiment of the 2009 extension paper, and the script that reports it."""

import runpy
import sys

import numpy as np
from matplotlib import image, pyplot

import smc
from smc.study import load, run
from tests.study.helpers import ROOT

RADII = [0.9420595696, 0.9766035898, 0.9900357735, 0.9998662883]


def test_the_double_shift_saves_iterations_as_in_the_paper(tmp_path, monkeypatch, capsys):
    # The single shifts take most of the time, and are not in the paper's figure.
    text = (ROOT / "studies/duals_and_shifts.toml").read_text().replace('"one", "tau", ', "")
    (tmp_path / "study.toml").write_text(text)
    output, picture = tmp_path / "out.h5", tmp_path / "figure.png"
    assert run(tmp_path / "study.toml", output).ok == 16
    with load(output) as results:
        np.testing.assert_allclose(results["decay"], np.repeat(RADII, 4), rtol=0, atol=1e-9)
        unshifted, shifted = results["iterations"].reshape(-1, 2).T
        assert (shifted < unshifted).all()
        assert (shifted[4:] <= [9, 9, 14, 14]).all()
        assert all(results.trace(point).roots.min() > 0 for point in range(16))

    monkeypatch.setattr(sys, "argv", ["duals_and_shifts.py", str(output), str(picture)])
    runpy.run_path(str(ROOT / "studies/duals_and_shifts.py"), run_name="__main__")
    labels = [text.get_text() for text in pyplot.gcf().legends[0].get_texts()]
    pyplot.close("all")
    assert sorted(label.rpartition("shift = ")[2] for label in labels) == 2 * ["double"] + 2 * [
        "none"
    ]
    printed = capsys.readouterr().out
    assert printed.count("| 1 | 100 | 0.9998662883 |") == 2
    assert "by shift: none 64, double 128." in printed
    assert image.imread(picture).std() > 0.05


def test_the_hardest_point_of_the_single_shifts_is_solved():
    """Its usual shift vector needs ever more roots, and the next one is taken."""
    chain = smc.models.sm_ph_1(100, 0)
    solution = smc.solve(chain, "cr", dual="ramaswami", shift="tau", max_roots=512)
    assert "roots of unity" in solution.reason
    np.testing.assert_allclose(solution.R, smc.solve(chain).R, rtol=0, atol=1e-12)
