import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import smc
from smc import models

SERVICES = [
    models.discrete_erlang(2, 0.8),
    models.DiscretePhaseType([0.7, 0.3], [[0.1, 0.2], [0.1, 0.3]]),
]


def random_kernel(seed, classes=2, batches=True):
    kernel = np.random.default_rng(seed).random((classes, 10, 2, 2)) ** 3
    kernel[:, 0] *= batches
    return kernel / kernel.sum(axis=(0, 1, 3))[:, None]


def lindley(kernel, services, top=200):
    """P(class, wait), from the recursion wait' = max(0, wait + service - gap), truncated."""
    states, slots = kernel.shape[2], np.arange(top)
    waits = np.zeros((top, states, len(services), top, states))
    for k, gap, response in np.ndindex(*kernel.shape[:2], top):
        waits[response, :, k, max(response - gap, 0)] += kernel[k, gap]
    served = np.array([la.toeplitz(one.pmf(slots), 0 * slots).T for one in services])
    step = np.einsum("rikwj,kws->risj", waits, served, optimize=True).reshape(top * states, -1)
    system = step.T - np.eye(len(step))
    system[-1] = 1
    responses = la.solve(system, np.eye(len(step))[-1]).reshape(top, states)
    return np.einsum("ri,rikwj->kw", responses, waits)


@pytest.mark.parametrize(("seed", "batches"), [(0, False), (1, True), (2, True)])
def test_times_by_class_against_lindleys_recursion(seed, batches):
    kernel, slots = random_kernel(seed, batches=batches), np.arange(15)
    result = models.DiscreteQueue(kernel, SERVICES).solve()
    joint = lindley(kernel, SERVICES)
    assert_allclose(result.waiting_time().pmf(slots), joint.sum(axis=0)[slots], rtol=1e-8)
    for k, service in enumerate(SERVICES):
        wait = joint[k] / joint[k].sum()
        response = np.convolve(wait, service.pmf(slots))
        assert_allclose(result.waiting_time(k).pmf(slots), wait[slots], rtol=1e-8)
        assert_allclose(result.response_time(k).pmf(slots), response[slots], rtol=1e-8)
        assert_allclose(result.mean_waiting_time(k) + service.mean(), result.mean_response_time(k))


@pytest.mark.parametrize("seed", range(3))
def test_littles_law_and_the_idle_probability(seed):
    result = models.DiscreteQueue(random_kernel(seed), SERVICES).solve()
    by_class = result.mean_queue_length(0) + result.mean_queue_length(1)
    assert_allclose([result.mean_queue_length(), by_class], result.queue_length().mean())
    for k in range(2):
        assert_allclose(result.queue_length(k).mean(), result.mean_queue_length(k), rtol=1e-12)
    assert_allclose(result.queue_length().sf(0), result.utilisation(0) + result.utilisation(1))


def test_queue_lengths_against_the_queue_run_slot_by_slot():
    kernel, ends = random_kernel(3, batches=False)[:, :6], (0.9, 0.8)
    kernel /= kernel.sum(axis=(0, 1, 3))[:, None]

    def slot(state):
        jobs, phase, coming, countdown = state
        done = ends[jobs[0]] if jobs else 1
        for left, served in [(jobs[1:], done), (jobs, 1 - done)]:
            if countdown > 1:
                yield (left, phase, coming, countdown - 1), served
                continue
            for k, gap, following in np.ndindex(2, 6, 2):
                chance = served * kernel[k, gap, phase, following]
                yield ((*left, coming)[:8], following, k, gap), chance

    pi = smc.stationary(models.explore([((), 0, 0, 1)], slot, time="discrete"))
    result = models.DiscreteQueue(kernel, [models.discrete_erlang(1, p) for p in ends]).solve()
    for k in (None, 0, 1):
        truth = models.state_measure(
            pi, lambda state, k=k: np.arange(4) == sum(k in (None, job) for job in state[0])
        )
        assert_allclose(result.queue_length(k).pmf(range(4)), truth, rtol=1e-6)


def test_constant_times_never_queue():
    result = models.DiscreteQueue([[0, 0, 0, 1]], [models.discrete_erlang(2, 1)]).solve()
    assert result.mean_waiting_time() == 0
    assert_allclose(result.response_time().pmf([1, 2, 3]), [0, 1, 0], atol=1e-15)
    assert_allclose(result.queue_length().pmf([0, 1, 2]), [1 / 3, 2 / 3, 0], atol=1e-15)


def test_bad_input_is_named():
    service = SERVICES[:1]
    with pytest.raises(smc.InvalidChainError, match=r"sums to 0\.9"):
        models.DiscreteQueue([[0, 0.9]], service)
    with pytest.raises(smc.InvalidChainError, match="shape"):
        models.DiscreteQueue([[0, 1]], SERVICES)
    with pytest.raises(smc.InvalidChainError, match="one slot"):
        models.DiscreteQueue([[1]], service)
    with pytest.raises(smc.InvalidOptionError, match="DiscretePhaseType"):
        models.DiscreteQueue([[0, 1]], [models.exponential(1)])
    with pytest.raises(smc.NotErgodicError, match=r"load 2\.5"):
        models.DiscreteQueue([[0, 1]], service).solve()
    result = models.DiscreteQueue([[0, 0, 0, 1], [0, 0, 0, 0]], SERVICES).solve()
    assert result.mean_queue_length(1) == result.queue_length(1).mean() == 0
    with pytest.raises(smc.InvalidOptionError, match="never arrives"):
        result.waiting_time(1)
    with pytest.raises(smc.InvalidOptionError, match="0 to 1"):
        result.waiting_time(2)
