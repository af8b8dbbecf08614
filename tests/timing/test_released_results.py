"""Pickles that a release made of results in time, each stored with that release's answers."""

import pickle
from pathlib import Path

import pytest

import smc
from tests.closeness import approx

RESULTS, ANSWERS = pickle.loads((Path(__file__).parent / "released/results.pickle").read_bytes())


@pytest.mark.parametrize("name", RESULTS)
def test_they_open_whole_and_can_be_stored_again(name):
    for result in (RESULTS[name], pickle.loads(pickle.dumps(RESULTS[name]))):
        if "path" in name:
            assert result.labels == ANSWERS[name]
            continue
        assert result.diagnostics.error_estimate < 1e-9
        if name == "finite transient":
            assert [result.pi.tolist()] == ANSWERS[name]
            continue
        assert [result.mean(), result.sf(1)] == approx(ANSWERS[name][:2], rel=1e-12)
        if "transient" in name:
            assert result.level(1).tolist() == ANSWERS[name][2]


@pytest.mark.parametrize("name", ["finite path", "level path", "rules path"])
def test_a_seed_still_gives_its_path(name):
    path = RESULTS[name]
    again = smc.simulate(path.chain, path.labels[0], len(path) - 1, rng=1)
    assert again.labels == ANSWERS[name]
    assert again.states.tolist() == path.states.tolist()
