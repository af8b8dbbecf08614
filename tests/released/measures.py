"""What is asked of each pickled object. `expected.json` holds the answers of its release."""

import numpy as np

import smc


def of_distribution(pi):
    return [pi.mean(), pi.var(), *pi.sf([0, 1, 4]), pi.ppf(0.9)]


def of_queue(result):
    return [result.mean_queue_length(), result.mean_waiting_time(), result.utilisation()]


def measures(name, item):
    if name.endswith("_error"):
        return [len(str(item))]
    if name in ("network", "network_result"):
        result = item.solve() if name == "network" else item
        return [result.population("a"), result.loss_probability("b")]
    if name == "central_server":
        return smc.stationary(item).pi
    if name in ("queue", "queue_result"):
        result = item.solve() if name == "queue" else item
        return [*of_queue(result), result.response_time().cdf(1.0)]
    if name.endswith("_result"):
        return of_queue(item)
    if name.endswith("erlang"):
        return [item.mean(), item.sf(3), item.ppf(0.5)]
    if name.endswith("map"):
        return of_queue(smc.models.Queue(item, smc.models.exponential(2)).solve())
    if name == "trace":
        return [len(item)]
    if name == "study":
        return [len(item)]
    if name == "shifted":
        return np.ravel(item.blocks)
    if name.endswith("_pi"):
        return [item.mean(), item.var()] if name == "etaqa_pi" else of_distribution(item)
    return of_distribution(smc.stationary(item))
