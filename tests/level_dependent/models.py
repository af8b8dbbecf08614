"""Small level-dependent chains, and their distributions found without block elimination."""

import numpy as np

import smc


def birth_death(up, down, **extent):
    top = extent.get("levels", 0) - 1

    def local(k):
        return -(up(k) if k != top else 0) - (down(k) if k else 0)

    return smc.LevelDependentQBD(down, local, up, **extent)


def product_form(up, down, count):
    """The distribution of a birth-and-death chain on its lowest levels."""
    logs = np.cumsum([0, *(np.log(np.longdouble(up(k)) / down(k + 1)) for k in range(count - 1))])
    weights = np.exp(logs - logs.max())
    return (weights / weights.sum()).astype(float)


def with_diagonals(moves, top=-1, row_sum=0):
    """The functions down, local and up, from one that gives all three with no diagonal."""

    def local(k):
        down, within, up = (np.array(block, float) for block in moves(k))
        np.fill_diagonal(within, 0)
        leaving = within.sum(1) + (down.sum(1) if k else 0) + (up.sum(1) if k != top else 0)
        return within + np.diag(row_sum - leaving)

    return lambda k: moves(k)[0], local, lambda k: moves(k)[2]


def random_moves(sizes, seed, density=1.0, decades=0):
    """Blocks for levels of these sizes; the last serve all higher levels. All states are linked."""
    rng = np.random.default_rng(seed)

    def block(rows, columns):
        rates = 10 ** rng.uniform(-decades, 0, (rows, columns)) * rng.uniform(0.2, 1)
        rates *= rng.random((rows, columns)) < density
        rates[rng.integers(rows), rng.integers(columns)] = 0.5
        return rates

    padded = [1, *sizes, sizes[-1]]
    levels = [
        (block(m, padded[k]), block(m, m) + np.roll(np.eye(m), 1, 1), block(m, padded[k + 2]))
        for k, m in enumerate(sizes)
    ]
    return lambda k: levels[min(k, len(sizes) - 1)]


def directly(moves, count):
    """The levels of the chain on 0, ..., count - 1, from its whole matrix."""
    starts = np.cumsum([0, *(len(moves(k)[1]) for k in range(count))])
    matrix = np.zeros((starts[-1], starts[-1]))
    for k in range(count):
        for level, block in enumerate(moves(k), k - 1):
            if 0 <= level < count:
                matrix[starts[k] : starts[k + 1], starts[level] : starts[level + 1]] = block
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(1))
    return np.split(smc.stationary(smc.FiniteChain(matrix), "gth").pi, starts[1:-1])
