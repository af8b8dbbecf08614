"""Processes, queues and networks in files, and in the commands."""

import json
import math

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import smc
from smc import models
from smc.cli import main
from tests.closeness import approx

SUFFIXES = [(".h5", None), (".mat", None), (".mat", "mat73"), (".npz", None)]
BURSTS = models.mmpp([[-0.1, 0.1], [0.2, -0.2]], rates=[0.3, 0.9])


def network():
    stations = {
        "cpu": models.Station(models.erlang(2, 4.0)),
        "disk": models.Station(models.exponential(1.0), servers=2),
    }
    routing = {"cpu": {"disk": 0.75, "cpu": 0.25}, "disk": "cpu"}
    return models.Network(stations, routing, population={"cpu": 3})


def wait(queue):
    return queue.solve().waiting_time().sf(1.5)


MODELS = {
    "map": (lambda: BURSTS, lambda process: process.autocorrelation(2)),
    "bmap": (lambda: models.poisson(1).batched([0.5, 0.5]), lambda process: process.rate),
    "marked": (
        lambda: models.MarkedMAP([[-3]], {"web": [[1]], 7: [[2]]}),
        lambda process: process.rates[7],
    ),
    "phase-type": (lambda: models.PhaseType([0.2, 0.5], [[-2, 1], [0, -1]]), lambda t: t.sf(1)),
    "discrete phase-type": (lambda: models.discrete_erlang(2, 0.5), lambda t: t.sf(3)),
    "queue": (lambda: models.Queue(BURSTS, models.erlang(2, 1.0), servers=2, capacity=9), wait),
    "constant service": (lambda: models.Queue(BURSTS, models.deterministic(1.25)), wait),
    "scipy's service": (lambda: models.Queue(BURSTS, stats.lognorm(0.5, scale=0.8)), wait),
    "network": (network, lambda net: net.solve().throughput("disk")),
}


@pytest.mark.parametrize(("suffix", "format"), SUFFIXES)
@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_and_gives_the_same_numbers(tmp_path, name, suffix, format):
    build, measure = MODELS[name]
    smc.save(tmp_path / f"model{suffix}", build(), format)
    loaded = smc.load(tmp_path / f"model{suffix}")
    assert type(loaded) is type(build())
    assert measure(loaded) == approx(measure(build()), rel=1e-13)


@pytest.mark.parametrize(("suffix", "format"), SUFFIXES)
def test_a_finite_chain_keeps_its_sets_and_rewards(tmp_path, suffix, format):
    chain = smc.FiniteChain(
        [[-1, 1, 0], [0, -2, 2], [3, 0, -3]],
        labels=[(0, "a"), (1, "b"), 2.5],
        sets={"goal": [2], "no one": []},
        rewards={"cost": [1, 2, 3.5]},
    )
    smc.save(tmp_path / f"chain{suffix}", chain, format)
    loaded = smc.load(tmp_path / f"chain{suffix}")
    assert list(loaded.labels) == list(chain.labels)
    assert {name: list(each) for name, each in loaded.sets.items()} == {"goal": [2], "no one": []}
    assert_array_equal(loaded.rewards["cost"], [1, 2, 3.5])
    assert_array_equal(loaded.matrix, chain.matrix)


def test_only_what_needs_a_description_is_of_version_2(tmp_path):
    for model, version in (smc.QBD(2, -3, 1), 1), (BURSTS, 2):
        smc.save(tmp_path / "a.h5", model)
        with h5py.File(tmp_path / "a.h5") as file:
            assert file.attrs["format_version"] == version


def test_the_results_of_a_queue_come_back(tmp_path):
    queue = models.Queue(models.poisson(0.5), models.exponential(1))
    smc.save(tmp_path / "result.h5", queue.solve())
    assert smc.load(tmp_path / "result.h5").response_time().sf(2) == approx(math.exp(-1), rel=1e-13)
    assert smc.stationary(smc.load(tmp_path / "result.h5", "chain")).mean() == approx(1, rel=1e-13)


def test_a_time_without_states_is_saved_as_a_table(tmp_path):
    smc.save(tmp_path / "time.csv", smc.first_passage(smc.FiniteChain([[-2, 2], [0, 0]]), 0, [1]))
    x, cdf, sf = smc.load(tmp_path / "time.csv", "matrix").T
    assert_allclose([cdf, sf], [-np.expm1(-2 * x), np.exp(-2 * x)], rtol=1e-10)
    assert sf[-1] == approx(1e-6)


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(smc.InvalidOptionError, match=r"cannot hold a MAP\. Use \.h5"):
        smc.save(tmp_path / "a.csv", BURSTS)
    smc.save(tmp_path / "a.h5", BURSTS)
    with pytest.raises(smc.InvalidFileError, match="holds a MAP, and no chain"):
        smc.load(tmp_path / "a.h5", "chain")


@pytest.mark.parametrize(
    "description",
    ['{"kind":"os.system","arguments":{}}', '{"kind":"map","arguments":{"x":1}}', "[1", "3"],
)
def test_a_damaged_description_is_refused(tmp_path, description):
    np.savez(tmp_path / "a.npz", kind="map", format_version=2, description=description)
    with pytest.raises(smc.InvalidFileError):
        smc.load(tmp_path / "a.npz")


def test_the_commands_take_a_queue(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    smc.save("queue.h5", models.Queue(models.poisson(0.5), models.exponential(1)))
    assert main(["solve", "queue.h5", "--json", "--print", "pi", "--levels", "2"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["pi"]) == ("queue", [0.5, 0.25])
    assert facts["mean_response_time"] == approx(2, rel=1e-13)
    for words in (
        "solve queue.h5 -o result.h5",
        "info queue.h5",
        "report result.h5",
        "plot queue.h5 tail -o tail.png",
        "convert queue.h5 queue.mat",
        "passage queue.mat --start 1,0 --to 0",
    ):
        assert main(words.split()) == 0, capsys.readouterr().err
    # The 99th percentile of the response time is 2 log 100.
    assert "<td>9.21034</td>" in (tmp_path / "result.html").read_text("utf-8")


REWARDS = {
    "by name": "rho1 0\na0: -1\n",
    "by lines": "% jobs that wait\n0 0\n0 0\n-1 -1\n1 1\n",
    "one for all phases": "0\n0\n-1 -1\n1\n",
    "in one line": "0;0;0;0;-1;-1;1;1",
}


@pytest.mark.parametrize("name", REWARDS)
def test_solve_reads_mamsolvers_rewards(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    flips = np.array([[-1, 1], [2, -2]])
    smc.save("a.h5", smc.QBD(4 * np.eye(2), flips - 7 * np.eye(2), 3 * np.eye(2)))
    (tmp_path / "r.txt").write_text(REWARDS[name])
    assert main(["solve", "a.h5", "--rewards", "r.txt", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reward"] == approx(0.75**2 / 0.25, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0\n" * 8, "can be read as"), ("0 0\n1 1 1\n0 0", "line 2 has 3"), ("a0 1\na0 2", "second")],
)
def test_unclear_rewards_are_refused(tmp_path, monkeypatch, capsys, text, cause):
    monkeypatch.chdir(tmp_path)
    smc.save("a.h5", smc.QBD(4 * np.eye(2), [[-8, 1], [2, -9]], 3 * np.eye(2)))
    (tmp_path / "r.txt").write_text(text)
    assert main(["solve", "a.h5", "--rewards", "r.txt"]) == 2
    assert cause in capsys.readouterr().err
