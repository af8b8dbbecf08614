"""Breadth-first search of a state space whose moves each involve only a few components."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset


@cython.final
cdef class Buffer:
    """Memory that doubles when it is too small."""

    cdef char* data
    cdef Py_ssize_t capacity

    cdef inline void* room(self, Py_ssize_t size) except NULL:
        cdef void* data
        if size >= self.capacity:
            data = PyMem_Realloc(self.data, 2 * size + 64)
            if not data:
                raise MemoryError
            self.data, self.capacity = <char*>data, 2 * size + 64
        return self.data

    cdef as_array(self, shape, dtype):
        array = np.empty(shape, dtype)
        cdef unsigned char[::1] view = array.reshape(-1).view(np.uint8)
        if view.shape[0]:
            memcpy(&view[0], self.data, view.shape[0])
        return array

    def __dealloc__(self):
        PyMem_Free(self.data)


@cython.final
cdef class Numbering:
    """Numbers vectors of `width` integers in order of appearance, by open addressing."""

    cdef Buffer vectors, slots  # a slot holds a number plus one, or zero
    cdef Py_ssize_t width, count, mask

    def __init__(self, Py_ssize_t width):
        self.vectors, self.slots, self.width = Buffer(), Buffer(), width
        self.rebuild(64)

    cdef inline int32_t* vector(self, Py_ssize_t number) noexcept:
        return <int32_t*>self.vectors.data + number * self.width

    cdef inline int32_t* slot(self, const int32_t* vector) noexcept:
        """The slot that holds `vector`, or the empty one where it belongs."""
        cdef uint64_t code = 0
        cdef Py_ssize_t j, place
        cdef int32_t* slots = <int32_t*>self.slots.data
        cdef int32_t* other
        for j in range(self.width):
            code = (code + <uint64_t>vector[j] + 1) * 0x9E3779B97F4A7C15ULL
            code ^= code >> 32
        place = code & self.mask
        while slots[place]:
            other, j = self.vector(slots[place] - 1), 0
            while j < self.width and other[j] == vector[j]:
                j += 1
            if j == self.width:
                break
            place = (place + 1) & self.mask
        return slots + place

    cdef int rebuild(self, Py_ssize_t size) except -1:
        cdef Py_ssize_t number
        memset(self.slots.room(size * sizeof(int32_t)), 0, size * sizeof(int32_t))
        self.mask = size - 1
        for number in range(self.count):
            self.slot(self.vector(number))[0] = <int32_t>(number + 1)
        return 0

    cdef Py_ssize_t number(self, const int32_t* vector) except -1:
        cdef int32_t* slot = self.slot(vector)
        if slot[0]:
            return slot[0] - 1
        self.vectors.room((self.count + 1) * self.width * sizeof(int32_t))
        memcpy(self.vector(self.count), vector, self.width * sizeof(int32_t))
        self.count += 1
        slot[0] = <int32_t>self.count
        if 2 * self.count > self.mask:
            self.rebuild(4 * (self.mask + 1))
        return self.count - 1


@cython.final
cdef class Activity:
    """The moves of one activity, kept for each case: each value of the components it involves."""

    cdef int32_t[::1] components
    cdef Numbering cases
    cdef Buffer ends, values, rates  # case c has the moves ends[c], ..., ends[c + 1] - 1
    cdef Py_ssize_t moves

    def __init__(self, components):
        self.components = np.array(components, np.int32)
        self.cases = Numbering(len(components))
        self.ends, self.values, self.rates = Buffer(), Buffer(), Buffer()
        (<int64_t*>self.ends.room(sizeof(int64_t)))[0] = 0

    cdef int keep(self, moves) except -1:
        """Store the (target, rate) pairs of the newest case."""
        cdef Py_ssize_t width = self.cases.width, j
        cdef int32_t* values
        cdef double rate
        for target, rate in moves:
            if rate == 0:
                continue
            values = <int32_t*>self.values.room((self.moves + 1) * width * sizeof(int32_t))
            for j in range(width):
                values[self.moves * width + j] = target[self.components[j]]
            (<double*>self.rates.room((self.moves + 1) * sizeof(double)))[self.moves] = rate
            self.moves += 1
        j = self.cases.count
        (<int64_t*>self.ends.room((j + 1) * sizeof(int64_t)))[j] = self.moves
        return 0


def search(start, supports, moves_of, Py_ssize_t max_states):
    """All states that `start`, a tuple of d integers, leads to; None if there are too many.

    Activity a reads and changes only the components `supports[a]`. So `moves_of(a, case, state)`,
    which gives its (target, rate) pairs, is called once for each case, numbered from 0 for each a.

    Returns the states (n, d), their cases (n, activities), and the moves between different states
    in CSR form, with repeated entries: row ends (n + 1,), targets and rates.
    """
    cdef Py_ssize_t d = len(start), count = len(supports), source = 0, entries = 0
    cdef Py_ssize_t a, j, move, case, known, width, target
    cdef list activities = [Activity(components) for components in supports]
    cdef Numbering states = Numbering(d)
    cdef Buffer cases = Buffer(), ends = Buffer(), targets = Buffer(), rates = Buffer()
    cdef int32_t[::1] state = np.array(start, np.int32), key = np.empty(d, np.int32)
    cdef Activity activity
    cdef int32_t* values
    cdef double rate
    max_states = min(max_states, 2**31 - 2)
    states.number(&state[0])
    (<int64_t*>ends.room(sizeof(int64_t)))[0] = 0
    while source < states.count:
        cases.room((source + 1) * count * sizeof(int32_t))
        for a in range(count):
            activity = <Activity>activities[a]
            width, known = activity.cases.width, activity.cases.count
            memcpy(&state[0], states.vector(source), d * sizeof(int32_t))
            for j in range(width):
                key[j] = state[activity.components[j]]
            case = activity.cases.number(&key[0])
            if case == known:
                activity.keep(moves_of(a, case, tuple([state[j] for j in range(d)])))
            (<int32_t*>cases.data)[source * count + a] = <int32_t>case
            for move in range(
                (<int64_t*>activity.ends.data)[case], (<int64_t*>activity.ends.data)[case + 1]
            ):
                values = <int32_t*>activity.values.data + move * width
                for j in range(width):
                    state[activity.components[j]] = values[j]
                target = states.number(&state[0])
                if target >= max_states:
                    return None
                if target != source:
                    rate = (<double*>activity.rates.data)[move]
                    (<int32_t*>targets.room((entries + 1) * sizeof(int32_t)))[entries] = target
                    (<double*>rates.room((entries + 1) * sizeof(double)))[entries] = rate
                    entries += 1
        source += 1
        (<int64_t*>ends.room((source + 1) * sizeof(int64_t)))[source] = entries
        if source % 4096 == 0:
            PyErr_CheckSignals()
    return (
        states.vectors.as_array((source, d), np.int32),
        cases.as_array((source, count), np.int32),
        ends.as_array(source + 1, np.int64),
        targets.as_array(entries, np.int32),
        rates.as_array(entries, np.float64),
    )
