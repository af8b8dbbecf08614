"""Checks that an object is a value: threads, interrupts and earlier calls do not change an answer.

Each takes `make`, which builds a fresh object, and `questions`, functions from it to numbers.
"""

import linecache
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

from numpy.testing import assert_allclose


def fresh_answers(make, questions):
    return [question(make()) for question in questions]


def assert_same(answers, right, rtol):
    for number, (got, want) in enumerate(zip(answers, right, strict=True)):
        assert_allclose(got, want, rtol=rtol, atol=0, err_msg=f"question {number}")


def assert_order_does_not_matter(make, questions, rtol=1e-12):
    right, forwards, backwards = fresh_answers(make, questions), make(), make()
    assert_same([question(forwards) for question in questions], right, rtol)
    assert_same([question(backwards) for question in questions[::-1]][::-1], right, rtol)


def assert_threads_agree(make, questions, rounds=4, rtol=1e-12):
    right, interval = fresh_answers(make, questions), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            for _ in range(rounds):
                shared = make()
                jobs = [pool.submit(question, shared) for question in [*questions, *questions]]
                assert_same([job.result() for job in jobs], right + right, rtol)
    finally:
        sys.setswitchinterval(interval)


def assert_survives_interrupts(make, questions, rounds=10, rtol=1e-12):
    """Raise KeyboardInterrupt before a random one of the lines of smc that the questions run."""
    right, chance = fresh_answers(make, questions), random.Random(0)
    lines = _ask_until(make(), questions, stop=None)
    interrupted = 0
    for _ in range(rounds):
        thing = make()
        try:
            _ask_until(thing, questions, stop=chance.randrange(lines))
        except KeyboardInterrupt:
            interrupted += 1
        assert_same([question(thing) for question in questions], right, rtol)
    assert interrupted > rounds // 2


def assert_is_a_value(make, questions, rtol=1e-12):
    assert_order_does_not_matter(make, questions, rtol)
    assert_threads_agree(make, questions, rtol=rtol)
    assert_survives_interrupts(make, questions, rtol=rtol)


def _ask_until(thing, questions, stop):
    """The number of lines that ran."""
    count = 0

    def on_line(frame, event, _):
        nonlocal count
        # Python checks for no signal between the end of a `with` block and its clean-up.
        if event == "line" and not _is_with_statement(frame):
            count += 1
            if stop is not None and count > stop:
                raise KeyboardInterrupt  # This also ends the tracing.
        return on_line

    def on_call(frame, *_):
        return on_line if frame.f_globals.get("__name__", "").startswith("smc.") else None

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        for question in questions:
            question(thing)
    finally:
        sys.settrace(before)
    return count


def _is_with_statement(frame):
    return linecache.getline(frame.f_code.co_filename, frame.f_lineno).lstrip().startswith("with ")


@contextmanager
def share_deaf_to_signals():
    """Yields a list, which then holds the longest share of CPU time in which no handler ran."""
    ticks, share = [time.process_time()], []
    before = signal.signal(signal.SIGPROF, lambda *_: ticks.append(time.process_time()))
    signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
    try:
        yield share
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    ticks.append(time.process_time())
    share.append(max(b - a for a, b in pairwise(ticks)) / (ticks[-1] - ticks[0]))
