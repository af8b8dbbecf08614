import copy
import pickle

import pytest

import smc
from tests.closeness import approx


class Server(smc.QBD):
    def __init__(self, load):
        self.load = load
        super().__init__(1, -1 - load, load)
        self._note = ["private", load]

    def cost(self):
        return self.load * smc.stationary(self).mean()


class Switch(smc.FiniteChain):
    def __init__(self, rate):
        super().__init__([[-rate, rate], [1, -1]], labels=["off", "on"])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_subclass_with_its_own_constructor_survives(clone):
    server = clone(smc.stationary(Server(0.75))).chain
    assert (type(server), server._note) == (Server, ["private", 0.75])
    assert server.cost() == approx(0.75 * 3)
    switch = clone(Switch(3))
    assert (type(switch), switch.labels) == (Switch, ("off", "on"))
    assert smc.stationary(switch).pi == approx([0.25, 0.75])


def test_a_subclass_stays_immutable():
    for name in ("load", "up", "_blocks"):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(Server(0.5), name, 0)


def test_a_subclass_is_saved_as_its_class(tmp_path):
    smc.save(tmp_path / "server.h5", Server(0.75))
    assert smc.stationary(smc.load(tmp_path / "server.h5")).mean() == approx(3)
