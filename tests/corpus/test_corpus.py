"""The oracle against closed forms, and one case of each family against the oracle."""

import numpy as np
import pytest

import tests.corpus.families  # noqa: F401
from tests.closeness import approx
from tests.corpus.checks import check
from tests.corpus.models import FAMILIES, Case, Levels
from tests.truncation import truncated_levels


@pytest.mark.parametrize(
    "changes", [(-1, 1), (-1, 3), (-1, 20), (-3, 1), (-20, 1), (-2, 3), (-2, 15)], ids=str
)
def test_the_oracle_agrees_with_a_truncated_chain(changes):
    fall, rise = changes
    generator = np.random.default_rng(0)
    moves = {k: generator.random((2, 2)) * (0.1**k if k > 0 else 1) for k in range(fall, rise + 1)}
    truth = Levels(moves).truth()
    levels = truncated_levels(np.array(list(moves.values())), -fall, 150)
    np.testing.assert_allclose(truth["levels"], levels[:24], rtol=1e-12)
    np.testing.assert_allclose(truth["sf"][9], levels[10:].sum(), rtol=1e-12)
    np.testing.assert_allclose(truth["phase_marginal"], levels.sum(0), rtol=1e-12)
    np.testing.assert_allclose(truth["mean"], np.arange(150) @ levels.sum(1), rtol=1e-12)
    np.testing.assert_allclose(truth["moment2"], np.arange(150) ** 2 @ levels.sum(1), rtol=1e-12)


@pytest.mark.parametrize("number", range(6))
def test_the_oracle_finds_the_stack_insensitive(number):
    """Whatever the service times, the depth of a busy preemptive stack is geometric."""
    case = Case("preemptive_stack", number)
    truth, load = case.model.truth(), case.parameters["load"]
    assert ("mean" in truth) == (load < 1)
    if load < 1:
        assert truth["mean"] == approx(load / (1 - load), rel=1e-9)


def test_every_class_of_chain_has_families():
    kinds = {Case(name, 0).model.kind for name in FAMILIES}
    assert kinds >= {"QBD", "MG1", "GIM1", "NonSkipFree", "TreeLike", "FiniteChain"}


QUICK = [(name, number) for name, build in sorted(FAMILIES.items()) for number in build.quick]


@pytest.mark.parametrize(("name", "number"), QUICK)
def test_a_case_of_each_family(name, number):
    case = Case(name, number)
    assert check(case, case.model.truth(), named=False).faults == []
