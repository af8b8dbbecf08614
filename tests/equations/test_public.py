"""The duals, shifts and residuals on their own, and the caudal characteristic."""

import numpy as np
import pytest

import smc
from smc.equations import DUALS, SHIFTS, dual, r_from_u, residual, shift, u_from_g
from tests.awkward import awkward_chain
from tests.cases import CASES, SKIP_FREE, assert_close, chain_of, each_case
from tests.closeness import approx
from tests.oracle import oracle_of

each_load = pytest.mark.parametrize(
    "name",
    [f"{k}-{t}-load-{load}" for k in ("qbd", "mg1", "gim1") for t in "dc" for load in (0.3, 1.4)],
)


def answer(name):
    return np.array(CASES[name]["expected"]["R" if name.startswith("gim1") else "G"])


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@each_load
@pytest.mark.parametrize("kind", [kind for kind in DUALS if kind not in ("auto", "none")])
def test_duals_lead_back_to_the_answer(name, kind):
    chain = chain_of(name)
    other, recover = dual(chain, kind)
    assert_close(recover(smc.solve(other)), answer(name), 1e-12)
    assert (other.recurrence == chain.recurrence) == (kind == "bright")
    assert (type(other) is type(chain)) == (kind == "both" or name.startswith("qbd"))
    assert other.time == chain.time
    assert_close(dual(other, kind).chain.blocks, chain.blocks, 1e-12)


@each_load
@pytest.mark.parametrize("kind", [kind for kind in SHIFTS if kind not in ("auto", "none")])
def test_the_answer_solves_the_shifted_equation(name, kind):
    chain = chain_of(name)
    blocks, correction = shift(chain, kind)
    x = answer(name) - correction
    moves_inner = kind == "double" or (kind == "one") == (radius(answer(name)) > 1 - 1e-9)
    assert (radius(x) < 0.99 * radius(answer(name))) == moves_inner
    if name.startswith("gim1"):
        blocks, x = blocks.swapaxes(1, 2), x.T
    value = sum(block @ np.linalg.matrix_power(x, k) for k, block in enumerate(blocks))
    assert np.abs(value - x * (chain.time == "discrete")).max() < 1e-13 * np.abs(blocks).max()
    # The root 1 is gone unless only the other was moved.
    at_one = blocks.sum(0) - np.eye(len(x)) * (chain.time == "discrete")
    assert (np.linalg.cond(at_one) > 1e12) == (kind == "tau")


@each_case("QBD", containing="load-0.")
def test_the_three_residuals_of_a_qbd_and_the_way_between_its_matrices(case):
    chain, g, r = chain_of(case), *(np.array(case["expected"][name]) for name in "GR")
    u = u_from_g(chain, g)
    assert_close(u, chain.local + r @ chain.down, 1e-13)
    assert_close(r_from_u(chain, u), r, 1e-13)
    for name, matrix in zip("GRU", (g, r, u), strict=True):
        assert residual(chain, **{name: matrix}) < 2e-15
        assert 1e-6 < residual(chain, **{name: 1.001 * matrix}) < 1e-2


@each_case("MG1", "GIM1", "NonSkipFree", "TreeLike", containing="-d-")
def test_the_residual_is_the_solutions_own(case):
    chain, name = chain_of(case), "R" if case["kind"] == "GIM1" else "G"
    solution = smc.solve(chain, "natural", start="zero", tol=1e-5)
    assert solution.residual > 1e-10
    assert residual(chain, **{name: getattr(solution, name)}) == approx(solution.residual)


def test_refusals():
    qbd, mg1 = chain_of("qbd-d-load-0.3"), chain_of("mg1-d-load-0.3")
    for call, message in (
        (lambda: residual(qbd), "one matrix"),
        (lambda: residual(mg1, R=mg1.blocks[0]), "G="),
        (lambda: residual(qbd, G=[[1.0]]), "must have shape"),
        (lambda: residual(qbd.blocks, G=qbd.up), "needs a chain"),
        (lambda: u_from_g(mg1, mg1.blocks[0]), "needs a QBD"),
        (lambda: r_from_u(qbd, np.eye(qbd.phases)), "singular"),
        (lambda: dual(qbd, "brite"), "Did you mean 'bright'"),
        (lambda: dual(chain_of("qbd-transient-phases")), "all communicate"),
        (lambda: dual(mg1).recover(smc.solve(mg1)), "dual's solution"),
        (lambda: shift(chain_of("nsf-d-down-2")), "QBD, MG1 or GIM1"),
        (lambda: smc.caudal(smc.FiniteChain([[1.0]])), "chain with levels"),
    ):
        with pytest.raises(smc.SMCError, match=message):
            call()


@each_case(*SKIP_FREE)
def test_caudal_is_the_spectral_radius_of_r(case):
    chain, want = chain_of(case), case["expected"]
    if want["recurrence"] != "positive":
        assert smc.caudal(chain) == 1
    elif "R" in want:
        assert smc.caudal(chain) == approx(radius(want["R"]), rel=1e-11)
    else:
        oracle = oracle_of(chain)
        rate = radius(oracle.r.astype(float)) ** (1 / oracle.width)
        assert smc.caudal(chain) == approx(rate, rel=1e-11)


@pytest.mark.parametrize("seed", range(60))
def test_caudal_of_awkward_chains(seed):
    chain = awkward_chain(seed)
    oracle = oracle_of(chain)
    rate = radius(oracle.r.astype(float)) ** (1 / oracle.width)
    assert smc.caudal(chain) == approx(rate, rel=1e-7)
