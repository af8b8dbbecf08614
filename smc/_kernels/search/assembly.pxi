# From the moves of states to a matrix in CSR form, with sorted rows and no repeated entry.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdlib cimport qsort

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
