"""The workbench without a browser: its file, its jobs, and what it makes of the user's text."""

import os
import sys
import time
import zipfile
from itertools import combinations

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import models
from smc._gui import blocks, calls, drawing
from smc._gui.jobs import Job
from smc._gui.work import Work
from smc.cli import main
from tests.closeness import approx
from tests.formats.samples import chains
from tests.manual import ROOT

CHAINS = chains()


def closed_loop():
    state = drawing.initial_state()
    for _ in range(2):
        state |= drawing.with_node(state, "station")[1]
    state["nodes"]["n1"] |= {"population": 2, "name": "it's"}
    ends = [("n1", "n2", 0.25), ("n1", "n1", None), ("n2", "n1", None)]
    edges = {
        f"e{i}": dict(zip(("source", "target", "probability"), e, strict=True))
        for i, e in enumerate(ends)
    }
    return state | {"edges": edges}


@pytest.mark.parametrize("name", CHAINS)
def test_every_chain_is_kept_edited_and_solved(tmp_path, name):
    work = Work(tmp_path / "a.smcwork")
    work.change("blocks", **blocks.of_chain(CHAINS[name], name))
    work.close()
    state = Work(tmp_path / "a.smcwork").states["blocks"]
    assert_allclose(
        blocks.solve(state, lambda *_: None).arrays["pi"],
        smc.stationary(CHAINS[name]).arrays()["pi"],
        rtol=1e-11,
    )
    block = blocks.blocks_of(state)[0]
    edited = state | blocks.with_cells(state, block, 0, 0, "-7/2")
    assert blocks.matrix_of(edited, block)[0, 0] == -3.5
    assert (blocks.fault_in(state), blocks.fault_in(edited)[1]) == (("", None), 0)


def test_a_file_of_version_1_opens_whole():
    states = Work(ROOT / "tests/gui/version_1.smcwork").states
    assert blocks.chain_of(states["blocks"]).drift == approx(-0.5)
    measures = drawing.solve(states["network"], None).measures
    assert measures["n2"]["population"] == approx((4 + 2) / 21, rel=1e-13)
    assert_array_equal(states["queue"]["trace"]["times"], [0, 1, 3])


def test_other_files_are_refused_and_left_alone(tmp_path):
    work = Work(path := tmp_path / "a.smcwork")
    work.change("queue", servers=3)
    work.close()
    with pytest.raises(smc.InvalidFileError, match="smc gui"):
        smc.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(smc.InvalidFileError, match="Upgrade"):
        Work(path)
    path.write_text("notes")
    with pytest.raises(smc.InvalidFileError, match="damaged"):
        Work(path)
    assert path.read_text() == "notes"


def test_blocks_with_a_bad_row_are_loaded_to_be_corrected(tmp_path):
    (tmp_path / "a.txt").write_text(".4 .1 .1 .2 .2 0\n0 .5 .1 .2 .1 .7\n")
    state = blocks.of_file(tmp_path / "a.txt", "a.txt", "qbd")
    assert blocks.fault_in(state)[1] == 1
    state |= blocks.with_cells(state, blocks.Block("up", None), 0, 0, "0,2\t\r\n0,1\t0,1\r\n")
    assert blocks.fault_in(state) == ("", None)


@pytest.mark.parametrize("text", ["__import__('os').getpid()", "1 + 1", '"1"', "NaN", "[" * 9999])
def test_text_from_the_page_is_never_run(text):
    with pytest.raises(smc.InvalidOptionError, match="Write numbers"):
        calls.distribution({"family": "exponential", "parameters": text}, "the service")
    with pytest.raises(smc.InvalidOptionError, match="unknown family"):
        calls.distribution({"family": text, "parameters": "1"}, "the service")
    assert calls.numbers_in(".5, [2., 1e-3]", "these") == [0.5, [2, 0.001]]


def test_an_empty_row_from_a_spreadsheet_is_zeros():
    state, block = blocks.of_chain(smc.FiniteChain(np.eye(3)), "I"), blocks.Block("matrix", None)
    for text, corner in [
        ("1\t2\n\t\n3\t4\n\n", [[1, 2], [0, 0], [3, 4]]),
        ("\n\n3\n", [[0], [0], [3]]),
    ]:
        pasted = blocks.matrix_of(state | blocks.with_cells(state, block, 0, 0, text), block)
        assert_array_equal(pasted[:, : len(corner[0])], corner)


def test_classes_keep_their_service_and_have_their_own_measures(tmp_path):
    state = drawing.initial_state() | {"varied": "n1/arrivals/0", "values": "0.5"}
    for kind in ("source", "source", "station", "exit"):
        state |= drawing.with_node(state, kind)[1]
    state["nodes"]["n3"] |= {"name": "I/O", "capacity": None, "discipline": "preemptive-priority"}
    state["nodes"]["n3"]["services"] = {"jobs": {"family": "exponential", "parameters": "2"}}
    for start, end in ("n1", "n3"), ("n2", "n3"), ("n3", "n4"):
        state["edges"][start] = {"source": start, "target": end, "probability": None}
    for key, name in ("n1", "web"), ("n2", "batch"):
        nodes = state["nodes"] | {key: state["nodes"][key] | {"job_class": name}}
        state |= drawing.with_services_kept(state, state | {"nodes": nodes})
    # Both classes together are M/M/1 with load 1/2, and the urgent one is M/M/1 with load 1/4.
    outcome = drawing.solve(state, None)
    assert outcome.measures["n3"]["population"] == approx(1, rel=1e-8)
    assert outcome.rows["I/O: web"]["population"] == approx(1 / 3, rel=1e-8)
    column = 'population("I\N{DIVISION SLASH}O", "batch")'
    assert drawing.run_series(state, None).measures[column] == approx([2 / 3], rel=1e-8)
    zipfile.ZipFile(drawing.exported(state)).extractall(tmp_path)
    assert main(["study", "run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "o.h5")]) == 0
    with smc.study.load(tmp_path / "o.h5") as results:
        assert results[column][0] == approx(2 / 3, rel=1e-8)


def test_the_boxes_of_a_long_network_do_not_overlap():
    names = list("abcdef")
    stations = dict.fromkeys(names, models.Station(models.exponential(1)))
    routing = dict(zip(names, names[1:] + names[:1], strict=True))
    ax = smc.plots.network(models.Network(stations, routing, population={"a": 1}).solve())
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts[:6]]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def crash(given, report):
    report(1, 0.5)
    os._exit(given)


def test_a_crash_ends_only_the_child(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    job = Job()
    job.start("a crash", crash, 3)
    while job.is_running:
        time.sleep(0.02)
    assert (job.steps, job.results) == ([(1, 0.5)], [])
    assert "crashed, with status 3" in job.log[-1]


def test_without_the_extra_the_command_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "panel", None)
    assert main(["gui", "--no-browser"]) == 2
    assert 'pip install ".[gui]"' in capsys.readouterr().err


def test_a_network_is_drawn_with_its_measures():
    network = calls.built(drawing.network_call(closed_loop()))
    texts = [text.get_text() for text in smc.plots.network(network.solve()).texts]
    assert "station 2\nservers 1\ncapacity 10\njobs 0.286\nbusy 0.238" in texts
    assert {"0.25", "↻ 0.75"} <= set(texts)
    with pytest.raises(smc.InvalidOptionError, match="of a Network"):
        smc.plots.network(models.poisson(np.pi))
