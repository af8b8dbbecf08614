# States are numbered in order of appearance, and stored as rows of 32-bit codes.
#
# An int from LEAST_PLAIN on is its own code. Any other entry is kept once in a list, and has a code
# below LEAST_PLAIN. Entries that are equal but differ in type, as 1, 1.0 and True, have different
# codes with one canonical code. Rows are hashed and compared by canonical codes, so that equality
# is Python's, and a state comes back as it was first written.

from numbers import Real

from cpython.long cimport PyLong_AsLongLongAndOverflow, PyLong_CheckExact
from cpython.object cimport Py_TYPE, PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_Check, PyTuple_GET_ITEM, PyTuple_GET_SIZE, PyTuple_SET_ITEM

cdef extern from "Python.h":
    PyTypeObject PyTuple_Type
    object PyType_GenericAlloc(PyTypeObject* kind, Py_ssize_t size)

cdef enum:
    MAX_WIDTH = 1024  # of a packed state, which is encoded on the stack
    LEAST_PLAIN = -1073741824
    MOST_PLAIN = 2147483647
    UNKNOWN = -2147483647  # the code of an entry that no state has

cdef int64_t LARGEST_ENTRY = 1LL << 62
cdef int64_t NOT_WHOLE = -LARGEST_ENTRY - 1


cdef types_of(entry):
    if isinstance(entry, tuple):
        return type(entry), tuple([types_of(each) for each in entry])
    return type(entry)


cdef bint has_same_types(first, second) except -1:
    """Whether two equal entries are also written alike."""
    cdef Py_ssize_t j
    if first is second or type(first) is not type(second):
        return first is second
    if PyTuple_Check(first):
        for j in range(min(PyTuple_GET_SIZE(first), PyTuple_GET_SIZE(second))):
            if not has_same_types(
                <object>PyTuple_GET_ITEM(first, j), <object>PyTuple_GET_ITEM(second, j)
            ):
                return False
    return True


cdef inline bint compares_as_tuple(state) noexcept:
    return PyTuple_Check(state) and Py_TYPE(state).tp_richcompare == PyTuple_Type.tp_richcompare


cdef int64_t as_whole(entry) except? -1:
    """A whole number, clipped at ±LARGEST_ENTRY; NOT_WHOLE for anything else."""
    if not isinstance(entry, (Real, np.bool_)) or not -np.inf < entry < np.inf or entry % 1:
        return NOT_WHOLE
    return max(-LARGEST_ENTRY, min(<object>int(entry), <object>LARGEST_ENTRY))


@cython.final
cdef class Numbering:
    """Numbers hashable states. It only grows, and each state appears in one step."""

    cdef readonly Py_ssize_t count, width
    cdef object tuple_type  # of the states, or None if they are no tuples
    cdef Buffer rows
    # Open addressing. A slot holds 32 bits of the row's hash and its number plus one, or is zero.
    cdef Buffer slots
    cdef uint64_t mask
    cdef list entries  # entry i has the code LEAST_PLAIN - 1 - i
    cdef Buffer canonical_codes
    cdef dict codes, variants  # by value, and by (types, value) for all but the first of a value
    # A state that a row cannot restore is kept by number. If it fits no row, also by value.
    cdef dict originals, unpacked

    def __init__(self, example):
        """States are packed if they have the form of `example`."""
        self.width = 1
        if compares_as_tuple(example) and 0 < len(example) <= MAX_WIDTH:
            is_named = hasattr(type(example), "_fields")
            self.tuple_type, self.width = type(example) if is_named else tuple, len(example)
        self.rows, self.slots, self.canonical_codes = Buffer(), Buffer(), Buffer()
        self.entries, self.codes, self.variants, self.originals, self.unpacked = [], {}, {}, {}, {}
        self.rehash(64)

    cdef inline int32_t* row(self, Py_ssize_t number) noexcept:
        return integers(self.rows) + number * self.width

    cdef inline int32_t canonical(self, int32_t code) noexcept:
        if code >= LEAST_PLAIN or code == UNKNOWN:
            return code
        return integers(self.canonical_codes)[LEAST_PLAIN - 1 - code]

    cdef inline uint64_t hash_of(self, const int32_t* row) noexcept:
        cdef uint64_t code = 0
        cdef Py_ssize_t j
        for j in range(self.width):
            code = (code + <uint32_t>self.canonical(row[j]) + 1) * 0x9E3779B97F4A7C15ULL
            code ^= code >> 29
        return (code * 0xBF58476D1CE4E5B9ULL) >> 32

    cdef inline uint64_t* slot(self, const int32_t* row, uint64_t code) noexcept:
        """The slot that holds `row`, whose hash is `code`, or the empty one where it belongs."""
        cdef uint64_t* slots = <uint64_t*>self.slots.data
        cdef uint64_t place = code & self.mask
        cdef const int32_t* other
        cdef Py_ssize_t j
        while slots[place]:
            if slots[place] >> 32 == code:
                other = self.row(<uint32_t>slots[place] - 1)
                for j in range(self.width):
                    if other[j] != row[j] and self.canonical(other[j]) != self.canonical(row[j]):
                        break
                else:
                    break
            place = (place + 1) & self.mask
        return slots + place

    cdef int rehash(self, uint64_t size) except -1:
        cdef Buffer grown = Buffer()
        grown.resize(size * sizeof(uint64_t))
        cdef uint64_t* new = <uint64_t*>memset(grown.data, 0, size * sizeof(uint64_t))
        cdef uint64_t* old = <uint64_t*>self.slots.data
        cdef uint64_t i, place
        for i in range(self.mask + 1 if old else 0):
            if old[i]:
                place = (old[i] >> 32) & (size - 1)
                while new[place]:
                    place = (place + 1) & (size - 1)
                new[place] = old[i]
        self.slots, self.mask = grown, size - 1
        return 0

    cdef inline Py_ssize_t find_row(self, const int32_t* row) noexcept:
        return <Py_ssize_t><uint32_t>self.slot(row, self.hash_of(row))[0] - 1

    cdef Py_ssize_t append_row(self, const int32_t* row) except -1:
        """Number a row that is not yet there."""
        cdef uint64_t code = self.hash_of(row)
        if 3 * <uint64_t>self.count > 2 * self.mask:
            self.rehash(2 * (self.mask + 1))
        self.rows.reserve((self.count + 1) * self.width * sizeof(int32_t))
        memcpy(self.row(self.count), row, self.width * sizeof(int32_t))
        self.count += 1
        self.slot(row, code)[0] = code << 32 | <uint64_t>self.count
        return self.count - 1

    cdef inline int32_t code_of(self, entry, bint to_store) except? UNKNOWN:
        cdef int overflow
        cdef long long value
        if PyLong_CheckExact(entry):
            value = PyLong_AsLongLongAndOverflow(entry, &overflow)
            if not overflow and LEAST_PLAIN <= value <= MOST_PLAIN:
                return <int32_t>value
        if not to_store and (entry is True or entry is False):
            return entry is True
        return self.stored_code(entry) if to_store else self.known_code(entry)

    cdef int32_t known_code(self, entry) except? UNKNOWN:
        """The code of something equal to `entry`, or UNKNOWN."""
        code = self.codes.get(entry)
        if code is not None:
            return code
        # Whatever equals a small int has its hash, which is the int itself, but -2 for -1.
        cdef Py_hash_t value = hash(entry)
        if LEAST_PLAIN <= value <= MOST_PLAIN and entry == value:
            return <int32_t>value
        return -1 if value == -2 and entry == -1 else UNKNOWN

    cdef int32_t stored_code(self, entry) except? UNKNOWN:
        """The code from which `entry` itself comes back."""
        cdef dict table = self.codes
        key, code = entry, self.codes.get(entry)
        if code is not None:
            if has_same_types(self.entries[LEAST_PLAIN - 1 - <int32_t>code], entry):
                return code
            table, key = self.variants, (types_of(entry), entry)
            if key in table:
                return table[key]
        cdef int32_t equal = self.canonical(self.known_code(entry))
        cdef Py_ssize_t index = len(self.entries)
        cdef int32_t new = <int32_t>(LEAST_PLAIN - 1 - index)
        self.canonical_codes.reserve((index + 1) * sizeof(int32_t))
        integers(self.canonical_codes)[index] = new if equal == UNKNOWN else equal
        self.entries.append(entry)
        table[key] = new
        return new

    cdef inline bint encode(self, state, int32_t* row, bint to_store) except -1:
        """Write the codes of `state` into `row`, and say whether it fits one."""
        cdef Py_ssize_t j
        if self.tuple_type is None:
            row[0] = self.code_of(state, to_store)
            return True
        if not compares_as_tuple(state) or PyTuple_GET_SIZE(state) != self.width:
            return False
        for j in range(self.width):
            row[j] = self.code_of(<object>PyTuple_GET_ITEM(state, j), to_store)
        return True

    cpdef Py_ssize_t find(self, state) except -2:
        """The number of `state`, or -1. TypeError if it is not hashable."""
        cdef int32_t[MAX_WIDTH] row
        if self.encode(state, row, False):
            return self.find_row(row)
        return self.unpacked.get(state, -1)

    cdef Py_ssize_t append(self, state) except -1:
        """Number a state that is not yet there. Only one thread may do so at a time."""
        cdef int32_t[MAX_WIDTH] row
        cdef Py_ssize_t j, number = self.count
        if self.encode(state, row, True):
            self.append_row(row)
            if self.tuple_type is not None and type(state) is not self.tuple_type:
                self.originals[number] = state
            return number
        self.rows.reserve((number + 1) * self.width * sizeof(int32_t))
        self.unpacked[state] = number
        self.originals[number] = state
        for j in range(self.width):
            self.row(number)[j] = UNKNOWN
        self.count += 1
        return number

    cdef inline entry_of(self, int32_t code):
        if code >= LEAST_PLAIN:
            return code
        return self.entries[LEAST_PLAIN - 1 - code]

    cpdef state(self, Py_ssize_t number):
        """The state with this number."""
        cdef Py_ssize_t j
        if not 0 <= number < self.count:
            raise IndexError(f"there is no state number {number}.")
        if self.originals and number in self.originals:
            return self.originals[number]
        if self.tuple_type is None:
            return self.entry_of(self.row(number)[0])
        state = PyType_GenericAlloc(<PyTypeObject*>self.tuple_type, self.width)
        for j in range(self.width):
            entry = self.entry_of(self.row(number)[j])
            Py_INCREF(entry)
            PyTuple_SET_ITEM(state, j, entry)
        return state

    def states(self, const int32_t[::1] numbers):
        """The list of the states with these numbers."""
        cdef Py_ssize_t i
        return [self.state(numbers[i]) for i in range(numbers.shape[0])]

    def find_all(self, states):
        """The number of each of `states`, or -1."""
        return np.array([self.find(state) for state in states], np.int32)

    cdef inline int64_t whole_entry(self, Py_ssize_t number, Py_ssize_t place) except? -1:
        """Entry `place` of a state, or with -1 the state itself, as by `as_whole`."""
        cdef int32_t code
        if (place < 0) == (self.tuple_type is None) and place < self.width:
            code = self.canonical(self.row(number)[max(place, 0)])
            if code >= LEAST_PLAIN:
                return code
        state = self.state(number)
        if place < 0:
            return as_whole(state)
        is_there = isinstance(state, tuple) and place < len(state)
        return as_whole(state[place]) if is_there else NOT_WHOLE

    def column(self, const int32_t[::1] numbers, Py_ssize_t place):
        """`whole_entry` of these states, or None unless all are whole numbers."""
        cdef Py_ssize_t i
        column = np.empty(numbers.shape[0], np.int64)
        cdef int64_t[::1] values = column
        for i in range(numbers.shape[0]):
            if not 0 <= numbers[i] < self.count:
                raise IndexError(f"there is no state number {numbers[i]}.")
            values[i] = self.whole_entry(numbers[i], place)
            if values[i] == NOT_WHOLE:
                return None
        return column
