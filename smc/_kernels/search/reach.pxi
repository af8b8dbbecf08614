# The part of a state space that lies in a polytope, whatever has been expanded before.

from libc.stdlib cimport llabs


cdef inline int64_t entry_or_zero(Numbering numbering, Py_ssize_t number, int64_t place) except? -1:
    cdef int64_t entry = numbering.whole_entry(number, place)
    return 0 if entry == NOT_WHOLE else entry


def entries(Explorer explorer, const int32_t[::1] numbers, const int64_t[::1] places):
    """The entries of these states at these places, with 0 for what is no whole number."""
    cdef Py_ssize_t i, j
    table = np.empty((numbers.shape[0], places.shape[0]), np.int64)
    cdef int64_t[:, ::1] values = table
    for i in range(numbers.shape[0]):
        explorer.is_open(numbers[i])
        for j in range(places.shape[0]):
            values[i, j] = entry_or_zero(explorer.numbering, numbers[i], places[j])
    return table


@cython.final
cdef class Polytope:
    """weights @ x <= bounds, where x is the entries at `places` and the coordinates' total size."""

    cdef const int64_t[::1] places
    cdef const double[:, ::1] weights
    cdef const double[::1] bounds
    cdef double[::1] x

    def __init__(self, places, weights, bounds):
        self.places, self.weights, self.bounds = places, weights, bounds
        self.x = np.empty(len(places) + 1)

    cdef bint holds(self, Explorer explorer, Py_ssize_t number) except -1:
        cdef Py_ssize_t i, j, last = self.places.shape[0]
        cdef double total
        for j in range(last):
            self.x[j] = entry_or_zero(explorer.numbering, number, self.places[j])
        self.x[last] = 0
        for j in range(explorer.whole.shape[0]):
            self.x[last] += llabs(entry_or_zero(explorer.numbering, number, explorer.whole[j]))
        for i in range(self.bounds.shape[0]):
            total = 0
            for j in range(last + 1):
                total += self.weights[i, j] * self.x[j]
            if total > self.bounds[i]:
                return False
        return True


cdef inline bint is_first_visit(Buffer visited, Py_ssize_t number) except -1:
    cdef Py_ssize_t known = visited.capacity
    if number >= known:
        visited.reserve(number + 1)
        memset(visited.data + known, 0, visited.capacity - known)
    cdef bint is_first = not visited.data[number]
    visited.data[number] = True
    return is_first


def reach(
    Explorer explorer,
    rules,
    const int32_t[::1] seeds,
    Polytope polytope,
    stop,
    Py_ssize_t most,
    const double[::1] factors,
):
    """The seeds and all that they lead to within `polytope`, breadth first; all are expanded.

    A state for which `stop` is true is not entered, and an event whose factor is 0 does not happen.
    It returns early, with unexpanded states, once it has more than `most`.
    """
    cdef Buffer visited = Buffer(), found = Buffer()
    cdef Py_ssize_t i, move, first, count = 0, done = 0
    cdef int32_t source, target, event
    transitions = rules.transitions
    with explorer.lock:
        for i in range(seeds.shape[0]):
            explorer.is_open(seeds[i])
            if is_first_visit(visited, seeds[i]):
                (<int32_t*>found.reserve((count + 1) * sizeof(int32_t)))[count] = seeds[i]
                count += 1
        while done < count <= most:
            source = integers(found)[done]
            if explorer.is_open(source):
                explorer.expand_one(rules, transitions, source)
            first = offsets(explorer.first)[source]
            for move in range(first, first + integers(explorer.lengths)[source]):
                target = integers(explorer.targets)[move]
                event = integers(explorer.kind_events)[integers(explorer.kinds)[move]]
                if (
                    (event >= factors.shape[0] or factors[event] != 0)
                    and is_first_visit(visited, target)
                    and polytope.holds(explorer, target)
                    and not (stop is not None and stop(explorer.numbering.state(target)))
                ):
                    (<int32_t*>found.reserve((count + 1) * sizeof(int32_t)))[count] = target
                    count += 1
            done += 1
            if done % 65536 == 0:
                PyErr_CheckSignals()
    return found.view(count, cnp.NPY_INT32, sizeof(int32_t))
