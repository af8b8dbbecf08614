"""Chains with levels written out in full, and answers in high precision."""

import mpmath
import numpy as np

import smc

KINDS = ("qbd", "mg1", "gim1", "non-skip-free")
TIMES = ("discrete", "continuous")


def exponential(matrix, start, time, digits=60):
    """start exp(time Q), where Q has the rates of `matrix` and the diagonal that they imply."""
    with mpmath.workdps(digits):
        generator = mpmath.matrix(np.asarray(matrix).tolist())
        for i in range(len(matrix)):
            generator[i, i] = 0
            generator[i, i] = -mpmath.fsum(generator[i, :])
        row = mpmath.matrix([list(start)]) * mpmath.expm(generator * time)
        return np.array(row.tolist()[0], float)


def _stack(rng, weights, m, columns=None):
    blocks = rng.random((len(weights), m, columns or m))
    return blocks / blocks.sum(2, keepdims=True) * np.array(weights)[:, None, None]


def level_chain(kind, time, seed=0, m=2):
    """A stable chain with a boundary of its own, and its block from level i to level j."""
    rng, shift = np.random.default_rng(seed), float(time == "continuous")

    def own(block):
        return block - shift * np.eye(len(block))

    if kind == "gim1":
        A = _stack(rng, [0.3, 0.3, 0.2, 0.15], m)
        local, up = _stack(rng, [0.6], 3)[0], _stack(rng, [0.4], 3, m)[0]
        down = _stack(rng, [0.4, 0.2, 0.05], m, 3)
        A[1] = own(A[1])
        boundary = {"boundary_local": own(local), "boundary_up": up, "boundary_down": down}
        chain = smc.GIM1(A, **boundary, time=time, substochastic=True)

        def block(i, j):
            if i == 0:
                return {0: own(local), 1: up}.get(j)
            return down[min(i, 3) - 1] if j == 0 else dict(enumerate(A)).get(i + 1 - j)

    elif kind == "non-skip-free":
        A = _stack(rng, [0.3, 0.2, 0.2, 0.2, 0.1], m)
        A[2] = own(A[2])
        chain = smc.NonSkipFree(A, 2, time=time)

        def block(i, j):
            return A[: 3 - i].sum(0) if j == 0 and i < 3 else dict(enumerate(A)).get(j - i + 2)

    else:
        A = _stack(rng, [0.5, 0.2, 0.3] if kind == "qbd" else [0.55, 0.25, 0.1, 0.1], m)
        A[1] = own(A[1])
        local, down = own(_stack(rng, [0.6], 3)[0]), _stack(rng, [A[0, 0].sum()], m, 3)[0]
        up = _stack(rng, [0.4] if kind == "qbd" else [0.1, 0.1, 0.1, 0.1], 3, m)
        boundary = {"boundary_local": local, "boundary_down": down, "time": time}
        if kind == "qbd":
            chain = smc.QBD(*A, boundary_up=up[0], **boundary)
        else:
            chain = smc.MG1(A, boundary_up=up, **boundary)

        def block(i, j):
            if i == 0:
                return dict(enumerate([local, *up])).get(j)
            return down if (i, j) == (1, 0) else dict(enumerate(A)).get(j - i + 1)

    return chain, block


def written_out(block, levels):
    """The matrix of the lowest levels, which loses what rises past them, and each state's level."""
    sizes = [len(block(k, k)) for k in range(levels)]
    offsets = np.cumsum([0, *sizes])
    matrix = np.zeros((offsets[-1], offsets[-1]))
    for i in range(levels):
        for j in {0, *range(max(i - 6, 0), min(i + 6, levels))}:
            if (found := block(i, j)) is not None:
                matrix[offsets[i] : offsets[i + 1], offsets[j] : offsets[j + 1]] = found
    return matrix, np.repeat(np.arange(levels), sizes)


def infinite_server(load):
    return smc.LevelDependentQBD(lambda k: k, lambda k: -k - load, lambda k: load)
