import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import plots
from tests.closeness import approx
from tests.formats.samples import BLOCKS, chains

CHAINS = chains()
MM1 = smc.stationary(smc.QBD([[4]], [[-7]], [[3]]))


@pytest.fixture
def ax():
    yield plt.subplots(figsize=(3, 2), dpi=40)[1]
    plt.close("all")


def test_a_heat_map_shows_each_block_under_its_name(ax):
    before = plt.get_fignums()
    assert plots.heatmap(CHAINS["qbd"], ax=ax) is ax and plt.get_fignums() == before
    assert [text.get_text() for text in ax.texts] == ["down", "local", "up"]
    assert_array_equal([image.get_array().filled(0) for image in ax.images], BLOCKS)
    assert_array_equal(ax.images[0].get_array().mask, BLOCKS[0] == 0)


@pytest.mark.parametrize(
    ("scale", "want"),
    [("linear", 1 / 101 / 101), ("unit", 1e-6), ("log", 1 / 3), ("adaptive", 1 / 3)],
)
def test_colour_scales(ax, scale, want):
    norm = plots.heatmap([[1e-8, 1e-6], [1e-4, 1e-2]], scale=scale, ax=ax).images[0].norm
    assert float(norm(1e-6)) == approx(want, rel=0.02)


@pytest.mark.parametrize("scale", plots.SCALES)
@pytest.mark.parametrize("matrix", [np.zeros((2, 2)), np.eye(2), [1e-320, 1e300]])
def test_degenerate_matrices_can_be_drawn(ax, matrix, scale):
    plots.heatmap(matrix, scale=scale, ax=ax).figure.canvas.draw()
    assert_array_equal(ax.images[0].get_array().filled(0), np.atleast_2d(matrix))


@pytest.mark.parametrize("scale", plots.SCALES)
def test_zeros_are_white_and_nothing_else_is(ax, scale):
    image = plots.heatmap([[0, 1e-30, 0.1, 0.5]], scale=scale, ax=ax).images[0]
    assert (image.to_rgba(image.get_array())[0] == 1).all(axis=1).tolist() == [1, 0, 0, 0]


def test_a_huge_sparse_matrix_keeps_its_lone_entries(ax):
    matrix = sp.coo_array(([0.5, -2.0], ([0, 999_999], [999_999, 0])), shape=(10**6, 10**6))
    image = plots.heatmap(matrix, ax=ax).images[0].get_array()
    assert max(image.shape) <= 600 and (image[0, -1], image[-1, 0], image.count()) == (0.5, 2, 2)


@pytest.mark.parametrize("name", CHAINS)
def test_every_class_can_be_drawn(ax, name):
    pi = smc.stationary(CHAINS[name])
    assert plots.heatmap(CHAINS[name], ax=ax).images and plots.heatmap(pi).images
    bars = plots.distribution(pi).patches
    assert 0.999 <= sum(bar.get_height() for bar in bars) <= 1 + 1e-12
    assert plots.tail(pi).lines[0].get_ydata()[0] == approx(1 - bars[0].get_height())


def test_the_geometric_distribution(ax):
    levels, tail = plots.tail(MM1, ax=ax).lines[0].get_data()
    assert_allclose(tail, 0.75 ** (levels + 1))
    assert ax.get_yscale() == "log" and 0.7e-10 < tail[-1] <= 1e-10
    levels, pmf = plots.distribution(MM1, levels=10**6).lines[0].get_data()
    assert len(levels) == 1000 and pmf[1] == MM1.pmf(levels)[1]
    assert_allclose(pmf[1], 3 ** int(levels[1]) / 4 ** int(levels[1] + 1), rtol=1e-15)


def test_convergence_also_of_a_failure(ax):
    solution = smc.solve(CHAINS["qbd"], "u-based", shift="none")
    with pytest.raises(smc.ConvergenceError) as failure:
        smc.solve(CHAINS["qbd"], "natural", max_iter=3)
    plots.convergence({"good": solution, "bad": failure.value}, ax=ax)
    assert_array_equal(ax.lines[0].get_ydata()[:5], solution.trace.error[:5])
    assert ax.lines[1].get_xdata().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "draw",
    [
        lambda: plots.heatmap(BLOCKS, scale="cubic"),
        lambda: plots.heatmap(CHAINS["qbd"], "G"),
        lambda: plots.heatmap("text"),
        lambda: plots.convergence(CHAINS["qbd"]),
        lambda: plots.tail(CHAINS["qbd"]),
        lambda: plots.distribution(MM1, levels=0),
    ],
)
def test_mistakes_leave_no_figure_behind(draw):
    before = plt.get_fignums()
    with pytest.raises(smc.InvalidOptionError):
        draw()
    assert plt.get_fignums() == before


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install"):
        plots.tail(MM1)
