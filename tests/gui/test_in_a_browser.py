"""The workbench, started by its command and used with the mouse and the keyboard in Chromium."""

import re
import runpy
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import smc
from smc.cli import main
from tests.closeness import approx
from tests.fit.traces import FLIPS, RATES, modulated

NASTY = "<img src=x onerror=alert(1)><b>b</b>"
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)


@contextmanager
def serving(folder, *words):
    """The address that `smc gui` prints."""
    command = [sys.executable, "-m", "smc", "gui", *words, "--no-browser"]
    with (folder / "errors.txt").open("w") as errors:
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=errors, text=True
        )
        try:
            yield process.stdout.readline().strip()
        finally:
            process.send_signal(signal.SIGINT)
            status = process.wait(60)
    assert (status, "Traceback" in (folder / "errors.txt").read_text()) == (0, False)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("workbench")) as found:
        yield found


@contextmanager
def visiting(browser, address):
    """The page may ask nothing of another address, and its scripts may not fail."""
    page, faults = browser.new_page(viewport={"width": 1300, "height": 1400}), []
    own = (f"http://{urlsplit(address).netloc}/", "data:", "blob:")
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    page.goto(address)
    try:
        yield page
    finally:
        page.close()
    assert faults == []


@pytest.fixture(scope="module")
def page(browser, address):
    with visiting(browser, address) as opened:
        yield opened


def tab(page, title):
    page.locator(".bk-tab", has_text=title).click()


def press(page, title):
    page.get_by_role("button", name=title, exact=True).click()


def stop(page):
    page.locator("button:enabled", has_text="Stop").click()


def choose(page, label, option):
    page.get_by_label(label, exact=True).or_(page.get_by_label(re.compile(f"^{label}"))).and_(
        page.locator("select")
    ).first.select_option(label=option)


def type_in(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def says(page, name, text):
    expect(page.locator(f".{name}")).to_contain_text(text)
    return page.locator(f".{name} div").first.inner_text()


def upload(page, name, path):
    page.locator(f".{name} input[type=file]").set_input_files(path)


def downloaded(page, title, folder):
    with page.expect_download() as download:
        press(page, title)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def exported(page, folder):
    """The script's `build`, and the results of the study."""
    zipfile.ZipFile(downloaded(page, "Export script and study", folder)).extractall(folder)
    assert main(["study", "run", str(folder / "study.toml"), "-o", str(folder / "out.h5")]) == 0
    with smc.study.load(folder / "out.h5") as results:
        columns = {name: results[name] for name in results.columns}
    return runpy.run_path(str(folder / "model.py"), run_name="__main__")["build"], columns


def load_example(page, name, **parameters):
    tab(page, "Blocks")
    choose(page, "Example", name)
    for key, text in parameters.items():
        type_in(page, key, text)
    press(page, "Load the example")
    says(page, "chain-facts", name)


def cell(page, row, column):
    return page.locator(".cells .tabulator-row").nth(row).locator(f'[tabulator-field="{column}"]')


def edit(page, row, column, text):
    cell(page, row, column).click()
    page.locator(".cells input").fill(text)
    page.keyboard.press("Enter")


def test_the_extension_papers_example_with_two_duals(page, tmp_path):
    load_example(page, "sm_ph_1", x="100", y="0")
    choose(page, "Method", "cr")
    for dual in ("ramaswami", "bright"):
        choose(page, "Dual", dual)
        press(page, "Run")
        assert "0.9766035898" in says(page, "blocks-summary", f"dual {dual}")
    choose(page, "Compare with the run", "1: sm_ph_1, method cr, dual ramaswami")
    assert float(re.search(r"by (\S+)", says(page, "difference", "that run"))[1]) < 1e-12
    truth = smc.stationary(smc.models.sm_ph_1(100, 0))
    smc.save(tmp_path / "R.txt", truth.solution.R + 1e-3)
    upload(page, "file-to-compare", tmp_path / "R.txt")
    says(page, "difference", "R differs from R.txt by 1.000e-03")
    assert "iteration 1 " in downloaded(page, "Save the log", tmp_path).read_text("utf-8")
    assert smc.load(downloaded(page, "Save the result", tmp_path)).mean() == approx(
        truth.mean(), rel=1e-9
    )
    assert exported(page, tmp_path)[1]["mean"][0] == approx(truth.mean(), rel=1e-9)
    choose(page, "Method", "auto")
    choose(page, "Dual", "auto")


def test_an_edited_cell_and_a_bad_one(page):
    load_example(page, "m_m_1", load="0.5")
    choose(page, "Block", "up")
    expect(cell(page, 0, 0)).to_have_text("0.5")
    edit(page, 0, 0, "0.75")
    says(page, "chain-fault", "row 0")
    expect(cell(page, 0, 0)).to_have_css("background-color", "rgb(246, 197, 194)")
    edit(page, 0, 0, "many")
    says(page, "blocks-message", "'many' is not plainly a number")
    choose(page, "Block", "local")
    expect(cell(page, 0, 0)).to_have_text("-1.5")
    page.get_by_label("Rows from a spreadsheet").fill("-1,75\n")
    press(page, "Paste at the corner")
    says(page, "chain-facts", "-0.25 (positive recurrent)")
    page.reload()
    says(page, "chain-facts", "-0.25 (positive recurrent)")
    press(page, "Undo")
    says(page, "chain-fault", "row 0")
    press(page, "Undo")
    says(page, "chain-facts", "-0.5 (positive recurrent)")


def test_a_long_solve_of_500_phases_is_stopped(page, tmp_path):
    shift = np.roll(np.eye(500), 1, axis=1)
    smc.save(
        tmp_path / "ring.npz", smc.QBD(shift, shift.T - 2.9999 * np.eye(500), 0.9999 * np.eye(500))
    )
    tab(page, "Blocks")
    upload(page, "chain-file", tmp_path / "ring.npz")
    says(page, "chain-facts", "500 phases")
    choose(page, "Block", "down")
    type_in(page, "From row", "498")
    type_in(page, "From column", "495")
    expect(cell(page, 0, 499)).to_have_text("1")
    choose(page, "Method", "natural")
    choose(page, "Start", "zero")
    press(page, "Run")
    expect(page.get_by_label("Log", exact=True)).to_have_value(
        re.compile(r"ring.npz[^:]*iteration 3 ")
    )
    stop(page)
    says(page, "blocks-status", "Stopped.")
    choose(page, "Method", "auto")
    choose(page, "Start", "default")


def test_a_label_with_html_stays_text(page, tmp_path):
    smc.save(tmp_path / "labels.h5", smc.FiniteChain([[0.9, 0.1], [0.5, 0.5]], labels=[NASTY, "b"]))
    tab(page, "Blocks")
    upload(page, "chain-file", tmp_path / "labels.h5")
    says(page, "chain-facts", "2 states")
    type_in(page, "From row", "0")
    type_in(page, "From column", "0")
    expect(cell(page, 0, "row")).to_have_text(f"0: {NASTY}")
    edit(page, 0, 0, "0.5")
    says(page, "chain-fault", NASTY)
    assert page.locator("img[src=x], b").count() == 0


def node(page, name):
    return page.locator(".react-flow__node", has_text=name)


def drag(page, start, end):
    start.hover()
    page.mouse.down()
    box = end.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=5)
    page.mouse.up()


def test_a_network_that_is_drawn_matches_its_script(page, tmp_path):
    tab(page, "Network")
    for kind, name in [("source", 1), ("station", 1), ("station", 2), ("exit", 1)]:
        press(page, f"Add {kind}")
        expect(node(page, f"{kind} {name}")).to_be_visible()
    joins = [
        ("source 1", "station 1"),
        ("station 1", "station 2"),
        ("station 2", "exit 1"),
        ("station 1", "exit 1"),
    ]
    for count, (start, end) in enumerate(joins, 1):
        drag(page, node(page, start).locator(".source"), node(page, end).locator(".target"))
        expect(page.locator(".react-flow__edge-text")).to_have_count(count)
    node(page, "station 2").click()
    expect(page.get_by_label("Name", exact=True)).to_have_value("station 2")
    type_in(page, "Capacity", "1")
    type_in(page, "Name", NASTY)
    expect(node(page, NASTY)).to_be_visible()
    press(page, "Solve")
    says(page, "network-status", "Done")

    choose(page, "Vary", "source 1: rate")
    type_in(page, "Over the values", "0.25, 0.5")
    press(page, "Run the series")
    says(page, "series-status", "Done")
    build, study = exported(page, tmp_path)
    result = build().solve()
    expect(node(page, NASTY)).to_contain_text(f"P(loss) {result.loss_probability(NASTY):.4g}")
    # The first station is M/M/1/10, and sends half of its jobs on.
    truth = [load / (1 - load) - 11 * load**11 / (1 - load**11) for load in (0.25, 0.5)]
    assert list(study['population("station 1")']) == approx(truth, rel=1e-12)
    offered = result.throughput(NASTY) + result.loss(NASTY)
    assert offered == approx(result.throughput("station 1") / 2, rel=1e-12)
    choose(page, "Draw", 'population("station 1")')
    says(page, "series-table", f"{truth[0]:.6g}")
    type_in(page, "Capacity", "2")
    says(page, "series-notice", "has changed")
    expect(node(page, NASTY)).not_to_contain_text("P(loss)")
    assert page.locator("img[src=x], b").count() == 0


def test_from_a_trace_to_a_number_of_servers(page, tmp_path):
    times, _ = modulated(FLIPS, RATES, 20_000, seed=1)
    services = np.random.default_rng(2).exponential(1, len(times))
    pd.DataFrame({"time": times, "service": services}).to_csv(tmp_path / "log.csv", index=False)
    truth = smc.fit.fewest_servers(smc.models.mmpp(FLIPS, RATES), smc.models.exponential(1), 0.5)
    tab(page, "Queue")
    type_in(page, "that wait at most", "0.5")
    upload(page, "trace-file", tmp_path / "log.csv")
    says(page, "trace-facts", "20,000 jobs")
    press(page, "Fit")
    says(page, "servers", f"{truth} by the model and {truth} by the replay")
    shown = says(page, "percentiles", "waiting time, replay")
    build, study = exported(page, tmp_path)
    wait = build().solve().waiting_time().ppf(0.99)
    assert f"{wait:.6g}" in shown
    assert study["waiting_time.ppf(0.99)"][list(study["servers"]).index(truth)] == approx(
        wait, rel=1e-10
    )


def status_of(address, path, **headers):
    connection = HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_a_request_without_the_token_is_refused(address):
    parts = urlsplit(address)
    assert parts.hostname == "127.0.0.1"
    for path in ("/", "/?token=guess", "/ws", "/static/js/bokeh.min.js", "/autoload.js"):
        assert status_of(address, path) == 403
    assert status_of(address, f"/?{parts.query}") == 200


def test_a_socket_from_another_origin_is_refused(address):
    """Even with the token. The other tests show that the page's own socket is taken."""
    socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    socket["Sec-WebSocket-Key"] = "c29tZSBzaXh0ZWVuIGJ5dA=="
    parts = urlsplit(address)
    assert status_of(address, f"/ws?{parts.query}", Origin="http://127.0.0.1:1", **socket) == 403
