# The moves of the states that have been expanded. A move is a target and a kind, which stands for a
# rate and an event. Most models have few kinds, so a move takes eight bytes.

from threading import RLock

from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_CheckExact
from cpython.genobject cimport PyGen_CheckExact

cdef enum:
    RECENT_KINDS = 4096  # a kind that has left this cache is stored again

cdef double LARGEST_RATE = 1e300


cdef inline double as_rate(rate) except? -1:
    if PyFloat_CheckExact(rate):
        return PyFloat_AS_DOUBLE(rate)
    # NumPy would drop an imaginary part, and read text as a number.
    if not PyLong_CheckExact(rate) and not isinstance(rate, float):
        if np.iscomplexobj(rate) or not rate >= 0:
            raise ValueError
    return rate


cdef class Explorer:
    """Calls the rules once for each state that it is asked to expand, and stores the moves.

    The moves of a state are staged, and then stored in a step that runs no Python code. So an error
    or an interrupt leaves the state unexpanded, and readers need no lock. The argument `rules` of
    the methods is a `smc._core.search.Search`, which has the user's function and the messages.
    """

    cdef readonly Numbering numbering  # None until there is a state
    cdef readonly Py_ssize_t expanded_count
    cdef readonly list events
    cdef dict event_numbers
    cdef object lock
    cdef bint is_busy
    cdef Py_ssize_t max_states
    cdef double largest_total  # of the probabilities out of a state; 0 in continuous time
    cdef int64_t[::1] whole  # the places of the entries that must be whole numbers
    cdef bint is_signed  # whether these may be negative
    cdef Buffer first, lengths  # by state: where its moves start, and how many they are, or -1
    cdef bint is_in_order  # whether the states were expanded in the order of their numbers
    cdef Buffer targets, kinds
    cdef Py_ssize_t move_count
    cdef Buffer kind_rates, kind_events
    cdef Py_ssize_t kind_count
    cdef int32_t[RECENT_KINDS] recent  # by hash: a kind plus one, or zero
    cdef Buffer staged_rates, staged_events  # the targets are staged behind the stored ones
    cdef Py_ssize_t staged

    def __init__(self, max_states, double largest_total, whole, bint is_signed):
        self.max_states, self.largest_total = min(max_states, MOST_PLAIN - 1), largest_total
        self.whole, self.is_signed = np.array(whole, np.int64), is_signed
        self.events, self.event_numbers, self.lock = [None], {None: 0}, RLock()
        self.first, self.lengths, self.targets, self.kinds = Buffer(), Buffer(), Buffer(), Buffer()
        self.kind_rates, self.kind_events = Buffer(), Buffer()
        self.staged_rates, self.staged_events = Buffer(), Buffer()
        self.is_in_order = True

    @property
    def count(self):
        return 0 if self.numbering is None else self.numbering.count

    def add(self, rules, state):
        """The number of `state`, which is given one if it is new."""
        with self.lock:
            if self.numbering is None:
                self.numbering = Numbering(state)
            number = self.numbering.find(state)
            return number if number >= 0 else self.admit(rules, state, None)

    cdef int make_place(self) except -1:
        cdef Py_ssize_t number = self.numbering.count
        self.first.reserve((number + 1) * sizeof(int64_t))
        (<int32_t*>self.lengths.reserve((number + 1) * sizeof(int32_t)))[number] = -1
        return 0

    cdef Py_ssize_t admit(self, rules, state, source) except -1:
        """Check and number a new state."""
        cdef Py_ssize_t i, place
        for i in range(self.whole.shape[0]):
            place = self.whole[i]
            if not (
                PyTuple_Check(state)
                and place < PyTuple_GET_SIZE(state)
                and PyLong_CheckExact(<object>PyTuple_GET_ITEM(state, place))
                and (self.is_signed or <object>PyTuple_GET_ITEM(state, place) >= 0)
            ):
                rules.check_whole(state, source)
                break
        if self.numbering.count >= self.max_states:
            raise rules.too_many(state)
        self.make_place()
        return self.numbering.append(state)

    cdef int32_t event_number(self, event) except -1:
        try:
            number = self.event_numbers.get(event)
        except TypeError:  # It cannot be asked for by name, but is still passed on to measures.
            self.events.append(event)
            return len(self.events) - 1
        if number is None:
            number = self.event_numbers[event] = len(self.events)
            self.events.append(event)
        return number

    cdef inline int stage(self, Py_ssize_t target, double rate, int32_t event) except -1:
        cdef Py_ssize_t i = self.staged, move = self.move_count + self.staged
        (<int32_t*>self.targets.reserve((move + 1) * sizeof(int32_t)))[move] = <int32_t>target
        (<double*>self.staged_rates.reserve((i + 1) * sizeof(double)))[i] = rate
        (<int32_t*>self.staged_events.reserve((i + 1) * sizeof(int32_t)))[i] = event
        self.staged += 1
        return 0

    cdef int gather(self, rules, transitions, Py_ssize_t source) except -1:
        """Stage the moves of a state."""
        state = self.numbering.state(source)
        try:
            moves = transitions(state)
            if type(moves) is not list and not PyGen_CheckExact(moves):
                moves = rules.as_moves(moves, state)
            for move in moves:
                self.read(rules, state, move)
        except Exception as error:
            rules.raised(state, error)
            raise
        return 0

    cdef int read(self, rules, state, move) except -1:
        cdef Py_ssize_t number = -1
        cdef double rate
        try:
            if len(move) == 2:
                target, given = move
                event = None
            else:
                target, given, event = move
            rate = as_rate(given)
            if not 0 <= rate < LARGEST_RATE:
                raise ValueError
            if rate:
                number = self.numbering.find(target)
        except (TypeError, ValueError, OverflowError):
            raise rules.bad_move(state, move) from None
        # An event is known even if its rate is zero, as it may be at one point of a study.
        cdef int32_t named = 0 if event is None else self.event_number(event)
        if rate:
            self.stage(number if number >= 0 else self.admit(rules, target, state), rate, named)
        return 0

    cdef inline int32_t kind_of(self, double rate, int32_t event) noexcept:
        cdef uint64_t bits
        memcpy(&bits, &rate, sizeof(double))
        bits = ((bits ^ bits >> 32) + <uint64_t>event) * 0x9E3779B97F4A7C15ULL
        cdef int32_t* recent = &self.recent[(bits >> 40) % RECENT_KINDS]
        cdef int32_t kind = recent[0] - 1
        if kind < 0 or reals(self.kind_rates)[kind] != rate or (
            integers(self.kind_events)[kind] != event
        ):
            kind = <int32_t>self.kind_count
            reals(self.kind_rates)[kind], integers(self.kind_events)[kind] = rate, event
            self.kind_count += 1
            recent[0] = kind + 1
        return kind

    cdef int expand_one(self, rules, transitions, Py_ssize_t source) except -1:
        cdef Py_ssize_t i
        cdef double total = 0
        if self.is_busy:
            raise RuntimeError("The transition function must not use the chain that it defines.")
        if self.expanded_count % 1024 == 0:
            PyErr_CheckSignals()
        self.staged, self.is_busy = 0, True
        try:
            self.gather(rules, transitions, source)
        finally:
            self.is_busy = False
        if self.largest_total:
            for i in range(self.staged):
                total += reals(self.staged_rates)[i]
            if total > self.largest_total:
                raise rules.more_than_one(self.numbering.state(source), total)
        if self.move_count + self.staged + self.numbering.count > MOST_PLAIN:
            raise rules.too_many_moves()
        self.kinds.reserve((self.move_count + self.staged) * sizeof(int32_t))
        self.kind_rates.reserve((self.kind_count + self.staged) * sizeof(double))
        self.kind_events.reserve((self.kind_count + self.staged) * sizeof(int32_t))
        for i in range(self.staged):
            integers(self.kinds)[self.move_count + i] = self.kind_of(
                reals(self.staged_rates)[i] / max(total, 1.0), integers(self.staged_events)[i]
            )
        offsets(self.first)[source] = self.move_count
        integers(self.lengths)[source] = <int32_t>self.staged
        self.move_count += self.staged
        self.is_in_order &= source == self.expanded_count
        self.expanded_count += 1
        return 0

    cdef inline bint is_open(self, Py_ssize_t number) except -1:
        if self.numbering is None or not 0 <= number < self.numbering.count:
            raise IndexError(f"there is no state number {number}.")
        return integers(self.lengths)[number] < 0

    def expand(self, rules, const int32_t[::1] numbers):
        """Expand those of these states that are not yet expanded."""
        cdef Py_ssize_t i
        transitions = rules.transitions
        with self.lock:
            for i in range(numbers.shape[0]):
                if self.is_open(numbers[i]):
                    self.expand_one(rules, transitions, numbers[i])

    def expand_all(self, rules, Py_ssize_t most):
        """Expand states in the order of their numbers, until `most` are expanded or all."""
        cdef Py_ssize_t number = 0
        transitions = rules.transitions
        with self.lock:
            while self.numbering is not None and number < self.numbering.count:
                if self.expanded_count >= most:
                    break
                if self.is_open(number):
                    self.expand_one(rules, transitions, number)
                number += 1

    def moves_of(self, rules, state):
        """The (target, rate, event) triples of a state. It is added and expanded if need be."""
        cdef Py_ssize_t move, first, number = self.add(rules, state)
        cdef int32_t kind
        with self.lock:
            if self.is_open(number):
                self.expand_one(rules, rules.transitions, number)
        first, moves = offsets(self.first)[number], []
        for move in range(first, first + integers(self.lengths)[number]):
            kind = integers(self.kinds)[move]
            rate, event = reals(self.kind_rates)[kind], integers(self.kind_events)[kind]
            target = self.numbering.state(integers(self.targets)[move])
            moves.append((target, rate, self.events[event]))
        return moves

    cdef tuple kind_table(self):
        cdef Py_ssize_t count = self.kind_count
        rates = self.kind_rates.copy(count, cnp.NPY_FLOAT64)
        return rates, self.kind_events.copy(count, cnp.NPY_INT32), tuple(self.events)

    def moves(self, const int32_t[::1] numbers):
        """The arguments of `smc._core.moves.Moves` for the moves out of these states."""
        cdef Py_ssize_t i, size, first
        ends = np.zeros(numbers.shape[0] + 1, np.int64)
        cdef int64_t[::1] end = ends
        for i in range(numbers.shape[0]):
            size = 0 if self.is_open(numbers[i]) else integers(self.lengths)[numbers[i]]
            end[i + 1] = end[i] + size
        targets = np.empty(end[numbers.shape[0]], np.int32)
        kinds = np.empty_like(targets)
        cdef int32_t[::1] target = targets, kind = kinds
        for i in range(numbers.shape[0]):
            size = (end[i + 1] - end[i]) * sizeof(int32_t)
            if size:
                first = offsets(self.first)[numbers[i]]
                memcpy(&target[end[i]], integers(self.targets) + first, size)
                memcpy(&kind[end[i]], integers(self.kinds) + first, size)
        return ends, targets, kinds, *self.kind_table()

    def take_moves(self):
        """`moves` of all states, without a copy if possible. All are unexpanded afterwards."""
        cdef Py_ssize_t count = self.count, size = self.move_count
        cdef Buffer first = self.first, targets = self.targets, kinds = self.kinds
        with self.lock:
            if not (self.is_in_order and self.expanded_count == count):
                return self.moves(np.arange(count, dtype=np.int32))
            (<int64_t*>first.reserve((count + 1) * sizeof(int64_t)))[count] = size
            self.first, self.targets, self.kinds = Buffer(), Buffer(), Buffer()
            self.first.reserve(count * sizeof(int64_t))
            memset(self.lengths.data, -1, count * sizeof(int32_t))
            self.expanded_count = self.move_count = 0
            return (
                first.view(count + 1, cnp.NPY_INT64, sizeof(int64_t)),
                targets.view(size, cnp.NPY_INT32, sizeof(int32_t)),
                kinds.view(size, cnp.NPY_INT32, sizeof(int32_t)),
                *self.kind_table(),
            )
