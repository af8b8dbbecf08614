"""Tree-like chains: their checks, their stability, their methods and their distribution."""

import pickle
import tracemalloc

import numpy as np
import pytest

import smc
from studies.trees import stack_queue
from tests.cases import assert_close, chain_of, each_case
from tests.closeness import approx
from tests.corpus.checks import check
from tests.corpus.selection import Case
from tests.oracle import NEGLIGIBLE, decimals, inverse, oracle_of, precisely
from tests.truncation import random_tree, truncated_nodes

each_method = pytest.mark.parametrize("method", ["auto", "natural", "anderson", "cr", "newton"])


@precisely
def exact_g(chain):
    """By Newton's method on the m² × m² system, from zero, with rows that sum exactly."""
    m = chain.phases
    local, up, down = map(decimals, (chain.local, chain.up, chain.down))
    down = down * (down[0].sum(1) / (down.sum(2) + NEGLIGIBLE**2))[:, :, None]
    np.fill_diagonal(local, 0)
    np.fill_diagonal(local, -local.sum(1) - down[0].sum(1) - up.sum((0, 2)))
    returns = local * 0
    for _ in range(200):
        sojourn = inverse(-local - returns)
        g = np.array([sojourn @ block for block in down])
        system = decimals(np.eye(m * m)) - sum(map(np.kron, up @ sojourn, g.swapaxes(1, 2)))
        step = inverse(system) @ ((up @ g).sum(0) - returns).ravel()
        returns = returns + step.reshape(m, m)
        if abs(step).max() < 1e-25:
            return g.astype(float)
    raise AssertionError("the oracle did not converge")


def generator_of(local, up, down):
    local = local - np.diag(local.diagonal())
    return smc.TreeLike(local - np.diag(local.sum(1) + down[0].sum(1) + up.sum((0, 2))), up, down)


@each_case("TreeLike")
@each_method
@pytest.mark.parametrize("start", [None, "zero", "identity"])
def test_reference_cases(case, method, start):
    solution = smc.solve(chain_of(case), method, start=start)
    pi, want = smc.stationary(solution), case["expected"]
    assert method in ("auto", solution.method)
    assert np.abs(solution.G - want["G"]).max() <= solution.error_estimate < 1e-12
    assert solution.residual < 1e-14
    assert_close(pi.node(()), want["root"], 1e-12)
    assert_close(pi.node([0, 1]), want["node01"], 1e-12)
    assert_close(pi.mean(), want["mean"], 1e-12)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_nodes_and_depths_agree_with_the_truncated_tree(time):
    chain = random_tree(0, 3, 2, 0.01, time)
    pi, nodes = smc.stationary(chain), truncated_nodes(chain, 7)
    for path in ((), (1,), (0, 1), (1, 0)):
        np.testing.assert_allclose(pi.node(path), nodes[path], rtol=1e-9)
    depths = np.array([sum(v for path, v in nodes.items() if len(path) == k) for k in range(8)])
    np.testing.assert_allclose(pi.levels(3), depths[:3], rtol=1e-9)
    np.testing.assert_allclose(pi.phase_marginal(), depths.sum(0), rtol=1e-11)
    assert pi.moment(2) == approx(np.arange(8) ** 2 @ depths.sum(1), rel=1e-9)
    assert pi.sf(1) == approx(depths[2:].sum(), rel=1e-9)
    assert pi.solution.decay == approx(pi.pmf(61) / pi.pmf(60), rel=1e-10)
    assert smc.caudal(chain) == approx(pi.solution.decay, rel=1e-12)


@pytest.mark.parametrize("name", ["qbd-d-load-0.95", "qbd-c-load-0.3", "qbd-load-1-minus-1e-08"])
def test_one_child_is_a_qbd(name):
    qbd = smc.QBD(*chain_of(name).blocks)
    tree = smc.TreeLike(qbd.local, [qbd.up], [qbd.down])
    ours, theirs = smc.stationary(tree), smc.stationary(qbd)
    assert tree.drift == approx(qbd.drift, rel=1e-12)
    assert ours.mean() == approx(oracle_of(qbd).mean(), rel=1e-11)
    assert_close(ours.node((0, 0)), oracle_of(qbd).level(2), 1e-11)
    assert_close(ours.solution.R[0], theirs.solution.R, 1e-12)
    assert_close(ours.solution.U, theirs.solution.U, 1e-12)


@each_method
@pytest.mark.parametrize("load", [0.5, 0.9999, 1, 1.3])
def test_independent_classes_give_the_depth_of_a_qbd(method, load):
    """If a class is drawn regardless of the phase, it may as well be drawn when it leaves."""
    shares, rates = np.array([0.25, 0.75]), load * np.array([0.5, 1, 1.5])
    down = np.array([np.roll(np.eye(3), 1, 0), np.full((3, 3), 1 / 3)])
    tree = generator_of(np.zeros((3, 3)), np.multiply.outer(shares, np.diag(rates)), down)
    qbd = smc.QBD(np.average(down, 0, shares), tree.local, np.diag(rates))
    assert (tree.drift, tree.recurrence) == (approx(load - 1, abs=1e-14), qbd.recurrence)
    solution = smc.solve(tree, method)
    assert_close(np.average(solution.G, 0, shares), smc.solve(qbd).G, 1e-12)
    if load < 1:
        rooted = smc.QBD(*qbd.blocks, boundary_local=tree.root)
        assert smc.stationary(solution).mean() == approx(smc.stationary(rooted).mean(), 1e-9)
    else:
        for given in (tree, solution):
            with pytest.raises(smc.NotErgodicError, match=r"drift.*lower the load"):
                smc.stationary(given)


@pytest.mark.parametrize("seed", range(40))
def test_error_estimate_and_stability_of_awkward_trees(seed):
    generator = np.random.default_rng(seed)
    base = random_tree(seed, 3, 2, generator.choice([0.01, 0.6, 0.95, 1.05, 3]), "continuous")
    local, up, down = (np.array(block) for block in (base.local, base.up, base.down))
    falls, apart = down[0].sum(1), np.not_equal.outer(*[np.arange(3) < 1] * 2)
    mask = (
        np.eye(3) + np.roll(np.eye(3), 1, 0),
        np.where(apart, 1e-9 if base.drift < -0.3 else 1e-4, 1),
        np.triu(np.ones((3, 3))),
        10 ** generator.uniform(-4, 4, (3, 1)),
    )[seed % 4]
    if seed % 4 < 3:
        down = down * mask * (falls / (down * mask).sum(2))[:, :, None]
        chain = generator_of(local * mask, up * mask, down)
    else:
        chain = generator_of(1e6 * local * mask, up * mask, down * mask)
    exact = exact_g(chain)
    assert (chain.recurrence == "transient") == (exact.sum(2).min() < 1 - 1e-12)
    for method in ("auto", "newton"):
        solution = smc.solve(chain, method)
        assert np.abs(solution.G - exact).max() <= solution.error_estimate < 1e-9
    assert min(abs(np.linalg.eigvals(solution.R.sum(0))).max(), 1) == approx(
        smc.caudal(chain), abs=1e-8
    )


@pytest.mark.parametrize("cools_down", [False, True])
def test_decay_is_that_of_the_phases_that_are_visited(cools_down):
    """Phase 1 is slow, and is entered only from the root, if at all."""
    up, down = np.array([0.25 * np.eye(2)] * 2), np.array([np.diag([1, 0.5])] * 2)
    local = generator_of(np.array([[0, 0], [0.01, 0]]), up, down).local
    root = np.array([[-1.5, 1], [1, -1.5]] if cools_down else [[-0.5, 0], [1, -1.5]])
    pi = smc.stationary(smc.TreeLike(local, up, down, root=root))
    assert pi.solution.decay == approx(pi.pmf(301) / pi.pmf(300), rel=1e-10)
    assert (pi.solution.decay == approx(smc.caudal(pi.chain))) == cools_down


def test_the_mix_of_children_decides_stability():
    """One child leaves the chain in a calm phase and the other in a busy one."""
    down = np.array([[[1.0, 0], [1, 0]], [[0, 1], [0, 1]]])
    for calm_share, stable in ((0.9, True), (0.1, False)):
        up = np.multiply.outer([calm_share, 1 - calm_share], np.diag([0.1, 3]))
        chain = generator_of(np.zeros((2, 2)), up, down)
        assert chain.drift == approx(0.1 * calm_share + 3 * (1 - calm_share) - 1)
        assert (chain.recurrence == "positive") == stable


def test_a_stochastic_solution_of_a_transient_tree_is_never_returned():
    chain, solved = random_tree(3, 3, 2, 1.5), 0
    for method in ("natural", "anderson", "cr", "newton"):
        try:
            solution = smc.solve(chain, method, start=np.full((3, 3), 1 / 3))
        except smc.ConvergenceError:
            continue
        assert_close(solution.G, exact_g(chain), 1e-11)
        solved += 1
    assert solved >= 1


def preemptive_stack(rates, load):
    """M/H/1, last come first served. A child remembers the phase of the job it interrupted."""
    arrivals, unit = rates**1.2 * load / (rates**0.2).sum(), np.eye(len(rates))
    up, down = [np.outer(e, arrivals) for e in unit], [np.outer(rates, e) for e in unit]
    root = np.ones_like(unit) - (len(rates) + arrivals.sum()) * unit
    return smc.TreeLike(-np.diag(rates + arrivals.sum()), up, down, root=root)


@pytest.mark.parametrize(("m", "decades"), [(9, 8), (4, 14), (25, 10)])
@pytest.mark.parametrize("load", [0.9, 0.9999])
def test_a_stiff_stack_is_insensitive(m, decades, load):
    solution = smc.solve(preemptive_stack(np.logspace(0, -decades, m), load))
    exact = np.broadcast_to(np.eye(m)[:, None], (m, m, m))
    assert np.abs(solution.G - exact).max() <= solution.error_estimate < 1e-11
    assert smc.stationary(solution).mean() == approx(load / (1 - load), rel=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        "unequal_down_blocks:3",
        "weakly_coupled_tree:0",
        "weakly_coupled_tree:4",
        "calm_and_busy_children:0",
        "stack_with_breakdowns:1",
    ],
)
def test_trees_that_doubles_cannot_resolve(name):
    family, number = name.split(":")
    case = Case(family, int(number))
    assert check(case, case.model.truth()).faults == []


def test_a_loose_tol_is_measured_and_not_refined():
    case = Case("weakly_coupled_tree", 0)
    solution = smc.solve(case.model.chain(), "newton", tol=1e-5)
    error = np.abs(solution.G - case.model.truth()["G"][0]).max()
    assert 1e-13 < error <= solution.error_estimate < 100 * error


def test_rounded_rows_are_repaired_and_counts_normalised():
    chain = random_tree(0, 3, 2, 0.5)
    blocks, mean = (chain.local, chain.up, chain.down), smc.stationary(chain).mean()
    with pytest.warns(UserWarning, match="rounding of their digits"):
        printed = smc.TreeLike(*(block.round(5) for block in blocks), root=chain.root.round(5))
    assert smc.stationary(printed).mean() == approx(mean, rel=1e-3)
    rows = np.array([[30.0], [500], [7]])
    counts = [block * rows for block in blocks]
    with pytest.raises(smc.InvalidChainError):
        smc.TreeLike(*counts)
    normalised = smc.TreeLike(*counts, root=chain.root * rows, normalise=True)
    assert smc.stationary(normalised).mean() == approx(mean, rel=1e-12)
    assert "given boundary" in repr(normalised)
    assert "reflecting boundary" in repr(smc.TreeLike(*blocks))


def test_newton_with_100_phases_forms_no_large_matrix():
    chain = stack_queue(100, 5, 0.95)
    reference = smc.solve(chain, "natural")
    tracemalloc.start()
    solution = smc.solve(chain, "newton", tol=1e-11)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100**4 / 20
    assert solution.iterations <= 12
    assert_close(solution.G, reference.G, 1e-11)


@each_method
def test_trace_limit_and_warm_start(method):
    chain, calls = chain_of("tree-c-3-children"), []
    solution = smc.solve(chain, method, callback=lambda *call: calls.append(call))
    assert calls == list(enumerate(solution.trace.error, 1))
    assert smc.solve(chain, method, start=solution).iterations <= 3 < solution.iterations
    with pytest.raises(smc.ConvergenceError, match="max_iter") as caught:
        smc.solve(chain, method, max_iter=2)
    assert caught.value.iterate.shape == (3, 4, 4)


def test_pickles_and_files(tmp_path):
    pi = smc.stationary(chain_of("tree-d-2-children"))
    smc.save(tmp_path / "pi.h5", pi)
    for copy in (pickle.loads(pickle.dumps(pi)), smc.load(tmp_path / "pi.h5")):
        np.testing.assert_array_equal(copy.node((1, 0, 1)), pi.node((1, 0, 1)))


def test_bad_input_names_its_place():
    chain = chain_of("tree-d-2-children")
    good, pi = chain.arguments(), smc.stationary(chain)
    for change, message in (
        ({"down": chain.down[:1]}, "up has 2 blocks and down has 1"),
        ({"down": chain.down * [[[1]], [[0.9]]]}, r"row 0 of down\[1\] sums to"),
        ({"up": chain.up * [[[1]], [[-1]]]}, r"up\[1\] has the negative entry"),
        ({"up": chain.up[:, :3, :3]}, r"up must be a \(K, 4, 4\) array"),
        ({"local": chain.local * np.inf}, "local has"),
        ({"local": chain.local / 2}, r"row 0 of local \+ down\[0\] \+ the sum of up"),
        ({"root": chain.local}, r"row 0 of root \+ the sum of up"),
        ({"time": "continuous"}, "discrete time"),
    ):
        with pytest.raises(smc.InvalidChainError, match=message), np.errstate(invalid="ignore"):
            smc.TreeLike(**good | change)
    for options, message in (
        ({"method": "lr"}, "These do: 'natural'"),
        ({"shift": "one"}, "no shift"),
        ({"dual": "bright"}, "no dual"),
        ({"start": np.eye(3)}, "start must be"),
        ({"start": np.zeros((3, 4, 4))}, "one or 2"),
    ):
        with pytest.raises(smc.InvalidOptionError, match=message):
            smc.solve(chain, **options)
    for path in (1, "01", (0, 2), (-1,), (0.5,)):
        with pytest.raises(smc.InvalidOptionError, match="children"):
            pi.node(path)
