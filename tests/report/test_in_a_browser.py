"""The reports, opened in headless Chromium and used through their controls."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import smc
from smc.cli import main
from smc.study import Study, run
from tests.closeness import approx

NASTY = "</script><img src=x onerror=alert(1)><b>b</b>&amp;"


@pytest.fixture
def report(browser, tmp_path):
    """Opens the report of a file. It may fetch nothing, and its scripts may not fail."""
    page, faults = browser.new_page(viewport={"width": 1250, "height": 1000}, offline=True), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request", lambda sent: sent.url.startswith(("file", "data", "blob")) or faults.append(sent)
    )

    def opened(path, *options, status=0, width=1250):
        page.set_viewport_size({"width": width, "height": 1000})
        output = tmp_path / "page.html"
        assert main(["report", str(path), "-o", str(output), *options]) == status
        page.goto(output.as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield opened
    page.close()
    assert faults == []


def traces(page, figure):
    return page.evaluate(f"document.getElementById('{figure}').data")


def after(page, action, *arguments):
    """Use a control, and wait for the picture."""
    count = int(page.get_attribute("body", "data-drawn"))
    action(*arguments)
    page.wait_for_selector(f"body[data-drawn='{count + 1}']")
    return traces(page, "plot")


def choose(page, control, label):
    return after(page, lambda: page.select_option(control, label=label))


def hover(page, selector):
    page.locator("#plot").scroll_into_view_if_needed()
    box = page.locator(selector).first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 - 1, box["y"] + box["height"] / 2, steps=3)


def test_a_chain(report, tmp_path):
    smc.save(tmp_path / "queue.h5", smc.QBD(2, -3, 1))
    page = report(tmp_path / "queue.h5")
    for words in ("QBD", "reflecting", "-1 (positive recurrent)", "estimated error"):
        assert words in page.inner_text("body")
    assert traces(page, "mass")[0]["y"][:3] == approx([0.5, 0.25, 0.125])
    assert traces(page, "tail")[0]["y"][29] == approx(2.0**-30)
    assert [10 ** each["z"][0][0] for each in traces(page, "blocks")] == approx([2, 3, 1])
    assert 10 ** traces(page, "matrices")[1]["z"][0][0] == approx(0.5)


def test_a_chain_that_fails_shows_its_iterations(report, tmp_path):
    smc.save(tmp_path / "queue.h5", smc.models.EXAMPLES["map_ph_1"]())
    page = report(tmp_path / "queue.h5", "-m", "natural", "--max-iter", "7", status=1)
    assert "There is no answer" in page.inner_text(".notice")
    assert len(traces(page, "convergence")[0]["x"]) == 7


def test_labels_stay_text(report, tmp_path):
    labels = [NASTY, "<i>two</i>"]
    smc.save(tmp_path / "chain.h5", smc.FiniteChain([[0.9, 0.1], [0.4, 0.6]], labels=labels))
    page = report(tmp_path / "chain.h5")
    assert page.locator("#mass .xtick").all_text_contents() == [NASTY[:24], labels[1]]
    assert page.locator("img, b, i").count() == 0


def queue(load, speed, name):
    if (load, speed, name) == (0.4, 2, "b"):
        raise ValueError(NASTY)
    return smc.QBD(speed, -speed - load, load)


def test_a_study(report, tmp_path):
    loads = np.array([0.2, 0.4, 0.6, 1.2])
    grid = {"load": loads, "speed": [1, 2], "name": [NASTY, "b"]}
    run(Study(queue, grid=grid, measures=["mean", "sf(3)"]), tmp_path / "out.h5")
    page = report(tmp_path / "out.h5")
    assert [each["name"] for each in traces(page, "plot")][-1] == "failed"
    assert NASTY in page.text_content("#plot .legend")
    assert NASTY in page.inner_text("#failures")
    assert "3 in all" in page.inner_text("#failure-count")
    assert "numpy" in page.inner_text("body")
    assert page.locator("img, b").count() == 0

    choose(page, "select[name=speed]", "1")
    (curve,) = choose(page, "select[name=name]", "b")
    assert curve["y"][:3] == approx(loads[:3] / (1 - loads[:3]))
    assert curve["y"][3] is None
    assert "1 within the filters" in page.inner_text("#failure-count")
    (curve,) = choose(page, "#measure", "sf(3)")
    assert curve["y"][:3] == approx(loads[:3] ** 4)
    hover(page, "#plot .point")
    expect(page.locator("#point")).to_contain_text("sf(3)0.0016", timeout=60_000)

    choose(page, "#condition", "mean")
    page.fill("#most", "1")
    (curve,) = after(page, page.press, "#most", "Tab")
    assert [value is None for value in curve["y"]] == [False, False, True, True]
    choose(page, "#condition", "(no condition)")
    choose(page, "select[name=speed]", "all")
    (cells,) = choose(page, "#view", "heat map")
    assert cells["z"][1][2] == approx(0.3**4)
    hover(page, "#plot .hm image")
    expect(page.locator("#point")).to_contain_text("load0.6", timeout=60_000)
    (cells,) = choose(page, "#x", "speed")
    assert cells["x"] == [1, 2]


def pool(load, servers, variance):
    service = smc.models.fit_phase_type(1, variance)
    return smc.models.Queue(smc.models.poisson(load * servers), service, servers=servers)


@pytest.fixture(scope="module")
def pools(tmp_path_factory):
    grid = {"servers": range(1, 4), "variance": 2.0 ** np.arange(8), "load": np.arange(1, 10) / 10}
    path = tmp_path_factory.mktemp("study") / "pools.h5"
    run(Study(pool, grid=grid, measures=["mean_waiting_time"]), path)
    return path


def test_a_study_opens_on_a_few_curves_and_keeps_its_view(report, pools):
    page = report(pools)
    assert [curve["name"] for curve in traces(page, "plot")] == [f"servers = {c}" for c in "123"]
    choose(page, "#facet", "servers")
    assert len(choose(page, "select[name=variance]", "a few")) == 3 * 5
    page.fill("#target", "2.5")
    drawn = after(page, page.press, "#target", "Tab")
    assert [curve["y"] for curve in drawn if curve["name"] == "target 2.5"] == [[2.5, 2.5]] * 3
    assert {curve["xaxis"] for curve in drawn} == {"x", "x2", "x3"}
    page.reload()
    page.wait_for_selector("body[data-drawn]")
    assert [curve["y"] for curve in traces(page, "plot")] == [curve["y"] for curve in drawn]

    choose(page, "select[name=servers]", "1")
    with page.expect_download() as download:
        page.click("#download")
    table = pd.read_csv(download.value.path())
    assert (len(table), set(table.servers), set(table.status)) == (45, {1}, {"ok"})
    truth = table.load * (1 + table.variance) / 2 / (1 - table.load)  # Pollaczek and Khinchine
    assert list(table.mean_waiting_time) == approx(list(truth), rel=1e-11)


def test_a_heat_map_shows_values_on_the_grids_own_ticks(report, pools):
    page = report(pools)
    choose(page, "#view", "heat map")
    choose(page, "#y", "variance")
    after(page, page.check, "#log-measure")
    assert page.locator("#plot .ytick text").all_text_contents() == [str(2**k) for k in range(8)]
    assert page.locator("#plot .colorbar .tick, #plot .cbaxis text").all_text_contents() == [
        "1",
        "10",
        "100",
    ]
    page.locator("#plot").scroll_into_view_if_needed()
    box = page.locator("#plot .hm image").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] * 0.95, steps=3)
    expect(page.locator("#plot .hovertext")).to_contain_text(
        "mean_waiting_time = 1", timeout=60_000
    )
    expect(page.locator("#point")).to_contain_text("load0.5", timeout=60_000)
    choose(page, "select[name=servers]", "2")
    assert "load" not in page.inner_text("#point")


def test_on_a_phone(report, pools, tmp_path):
    smc.save(tmp_path / "queue.h5", smc.models.EXAMPLES["map_ph_1"]())
    for path, figure in (pools, "#plot"), (tmp_path / "queue.h5", "#blocks"):
        page = report(path, width=375)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.locator(f"{figure} .nsewdrag").first.bounding_box()["width"] > 170
    titles = [each.bounding_box() for each in page.locator("#blocks .annotation").all()]
    assert len(titles) == 3
    assert all(above["y"] + above["height"] < below["y"] for above, below in pairwise(titles))


def test_a_queue_shows_its_percentiles(report, tmp_path):
    smc.save(tmp_path / "queue.h5", pool(0.5, 1, 1))
    page = report(tmp_path / "queue.h5")
    row = page.locator("#percentiles tr", has_text="waiting time").locator("td").all_inner_texts()
    tails = np.array([0.5, 0.1, 0.05, 0.01, 0.001])
    assert list(map(float, row)) == approx([1, *(2 * np.log(0.5 / tails))], rel=1e-5)
    assert "atom of 0.5 at 0" in page.text_content("#mass-1")


def draining(chain):
    return [each.mean() for each in smc.transient(chain, (5, 0), [0, 1, 50])]


def test_a_measure_that_is_an_array(report, tmp_path):
    grid, fixed = {"load": [0.1, 0.2]}, {"speed": 1, "name": "a"}
    measures = {"mean": "mean", "draining": draining}
    run(Study(queue, grid=grid, fixed=fixed, measures=measures), tmp_path / "out.h5")
    page = report(tmp_path / "out.h5")
    curves = choose(page, "#measure", "draining")
    assert [curve["y"][::2] for curve in curves] == [approx([5, m], 1e-4) for m in (1 / 9, 1 / 4)]
    (curve,) = choose(page, "#measure", "mean")
    assert curve["x"] == [0.1, 0.2]
    assert [
        line.get_ydata()[0]
        for line in smc.plots.study_curves(tmp_path / "out.h5", y="draining").lines
    ] == [5, 5]
