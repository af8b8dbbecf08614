"""Rules that several tests share. Pickles name them, so they keep their names."""


def single_server(state):
    (jobs,) = state
    yield (jobs + 1,), 0.5, "arrival"
    yield (jobs - 1,), 1.0 * (jobs > 0), "service"


def breakdowns(state):
    jobs, mode = state
    if mode == "down":
        yield (jobs + 1, mode), 0.5
        yield (jobs, "busy" if jobs else "idle"), 1.0
    else:
        yield (jobs + 1, "busy"), 0.5
        yield (jobs, "down"), 0.1
        if jobs:
            yield (jobs - 1, "busy" if jobs > 1 else "idle"), 1.0


def infinite_servers_in_series(state):
    first, second = state
    yield (first + 1, second), 3.0, "arrival"
    yield (first - 1, second + 1), 1.0 * first, "transfer"
    yield (first, second - 1), 2.0 * second, "departure"


def queues_in_series(state):
    first, second = state
    yield (first + 1, second), 1.0, "arrival"
    yield (first - 1, second + 1), 3.0 * (first > 0)
    yield (first, second - 1), 4.0 * (second > 0)


def birth_death(birth, death):
    def rules(state):
        (k,) = state
        yield (k + 1,), birth(k), "birth"
        yield (k - 1,), death(k), "death"

    return rules
