"""The exit rates of a phase-type distribution."""


def exit_rates(matrix, double full, double allowance):
    """What each row of `matrix` lacks of the sum `full`, and whether any row has too much.

    The rows are summed in double-double arithmetic. What rounding explains is taken as 0: a lack of
    four units in the last place of the row's scale, or an excess of `allowance` times that scale.
    """
    cdef Matrix moves = matrix_of(matrix)
    cdef Py_ssize_t i, j
    cdef double high, low, term, rounded, part, scale
    cdef bint has_excess = False
    if moves.rows != moves.cols:
        raise ValueError("the matrix must be square")
    result = new_vector(moves.rows)
    cdef double* exits = vector_of(result, moves.rows)
    for i in range(moves.rows):
        high, low = full, 0
        for j in range(moves.cols):
            term = -row(moves, i)[j]
            rounded = high + term
            part = rounded - high
            low += (high - (rounded - part)) + (term - part)
            high = rounded
        exits[i], scale = high + low, full or fabs(row(moves, i)[i])
        if -allowance * scale <= exits[i] <= 4 * DBL_EPSILON * scale:
            exits[i] = 0
        has_excess |= exits[i] < 0
    return result, has_excess
