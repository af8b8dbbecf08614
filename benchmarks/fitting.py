"""Fitting against BuTools, and what the fitted models say of queues.

    python -m benchmarks.fitting [FOLDER]

FOLDER holds the two CSV files of the Azure LLM inference trace of 2023. Without it, two traces of
the same kind are generated.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from line_solver.lib.thirdparty.butools.fitting import MAPFromTrace, PHFromTrace
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import smc
from benchmarks.timing import duration, machine, table_head, table_row
from smc import fit, models

SECONDS_PER_TOKEN = {"ContextTokens": 1e-4, "GeneratedTokens": 0.025}
LOADS = (0.2, 0.3, 0.4, 0.5)


def generated(jobs, seed=1):
    """Bursts of heavy-tailed size with lognormal services, and a slow wave with gamma ones."""
    rng = np.random.default_rng(seed)
    sizes = np.minimum(rng.pareto(1.1, jobs) + 1, 400).astype(int)
    starts = np.repeat(rng.exponential(2.5, jobs).cumsum(), sizes)[:jobs]
    bursts = np.sort(starts + rng.random(jobs) * np.repeat(sizes, sizes)[:jobs] / 20)
    wave = (rng.exponential(0.2, jobs) / (1 + 0.25 * np.sin(np.arange(jobs) / 600))).cumsum()
    return {
        "bursts": (bursts, rng.lognormal(-0.6, 1, jobs)),
        "wave": (wave, rng.gamma(2, 2.5, jobs)),
    }


def timed(call, *arguments, **options):
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def log_likelihood(gaps, d0, d1):
    steps = expm(np.asarray(d0) * gaps[:, None, None]) @ np.asarray(d1)
    row, total = np.full(len(d0), 1 / len(d0)), 0.0
    for step in steps:
        row = row @ step
        total, row = total + np.log(row.sum()), row / row.sum()
    return total / len(gaps)


def likelihoods(traces):
    table_head(
        "Fit, at mean 1", "Log-likelihood", "BuTools'", "Time", "BuTools'", "Ratio", "Target"
    )
    for name, (_, services) in traces.items():
        samples = services / services.mean()
        for phases in (5, 10):
            ours, seconds = timed(fit.phase_type, samples, phases)
            (initial, matrix), peers = timed(PHFromTrace, samples, phases, retlogli=False)
            peer = models.PhaseType(np.ravel(initial), np.asarray(matrix))
            values = [f"{np.log(each.pdf(samples)).mean():.4f}" for each in (ours, peer)]
            times = duration(seconds), duration(peers), f"{peers / seconds:.1f}×"
            table_row(f"`{name}` services, {phases} phases", *values, *times, "1×" * (phases == 10))
    name, (times, _) = next(iter(traces.items()))
    gaps = np.diff(times) / np.diff(times).mean()
    ours, seconds = timed(fit.arrivals, np.append(0, gaps.cumsum()), 8)
    peer, peers = timed(MAPFromTrace, gaps, [1] * 8, retlogli=False)
    values = [f"{log_likelihood(gaps, *each):.4f}" for each in (ours.blocks, peer)]
    times = duration(seconds), duration(peers), f"{peers / seconds:.0f}×"
    table_row(f"`{name}` gaps, MAP of 8 phases", *values, *times, "20×")


def response_errors(process, gaps):
    """The range of model over replay, for the mean and the 99% response at one server."""
    times, ratios = np.resize(gaps, 2_000_000).cumsum(), []
    for load in LOADS:
        services = np.random.default_rng(1).exponential(load * gaps.mean(), len(times))
        seen = fit.replay(times, services).response_time()
        queue = models.Queue(process, models.exponential(process.rate / load))
        ours = queue.solve().response_time()
        scale = process.rate * gaps.mean()
        ratios += [scale * ours.mean() / seen.mean(), scale * ours.ppf(0.99) / seen.ppf(0.99)]
    return f"{min(ratios):.2f} to {max(ratios):.2f}"


def decisions(traces):
    table_head(
        "Servers for a 99% wait of 1 s",
        "Replay",
        "Shuffled services",
        "`fit.queue`",
        "Timestamps alone",
        "Likelihood",
        "Poisson",
        "Response, model / replay",
        "Time",
    )
    for name, (times, services) in traces.items():
        queue = fit.queue(times, services, wait=1)
        alone, seconds = timed(fit.arrivals, times, 8, "queue")
        processes = alone, fit.arrivals(times, 8), models.poisson(alone.rate)
        shuffles = (np.random.default_rng(seed).permutation(services) for seed in range(10))
        shuffled = [fit.fewest_servers(times, each, 1) for each in shuffles]
        table_row(
            f"`{name}`",
            fit.fewest_servers(times, services, 1),
            f"{min(shuffled)} to {max(shuffled)}",
            queue.servers,
            *(fit.fewest_servers(each, queue.service, 1) for each in processes),
            response_errors(alone, np.diff(times)),
            duration(seconds),
        )
    print("\nTargets: servers within 10% of the replay's, and responses within 25%.")


def halves(traces):
    table_head(
        "Fitted to",
        "Its servers",
        "Replay of that half",
        "Replay of the other",
        "Response, model / other half",
    )
    for name, trace in traces.items():
        parts = np.array_split(np.array(trace), 2, axis=1)
        for which, own, other in ("first", *parts), ("second", *parts[::-1]):
            table_row(
                f"`{name}`, {which} half",
                fit.queue(*own, wait=1).servers,
                *(fit.fewest_servers(*each, 1) for each in (own, other)),
                response_errors(fit.arrivals(own[0], 8, "queue"), np.diff(other[0])),
            )


def scaling():
    table_head("Fit", "100,000 samples", "A million", "Ratio", "At most")
    times, services = generated(10**6)["bursts"]
    for name, call in {
        "`phase_type`, 10 phases": lambda count: fit.phase_type(services[:count], 10),
        "`arrivals`, 4 phases": lambda count: fit.arrivals(times[:count], 4, progress=False),
        '`aim="queue"`, 8 phases': lambda count: fit.arrivals(times[:count], 8, "queue"),
    }.items():
        small, large = timed(call, 10**5)[1], timed(call, 10**6)[1]
        table_row(name, duration(small), duration(large), f"{large / small:.1f}", 12)


def main():
    print(machine())
    traces = generated(10_000)
    if sys.argv[1:]:
        paths = {name: next(Path(sys.argv[1]).glob(f"*_{name}.csv")) for name in ("code", "conv")}
        traces = {n: fit.read_trace(path, services=SECONDS_PER_TOKEN) for n, path in paths.items()}
    fit.phase_type([1, 2, 4], 1)  # The first call imports SciPy's optimisers.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.UnverifiedWarning)
        likelihoods(traces)
        decisions(traces)
        halves(traces)
        scaling()


if __name__ == "__main__":
    main()
