"""Traces generated from known models, and likelihoods that owe nothing to smc."""

import numpy as np
from scipy.linalg import expm

# Quiet for 50 time units, and then ten times as busy for 10.
FLIPS, RATES = np.array([[-0.02, 0.02], [0.1, -0.1]]), np.array([0.4, 4.0])


def modulated(flips, rates, jobs, seed):
    """The arrival times of a Markov-modulated Poisson process, and the phase of each."""
    rng, phase, now, times, phases = np.random.default_rng(seed), 0, 0.0, [], []
    while len(times) < jobs:
        stay = rng.exponential(-1 / flips[phase, phase])
        arrived = np.sort(now + stay * rng.random(rng.poisson(rates[phase] * stay)))
        times, phases, now = [*times, *arrived], phases + [phase] * len(arrived), now + stay
        phase = rng.choice(len(rates), p=np.maximum(flips[phase], 0) / -flips[phase, phase])
    return np.array(times[:jobs]), np.array(phases[:jobs])


def log_likelihood(gaps, d0, d1):
    """For each gap, from a uniform start."""
    row, total = np.full(len(d0), 1 / len(d0)), 0.0
    for step in expm(d0 * gaps[:, None, None]) @ d1:
        row = row @ step
        total, row = total + np.log(row.sum()), row / row.sum()
    return total / len(gaps)


def waits_by_hand(times, services, servers, capacity=np.inf):
    """Each job looks at the departures of all that were admitted before it."""
    departures, waits = [], []
    for time, service in zip(times, services, strict=True):
        present = sorted(each for each in departures if each > time)
        if len(present) >= capacity:
            waits.append(np.nan)
            continue
        start = time if len(present) < servers else present[-servers]
        waits.append(start - time)
        departures.append(start + service)
    return np.array(waits)
