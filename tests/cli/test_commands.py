import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc.cli import main
from smc.models import EXAMPLES
from tests.closeness import approx
from tests.formats.samples import BLOCKS, P, Q, assert_same_chain, chains

CHAINS = chains()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with an M/M/1 queue at load 3/4 and some other chains."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mm1.txt").write_text("4 -7 3\n")
    np.savetxt("A.txt", np.hstack(BLOCKS))
    np.savetxt("Q.csv", Q, delimiter=",")

    def run(line, status=0):
        try:
            got = main(line.split())
        except SystemExit as stop:
            got = stop.code
        out, err = capsys.readouterr()
        assert got == status, err
        return (
            json.loads(out, parse_constant=pytest.fail) if "--json" in line and out else out + err
        )

    return run


def test_solve_gives_the_closed_form(run):
    facts = run("solve mm1.txt --kind qbd --json --print R,pi --levels 3")
    assert (facts["drift"], facts["recurrence"]) == (-1, "positive")
    assert facts["residual"] < 1e-15
    assert_allclose([facts["mean"], facts["variance"], facts["R"][0][0]], [3, 12, 0.75])
    assert_allclose(facts["pi"], [1 / 4, 3 / 16, 9 / 64])
    assert "mean level    3 (variance 12)" in run("solve mm1.txt --kind qbd")


def test_solve_a_finite_chain(run):
    np.savetxt("start.txt", [1, 1, 1])
    np.savetxt("blocks.txt", [0, 0, 1], "%d")
    for options in ("", "-m sor --omega 1.1 --start start.txt", "-m iad --partition blocks.txt"):
        assert_allclose(run(f"solve Q.csv --json {options}")["pi"], np.array([2, 12, 1]) / 15)
    assert "0.8\n" in run("solve Q.csv -o out.txt")
    assert_allclose(np.loadtxt("out.txt") @ Q, 0, atol=1e-15)


def test_boundary_files(run):
    # With half the arrival rate at level 0, pi_0 = 2/5 and the mean is 4 (1 - pi_0).
    np.savetxt("B0.txt", [[-1.5]])
    smc.save("B.dat", [[[1.5]]], "fortran-stack")
    facts = run("solve mm1.txt --kind qbd --boundary-local B0.txt --boundary-up B.dat --json")
    assert facts["mean"] == approx(2.4)


def test_the_options_reach_the_solver(run):
    facts = run("solve A.txt --kind qbd -m lr --shift one --dual none --json -o G.txt")
    assert (facts["method"], facts["shift"]) == ("lr", "one")
    slow = "solve A.txt --kind qbd -m natural --shift none --json"
    counts = [
        run(f"{slow} {more}")["iterations"]
        for more in ("--start zero", "--start zero --tol 1e-6", "--start G.txt")
    ]
    assert counts[0] > counts[1] > counts[2]
    assert (
        run(slow.replace("--json", "--verbose --start zero")).count("\niteration ") >= counts[0] - 1
    )
    assert "error" in run(f"{slow} --max-iter 2", 1)


def test_json_is_valid_whatever_the_drift(run):
    unstable = run("solve mm1.txt --kind gim1 --json")
    assert (unstable["recurrence"], unstable["mean"], unstable["drift"]) == ("transient", None, 1)
    assert "transient" in run("solve mm1.txt --kind gim1 --compute pi --json", 1)["error"]
    np.savetxt("null.txt", [[1, -2, 1]])
    assert run("solve null.txt --kind qbd --json")["recurrence"] == "null"
    np.savetxt("leaky.txt", [[0.2, 0.3, 0.1]])
    leaky = run("solve leaky.txt --kind gim1 --substochastic --json")
    assert leaky["drift"] is None and leaky["mean"] > 0
    np.savetxt("two.txt", np.eye(2))
    assert run("solve two.txt --json", 1)["pi"] is None


def test_saving_results(run):
    run("solve A.txt --kind qbd -o all.h5 -o all.mat -o R=r.csv -o pi.txt -o out/ --digits 16")
    run("solve A.txt --kind qbd -o gru.dat --to fortran")
    pi = smc.load("all.h5")
    for path in ("all.mat", "out", "gru.dat"):
        assert_allclose(smc.load(path, variable="U"), pi.solution.U, 1e-15)
    assert_allclose(np.loadtxt("r.csv", delimiter=","), pi.solution.R, 1e-15)
    assert_allclose(np.loadtxt("pi.txt")[:2], pi.level(0), 1e-15)
    assert run("solve all.h5 --compute G --json -o g.h5")["mean"] is None
    assert isinstance(smc.load("g.h5"), smc.Solution)


@pytest.mark.parametrize("name", CHAINS)
def test_every_command_takes_every_class(run, name):
    smc.save("a.npz", CHAINS[name])
    run("convert a.npz a.mat")
    assert_same_chain(smc.load("a.mat"), CHAINS[name])
    assert run("solve a.mat --json")["residual"] < 1e-14
    assert "residual" in run("solve a.mat -o a.h5 --print pi --levels 2")
    assert run("info a.h5 --json")["time"] == CHAINS[name].time
    assert "chain" in run("info a.h5")
    assert run("compare a.h5 a.npz --json")["difference"] == 0


def test_info(run):
    facts = run("info A.txt --kind qbd --json --print up")
    assert (facts["phases"], facts["irreducible"], facts["boundary"]) == (2, True, "reflecting")
    assert facts["drift"] == CHAINS["qbd"].drift and facts["values"]["up"] == BLOCKS[2].tolist()
    assert "upper triangular" in run("info A.txt --kind qbd")
    assert "--kind qbd" in " ".join(run("info A.txt").split())
    np.savetxt("ruin.txt", [[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]])
    assert "closed classes: 2, transient states: 1" in run("info ruin.txt")


def test_convert(run):
    run("convert A.txt blocks/ --kind blocks")
    run("convert blocks a.h5 --kind qbd")
    run("convert a.h5 up.dat --part up --to fortran")
    assert_array_equal(smc.load("up.dat", "matrix"), BLOCKS[2])
    run("solve a.h5 -o solved.h5")
    assert "not G, R, U, pi" in run("convert solved.h5 again.txt")
    assert_array_equal(np.loadtxt("again.txt"), np.hstack(BLOCKS))
    run("convert solved.h5 pi.txt --part pi --levels 2")
    assert_array_equal(np.loadtxt("pi.txt"), smc.load("solved.h5").levels(2).ravel())
    run("convert Q.csv q.tra")
    assert_array_equal(smc.load("q.tra").matrix.toarray(), Q)
    np.savetxt("rounded.txt", P / 3 + 2 / 9, "%.8f")
    run("convert rounded.txt rounded.npy")
    assert_array_equal(np.load("rounded.npy"), np.loadtxt("rounded.txt"))


def test_editing_entries(run):
    run("convert mm1.txt b.h5 --kind qbd --set up[0,0]=2 --set local[0,0]=-6")
    assert run("solve b.h5 --json")["mean"] == approx(1)
    run("convert mm1.txt b.txt --set [0,2]=2")
    assert np.loadtxt("b.txt").tolist() == [4, -7, 2]
    run("convert Q.csv q.tra --set [1,0]=1 --set [1,1]=-1")
    assert smc.load("q.tra").matrix[1, 0] == 1


def test_compare(run):
    np.savetxt("other.txt", Q + np.array([[3, -4, 0], [1, 0, 0], [0, 0, 0]]))
    for norm, want in {"inf": 7, "1": 4, "fro": 26**0.5, "max": 4}.items():
        assert run(f"compare Q.csv other.txt --norm {norm} --json")["difference"] == approx(want)
    assert "7.000000e+00" in run("compare Q.csv other.txt --tol 1", 1)
    run("solve A.txt --kind qbd -o a.h5 -o R.txt -o pi=short.txt --digits 8")
    assert 0 < run("compare a.h5 R.txt --tol 1e-7 --json")["parts"]["R"]["difference"] < 1e-7
    run("solve A.txt --kind qbd -o pi=short.txt --levels 4")
    tail = smc.load("a.h5").sf(3)
    assert run("compare short.txt a.h5 --json")["difference"] == approx(tail)


def test_examples(run):
    assert run("example --json").keys() == EXAMPLES.keys()
    assert all(name in run("example") for name in EXAMPLES)
    assert "Parameters" in run("example sm_ph_1 --describe")
    assert run("example m_m_1 load=0.9 --json")["mean"] == approx(9)
    run("example mutual_overflow n1=2 n2=3 rates=1,2,3,4 -o a.h5")
    assert_same_chain(smc.load("a.h5"), EXAMPLES["mutual_overflow"](2, 3, (1, 2, 3, 4)))


@pytest.mark.parametrize(
    "what",
    ["", "R --scale adaptive", "convergence -m cr,natural --max-iter 9", "distribution", "tail"],
)
def test_plot(run, tmp_path, what):
    run(f"plot A.txt {what} --kind qbd -o a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "examples:"),
        ("solve missing.txt", "missing.txt: No such file"),
        ("solve A.txt", "--kind qbd"),
        ("solve A.txt --kind mm1", "Choose from"),
        ("solve A.txt --kind matrix", "needs a chain"),
        ("solve A.txt --kind qbd -m newtn", "'newton'"),
        ("solve A.txt --kind qbd --tol -1", "tol"),
        ("solve A.txt --kind qbd --start Q.csv -m natural", "start"),
        ("solve A.txt --kind qbd --boundary-local Q.csv", "boundary_up"),
        ("solve A.txt --kind qbd -o out.txt", "-o pi=out.txt"),
        ("solve A.txt --kind qbd -o G=A.txt", "file with the chain"),
        ("solve A.txt --kind qbd -o nowhere/a.h5", "No such folder"),
        ("solve A.txt --kind qbd -o a.xyz", "--to matlab"),
        ("solve A.txt --kind mg1 --print R", "no R"),
        ("solve Q.csv --shift one", "does not apply"),
        ("solve Q.csv --compute G", "no G"),
        ("convert A.txt a.h5 --kind qbd --set up[5,0]=1", "no entry"),
        ("convert A.txt a.h5 --kind qbd --set up[0,0]=1", "sums to"),
        ("compare A.txt Q.csv", "2 × 6 in one file"),
        ("plot Q.csv -o a.doc", ".png"),
        ("plot Q.csv", "-o picture.png"),
        ("plot Q.csv convergence -o a.png", "no iterations"),
        ("plot Q.csv tial -o a.png", "tail"),
        ("example mm1", "m_m_1"),
        ("example m_m_1 lode=1", "load"),
        ("example m_m_1 load=high", "load=0.9"),
        ("example m_m_1 load=1,2", "load"),
    ],
)
def test_a_mistake_gets_a_message(run, line, message):
    assert message in run(line, 2)


def test_every_command_has_examples_in_its_help(run):
    for command in ("solve", "info", "convert", "compare", "plot", "example"):
        assert f"examples:\n  smc {command}" in run(f"{command} --help")


def test_in_a_pipe_on_an_ascii_terminal():
    done = subprocess.run(
        [sys.executable, "-m", "smc", "info", "/dev/stdin", "--kind", "qbd"],
        input=b"4 -7 3\n",
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"") and b"positive recurrent" in done.stdout
