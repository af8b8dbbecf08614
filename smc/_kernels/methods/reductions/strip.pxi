"""Starts cyclic reduction on banded blocks by censoring out n levels at once.

Let N be minus the inverse of the block tridiagonal matrix of a strip of n levels. The chain that is
watched on every (n + 1)-th level has the blocks

    A_-1 N_n1 A_-1,    A_0 + A_1 N_11 A_-1 + A_-1 N_nn A_1,    A_1 N_1n A_1,

and H = A_0 + A_1 N_11 A_-1. For n = 1 that is a step of cyclic reduction.

If no move changes the phase by more than b, order the strip's states by groups of b phases. It is
then block tridiagonal with blocks L_p, D_p, U_p of n b states, and GTH solves it in about
6 n^2 b m^2 operations. That replaces log2(n + 1) steps of 14 m^3.
"""

from libc.string cimport memset

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add_row_sums, block, copy, fill, flush_tiny, gemm, invert,
    invert_work, matvec, packed, part, row, total,
)

cdef enum:
    # Columns that are solved for at a time.
    STRIP_PANEL = 32
    # Entries fall steadily from group to group, so that tiny ones need not be dropped at each.
    FLUSH_EVERY = 4


cdef class Strip:
    """The factors of a strip. Within group p, state l b + i is phase p b + i of level l."""

    cdef Workspace space
    cdef Stack blocks
    cdef Py_ssize_t m, n, b, groups
    cdef double floor
    # With K_p = (-(D_p + L_p K_(p - 1) U_(p - 1)))^-1:
    cdef Stack backward, onward  # K_p L_p and K_p U_p
    cdef Stack from_bottom, from_top  # the columns of K_p for the first and the last level
    cdef Matrix inverse, coupling, solution
    cdef double* work

    cdef int prepare(
        self, Stack blocks, Py_ssize_t n, Py_ssize_t b, double* store, double floor
    ) except -1:
        """For n levels of blocks (3, m, m) with the bandwidth b. `store` holds 3 m^2 doubles."""
        cdef Py_ssize_t s = n * b, groups = (blocks.rows + b - 1) // max(b, 1)
        if n < 2 or b < 1 or 2 * groups * s * (s + b) > 3 * blocks.rows * blocks.rows:
            raise ValueError("the factors of this strip do not fit in three blocks")
        self.blocks, self.m, self.n, self.b, self.groups = blocks, blocks.rows, n, b, groups
        self.floor, self.space = floor, Workspace()
        self.backward = Stack(store, groups, s, s)
        self.onward = Stack(store + groups * s * s, groups, s, s)
        self.from_bottom = Stack(store + 2 * groups * s * s, groups, s, b)
        self.from_top = Stack(store + 2 * groups * s * s + groups * s * b, groups, s, b)
        self.inverse, self.coupling = self.space.matrix(s, s), self.space.matrix(s, s)
        self.solution = self.space.matrix(groups * s, STRIP_PANEL)
        self.work = self.space.vector(3 * s + invert_work(s))
        return 0

    cdef Matrix rates(self, Py_ssize_t k, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
        """Block k's rates from group p to group q. The last group may be short."""
        cdef Py_ssize_t b = self.b
        return part(
            block(self.blocks, k), p * b, q * b, min(b, self.m - p * b), min(b, self.m - q * b)
        )

    cdef void assemble(self, Py_ssize_t p, Py_ssize_t q, Matrix out) noexcept nogil:
        """out (n b, n b) = the strip's rates from group p to group q."""
        cdef Py_ssize_t level, target
        cdef Matrix moves
        fill(out, 0)
        for level in range(self.n):
            for target in range(max(level - 1, 0), min(level + 2, self.n)):
                moves = self.rates(target - level + 1, p, q)
                copy(moves, part(out, level * self.b, target * self.b, moves.rows, moves.cols))

    cdef bint factor(self) noexcept nogil:
        """Eliminate the groups in order; false at a bad pivot."""
        cdef Py_ssize_t b = self.b, s = self.n * b, p, i, level
        cdef double* exits = self.work  # the rates of leaving the strip
        cdef double* left = self.work + s  # K_p exits: the chance of doing so before group p + 1
        cdef double* loss = self.work + 2 * s
        cdef Matrix inverse = self.inverse, coupling = self.coupling, lower
        for p in range(self.groups):
            # The states that pad the last group are never entered.
            memset(exits, 0, s * sizeof(double))
            for i in range(b):
                if p * b + i < self.m:
                    exits[i] += total(row(block(self.blocks, 0), p * b + i), self.m)
                    exits[s - b + i] += total(row(block(self.blocks, 2), p * b + i), self.m)
                else:
                    for level in range(self.n):
                        exits[level * b + i] = 1
            # D_p += L_p K_(p - 1) U_(p - 1), and its exits likewise
            self.assemble(p, p, inverse)
            lower = block(self.onward, p)
            if p > 0:
                self.assemble(p, p - 1, lower)
                gemm(lower, block(self.onward, p - 1), inverse, keep=1)
                matvec(lower, left, exits, keep=1)
            # K_p, whose rows lose the exits and U_p e
            copy(packed(exits, 1, s), packed(loss, 1, s))
            if p + 1 < self.groups:
                self.assemble(p, p + 1, coupling)
                add_row_sums(coupling, loss)
            if not invert(inverse, loss, self.work + 3 * s):
                return False
            flush_tiny(inverse, self.floor)
            matvec(inverse, exits, left)
            copy(part(inverse, 0, 0, s, b), block(self.from_bottom, p))
            copy(part(inverse, 0, s - b, s, b), block(self.from_top, p))
            if p > 0:
                gemm(inverse, lower, block(self.backward, p))
            if p + 1 < self.groups:
                gemm(inverse, coupling, block(self.onward, p))
        return True

    cdef void solve(self, Py_ssize_t k, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
        """solution = `width` columns, from `first` on, of N_.1 A_-1 (k = 0) or N_.n A_1 (k = 2)."""
        cdef Py_ssize_t b = self.b, s = self.n * b, p, phases
        cdef Py_ssize_t start = max(first // b - 1, 0), stop = (first + width - 1) // b + 2
        cdef Stack entry = self.from_bottom if k == 0 else self.from_top
        cdef Matrix x = part(self.solution, 0, 0, self.solution.rows, width), own, before
        fill(part(x, 0, 0, start * s, width), 0)
        # Y_p = K_p B_p + K_p L_p Y_(p - 1), where only the groups near these columns have a B_p
        for p in range(start, self.groups):
            own, phases = part(x, p * s, 0, s, width), min(b, self.m - p * b)
            if p < stop:
                gemm(
                    part(block(entry, p), 0, 0, s, phases),
                    part(block(self.blocks, k), p * b, first, phases, width), own,
                )
            if p > start:
                before = part(x, (p - 1) * s, 0, s, width)
                gemm(block(self.backward, p), before, own, keep=1 if p < stop else 0)
            if p % FLUSH_EVERY == 0:
                flush_tiny(own, self.floor)
        # X_p = Y_p + K_p U_p X_(p + 1)
        for p in reversed(range(self.groups - 1)):
            own = part(x, p * s, 0, s, width)
            gemm(block(self.onward, p), part(x, (p + 1) * s, 0, s, width), own, keep=1)
            if p % FLUSH_EVERY == 0:
                flush_tiny(own, self.floor)

    cdef void add_passages(self, Py_ssize_t k, Matrix out) noexcept nogil:
        """out (m, width) += block k times the solution at the level that this block leads into."""
        cdef Py_ssize_t b = self.b, level = self.n - 1 if k == 0 else 0, i, j, column
        cdef double rate
        cdef double* passage
        cdef double* target
        for i in range(self.m):
            target = row(out, i)
            for j in range(max(i - b, 0), min(i + b + 1, self.m)):
                rate = row(block(self.blocks, k), i)[j]
                if rate != 0:
                    passage = row(self.solution, (j // b * self.n + level) * b + j % b)
                    for column in range(out.cols):
                        target[column] += rate * passage[column]

    cdef void censor(self, Matrix down, Matrix local, Matrix up, Matrix hat) noexcept nogil:
        """Overwrite the three blocks and H, which holds A_0, with those of the censored chain."""
        cdef Py_ssize_t m = self.m, panel, first, width
        fill(down, 0)
        fill(up, 0)
        for panel in range((m + STRIP_PANEL - 1) // STRIP_PANEL):
            first = panel * STRIP_PANEL
            width = min(STRIP_PANEL, m - first)
            # H += A_1 N_11 A_-1;  the new A_-1 = A_-1 N_n1 A_-1
            self.solve(0, first, width)
            self.add_passages(2, part(hat, 0, first, m, width))
            self.add_passages(0, part(down, 0, first, m, width))
            # The new A_0 = H + A_-1 N_nn A_1;  the new A_1 = A_1 N_1n A_1
            self.solve(2, first, width)
            copy(part(hat, 0, first, m, width), part(local, 0, first, m, width))
            self.add_passages(0, part(local, 0, first, m, width))
            self.add_passages(2, part(up, 0, first, m, width))
        flush_tiny(down, self.floor)
        flush_tiny(up, self.floor)
