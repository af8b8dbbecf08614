"""Wide queues whose arrival phase changes far more slowly than the queue does."""

import pytest

from smc import models


@pytest.mark.parametrize("loads", [(0.95, 0.6), (0.9, 0.5)])
def test_the_geometric_tail_keeps_the_weights_of_slow_phases(loads):
    servers, service, switch = 11, models.erlang(4, 4), 1e-14
    rates = [load * servers for load in loads]
    arrivals = models.mmpp([[-switch, switch], [switch, -switch]], rates)
    result = models.Queue(arrivals, service, servers=servers).solve()
    # So slow a switch leaves the average of two queues with Poisson arrivals, to about 1e-13.
    apart = [models.Queue(models.poisson(rate), service, servers=servers) for rate in rates]
    right = sum(queue.solve().mean_queue_length() for queue in apart) / 2
    assert abs(result.mean_queue_length() / right - 1) <= result.diagnostics.error_estimate < 1e-8
