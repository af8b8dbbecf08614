"""What counts as a changed study, and what --reuse keeps of it."""

import os
import py_compile
import shutil
import sqlite3
from contextlib import closing
from functools import partial

import h5py
import numpy as np
import pytest

import smc
from smc.cli import main
from smc.study import Study, load, merge, run, status
from tests.closeness import approx
from tests.study.helpers import (
    assert_geometric,
    calls,
    column,
    loads,
    own_study,
    script,
    troubled,
    write_study,
)

HEAD = """
from pathlib import Path
import sqlite3, numpy as np, smc
HERE = Path(__file__).parent
"""
QUEUE = "    return smc.QBD([[service]], [[-service - load]], [[load]])\n"
READERS = {
    "in the model": "def build(load):\n    service = float((HERE / 'rate.txt').read_text())\n",
    "at import": "service = float(np.loadtxt(HERE / 'rate.txt'))\ndef build(load):\n",
    "from the current folder": "def build(load):\n    service = float(np.loadtxt('rate.txt'))\n",
    "in a module": "from changes_rate import service\ndef build(load):\n",
    "by SQLite": "def build(load):\n"
    "    uri = sqlite3.connect('file:rate.db?mode=ro', uri=True)\n"
    "    [[service]] = uri.execute('select * from rates')\n",
    "by HDF5": "import h5py\ndef build(load):\n"
    "    service = h5py.File(HERE / 'rate.h5')['a'][()]\n",
}


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out.h5"


def set_rate(folder, rate):
    (folder / "rate.txt").write_text(str(rate))
    with h5py.File(folder / "rate.h5", "w") as file:
        file["a"] = rate
    (folder / "rate.db").unlink(missing_ok=True)
    with closing(sqlite3.connect(folder / "rate.db")) as database:
        database.execute(f"create table rates as select {rate}")


def reading_study(folder, source, top=""):
    """No point is computed again, so only the hashes of the files can show a change."""
    path = write_study(folder, {"load": [0.25, 0.5, 0.75, 1.0]}, top, measures=["mean"])
    (folder / "model.py").write_text(HEAD + source + QUEUE)
    (folder / "changes_rate.py").write_text("service = float(open('rate.txt').read())\n")
    set_rate(folder, 2.0)
    return path


def service_rates(output):
    with load(output) as results:
        return (results["load"] * (1 + 1 / results["mean"])).round(9).tolist()


@pytest.mark.parametrize("how", READERS)
def test_a_changed_data_file_is_a_changed_study(tmp_path, output, how, capsys):
    path = reading_study(tmp_path, READERS[how])
    run(path, output, shard=(0, 2), jobs=1)
    set_rate(tmp_path, 3.0)
    assert main(["study", "run", str(path), "-o", str(output), "--shard", "1/2"]) == 2
    assert "the file" in (message := capsys.readouterr().err) and "--reuse" in message
    set_rate(tmp_path, 2.0)  # Its content counts, and not its date.
    run(path, output)
    assert service_rates(output) == [2] * 4
    set_rate(tmp_path, 3.0)
    with pytest.raises(smc.InvalidOptionError, match=r"rate\.(txt|h5|db), which the model reads"):
        run(path, output)
    run(path, output, overwrite=True)
    assert service_rates(output) == [3] * 4


def test_a_project_can_move_with_its_data(tmp_path, output):
    path = reading_study(tmp_path / "here", READERS["in the model"])
    run(path, tmp_path / "here/out.h5", shard=(0, 2), jobs=1)
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert run(tmp_path / "there/study.toml", tmp_path / "there/out.h5").ok == 4


def test_shards_that_read_different_data_are_not_merged(tmp_path, output):
    path = reading_study(tmp_path, READERS["in the model"], 'inputs = ["rate.txt"]')
    for index in range(2):
        set_rate(tmp_path, 2.0 + index)
        run(path, f"{index}.h5", shard=(index, 2))
    with pytest.raises(smc.InvalidOptionError, match=r"rate\.txt.*differed"):
        merge("0.h5", "1.h5", into=output)


def test_a_file_that_changes_during_the_run_stops_it(tmp_path, output):
    # Exchanged behind Python's back, as an editor would.
    swap = "    if load == 0.5: __import__('ctypes').CDLL(None).rename(b'new.txt', b'rate.txt')\n"
    path = reading_study(tmp_path, READERS["in the model"] + swap)
    (tmp_path / "new.txt").write_text("3.0")
    with pytest.raises(smc.InvalidOptionError, match=r"rate\.txt.*changed during the run"):
        run(path, output, jobs=1)
    saved = status(output).ok
    assert saved <= 2
    run(path, output, reuse=True)
    assert service_rates(output) == [2] * saved + [3] * (4 - saved)


@pytest.mark.parametrize(
    "scratch",
    [
        "Path('scratch').write_text(str(load)); Path('scratch').read_text()",
        "__import__('os').system(f'echo {load} > scratch'); Path('scratch').read_text()",
        "text = Path('rate.txt').read_text(); Path('rate.txt').write_text(text + '0')",
    ],
)
def test_a_file_that_the_model_writes_is_no_input(tmp_path, output, scratch):
    path = reading_study(tmp_path, f"def build(load):\n    service = 2.0; {scratch}\n")
    run(path, output, shard=(0, 2), jobs=1)
    (tmp_path / "scratch").unlink(missing_ok=True)
    assert run(path, output).ok == 4


def test_a_file_that_is_rewritten_within_one_tick_of_its_clock_is_read_again(tmp_path):
    program = """
        import os, pathlib
        from smc.study._identity.watcher import Watcher
        file = pathlib.Path("rate.txt")
        file.write_text("2.0")
        facts, descriptor = file.stat(), os.open(file, os.O_WRONLY)
        pathlib.Path.stat = lambda path, **options: facts
        watcher = Watcher()
        watcher.start(pathlib.Path.cwd())
        file.read_text()
        first = watcher.news()
        os.write(descriptor, b"3.0")
        file.read_text()
        second = watcher.news()
        assert first.keys() == second.keys() == {"./rate.txt"} and first != second
    """
    assert script(tmp_path, program) == (0, "")


@pytest.mark.parametrize("stated", ["data/a.txt", "data", "data/*.txt"])
def test_inputs_names_files_that_smc_cannot_see(tmp_path, output, stated):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.txt").write_text("1")
    path = write_study(tmp_path, {"load": [0.5]}, f'inputs = ["{stated}"]')
    run(path, output)
    assert stated in load(output).provenance["inputs"]
    assert run(path, output).ok == 1
    (tmp_path / ("data/a.txt" if stated == "data/a.txt" else "data/new.txt")).write_text("2")
    with pytest.raises(smc.InvalidOptionError, match=r"the file data.*has changed"):
        run(path, output)


@pytest.mark.parametrize(
    ("stated", "message"),
    [(["absent.csv"], "no such file"), (["."], "holds the output"), ([3], "write a path")],
)
def test_inputs_that_cannot_be_watched_are_refused(output, stated, message):
    with pytest.raises(smc.InvalidOptionError, match=message):
        run(Study("smc.models:m_m_1", inputs=stated), output)


@pytest.mark.parametrize("jobs", [None, 1])
def test_a_helper_edited_within_a_second_is_not_run_from_its_old_bytecode(tmp_path, output, jobs):
    name = f"edited_helper_{jobs}"
    path = own_study(tmp_path, f"import {name}\ndef build(x): return queue({name}.LOAD)")
    helper = tmp_path / f"{name}.py"
    helper.write_text("LOAD = 0.5")
    py_compile.compile(helper)
    facts = helper.stat()
    helper.write_text("LOAD = 0.8")
    os.utime(helper, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    run(path, output, jobs=jobs)
    assert column(output) == approx([4, 4])


NOTEBOOK = """
import dataclasses, functools, logging, threading, types
import numpy as np, pandas, scipy.sparse, scipy.stats, smc
from smc import models

def queue(service):
    return smc.QBD([[service]], [[-service - 1]], [[1]])

@dataclasses.dataclass
class Server:
    rate: float
    calls: int = 0

    @functools.cached_property
    def chain(self):
        return queue(self.rate)
"""


def notebook_model(cell, rate):
    names = {"__name__": "__main__", "RATE": rate}
    exec(NOTEBOOK + cell.replace("RATE", str(rate)), names)
    return names["model"]


@pytest.mark.parametrize(
    "cell",
    [
        "a = models.MAP([[-1 / RATE]], [[1 / RATE]])\n"
        "model = lambda: models.Queue(a, models.exponential(1)).chain",
        "q = models.Queue(models.poisson(1), models.erlang(2, 2 * RATE))\nmodel = lambda: q",
        "n = models.Network({'a': models.Station(models.exponential(RATE)), 'b': models.Station("
        "models.exponential(1))}, {'a': 'b', 'b': 'a'}, population={'a': 1})\nmodel = lambda: n",
        "c = queue(RATE)\nmodel = lambda: c",
        "s = Server(RATE)\nmodel = lambda: s.chain",
        "s = Server(RATE)\ndef model():\n    s.calls += 1\n    return queue(s.rate)",
        "class C:\n    rate = RATE\nmodel = lambda: queue(C.rate)",
        "class C:\n    def rate(self): return RATE\nc = C()\nmodel = lambda: queue(c.rate())",
        "by_class = {1: [types.SimpleNamespace(r=RATE)]}\nmodel = lambda: queue(by_class[1][0].r)",
        "d = scipy.stats.uniform(RATE)\nmodel = lambda: queue(d.mean())",
        "m = scipy.sparse.csr_array([[RATE]])\nmodel = lambda: queue(m.max())",
        "t = pandas.DataFrame({'r': [RATE]})\nmodel = lambda: queue(t['r'].iloc[0])",
        "p = {'a rate': RATE}\ndef model():\n    p[len(p)] = 0\n    return queue(p['a rate'])",
        "@functools.cache\ndef rate(): return RATE\nmodel = lambda: queue(rate())",
        "cache, seen, log, lock = {}, [], logging.getLogger(), threading.Lock()\n"
        "rng = np.random.default_rng()\n"
        "def model():\n    with lock: cache[rng.random()] = log; seen.append(1)\n"
        "    return queue(RATE)",
    ],
)
def test_an_object_that_a_notebook_function_refers_to_counts(output, cell):
    model = notebook_model(cell, 2.0)
    study = partial(Study, measures=["population(a)" if "Network" in cell else "mean"])
    run(study(model), output)
    for same in (model, notebook_model(cell, 2.0)):  # Once it has been used, and in a new session.
        assert run(study(same), output).ok == 1
    with pytest.raises(smc.InvalidOptionError, match=r"has changed.*--reuse"):
        run(study(notebook_model(cell, 3.0)), output)


def test_a_changed_value_that_alters_no_result_is_no_reason_to_refuse(output):
    cell = "unused = RATE\nmodel = lambda: queue(2.0 + 0 * unused)"
    for rate in (2.0, 3.0):
        assert run(Study(notebook_model(cell, rate), measures=["mean"]), output).ok == 1


def test_an_object_that_a_measure_refers_to_counts(output):
    def study(rate):
        service = smc.models.exponential(rate)
        return Study("smc.models:m_m_1", measures={"a": lambda pi: service.mean()})

    run(study(1), output)
    with pytest.raises(smc.InvalidOptionError, match="has changed"):
        run(study(2), output)


FIRST = {"load": [0.2, 0.4, 0.6]}
PAUSE = "[fixed]\npause = 0.0"


@pytest.mark.parametrize(
    ("grid", "changes", "computed"),
    [
        ({"load": [0.6, 0.5, 0.2]}, {}, 1),
        ({"load": [0.2, 0.2, 0.4 + 1e-16]}, {}, 2),
        ({"load": {"linspace": [0.2, 0.8, 4]}}, {}, 1),
        ({"phases": [2, 1]} | FIRST, {}, 3),
        ({"pause": [0, 1e-9]} | FIRST, {"tables": ""}, 3),
        ({"case": {"load": [0.2, 0.4], "phases": [1, 2]}}, {}, 1),
        ({}, {"tables": PAUSE + "\nload = 0.4"}, 0),
        (FIRST, {"tables": PAUSE + '\n[solver]\nmethod = ["cr", "auto"]'}, 3),
        (FIRST, {"tables": PAUSE + "\n[solver]\nmax_iter = 500"}, 0),
        (FIRST, {"top": "traces = false"}, 0),
        (FIRST, {"tables": "[fixed]\npause = 1e-9"}, 3),
        (FIRST, {"tables": PAUSE + '\n[solver]\nmethod = "lr"'}, 3),
        (FIRST, {"top": "seed = 1"}, 3),
        (FIRST, {"top": 'store = ["R"]'}, 3),
        (FIRST, {"measures": ["mean", "sf(10)", "var"]}, 3),
    ],
)
def test_reuse_keeps_the_points_that_are_still_the_same(tmp_path, output, grid, changes, computed):
    run(write_study(tmp_path, FIRST, top='store = ["G"]', tables=PAUSE), output)
    path = write_study(tmp_path, grid, **{"tables": PAUSE} | changes)
    with pytest.raises(smc.InvalidOptionError, match="--reuse"):
        run(path, output)
    assert run(path, output, reuse=True).pending == 0
    assert len(calls(tmp_path)) == 3 + computed
    with load(output) as results:
        rho = results["load"] if grid else 0.4
        np.testing.assert_allclose(results["mean"], rho / (1 - rho), rtol=1e-12)
        assert "code_version" not in results.columns
    assert not list(tmp_path.glob("*.parts"))


def test_a_column_that_has_another_meaning_is_not_reused(output):
    for measure, expected in (("mean", 4), ("var", 20)):
        run(Study("smc.models:m_m_1", measures={"a": measure}), output, reuse=True)
        np.testing.assert_allclose(load(output)["a"], [expected])


@pytest.mark.parametrize("shards", [None, 2])
def test_a_mended_model_redoes_only_its_failures(tmp_path, output, shards, capsys):
    path = write_study(tmp_path, troubled(8, **{"raise": 5}), top='store = ["G"]')
    assert run(path, output).failed == 1
    before = load(output)
    model = tmp_path / "model.py"
    model.write_text(model.read_text().replace('== "raise"', '== "never"'))
    for shard in [(index, shards) for index in range(shards)] if shards else [None]:
        run(path, output, shard=shard, reuse=True, retry_failed=True)
    merge(output)
    assert_geometric(output)
    assert [rho for rho, _ in calls(tmp_path)] == [*loads(8), loads(8)[5]]
    with load(output) as results:
        versions = results.provenance["code_versions"]
        hashes = [versions[each]["model_sha256"] for each in results["code_version"]]
        old, new = (each.provenance["model_sha256"] for each in (before, results))
        assert hashes == [old] * 5 + [new] + [old] * 2 and old != new
        assert results.columns[-1] == "code_version"
        assert len(results.provenance["runs"]) == 1 + (shards or 1)
        np.testing.assert_array_equal(results["seconds"][:5], before["seconds"][:5])
        np.testing.assert_array_equal(results.trace(7).error, before.trace(7).error)
        np.testing.assert_array_equal(results.matrix("G", 7), before.matrix("G", 7))
    assert main(["study", "show", os.fspath(output), "--provenance"]) == 0
    assert capsys.readouterr().out.count("code version") == 2


def test_an_unfinished_study_is_reused_too(tmp_path, output):
    run(write_study(tmp_path, {"load": loads(6)}), output, shard=(0, 2))
    path = write_study(tmp_path, {"load": [0.05, *loads(6)]})
    with pytest.raises(smc.InvalidOptionError, match="give one"):
        run(path, output, reuse=True, overwrite=True)
    run(path, output, reuse=True)
    assert_geometric(output)
    assert len(calls(tmp_path)) == 7
