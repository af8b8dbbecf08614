# A model whose moves each depend on only a few entries of the state, as those of a network do.
#
# A function of the state reports the questions that it asked: the value of an entry, or whether it
# is below a bound. All states that answer alike are one case, and the function is called once for
# each case. The cases are the leaves of a decision tree, which grows as they are met.

from smc.errors import InvalidChainError

cdef enum:
    UNSEEN = -2
    LEAF = -1

cdef struct Node:
    int32_t place  # of the entry that is asked about, or UNSEEN or LEAF
    int32_t value  # of a leaf
    int64_t bound  # NOT_WHOLE asks for the entry itself. In a leaf, the number of its first move.

cdef struct Change:
    int32_t place
    int32_t is_added  # whether `value` is added to the entry, or is its new code
    int32_t value

cdef struct Step:
    double rate  # 0 ends the moves of a case
    int32_t event
    int32_t change_count
    int64_t first_change


@cython.final
cdef class Cases:
    """`function(state)` gives (questions, a whole number, moves) for the case of a state.

    A question is (place, bound), with None to ask for the entry. A move is (changes, rate, event),
    and a change is (place, whether it is added, value). The lock of an Explorer guards the tree.
    """

    cdef object function
    cdef Numbering edges  # edge e, which is (node, answer), leads to node e + 1
    cdef Buffer nodes, steps, changes
    cdef Py_ssize_t step_count, change_count

    def __init__(self, function):
        self.function, self.edges = function, Numbering((0, 0))
        self.nodes, self.steps, self.changes = Buffer(), Buffer(), Buffer()
        (<Node*>self.nodes.reserve(sizeof(Node))).place = UNSEEN

    cdef inline Node* node(self, Py_ssize_t number) noexcept:
        return <Node*>self.nodes.data + number

    cdef inline Py_ssize_t child(
        self, Py_ssize_t parent, Numbering states, Py_ssize_t state
    ) except -1:
        """The node to which the answer of `state` leads. It is made if it is new."""
        cdef Node asked = self.node(parent)[0]
        cdef int32_t[2] edge = [<int32_t>parent, states.row(state)[asked.place]]
        if asked.bound != NOT_WHOLE:
            edge[1] = states.whole_entry(state, asked.place) < asked.bound
        elif edge[1] < LEAST_PLAIN:
            edge[1] = states.canonical(edge[1])
        # `edges` holds only plain codes, so a negative answer goes into the sign of the node.
        if edge[1] < 0:
            edge[0], edge[1] = -1 - edge[0], -1 - edge[1]
        cdef Py_ssize_t number = self.edges.find_row(edge) + 1
        if not number:
            number = self.edges.count + 1
            (<Node*>self.nodes.reserve((number + 1) * sizeof(Node)))[number].place = UNSEEN
            self.edges.append_row(edge)
        return number

    cdef inline Py_ssize_t leaf(self, Explorer explorer, Py_ssize_t state) except -1:
        cdef Py_ssize_t number = 0
        while self.node(number).place >= 0:
            number = self.child(number, explorer.numbering, state)
        return number if self.node(number).place == LEAF else self.learn(explorer, state)

    cdef Py_ssize_t learn(self, Explorer explorer, Py_ssize_t state) except -1:
        cdef Py_ssize_t number = 0
        cdef Node asked
        questions, value, moves = self.function(explorer.numbering.state(state))
        cdef Node found = Node(LEAF, value, self.keep(explorer, moves))
        for place, bound in questions:
            asked = Node(place, 0, NOT_WHOLE if bound is None else min(bound, LARGEST_ENTRY))
            if self.node(number).place == UNSEEN:
                self.node(number)[0] = asked
            elif self.node(number).place != asked.place or self.node(number).bound != asked.bound:
                break
            number = self.child(number, explorer.numbering, state)
        if self.node(number).place != UNSEEN:
            raise InvalidChainError(
                "A function of the jobs has behaved differently for the same jobs. It must depend "
                "on nothing else; for a random choice, return a dict of probabilities."
            )
        self.node(number)[0] = found
        return number

    cdef Py_ssize_t keep(self, Explorer explorer, moves) except -1:
        """Store the moves of a case, and return the number of the first."""
        cdef Py_ssize_t first = self.step_count
        cdef Step step
        cdef Change change
        for changes, rate, event in moves:
            step = Step(rate, explorer.event_number(event), len(changes), self.change_count)
            for place, is_added, value in changes:
                change = Change(place, is_added, explorer.numbering.code_of(value, True))
                self.changes.reserve((self.change_count + 1) * sizeof(Change))
                (<Change*>self.changes.data)[self.change_count] = change
                self.change_count += 1
            if step.rate:
                self.append_step(step)
        self.append_step(Step(0, 0, 0, 0))
        return first

    cdef inline int append_step(self, Step step) except -1:
        (<Step*>self.steps.reserve((self.step_count + 1) * sizeof(Step)))[self.step_count] = step
        self.step_count += 1
        return 0

    def values(self, Explorer explorer, const int32_t[::1] numbers):
        """The whole number of the case of each of these states."""
        cdef Py_ssize_t i, leaf
        found = np.empty(numbers.shape[0], np.int32)
        cdef int32_t[::1] value = found
        with explorer.lock:
            for i in range(numbers.shape[0]):
                if i % 65536 == 0:
                    PyErr_CheckSignals()
                explorer.is_open(numbers[i])
                leaf = self.leaf(explorer, numbers[i])
                value[i] = self.node(leaf).value
        return found


cdef inline int32_t changed_code(Numbering numbering, int32_t code, Change change) except? UNKNOWN:
    if not change.is_added:
        return change.value
    if code >= LEAST_PLAIN and LEAST_PLAIN <= <int64_t>code + change.value <= MOST_PLAIN:
        return code + change.value
    return numbering.code_of(numbering.entry_of(code) + change.value, True)


@cython.final
cdef class ActivityExplorer(Explorer):
    """An Explorer of tuples of one length, whose moves are those of several `Cases` together."""

    cdef list activities

    def __init__(self, max_states, whole, activities):
        Explorer.__init__(self, max_states, 0, whole, True)
        self.activities = list(activities)

    cdef int gather(self, rules, transitions, Py_ssize_t source) except -1:
        cdef Cases cases
        cdef Py_ssize_t leaf, move
        cdef Step step
        for cases in self.activities:
            leaf = cases.leaf(self, source)
            move = cases.node(leaf).bound
            while (<Step*>cases.steps.data)[move].rate:
                step = (<Step*>cases.steps.data)[move]
                self.stage(self.target(rules, source, cases, step), step.rate, step.event)
                move += 1
        return 0

    cdef inline Py_ssize_t target(
        self, rules, Py_ssize_t source, Cases cases, Step step
    ) except -1:
        cdef int32_t[MAX_WIDTH] row
        cdef Numbering numbering = self.numbering
        cdef Change change
        cdef Py_ssize_t j, number
        if not step.change_count:
            return source
        memcpy(row, numbering.row(source), numbering.width * sizeof(int32_t))
        for j in range(step.first_change, step.first_change + step.change_count):
            change = (<Change*>cases.changes.data)[j]
            row[change.place] = changed_code(numbering, row[change.place], change)
        number = numbering.find_row(row)
        if number >= 0:
            return number
        if numbering.count >= self.max_states:
            raise rules.too_many([numbering.entry_of(row[j]) for j in range(numbering.width)])
        self.make_place()
        return numbering.append_row(row)
