"""Every method gives the reference answers by itself, and knows its error on awkward chains."""

import numpy as np
import pytest

import smc
from smc.equations import SHIFTS
from smc.equations._methods.table import TABLE
from tests.awkward import awkward_chain
from tests.cases import CASES, chain_of, check_case
from tests.oracle import oracle_of

GENERAL = [name for name in TABLE if name != "explicit"]
# Rounding errors build up in just those methods that converge quadratically or at once.
FAST = [name for name in GENERAL if TABLE[name].polish]
each_load = pytest.mark.parametrize(
    "name",
    [f"{k}-{t}-load-{load}" for k in ("qbd", "mg1", "gim1") for t in "dc" for load in (0.3, 1.4)],
)


@each_load
@pytest.mark.parametrize("method", GENERAL)
def test_every_method_without_polishing(name, method):
    calls = []
    # A tolerance switches the polishing off.
    solution = check_case(
        CASES[name], 1e-9, method=method, tol=1e-13, callback=lambda *call: calls.append(call)
    )
    assert (solution.method, solution.reason.count("polished")) == (method, 0)
    assert calls == list(enumerate(solution.trace.error, 1))
    assert solution.iterations > 0
    check_case(CASES[name], 1e-11, method=method)


@each_load
@pytest.mark.parametrize("method", FAST)
def test_every_shift(name, method):
    for shift in set(SHIFTS) - {"auto"}:
        solution = check_case(CASES[name], 1e-9, method=method, shift=shift)
        assert (solution.method, solution.shift) == (method, shift)


@each_load
@pytest.mark.parametrize("method", GENERAL)
def test_every_dual(name, method):
    for dual in ("none", "bright", "both") + ("ramaswami",) * (not name.startswith("mg1")):
        assert check_case(CASES[name], 1e-9, method=method, dual=dual).dual == dual


@pytest.mark.parametrize("name", ["qbd-rank-one-down", "qbd-rank-one-up", "qbd-scalar"])
@pytest.mark.parametrize("method", TABLE)
def test_singular_blocks(name, method):
    check_case(CASES[name], 1e-11, method=method)


@pytest.mark.parametrize("method", [name for name in GENERAL if name != "schur"])
def test_iteration_limit(method):
    with pytest.raises(smc.ConvergenceError, match="max_iter") as caught:
        smc.solve(chain_of("mg1-d-load-0.95"), method, max_iter=2)
    assert len(caught.value.trace) == 2


# The reductions and Newton's method meet these chains in the tests of the automatic choice.
@pytest.mark.parametrize("method", [name for name in FAST if name not in ("cr", "lr", "newton")])
def test_awkward_chains_are_solved_or_refused(method):
    solved = 0
    for seed in range(60):
        chain = awkward_chain(seed)
        name = "R" if isinstance(chain, smc.GIM1) else "G"
        try:
            solution = smc.solve(chain, method, max_iter=12 if method == "doubling" else None)
        except smc.ConvergenceError:
            continue
        error = np.abs(getattr(solution, name) - getattr(oracle_of(chain), name)).max()
        assert error <= solution.error_estimate, seed
        solved += 1
    assert solved >= 50
