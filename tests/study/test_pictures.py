"""Pictures of results hold the results' numbers."""

import numpy as np
import pytest
from matplotlib import image, pyplot

import smc
from smc import plots
from smc.cli import main
from smc.study import Study, load, run

LOADS, SPEEDS = [0.9, 0.3, 0.6, 1.5], [1.0, 2.0]


def batches(load, speed, label=""):
    """Batches of one or three jobs, in two phases."""
    same, turn = np.eye(2), np.array([[-1.0, 1], [2, -2]])
    rate = load / 4
    blocks = [speed * same, turn - (speed + 2 * rate) * same, rate * same, 0 * same, rate * same]
    return smc.MG1(blocks)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("pictures") / "out.h5"
    solver = {"method": "cr", "shift": ["none", "double"]}
    run(
        Study(batches, grid={"load": LOADS, "speed": SPEEDS}, solver=solver, measures="cdf(0)"),
        path,
    )
    return path


@pytest.fixture(autouse=True)
def no_figure_left():
    yield
    pyplot.close("all")


def idle(speed):
    share = 1 - np.sort(LOADS) / speed
    return np.where(share > 0, share, np.nan)


def test_curves_are_sorted_and_break_at_unstable_points(path):
    ax = plots.study_curves(path, where={"shift": "none"})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("load", "cdf(0)")
    assert [line.get_label() for line in ax.lines] == ["speed = 1", "speed = 2"]
    for line, speed in zip(ax.lines, SPEEDS, strict=True):
        np.testing.assert_allclose(line.get_xydata().T, [sorted(LOADS), idle(speed)])


def test_a_heat_map_has_a_cell_for_each_point(path):
    [cells] = plots.study_heatmap(path, where={"shift": "double"}).images
    np.testing.assert_allclose(cells.get_array().filled(np.nan), [idle(1), idle(2)])


def test_convergence_and_roots_follow_the_traces(path):
    where = {"load": 0.9, "speed": 1}
    with load(path) as results:
        traces = [results.trace(point) for point in results.where(where)]
        lines = plots.study_convergence(results, where=where).lines
        [panel] = plots.study_roots(results, where=where).axes
    for trace, line, bars in zip(traces, lines, panel.containers, strict=True):
        np.testing.assert_array_equal(np.nan_to_num(line.get_ydata()), trace.error)
        np.testing.assert_array_equal(bars.datavalues, trace.roots)
    assert traces[0].roots.min() > 0


@pytest.mark.parametrize("kind", ["curves", "heatmap", "convergence", "roots"])
def test_the_command_draws_each_kind(path, tmp_path, kind):
    picture = tmp_path / "picture.png"
    options = ["--kind", kind, "--where", "speed=2", "-o", str(picture)]
    assert main(["study", "plot", str(path), *options]) == 0
    assert image.imread(picture).std() > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-y", "cfd(0)"], "Did you mean 'cdf(0)'"),
        (["-y", "status"], "holds text"),
        (["--legend", "one"], "--legend has 1 names"),
        (["--title", r"$\nonsense$"], "formula"),
        (["--dpi", "9000"], "limit"),
        (["--kind", "roots", "--log-y"], "--log-y does not apply"),
        (["--where", "load=7"], "no point"),
        (["--where", "load=1.5", "--where", "speed=1"], "no chosen point has a value"),
        (["-o", "picture.docx"], "png"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_explained(
    path, tmp_path, monkeypatch, capsys, options, message
):
    monkeypatch.chdir(tmp_path)
    assert main(["study", "plot", str(path), "-o", "picture.png", *options]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_failed_point_is_not_drawn_as_a_quick_one(tmp_path):
    solver = {"method": "cr", "shift": ["none", "double"], "max_iter": [1, 50]}
    run(Study(batches, fixed={"load": 0.9, "speed": 1}, solver=solver), tmp_path / "out.h5")
    ax = plots.study_heatmap(tmp_path / "out.h5", z="iterations")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["none", "double"]
    assert ax.images[0].get_array().mask.tolist() == [[True, True], [False, False]]


def test_text_is_not_read_as_a_formula(tmp_path):
    grid = {"label": [r"$\nonsense$", "b"], "load": [0.1, 0.2]}
    run(Study(batches, grid=grid, fixed={"speed": 1}, measures="mean"), tmp_path / "out.h5")
    for x in grid:
        plots.study_curves(tmp_path / "out.h5", x).figure.canvas.draw()
    plots.study_heatmap(tmp_path / "out.h5").figure.canvas.draw()


def test_heat_maps_in_panels_share_their_colours(path):
    figure = plots.study_heatmap(path, z="cdf(0)").figure
    images = [each for ax in figure.axes for each in ax.images]
    assert len(images) > 1
    figure, (left, right) = pyplot.subplots(1, 2)
    for ax, speed in zip((left, right), SPEEDS, strict=True):
        plots.study_heatmap(path, "load", "shift", "cdf(0)", where={"speed": speed}, ax=ax)
    for panels in (images, [*left.images, *right.images]):
        values = np.concatenate([each.get_array().compressed() for each in panels])
        assert {each.get_clim() for each in panels} == {(values.min(), values.max())}


def test_curves_differ_without_colour(path):
    lines = plots.study_curves(path).lines
    assert len({line.get_marker() for line in lines}) == len(lines) > 1
    assert len({line.get_linestyle() for line in lines}) == len(lines)


def test_a_figure_for_a_paper(path, tmp_path):
    options = ["--size", "3x2", "--dpi", "200", "--xlabel", r"load $\rho$", "--title", "Mine"]
    for name in ("figure.png", "figure.pdf", "figure.svg"):
        assert main(["study", "plot", str(path), "-o", str(tmp_path / name), *options]) == 0
    assert image.imread(tmp_path / "figure.png").shape[:2] == (400, 600)
    assert "Mine" in (tmp_path / "figure.svg").read_text("utf-8")
    plots.study_curves(path).figure.savefig(tmp_path / "own.pdf")
    for name in ("figure.pdf", "own.pdf"):
        pdf = (tmp_path / name).read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
