"""Large models, as (initial state, rules, measure), and the same in the PRISM language.

The first four restate models of the PRISM benchmark suite (Kwiatkowska, Norman and Parker), and
have its state counts.
"""

# The rules join tuples as users do, and their cost is part of each job.
# ruff: noqa: RUF005

import tempfile
import time
from collections import namedtuple

import numpy as np
import scipy.sparse as sp

Model = namedtuple("Model", "initial rules measure")


def kanban(t):
    """58,400 states for t = 3; 454,475 for 4; 2,546,432 for 5. Measure: tokens in cell 1."""

    def rules(s):
        x1, y1, z1, x2, y2, z2, x3, y3, z3, x4, y4, z4 = s
        if x1 + y1 + z1 < t:
            yield (x1 + 1, y1, z1, x2, y2, z2, x3, y3, z3, x4, y4, z4), 1.0
        if x1 > 0:
            yield (x1 - 1, y1 + 1, z1, x2, y2, z2, x3, y3, z3, x4, y4, z4), 0.36
            yield (x1 - 1, y1, z1 + 1, x2, y2, z2, x3, y3, z3, x4, y4, z4), 0.84
        if y1 > 0:
            yield (x1 + 1, y1 - 1, z1, x2, y2, z2, x3, y3, z3, x4, y4, z4), 0.3
        if z1 > 0 and x2 + y2 + z2 < t and x3 + y3 + z3 < t:
            yield (x1, y1, z1 - 1, x2 + 1, y2, z2, x3 + 1, y3, z3, x4, y4, z4), 0.4
        if x2 > 0:
            yield (x1, y1, z1, x2 - 1, y2 + 1, z2, x3, y3, z3, x4, y4, z4), 0.42
            yield (x1, y1, z1, x2 - 1, y2, z2 + 1, x3, y3, z3, x4, y4, z4), 0.98
        if y2 > 0:
            yield (x1, y1, z1, x2 + 1, y2 - 1, z2, x3, y3, z3, x4, y4, z4), 0.3
        if x3 > 0:
            yield (x1, y1, z1, x2, y2, z2, x3 - 1, y3 + 1, z3, x4, y4, z4), 0.39
            yield (x1, y1, z1, x2, y2, z2, x3 - 1, y3, z3 + 1, x4, y4, z4), 0.91
        if y3 > 0:
            yield (x1, y1, z1, x2, y2, z2, x3 + 1, y3 - 1, z3, x4, y4, z4), 0.3
        if z2 > 0 and z3 > 0 and x4 + y4 + z4 < t:
            yield (x1, y1, z1, x2, y2, z2 - 1, x3, y3, z3 - 1, x4 + 1, y4, z4), 0.5
        if x4 > 0:
            yield (x1, y1, z1, x2, y2, z2, x3, y3, z3, x4 - 1, y4 + 1, z4), 0.33
            yield (x1, y1, z1, x2, y2, z2, x3, y3, z3, x4 - 1, y4, z4 + 1), 0.77
        if y4 > 0:
            yield (x1, y1, z1, x2, y2, z2, x3, y3, z3, x4 + 1, y4 - 1, z4), 0.3
        if z4 > 0:
            yield (x1, y1, z1, x2, y2, z2, x3, y3, z3, x4, y4, z4 - 1), 0.9

    return Model((0,) * 12, rules, lambda s: s[0] + s[1] + s[2])


def polling(n):
    """1.5 n 2^n states: (station, serving, n buffers). Measure: station 1 holds a job."""

    def rules(s):
        at, serving = s[0], s[1]
        if serving:
            yield ((at + 1) % n, 0) + s[2 : 2 + at] + (0,) + s[3 + at :], 1.0
        elif s[2 + at]:
            yield (at, 1) + s[2:], 200.0
        else:
            yield ((at + 1) % n, 0) + s[2:], 200.0
        for i in range(2, n + 2):
            if not s[i]:
                yield s[:i] + (1,) + s[i + 1 :], 1 / n

    return Model((0,) * (n + 2), rules, lambda s: s[2])


def tandem(c):
    """M/Cox2/1/c -> M/1/c, (2c + 1)(c + 1) states. Measure: jobs in the second queue."""

    def rules(s):
        a, phase, b = s
        if a < c:
            yield (a + 1, phase, b), 4.0 * c
        if a > 0:
            if phase == 0:
                yield (a, 1, b), 0.2
                if b < c:
                    yield (a - 1, 0, b + 1), 1.8
            elif b < c:
                yield (a - 1, 0, b + 1), 2.0
        if b > 0:
            yield (a, phase, b - 1), 4.0

    return Model((0, 0, 0), rules, lambda s: s[2])


def cluster(n):
    """Workstation cluster: 151,060 states for n = 64, 597,012 for 128. Measure: stations down."""

    def rules(s):
        left, right, a, b, c, fixing = s
        if left > 0:
            yield (left - 1, right, a, b, c, fixing), left / 500
        if right > 0:
            yield (left, right - 1, a, b, c, fixing), right / 500
        if a:
            yield (left, right, 0, b, c, fixing), 1 / 4000
        if b:
            yield (left, right, a, 0, c, fixing), 1 / 4000
        if c:
            yield (left, right, a, b, 0, fixing), 1 / 5000
        if fixing == 0:
            if left < n:
                yield (left, right, a, b, c, 1), 10.0
            if right < n:
                yield (left, right, a, b, c, 2), 10.0
            if not a:
                yield (left, right, a, b, c, 3), 10.0
            if not b:
                yield (left, right, a, b, c, 4), 10.0
            if not c:
                yield (left, right, a, b, c, 5), 10.0
        elif fixing == 1:
            yield (left + 1, right, a, b, c, 0), 2.0
        elif fixing == 2:
            yield (left, right + 1, a, b, c, 0), 2.0
        elif fixing == 3:
            yield (left, right, 1, b, c, 0), 0.25
        elif fixing == 4:
            yield (left, right, a, 1, c, 0), 0.25
        else:
            yield (left, right, a, b, 1, 0), 0.125

    return Model((n, n, 1, 1, 1, 0), rules, lambda s: 2 * n - s[0] - s[1])


def line3(n):
    """Three queues in series with n places each, blocking, load 0.9: (n + 1)^3 states."""

    def rules(s):
        a, b, c = s
        if a < n:
            yield (a + 1, b, c), 0.9
        if a > 0 and b < n:
            yield (a - 1, b + 1, c), 1.0
        if b > 0 and c < n:
            yield (a, b - 1, c + 1), 1.0
        if c > 0:
            yield (a, b, c - 1), 1.0

    return Model((0, 0, 0), rules, lambda s: s[0] + s[1] + s[2])


def birth_death(n):
    def rules(s):
        (k,) = s
        if k < n:
            yield (k + 1,), 1.0
        if k > 0:
            yield (k - 1,), 1.0

    return Model((0,), rules, lambda s: s[0])


def retrial(servers, load=0.95, retry=0.1, orbit=None):
    """M/M/c with an orbit, unbounded (level 0) unless `orbit` is given. Measure: the orbit."""
    rate, most = load * servers, orbit or 10**18

    def rules(s):
        k, busy = s
        if busy < servers:
            yield (k, busy + 1), rate
            if k > 0:
                yield (k - 1, busy + 1), retry * k
        elif k < most:
            yield (k + 1, busy), rate
        if busy > 0:
            yield (k, busy - 1), 1.0 * busy

    return Model((0, 0), rules, lambda s: s[0])


# Two unbounded queues. A state is (total jobs, jobs in the first queue); `most` bounds the total.


def two_queues(kind, load, most=10**18):
    """kind: 'tandem' (mean 2 load / (1 - load)), 'priority' (half of that) or 'jsq'."""

    def tandem(s):
        n, a = s
        if n < most:
            yield (n + 1, a + 1), load
        if a > 0:
            yield (n, a - 1), 1.0
        if n > a:
            yield (n - 1, a), 1.0

    def priority(s):
        n, a = s
        if n < most:
            yield (n + 1, a + 1), load / 2
            yield (n + 1, a), load / 2
        if a > 0:
            yield (n - 1, a - 1), 1.0
        elif n > 0:
            yield (n - 1, a), 1.0

    def jsq(s):
        n, a = s
        if n < most:
            if 2 * a < n:
                yield (n + 1, a + 1), 2 * load
            elif 2 * a > n:
                yield (n + 1, a), 2 * load
            else:
                yield (n + 1, a + 1), load
                yield (n + 1, a), load
        if a > 0:
            yield (n - 1, a - 1), 1.0
        if n > a:
            yield (n - 1, a), 1.0

    return Model((0, 0), {"tandem": tandem, "priority": priority, "jsq": jsq}[kind], lambda s: s[0])


FINITE = {f.__name__: f for f in (kanban, polling, tandem, cluster, line3, birth_death)}
FINITE["retrial"] = lambda orbit: retrial(100, orbit=orbit)


# The same models for Storm and PRISM, with the measure as reward "m".


def prism(name, n):
    if name == "kanban":
        cells = [
            ("in", "s1", 0.36, 0.84),
            ("s1", "s2", 0.42, 0.98),
            ("s1", "s2", 0.39, 0.91),
            ("s2", "", 0.33, 0.77),
        ]
        body = ""
        for i, (enter, leave, redo, ok) in enumerate(cells, 1):
            x, y, z = (f"{v}{i}" for v in "xyz")
            body += f"""module k{i} {x}:[0..{n}]; {y}:[0..{n}]; {z}:[0..{n}];
 [{enter}] {x}+{y}+{z}<{n} -> 1:({x}'={x}+1);
 [] {x}>0 -> {redo}:({x}'={x}-1)&({y}'={y}+1) + {ok}:({x}'={x}-1)&({z}'={z}+1);
 [] {y}>0 -> 0.3:({y}'={y}-1)&({x}'={x}+1);
 [{leave}] {z}>0 -> {(0.4, 0.5, 1, 0.9)[i - 1]}:({z}'={z}-1);
endmodule\n"""
        reward = "x1+y1+z1"
    elif name == "polling":
        body = f"module m at:[0..{n - 1}]; a:[0..1]; " + "".join(f"s{i}:[0..1]; " for i in range(n))
        for i in range(n):
            body += f"""
 [] at={i}&a=1 -> 1:(at'={(i + 1) % n})&(a'=0)&(s{i}'=0);
 [] at={i}&a=0&s{i}=1 -> 200:(a'=1);
 [] at={i}&a=0&s{i}=0 -> 200:(at'={(i + 1) % n});
 [] s{i}=0 -> 1/{n}:(s{i}'=1);"""
        body, reward = body + "\nendmodule\n", "s0"
    elif name == "tandem":
        body, reward = (
            f"""module m a:[0..{n}]; p:[0..1]; b:[0..{n}];
 [] a<{n} -> {4 * n}:(a'=a+1);
 [] a>0&p=0 -> 0.2:(p'=1);
 [] a>0&p=0&b<{n} -> 1.8:(a'=a-1)&(b'=b+1);
 [] a>0&p=1&b<{n} -> 2:(a'=a-1)&(b'=b+1)&(p'=0);
 [] b>0 -> 4:(b'=b-1);
endmodule\n""",
            "b",
        )
    elif name == "cluster":
        body = f"module m l:[0..{n}] init {n}; r:[0..{n}] init {n}; "
        body += "a:[0..1] init 1; b:[0..1] init 1; c:[0..1] init 1; f:[0..5];\n"
        parts = zip(
            "lrabc",
            (n, n, 1, 1, 1),
            (500, 500, 4000, 4000, 5000),
            (2, 2, 0.25, 0.25, 0.125),
            strict=True,
        )
        for i, (v, top, life, fix) in enumerate(parts, 1):
            body += f" [] {v}>0 -> {v}/{life}:({v}'={v}-1);\n"
            body += f" [] f=0&{v}<{top} -> 10:(f'={i});\n [] f={i} -> {fix}:(f'=0)&({v}'={v}+1);\n"
        body, reward = body + "endmodule\n", f"{2 * n}-l-r"
    elif name == "line3":
        body, reward = (
            f"""module m a:[0..{n}]; b:[0..{n}]; c:[0..{n}];
 [] a<{n} -> 0.9:(a'=a+1);
 [] a>0&b<{n} -> 1:(a'=a-1)&(b'=b+1);
 [] b>0&c<{n} -> 1:(b'=b-1)&(c'=c+1);
 [] c>0 -> 1:(c'=c-1);
endmodule\n""",
            "a+b+c",
        )
    elif name == "retrial":
        body, reward = (
            f"""module m k:[0..{n}]; b:[0..100];
 [] b<100 -> 95:(b'=b+1);
 [] b<100&k>0 -> 0.1*k:(k'=k-1)&(b'=b+1);
 [] b=100&k<{n} -> 95:(k'=k+1);
 [] b>0 -> b:(b'=b-1);
endmodule\n""",
            "k",
        )
    return f'ctmc\n{body}rewards "m" true : {reward}; endrewards\n'


# QBDs with many phases: sparse (down, local, up, local of level 0).


def _with_diagonals(down, moves, up):
    def local(*others):
        return sp.csr_array(moves - sp.diags_array(sum(b.sum(axis=1) for b in (moves, *others))))

    return sp.csr_array(down), local(down, up), sp.csr_array(up), local(up)


def second_buffer(m, load=0.9, second=0.95):
    """Two queues in series; the second has m - 1 places and blocks. Up and down have full rank."""
    shift = sp.eye_array(m, k=1)
    return _with_diagonals(shift, second * shift.T, load * sp.eye_array(m))


def kron(a, b):
    return sp.csr_array(sp.kron(a, b, format="csr"))


def map_ph_c(servers, phases, load):
    """MMPP/Erlang/c with 2 C(c + n - 1, c) phases: the arrivals (d0, d1), and blocks(k), which
    gives the sparse (down, moves within the level, up) out of level k."""
    flips, rates = np.array([[0, 1.0], [2.0, 0]]), np.array([0.8, 1.4]) * load * servers
    states, start, work, finish = (
        [(0,) * phases],
        [],
        [sp.csr_array((1, 1))],
        [sp.csr_array((1, 1))],
    )

    def matrix(entries, shape):
        rows, columns, values = zip(*entries, strict=True)
        return sp.csr_array((values, (rows, columns)), shape=shape, dtype=float)

    def plus(s, i, d):
        return s[:i] + (s[i] + d,) + s[i + 1 :]

    for _ in range(servers):
        old = {s: i for i, s in enumerate(states)}
        states = sorted({plus(s, i, 1) for s in states for i in range(phases)}, reverse=True)
        new = {s: i for i, s in enumerate(states)}
        start.append(
            matrix([(i, new[plus(s, 0, 1)], 1) for s, i in old.items()], (len(old), len(new)))
        )
        finish.append(
            matrix(
                [
                    (i, old[plus(s, phases - 1, -1)], s[-1] * phases)
                    for s, i in new.items()
                    if s[-1]
                ],
                (len(new), len(old)),
            )
        )
        work.append(
            matrix(
                [
                    (i, new[plus(plus(s, j, -1), j + 1, 1)], s[j] * phases)
                    for s, i in new.items()
                    for j in range(phases - 1)
                    if s[j]
                ],
                (len(new),) * 2,
            )
        )

    def blocks(k):
        busy = min(k, servers)
        same = sp.eye_array(work[busy].shape[0])
        down = finish[busy] if k <= servers else finish[-1] @ start[-1]
        up = start[k] if k < servers else same
        return (
            kron(down, np.eye(2)),
            kron(work[busy], np.eye(2)) + kron(same, flips),
            kron(up, np.diag(rates)),
        )

    return (flips - np.diag(flips.sum(axis=1)), rates), blocks


def storm(name, n):
    """The whole job in Storm with its defaults: seconds to build and to solve, and the measure."""
    import stormpy

    with tempfile.NamedTemporaryFile("w", suffix=".sm") as file:
        file.write(prism(name, n))
        file.flush()
        program = stormpy.parse_prism_program(file.name, prism_compatibility=True)
    asked = stormpy.parse_properties('R{"m"}=? [S]', program)
    start = time.process_time()
    model = stormpy.build_model(program, asked)
    built = time.process_time()
    result = stormpy.model_checking(
        model, asked[0], only_initial_states=True, environment=stormpy.Environment()
    )
    return built - start, time.process_time() - built, result.get_value(model.initial_states[0])
