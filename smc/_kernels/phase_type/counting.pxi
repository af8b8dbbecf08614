"""The number of events of a Markovian process in a random time (Lucantoni, 1991)."""

from smc._kernels.linalg cimport (
    Matrix, Monitor, Stack, Workspace, add, block, copy, fill, gemm, matrix_of, norm, packed,
    stack_of, vector_of,
)

import numpy as np


cdef inline Matrix counts(Stack stack, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
    """Blocks low, ..., high - 1, one above another."""
    return packed(block(stack, low).data, (high - low) * stack.rows, stack.cols)


def count_events(jumps, weights, g, jump_at_g, Py_ssize_t kept, double negligible):
    """A_k = Σ_n weights[n] K_k(n) for k < kept, where Σ_k K_k(n) z^k = (Σ_j jumps[j] z^j)^n.

    Block `kept` is Σ_{k >= kept} A_k g^(k - kept). The second result is the same for the last n
    alone.

    jumps : (B + 1, m, m), the uniformised process, by the number of events in a step
    weights : (N + 1,), the probability of n steps
    g : (m, m), which commutes with `jump_at_g` = Σ_j jumps[j] g^j
    negligible : a K_k(n) is dropped if it can add less than this to the blocks
    Both results are (kept + 1, m, m).
    """
    cdef Stack jump = stack_of(jumps)
    cdef Matrix fold = matrix_of(g), folded_jump = matrix_of(jump_at_g)
    cdef Py_ssize_t m = jump.rows, most = jump.count - 1, steps = len(weights)
    if kept < 1 or not jumps.shape[1:] == g.shape == jump_at_g.shape == (m, m):
        raise ValueError("the matrices do not fit the jumps")
    cdef const double* weight = vector_of(weights, steps)
    remaining_weights = np.cumsum(weights[::-1])[::-1].copy()
    cdef const double* remaining = vector_of(remaining_weights, steps)
    cdef Py_ssize_t[::1] sizes = np.flatnonzero(jumps.any(axis=(1, 2)))
    result, states = np.zeros((kept + 1, m, m)), np.zeros((2, kept + most + 1, m, m))
    states[0, 0] = np.eye(m)
    cdef Stack blocks = stack_of(result), state = stack_of(states[0]), later = stack_of(states[1])
    cdef Workspace space = Workspace()
    cdef Matrix top = space.matrix(m, m), later_top = space.matrix(m, m)
    cdef Py_ssize_t low = 0, high = 1, n, i, j  # K_k(n) is negligible but for low <= k < high
    cdef Monitor monitor = Monitor()
    fill(top, 0)
    with nogil:
        for n in range(steps):
            if weight[n] > 0:
                add(counts(state, low, high), counts(blocks, low, high), weight[n])
                add(top, block(blocks, kept), weight[n])
            if n == steps - 1 or remaining[n + 1] == 0:
                break
            gemm(top, folded_jump, later_top)
            top, later_top = later_top, top
            if n % 16 == 0:
                monitor.poll()
            if low == high:
                continue
            # K_k(n + 1) = Σ_j K_(k-j)(n) jumps[j]
            fill(counts(later, low, high + most), 0)
            for i in range(sizes.shape[0]):
                j = sizes[i]
                gemm(
                    counts(state, low, high), block(jump, j), counts(later, low + j, high + j),
                    keep=1,
                )
            state, later, high = later, state, high + most
            if high > kept:
                # top += Σ_{k >= kept} K_k g^(k - kept), by Horner's rule
                for j in range(high - 1, kept, -1):
                    gemm(block(state, j), fold, block(state, j - 1), keep=1)
                add(block(state, kept), top)
                high = kept
            while low < high and norm(block(state, low)) < negligible / remaining[n + 1]:
                low += 1
            while low < high and norm(block(state, high - 1)) < negligible / remaining[n + 1]:
                high -= 1
    last = np.zeros((kept + 1, m, m))
    blocks = stack_of(last)
    copy(counts(state, low, high), counts(blocks, low, high))
    copy(top, block(blocks, kept))
    return result, last
