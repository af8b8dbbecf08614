"""Answers in high precision, by textbook formulas that share no code with smc.

Matrices are python-flint's `arb_mat`, used as plain floating point at the precision in force.
Their errors are small beside the largest entry, so tiny entries need more digits.
"""

from functools import reduce
from operator import add

import numpy as np
from flint import arb, arb_mat, ctx
from scipy.linalg import lu_factor, lu_solve

# Of the working digits, this many may be lost to conditioning.
GUARD_DIGITS = 30
LEVELS = 24
# Larger equations go to Newton's method, unless they are quadratic or have too many phases.
REDUCTION_SIZE, NEWTON_PHASES = 24, 32


def precise(array):
    return arb_mat(np.atleast_2d(array).tolist())


def objects(matrix):
    return np.array(matrix.tolist(), object)


def floats(matrix):
    return np.array([float(x) for x in matrix.entries()]).reshape(matrix.nrows(), -1)


def split(matrix):
    """Two arrays of doubles whose sum is the matrix, to measure errors below one rounding."""
    high = floats(matrix)
    return np.array([high, floats(matrix - precise(high))])


def total(matrices):
    return reduce(add, matrices)


def identity(m):
    return precise(np.eye(m))


def ones(m):
    return precise(np.ones((m, 1)))


def inverse(matrix):
    return matrix.mid().solve(identity(matrix.nrows()), algorithm="approx").mid()


def with_diagonal(local, others):
    """`local`, with the diagonal that makes the rows of all the blocks sum to zero."""
    sums = total([local, *others]) * ones(local.nrows())
    local = arb_mat(local)
    for i in range(local.nrows()):
        local[i, i] = (local[i, i] - sums[i, 0]).mid()
    return local


def null_vector(generator):
    """The row x with x Q = 0 and sum 1."""
    system, m = generator.transpose().mid(), generator.nrows()
    for j in range(m):
        system[0, j] = 1
    return system.solve(precise(np.eye(m, 1)), algorithm="approx").transpose().mid()


def horner(blocks, x):
    """The sums S_k = blocks[k] + blocks[k + 1] x + blocks[k + 2] x² + ..., for every k."""
    sums = [blocks[-1]]
    for block in blocks[-2::-1]:
        sums.append((block + sums[-1] * x).mid())
    return sums[::-1]


def tolerance():
    return 10.0 ** (GUARD_DIGITS - 12 - ctx.dps)


def logarithmic_reduction(down, local, up):
    sojourn = inverse(-local)
    falls, rises, m = (sojourn * down).mid(), (sojourn * up).mid(), local.nrows()
    g, climb = falls, rises
    for _ in range(200):
        sojourn = inverse(identity(m) - falls * rises - rises * falls)
        falls, rises = (sojourn * (falls * falls)).mid(), (sojourn * (rises * rises)).mid()
        step = (climb * falls).mid()
        g, climb = g + step, (climb * rises).mid()
        if floats(climb * (falls * ones(m))).max() ** 2 < tolerance():
            return (g + climb * inverse(identity(m) - falls * rises) * falls * falls).mid()
    raise AssertionError("logarithmic reduction did not converge")


def newton(equation, x):
    """The minimal root, from an x below it. Only the residual needs high precision.

    `equation(x)` gives the residual and minus its Jacobian, which is an M-matrix up to that root.
    """
    m = x.nrows()
    for _ in range(200):
        residual, slope = equation(x)
        rows = 1 / slope.diagonal()
        factors = lu_factor(slope * rows[:, None])
        step = lu_solve(factors, floats(residual).ravel() * rows).reshape(m, m)
        x = (x + precise(step)).mid()
        if np.abs(step).max() < tolerance():
            assert lu_solve(factors, np.ones(m * m)).min() > 0, "this root is not the minimal one"
            return x
    raise AssertionError("Newton's method did not converge")


def polynomial_root(blocks):
    """The minimal nonnegative X for which the sum of blocks[k] X^k is zero."""
    m, rough = blocks[0].nrows(), np.array([floats(block) for block in blocks])

    def linearised(x):
        sums, powers = [rough[-1]], [np.eye(m)]
        for block in rough[-2:0:-1]:
            sums.append(block + sums[-1] @ x)
            powers.append(powers[-1] @ x)
        slope = np.tensordot(sums[::-1], powers, (0, 0)).transpose(0, 3, 1, 2)
        return rough[0] + sums[-1] @ x, -slope.reshape(m * m, m * m)

    # The first steps need no more than doubles.
    x = np.zeros((m, m))
    for _ in range(12):
        residual, slope = linearised(x)
        x = x + np.linalg.solve(slope, residual.ravel()).reshape(m, m)
    return newton(lambda x: (horner(blocks, x)[0], linearised(floats(x))[1]), precise(x))


def grouped(moves, width):
    """The blocks for groups of `width` levels, from the one that leads a group down."""
    m, count = len(moves[0]), 2 + -(-max(moves) // width)
    row = np.zeros((width, m, count * width, m))
    for level in range(width):
        for change, block in moves.items():
            row[level, :, width + level + change] = block
    blocks = [precise(block) for block in np.hsplit(row.reshape(width * m, -1), count)]
    blocks[1] = with_diagonal(blocks[1], [blocks[0], *blocks[2:]])
    return blocks


def first_passage(moves):
    """G, for groups of as many levels as the longest jump down."""
    m, fall, width = len(moves[0]), -min(moves), max(map(abs, moves))
    if width > fall and width * m > REDUCTION_SIZE and fall * m <= NEWTON_PHASES:
        return polynomial_root(grouped(moves, fall))
    g = logarithmic_reduction(*grouped(moves, width))
    return precise(objects(g)[: fall * m, -fall * m :])


def rate_matrix(moves):
    """R, for a level that rises by at most one."""
    m, width = len(moves[0]), -min(moves)
    if width * m > REDUCTION_SIZE and m <= NEWTON_PHASES:
        blocks = grouped({-change: block for change, block in moves.items()}, 1)
        return polynomial_root([block.transpose() for block in blocks]).transpose()
    down, local, up = grouped(moves, width)
    r = up * inverse(-local - up * logarithmic_reduction(down, local, up))
    return precise(objects(r.mid())[-m:, :m])


def measures(lowest, first, later, width=1):
    """The distribution with π_k = π_0 first[k - 1] + Σ π_(k-j) later[j - 1], over 0 < j < k.

    π_0 is proportional to `lowest`. Each π_k holds `width` levels of the chain.
    """
    size = lowest.ncols()

    def derivatives(series):
        weights = (lambda k: 1, lambda k: k, lambda k: k * (k - 1))
        return [total(term * weight(k) for k, term in enumerate(series, 1)) for weight in weights]

    # The generating function of levels 1, 2, ... solves P(z) (I - later(z)) = π_0 first(z).
    b, r = derivatives(first), derivatives(later)
    visits = inverse(identity(size) - r[0])
    lowest = (lowest / ((lowest + lowest * b[0] * visits) * ones(size))[0, 0]).mid()
    p0 = lowest * b[0] * visits
    p1 = (lowest * b[1] + p0 * r[1]) * visits
    p2 = (lowest * b[2] + p0 * r[2] + p1 * r[1] * 2) * visits
    groups = [lowest]
    for k in range(1, -(-LEVELS // width)):
        terms = [groups[k - j] * later[j - 1] for j in range(1, min(k, len(later) + 1))]
        groups.append(total(terms + [lowest * block for block in first[k - 1 : k]]).mid())
    levels = np.array([objects(group) for group in groups]).reshape(-1, size // width)[:LEVELS]
    mass, mean, square = (objects(p).reshape(width, -1) for p in (lowest + p0, p1, p2 + p1))
    place = np.arange(width).astype(object)[:, None]
    answers = {
        "levels": levels,
        "sf": 1 - levels.sum(1).cumsum(),
        "phase_marginal": mass.sum(0),
        "mean": (width * mean + place * mass).sum(),
        "moment2": (width**2 * square + 2 * width * place * mean + place**2 * mass).sum(),
    }
    return {name: np.array(value, float) for name, value in answers.items()}


def passage_answers(moves, empty, stable):
    """G and, by Ramaswami's formula, the distribution. `empty` holds the moves from level 0."""
    m, width = len(moves[0]), -min(moves)
    g, blocks = first_passage(moves), grouped(moves, width)
    sums = horner(blocks, g)
    sojourn = inverse(-sums[1])
    later = [(block * sojourn).mid() for block in sums[2:]]
    answers = {"G": split(g)}
    if len(moves) == 3 and width == max(moves) == 1:
        answers["R"] = split(later[0])
    if not stable:
        return answers
    if empty is None:
        # What would fall below level 0 ends there.
        reflected = precise(np.tile(np.eye(m, width * m), (width, 1)))
        boundary = [blocks[1] + blocks[0] * reflected, *blocks[2:]]
    else:
        boundary = grouped(empty, 1)[1:]
    sums = horner(boundary, g)
    first = [(block * sojourn).mid() for block in sums[1:]]
    return answers | measures(null_vector(sums[0]), first, later, width)


def rate_answers(moves, stable):
    """R and the matrix-geometric distribution, with the reflecting boundary."""
    r = rate_matrix(moves)
    if not stable:
        return {"R": split(r)}
    blocks = grouped({-change: block for change, block in moves.items()}, 1)
    # From level k, all the moves down by k or more end in level 0.
    tail, censored = blocks[-1], blocks[-1]
    for block in blocks[-2:0:-1]:
        tail = tail + block
        censored = (tail + r * censored).mid()
    return {"R": split(r)} | measures(null_vector(censored), [r], [r])


def tree_answers(local, up, down, root):
    """All G_i, and the distribution of the depth."""
    m, falls = len(local), objects(precise(down[0]) * ones(len(local)))
    up, down = [precise(block) for block in up], [objects(precise(block)) for block in down]
    # The rows of the down blocks get exactly the same sums.
    down = [precise(d * falls / (d.sum(1) + (d.sum(1) == 0))[:, None]).mid() for d in down]
    local = with_diagonal(precise(local), [down[0], *up])
    # The unknown is the sum of up[i] G_i, with each row divided by its rate of changing depth.
    rates = floats(total([down[0], *up])).sum(1)
    scale = np.exp2(np.frexp(rates)[1])

    def equation(x):
        returns = precise(np.diag(scale)) * x
        sojourn = inverse(-local - returns)
        r = [precise(np.diag(1 / scale)) * block * sojourn for block in up]
        slope = np.eye(m * m)
        for left, block in zip(r, down, strict=True):
            slope -= np.kron(floats(left) * scale, floats(sojourn * block).T)
        return total(left * block for left, block in zip(r, down, strict=True)) - x, slope

    returns = precise(np.diag(scale)) * newton(equation, precise(np.zeros((m, m))))
    sojourn = inverse(-local - returns)
    answers = {"G": np.stack([split(sojourn * block) for block in down], 1)}
    if answers["G"][0].sum(2).min() < 1 - 1e-13:
        return answers
    root = local + total(down) / len(down) if root is None else with_diagonal(precise(root), up)
    r = (total(up) * sojourn).mid()
    return answers | measures(null_vector(root + returns), [r], [r])


def sparse_gth(rates):
    """The stationary vector of a SciPy matrix of rates, from whose every state 0 is reached."""
    n, entries = rates.shape[0], rates.tocoo()
    out, into = [{} for _ in range(n)], [set() for _ in range(n)]
    for i, j, rate in zip(
        *(x.tolist() for x in (entries.row, entries.col, entries.data)), strict=True
    ):
        if i != j and rate:
            out[i][j] = arb(rate)
            into[j].add(i)
    for k in range(n - 1, 0, -1):
        targets = [(j, rate) for j, rate in out[k].items() if j < k]
        leaving = sum(rate for _, rate in targets)
        into[k] = {i for i in into[k] if i < k}
        for i in into[k]:
            share = out[i][k] = (out[i][k] / leaving).mid()
            for j, rate in targets:
                out[i][j] = (out[i].get(j, 0) + share * rate).mid()
                into[j].add(i)
    pi = [arb(1)]
    for k in range(1, n):
        pi.append(sum(pi[i] * out[i][k] for i in into[k]))
    mass = sum(pi)
    return np.array([float(p / mass) for p in pi])


def birth_death(births, deaths):
    """The product form: births[k] leads from k to k + 1, and deaths[k] back."""
    pi = [arb(1)]
    for birth, death in zip(births.tolist(), deaths.tolist(), strict=True):
        pi.append(pi[-1] * birth / death)
    mass = sum(pi)
    return np.array([float(p / mass) for p in pi])
