# A model whose moves each involve only a few entries of the state, as those of a network do.


@cython.final
cdef class Activity:
    """Moves that read and change only some entries. A case is a value of those entries."""

    cdef int32_t[::1] places
    cdef Numbering cases
    cdef Buffer ends  # case c has the moves ends[c], ..., ends[c + 1] - 1
    cdef Buffer values, rates, events  # by move

    def __init__(self, places):
        self.places, self.cases = np.array(places, np.int32), Numbering((0,) * len(places))
        self.ends, self.values, self.rates, self.events = Buffer(), Buffer(), Buffer(), Buffer()
        (<int64_t*>self.ends.reserve(sizeof(int64_t)))[0] = 0

    cdef inline void read_case(self, const int32_t* state, int32_t* case) noexcept:
        cdef Py_ssize_t j
        for j in range(self.cases.width):
            case[j] = state[self.places[j]]

    cdef Py_ssize_t keep(self, const int32_t* case, moves, Explorer explorer) except -1:
        """Number a new case, and store its (target, rate, event) triples."""
        cdef Py_ssize_t j, width = self.cases.width, count = self.cases.count
        cdef Py_ssize_t move = offsets(self.ends)[count]
        cdef double rate
        cdef int32_t named
        for target, rate, event in moves:
            named = explorer.event_number(event)
            if rate == 0:
                continue
            self.values.reserve((move + 1) * width * sizeof(int32_t))
            for j in range(width):
                integers(self.values)[move * width + j] = target[self.places[j]]
            (<double*>self.rates.reserve((move + 1) * sizeof(double)))[move] = rate
            (<int32_t*>self.events.reserve((move + 1) * sizeof(int32_t)))[move] = named
            move += 1
        (<int64_t*>self.ends.reserve((count + 2) * sizeof(int64_t)))[count + 1] = move
        return self.cases.append_row(case)


@cython.final
cdef class ActivityExplorer(Explorer):
    """An Explorer of tuples of small integers, which calls the rules once for each case.

    Activity a involves the entries `supports[a]`, and `transitions(state, a)` gives its moves.
    """

    cdef list activities

    def __init__(self, max_states, whole, supports):
        Explorer.__init__(self, max_states, 0, whole, False)
        self.activities = [Activity(places) for places in supports]

    cdef int gather(self, rules, transitions, Py_ssize_t source) except -1:
        cdef int32_t[MAX_WIDTH] state, key
        cdef Numbering numbering = self.numbering
        cdef Activity activity
        cdef Py_ssize_t a, j, case, move, target, width
        for a in range(len(self.activities)):
            activity = <Activity>self.activities[a]
            memcpy(state, numbering.row(source), numbering.width * sizeof(int32_t))
            activity.read_case(state, key)
            case, width = activity.cases.find_row(key), activity.cases.width
            if case < 0:
                case = activity.keep(key, transitions(numbering.state(source), a), self)
            for move in range(offsets(activity.ends)[case], offsets(activity.ends)[case + 1]):
                for j in range(width):
                    state[activity.places[j]] = integers(activity.values)[move * width + j]
                target = numbering.find_row(state)
                if target < 0:
                    if numbering.count >= self.max_states:
                        raise rules.too_many(tuple([state[j] for j in range(numbering.width)]))
                    self.make_place()
                    target = numbering.append_row(state)
                self.stage(target, reals(activity.rates)[move], integers(activity.events)[move])
        return 0
