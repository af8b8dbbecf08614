"""The compiled search against a plain one in Python, on states of every kind."""

import _thread
import itertools
import pickle
import random
import signal
import tracemalloc
from collections import defaultdict, namedtuple
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc._core.lookup import as_labels
from smc._core.search import Search
from smc.models import explore
from tests.closeness import approx
from tests.values import assert_is_a_value

Pair = namedtuple("Pair", "first second")


@dataclass(frozen=True)
class Record:
    first: int
    second: int


SPELLINGS = {
    "tuple": lambda a, b: (a, b),
    "named tuple": Pair,
    "negative and huge": lambda a, b: (-(2**30) - 2 + a, 2**31 - 3 + b * 2**40),
    "number": lambda a, b: 10 * a + b - 3,
    "text": lambda a, b: f"{a}/{b}",
    "mixed entries": lambda a, b: (a / 2, "x" * b, b > 2, None),
    "nested": lambda a, b: ((a, b > 1), Pair(a, b), frozenset([b])),
    "lengths": lambda a, b: (a,) * (b + 1),
    "some are no tuples": lambda a, b: (a, b) if a != 2 else f"two {b}",
    "record": Record,
    "numpy": lambda a, b: (np.int64(a), np.float32(b)),
}


def plain_search(start, rules):
    states, rates = [start], defaultdict(float)
    for state in states:
        for target, rate, *_ in rules(state):
            if rate and target not in states:
                states.append(target)
            if rate and target != state:
                rates[states.index(state), states.index(target)] += rate
    matrix = np.zeros((len(states),) * 2)
    for place, rate in rates.items():
        matrix[place] = rate
    return states, matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_hashable_states_give_the_chain_of_a_plain_search(spelling):
    chance, spell = random.Random(1), SPELLINGS[spelling]
    states = [spell(a, b) for a in range(6) for b in range(6)]
    table = {
        state: [
            (
                chance.choice(states),
                chance.choice([0, 1, 0.3, chance.random()]),
                chance.choice("ab"),
            )
            for _ in range(chance.choice([3, 50]))
        ]
        for state in states
    }
    calls = []

    def rules(state):
        calls.append(state)
        return table[state]

    chain = explore([states[0]], rules)
    labels, matrix = plain_search(states[0], table.get)
    assert repr(list(chain.labels)) == repr(labels) == repr(calls)
    assert_allclose(chain.matrix.toarray(), matrix, rtol=1e-14)
    assert chain._states.positions(labels[::-1]).tolist() == list(range(len(labels)))[::-1]
    assert chain._states.find((7, 7)) == chain._states.find([0, 0]) == -1


def test_equal_states_are_one_and_keep_their_first_spelling():
    equal = [(True, -1.0), (1, -1), (np.int8(1), Fraction(-1)), Pair(1.0, np.int64(-1))]
    chain = explore([(0, 0)], lambda s: [((0, 0), 1)] if s[0] else [(t, 1) for t in equal])
    assert repr(chain.labels) == "((0, 0), (True, -1.0))"
    assert chain.matrix[0, 1] == 4
    assert chain._states.positions([*equal, (1, -2), (1.5, -1)]).tolist() == [1] * 4 + [-1] * 2


@pytest.mark.parametrize(
    "move",
    [
        (1, -1.0),
        (1, np.nan),
        (1, np.inf),
        (1, 10**400),
        (1, 1j),
        (1, np.complex128(1 + 1e-20j)),
        (1, "2"),
        (1, None),
        ([1], 1.0),
        ((1, [2]), 1.0),
        (1,),
        (1, 1.0, "a", "b"),
        7,
    ],
    ids=lambda move: repr(move)[:30],
)
def test_a_bad_move_is_refused_with_its_state(move):
    with pytest.raises(smc.InvalidChainError, match=r"State \(0, 0\) has the transition"):
        explore([(0, 0)], lambda state: [move])


def test_rates_may_be_any_real_numbers():
    rates = [True, 2, Fraction(1, 4), np.float32(0.5), np.int16(3), np.array(8.0), np.True_]
    chain = explore([0], lambda state: [(1, rate) for rate in rates] if state == 0 else [])
    assert chain.matrix[0, 1] == 15.75


def one_line(busy):
    yield 1, 3.0, "lost" if busy else "admitted"
    yield 0, busy * 1.0
    yield 0, 0.0, "never"


def test_a_chain_keeps_its_events_and_loops_also_when_pickled():
    for chain in (explore([0], one_line), pickle.loads(pickle.dumps(explore([0], one_line)))):
        assert chain.events == ("admitted", "never", "lost")
        assert smc.models.seen_by(smc.stationary(chain), "lost").rate == approx(2.25)
        assert_array_equal(chain.scaled({"admitted": 2}).matrix.toarray(), [[-6, 6], [1, -1]])


def test_rounding_gives_a_periodic_chain_no_loop():
    def rules(state):
        return [(k, 0.1) for k in range(1, 11)] if state == 0 else [(0, 1.0)]

    assert explore([0], rules, time="discrete").period == 2


def walk(state):
    a, b = state
    yield (a + 1, b), 1.0, "in"
    yield (a - 1, b + 1), 2.0 * (a > 0)
    yield (a, b - 1), 3.0 * (b > 0)


def started():
    search = Search(walk, whole=(0, 1))
    search.add((0, 0))
    return search


def test_a_search_expands_only_what_it_is_asked_to():
    search = started()
    assert not search.expand_all(most=3)
    assert search.labels() == ((0, 0), (1, 0), (2, 0), (0, 1), (3, 0), (1, 1))
    search.expand([search.add((1, 1))])
    moves = search.moves([search.add((1, 1)), search.add((3, 0))])
    assert list(search.labels(moves.targets)) == [(2, 1), (0, 2), (1, 0)]
    assert moves.ends.tolist() == [0, 3, 3]


def test_what_a_search_reaches_does_not_depend_on_threads_interrupts_or_earlier_calls():
    def within(most, stop=None):
        def question(search):
            numbers = search.reach([0], weights=[[1]], bounds=[most], stop=stop)
            return search.entries(numbers, [0, 1]), search.moves(numbers).rates

        return lambda search: np.concatenate(question(search), axis=None)

    assert len(started().reach([0], weights=[[1]], bounds=[9])) == 55
    assert_is_a_value(started, [within(9), within(14, lambda state: state[1] == 3), within(4)])


def test_an_error_in_the_rules_leaves_the_state_to_be_expanded_again():
    failures = [ZeroDivisionError(), KeyboardInterrupt()]

    def rules(state):
        yield from walk(state)
        if failures:
            raise failures.pop()

    search = Search(rules)
    search.add((0, 0))
    for error in (KeyboardInterrupt, ZeroDivisionError):
        with pytest.raises(error):
            search.expand([0])
    search.expand([0])
    assert search.moves([0]).rates.tolist() == [1.0]


def test_a_large_chain_packs_its_labels_and_they_act_like_a_tuple():
    size = 100_001
    tracemalloc.start()
    chain = explore([(0, 0, 1)], lambda s: [(((s[0] + k) % size, 0, 1), k) for k in (1, 7)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 160 * size
    labels, listed = chain.labels, tuple(chain.labels)
    assert labels == listed and labels[-1] == listed[-1] and labels[5:1:-2] == listed[5:1:-2]
    assert labels.index((7, 0, 1)) == 2 and (size, 0, 1) not in labels
    assert sorted(labels.column(0).tolist()) == list(range(size))


def test_a_search_of_compiled_rules_hears_signals():
    table = {k: [(k + 1, 1.0)] for k in range(9000)}
    # No Python code runs from this interrupt on, so only the kernel can notice it.
    interrupt = filter(None, itertools.starmap(_thread.interrupt_main, [()]))
    table[5] = itertools.chain(table[5], interrupt)
    search, before = Search(table.get), signal.signal(signal.SIGINT, signal.default_int_handler)
    search.add(0)
    try:
        with pytest.raises(KeyboardInterrupt):
            search.expand_all(9000)
    finally:
        signal.signal(signal.SIGINT, before)
    assert 5 < len(search) < 2000


def test_given_labels_may_repeat_or_be_unhashable():
    labels = as_labels(["a", "b", "a"])
    assert labels.matching("a") == [0, 2] and labels.positions(["b", "c"]).tolist() == [1, -1]
    assert as_labels([[0, 1], [1, 0]]).find([1, 0]) == 1
    assert as_labels(range(3, 9, 2)).positions([5.0, 6]).tolist() == [1, -1]
    assert as_labels([(1, True), (2.0, False)]).column(1).tolist() == [1, 0]
    assert as_labels([(1.5,)]).column(0) is None
