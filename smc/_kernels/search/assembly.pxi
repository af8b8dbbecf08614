# From the moves of states to a matrix in CSR form, with sorted rows and no repeated entry.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdlib cimport qsort

from smc._kernels.sparse cimport Rows, data_of, rows_of

cdef struct Entry:
    int32_t column
    int32_t order  # Ties keep the order of the rules, so that sums do not depend on the sort.
    double value

cdef enum Diagonal:
    NO_DIAGONAL, OF_A_GENERATOR, OF_PROBABILITIES


cdef int compare_entries(const void* first, const void* second) noexcept nogil:
    cdef const Entry* a = <const Entry*>first
    cdef const Entry* b = <const Entry*>second
    return a.order - b.order if a.column == b.column else (1 if a.column > b.column else -1)


cdef inline void sort_entries(Entry* entries, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef Entry entry
    if count > 32:
        qsort(entries, count, sizeof(Entry), compare_entries)
        return
    for i in range(1, count):
        entry, j = entries[i], i
        while j and entries[j - 1].column > entry.column:
            entries[j] = entries[j - 1]
            j -= 1
        entries[j] = entry


cdef inline double diagonal_entry(
    Diagonal diagonal, double exit_rate, double loops, Py_ssize_t terms
) noexcept nogil:
    if diagonal != OF_PROBABILITIES:
        return -exit_rate if diagonal == OF_A_GENERATOR else 0
    # What rounding leaves of 1 must not give a periodic chain a loop.
    if fabs(exit_rate + loops - 1) <= (terms + 1) * DBL_EPSILON:
        return loops
    return max(1 - exit_rate, 0.0)


def assemble(
    const int64_t[::1] ends,
    const int32_t[::1] targets,
    const int32_t[::1] kinds,
    const double[::1] kind_rates,
    time,
):
    """(data, indices, indptr) of the summed moves, and the sum of each row without its loops.

    The diagonal is that of a chain in this kind of `time`, or is left out if that is None.
    """
    cdef Diagonal diagonal = NO_DIAGONAL
    if time is not None:
        diagonal = OF_PROBABILITIES if time == "discrete" else OF_A_GENERATOR
    cdef Py_ssize_t size = ends.shape[0] - 1, longest = 0, stored = 0, i, j, move, count
    for i in range(size):
        longest = max(longest, ends[i + 1] - ends[i])
    cdef Buffer data = Buffer(), indices = Buffer(), row = Buffer()
    cdef Py_ssize_t most = targets.shape[0] + (size if diagonal != NO_DIAGONAL else 0) + 1
    data.resize(most * sizeof(double))
    indices.resize(most * sizeof(int32_t))
    cdef Entry* entries = <Entry*>row.reserve((longest + 1) * sizeof(Entry))
    cdef double* values = reals(data)
    cdef int32_t* columns = integers(indices)
    indptr, exit_rates = np.zeros(size + 1, np.int32), np.empty(size)
    cdef int32_t[::1] row_end = indptr
    cdef double[::1] exit_rate = exit_rates
    cdef double rate, total, loops
    for i in range(size):
        if i % 65536 == 65535:
            PyErr_CheckSignals()
        count, total, loops = 0, 0, 0
        for move in range(ends[i], ends[i + 1]):
            rate = kind_rates[kinds[move]]
            if targets[move] == i:
                loops += rate
            elif rate:
                entries[count] = Entry(targets[move], <int32_t>count, rate)
                total += rate
                count += 1
        exit_rate[i] = total
        rate = diagonal_entry(diagonal, total, loops, count)
        if rate:
            entries[count] = Entry(<int32_t>i, <int32_t>count, rate)
            count += 1
        sort_entries(entries, count)
        for j in range(count):
            if j and entries[j].column == entries[j - 1].column:
                values[stored - 1] += entries[j].value
            else:
                columns[stored], values[stored] = entries[j].column, entries[j].value
                stored += 1
        row_end[i + 1] = <int32_t>stored
    matrix = (
        data.view(stored, cnp.NPY_FLOAT64, sizeof(double)),
        indices.view(stored, cnp.NPY_INT32, sizeof(int32_t)),
        indptr,
    )
    return matrix, exit_rates


cdef inline Py_ssize_t place_in_row(Rows pattern, Py_ssize_t row, int32_t column) noexcept nogil:
    """Where a sorted row has this column, or -1."""
    cdef Py_ssize_t low = pattern.start[row], count = pattern.start[row + 1] - low
    while count > 1:
        low += count // 2 * (pattern.index[low + count // 2] <= column)
        count -= count // 2
    return low if count and pattern.index[low] == column else -1


def refill(moves, matrix, time):
    """The data and row sums of `assemble`, if its pattern is that of `matrix`; else None."""
    cdef Rows pattern = rows_of(matrix)
    cdef const int64_t* ends = <int64_t*>data_of(moves.ends, cnp.NPY_INT64)
    cdef const int32_t* targets = <int32_t*>data_of(moves.targets, cnp.NPY_INT32)
    cdef const int32_t* kinds = <int32_t*>data_of(moves.kinds, cnp.NPY_INT32)
    cdef const double* kind_rates = <double*>data_of(moves.kind_rates, cnp.NPY_FLOAT64)
    cdef Diagonal diagonal = OF_PROBABILITIES if time == "discrete" else OF_A_GENERATOR
    data, exit_rates = np.zeros(pattern.start[pattern.count]), np.empty(pattern.count)
    cdef double* values = <double*>data_of(data, cnp.NPY_FLOAT64)
    cdef double* exit_rate = <double*>data_of(exit_rates, cnp.NPY_FLOAT64)
    cdef Py_ssize_t i, move, place, count, filled = 0
    cdef double rate, total, loops
    for i in range(pattern.count):
        count, total, loops = 0, 0, 0
        for move in range(ends[i], ends[i + 1] + 1):
            if move == ends[i + 1]:
                rate = diagonal_entry(diagonal, total, loops, count)
                place = place_in_row(pattern, i, <int32_t>i)
            elif targets[move] == i:
                loops += kind_rates[kinds[move]]
                continue
            else:
                rate, place = kind_rates[kinds[move]], place_in_row(pattern, i, targets[move])
                total += rate
                count += 1
            if rate:
                if place < 0:
                    return None
                filled += values[place] == 0
                values[place] += rate
        exit_rate[i] = total
    return (data, exit_rates) if filled == pattern.start[pattern.count] else None


def scaled_rates(kind_rates, kind_events, factors):
    """Each rate times the factor of its event, or None on overflow; and whether none is 0."""
    cdef const double* rates = <double*>data_of(kind_rates, cnp.NPY_FLOAT64)
    cdef const int32_t* events = <int32_t*>data_of(kind_events, cnp.NPY_INT32)
    cdef const double* factor = <double*>data_of(factors, cnp.NPY_FLOAT64)
    cdef Py_ssize_t kind, count = len(kind_rates), known = len(factors)
    scaled = np.empty(count)
    cdef double* values = <double*>data_of(scaled, cnp.NPY_FLOAT64)
    cdef bint is_positive = True
    for kind in range(count):
        values[kind] = rates[kind] * (factor[events[kind]] if events[kind] < known else 1.0)
        is_positive &= values[kind] > 0
        if not values[kind] < LARGEST_RATE:
            return None, False
    return scaled, is_positive
