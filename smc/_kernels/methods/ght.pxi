"""Long jumps down: division of a block row by the companion polynomial of G's first block row.

That row is x = [G_N, ..., G_1], where G_i is the chance that the first level below the start is
i below it. Folding replaces a move to a level by where the chain first lands below that level.
Folding all moves from the start's own level up gives the next x, at 2 K N m^3 operations for K
such blocks. It converges linearly.

Gail, Hantler and Taylor, "Non-skip-free M/G/1 and G/M/1 type Markov chains", Adv. Appl. Probab.
29 (1997).
"""

from smc._kernels.linalg cimport (
    Matrix, Workspace, add, copy, gemm, matrix_of, part, scale_rows, vector_of,
)


cdef void fold_down(Matrix moves, Matrix x, Py_ssize_t lowest) noexcept nogil:
    cdef Py_ssize_t m = x.rows, level
    # [A_(j - N), ..., A_(j - 1)] += A_j [G_N, ..., G_1]
    for level in reversed(range(lowest, moves.cols // m)):
        gemm(
            part(moves, 0, level * m, moves.rows, m), x,
            part(moves, 0, level * m - x.cols, moves.rows, x.cols), keep=1,
        )


def fold(moves, x, Py_ssize_t lowest):
    """Fold, in place, the block columns of `moves` from the last down to number `lowest`.

    `moves` is (n, K m) and x is (m, N m).
    A folded column keeps what it had gathered: the partial sum of Horner's rule.
    """
    cdef Matrix row = matrix_of(moves), first = matrix_of(x)
    if row.cols % first.rows or lowest * first.rows < first.cols:
        raise ValueError("the moves do not fit the first block row")
    with nogil:
        fold_down(row, first, lowest)


cdef class FirstRow(Map):
    """The step of Gail, Hantler and Taylor: x plus diag(steps) times the folded `moves`.

    moves (m, K m) is [C_-N, ..., C_0, C_1, ...], with N = `max_down`; steps is (m,).
    """

    cdef object owners
    cdef Workspace space
    cdef Matrix moves, folded
    cdef double* steps

    def __cinit__(self, moves, Py_ssize_t max_down, steps):
        self.owners, self.space, self.moves = (moves, steps), Workspace(), matrix_of(moves)
        self.rows, self.cols = self.moves.rows, max_down * self.moves.rows
        if not 0 < self.cols < self.moves.cols:
            raise ValueError("max_down does not fit the moves")
        self.folded = self.space.matrix(self.rows, self.moves.cols)
        self.steps = vector_of(steps, self.rows)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        copy(self.moves, self.folded)
        fold_down(self.folded, x, self.cols // self.rows)
        copy(part(self.folded, 0, 0, self.rows, self.cols), out)
        scale_rows(out, self.steps)
        add(x, out)
        return True
