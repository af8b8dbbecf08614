"""A level-dependent chain is saved, shown and solved like any other."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import plots
from smc.cli import main
from tests.closeness import approx

# Level 0 has one phase, and the others two.
DOWN = [None, [[1.0], [2.0]], np.diag([2.0, 4.0]), np.diag([2.0, 4.0])]
LOCAL = [[[-1.0]], [[-3.0, 1], [1, -4]], [[-4.0, 1], [1, -6]], [[-3.0, 1], [1, -5]]]
UP = [[[0.25, 0.75]], np.eye(2), np.eye(2)]
LEVEL_DEPENDENT = {
    "finite": smc.LevelDependentQBD(DOWN, LOCAL, UP, levels=4),
    "repeating": smc.LevelDependentQBD(DOWN[:3], LOCAL[:3], UP, repeats_from=2),
    "capacity": smc.LevelDependentQBD(DOWN, LOCAL, UP, levels=10**9, repeats_from=2),
    "one level": smc.LevelDependentQBD([None], [[[-1.0, 1], [2, -2]]], [], levels=1),
}
ENDLESS = smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3, lambda k: 3)


@pytest.mark.parametrize("name", LEVEL_DEPENDENT)
@pytest.mark.parametrize("format", ["hdf5", "mat", "mat73", "npz"])
def test_round_trip(tmp_path, name, format):
    chain, path = LEVEL_DEPENDENT[name], tmp_path / "chain"
    for obj in (chain, smc.stationary(chain)):
        smc.save(path, obj, format)
        again = smc.load(path, "chain")
        assert (again.levels, again.repeats_from) == (chain.levels, chain.repeats_from)
        for k in {0, min(2, (chain.levels or 9) - 1), (chain.levels or 9) - 1}:
            for block in ("down", "local", "up"):
                assert_array_equal(getattr(again, block)(k), getattr(chain, block)(k))
    assert_allclose(smc.load(path, "vector").sum(), 1, 1e-11)
    if format == "hdf5":
        assert smc.load(path).mean() == obj.mean()


@pytest.mark.parametrize("name", LEVEL_DEPENDENT)
def test_the_commands(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    smc.save("chain.h5", LEVEL_DEPENDENT[name])
    assert main(["solve", "chain.h5", "--json", "-o", "pi=pi.csv", "-o", "all.h5"]) == 0
    mean = smc.stationary(LEVEL_DEPENDENT[name]).mean()
    assert json.loads(capsys.readouterr().out)["mean"] == mean
    for command in ("solve chain.h5", "info all.h5", "convert all.h5 all.mat", "report all.h5"):
        assert main(command.split()) == 0
    assert "level-dependent QBD" in capsys.readouterr().out
    assert main(["plot", "chain.h5", "-o", "blocks.svg"]) == 0
    assert main(["solve", "chain.h5", "--tol", "1e-3"]) == 0
    assert main(["solve", "chain.h5", "--shift", "one"]) == 2


def test_a_chain_without_end_is_drawn_but_not_saved(tmp_path):
    assert plots.heatmap(ENDLESS).images[0].get_array()[5, 4] == 5
    assert plots.tail(smc.stationary(ENDLESS)).lines[0].get_ydata()[0] == approx(1 - np.exp(-3))
    with pytest.raises(smc.InvalidOptionError, match="repeats_from"):
        smc.save(tmp_path / "chain.h5", ENDLESS)
    with pytest.raises(smc.InvalidOptionError, match="cannot hold a level-dependent"):
        smc.save(tmp_path / "chain.txt", LEVEL_DEPENDENT["finite"])
