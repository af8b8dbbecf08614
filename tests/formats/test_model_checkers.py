"""The states, labels and rewards that PRISM and Storm export with a chain."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from smc.cli import main
from tests.closeness import approx

EXPORTS = Path(__file__).with_name("exports")
# M/M/1/2 with arrival rate 1 and service rate 2, whose distribution is (4, 2, 1) / 7.
PRISM = {
    ".tra": "# Transitions (CTMC)\n3 4\n0 1 1 in\n1 0 2 out\n1 2 1 in\n2 1 2 out\n",
    ".sta": "# States\n(jobs,busy)\n0:(0,false)\n1:(1,true)\n2:(2,true)\n",
    ".lab": '# Labels\n0="init" 1="deadlock" 2="full"\n0: 0\n2: 2\n',
    "1.srew": '# Reward structure "jobs"\n# State rewards\n3 2\n1 1\n2 2\n',
    "2.trew": '# Reward structure "served"\n# Transition rewards\n3 2\n1 0 1\n2 1 1\n',
}
STORM = {
    ".tra": "ctmc\n0 1 1\n1 0 2\n1 2 1\n2 1 2\n",
    ".lab": "#DECLARATION\ninit deadlock\nfull\n#END\n0 init\n2 full\n",
    ".jobs.state.rew": "1 1\n2 2\n",
    ".served.trans.rew": "1 0 1\n2 1 1\n",
}


def exported(folder, files):
    for ending, text in files.items():
        (folder / f"m{ending}").write_text(text)
    return folder / f"m{next(iter(files))}"


@pytest.mark.parametrize("files", [PRISM, STORM, {".pexp": "\n".join(PRISM.values())}])
def test_an_export_brings_its_labels_and_rewards(tmp_path, files):
    chain = smc.load(exported(tmp_path, files))
    assert {name: list(states) for name, states in chain.sets.items()} == {
        "init": [0],
        "deadlock": [],
        "full": [2],
    }
    pi = smc.stationary(chain).pi
    assert {name: pi @ each for name, each in chain.rewards.items()} == approx(
        {"jobs": 4 / 7, "served": 6 / 7}, rel=1e-14
    )
    assert smc.first_passage(chain, 0, "full").mean() == approx(4, rel=1e-14)


def test_a_state_goes_by_its_values_or_by_its_number(tmp_path):
    chain = smc.load(exported(tmp_path, PRISM))
    assert [(state.jobs, state.busy) for state in chain.labels] == [
        (0, False),
        (1, True),
        (2, True),
    ]
    for start, to in ((0, False), [(2, True)]), (0, [2]), (0, lambda state: state.jobs == 2):
        assert smc.first_passage(chain, start, to).mean() == approx(4, rel=1e-14)
    assert pickle.loads(pickle.dumps(chain)).labels[2].jobs == 2
    smc.save(tmp_path / "m.h5", chain)
    assert smc.load(tmp_path / "m.h5").labels == chain.labels


def test_storms_own_export():
    """A queue with two places, whose server stands still an eleventh of the time."""
    chain = smc.load(EXPORTS / "breakdowns.drn")
    pi = smc.stationary(chain).pi
    assert chain.labels[5]._asdict() == {"up": False, "a": 2}
    assert pi[chain.sets["down"]].sum() == approx(1 / 11, rel=1e-14)
    assert pi @ chain.rewards["jobs"] == approx(4 / 7, rel=1e-14)
    # Storm prints ten digits.
    assert pi @ chain.rewards["served"] == approx(10 / 11 * 6 / 7 + 0.5 / 11, rel=1e-9)


@pytest.mark.parametrize(
    ("ending", "text", "cause"),
    [
        (".sta", "(x)\n0:(0)\n1:(1)\n", "lists 2 states"),
        (".sta", "(x)\n0:(0)\n2:(1)\n1:(2)\n", "line 3"),
        (".lab", '0="init"\n7: 0\n', "line 2"),
        (".srew", "5 1\n1 1\n", "on 5 states"),
        (".trew", "3 1\n0 2 1\n", "no transition"),
    ],
)
def test_a_file_of_another_chain_is_left_out_with_a_warning(tmp_path, ending, text, cause):
    with pytest.warns(UserWarning, match=cause):
        chain = smc.load(exported(tmp_path, {".tra": PRISM[".tra"], ending: text}))
    assert (chain.labels, dict(chain.sets), dict(chain.rewards)) == (None, {}, {})
    assert_allclose(smc.stationary(chain).pi, np.array([4, 2, 1]) / 7)


def test_the_rewards_of_the_next_model_are_not_taken(tmp_path):
    files = {".tra": PRISM[".tra"], "1.tra": PRISM[".tra"], "1.srew": PRISM["1.srew"]}
    assert not smc.load(exported(tmp_path, files)).rewards


def test_saving_over_an_export_names_what_is_left_of_it(tmp_path):
    with pytest.warns(UserWarning, match=r"m\.lab lies beside"):
        smc.save(exported(tmp_path, PRISM), smc.FiniteChain(np.eye(3)))


def test_the_commands_take_the_names(tmp_path, capsys):
    path = str(exported(tmp_path, PRISM))
    assert main(["passage", path, "--start", "init", "--to", "full", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == approx(4, rel=1e-14)
    assert main(["passage", path, "--start", "0", "--to", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == approx(4, rel=1e-14)
    assert main(["solve", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mean_rewards"]["jobs"] == approx(4 / 7, rel=1e-14)


@pytest.mark.parametrize(("names", "own"), [("m  ", [1, 0]), (" m ", [5, 7])])
def test_an_unnamed_reward_structure_beside_a_named_one(tmp_path, names, own):
    (tmp_path / "a.drn").write_text(
        f"@type: CTMC\n@parameters\n\n@reward_models\n{names}\n@nr_states\n2\n@model\n"
        "state 0 !1 [1, 5]\n\taction 0\n\t\t1 : 1\nstate 1 !1 [0, 7]\n\taction 0\n\t\t0 : 1\n"
    )
    rewards = smc.load(tmp_path / "a.drn").rewards
    assert (rewards.keys(), rewards["m"].tolist()) == ({"m", "reward"}, own)
