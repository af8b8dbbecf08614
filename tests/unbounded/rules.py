"""Small infinite models."""


def line(up, down):
    return lambda s: [((s[0] + 1,), up(s[0]), "up"), ((s[0] - 1,), s[0] and down(s[0]), "down")]


def mm1(load):
    return line(lambda k: load, lambda k: 1.0)


def series(load, second=lambda jobs: 1.0):
    def rules(state):
        a, b = state
        yield (a + 1, b), load, "arrival"
        if a:
            yield (a - 1, b + 1), 1.0, "first"
        if b:
            yield (a, b - 1), second(b), "second"

    return rules


def shortest(load):
    """The state is (all jobs, those in the first queue). It refuses what is no state."""

    def rules(state):
        total, a = state
        b = total - a
        assert min(a, b) >= 0
        share = 0.5 if a == b else float(a < b)
        yield (total + 1, a + 1), 2 * load * share
        yield (total + 1, a), 2 * load * (1 - share)
        yield (total - 1, a - 1), float(a > 0)
        yield (total - 1, a), float(b > 0)

    return rules
