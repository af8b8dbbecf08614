"""The Queue view without its controls: a queue that is stated or fitted, and its servers."""

from __future__ import annotations

import io
from typing import Any, NamedTuple

import numpy as np

from smc import fit
from smc._core.notices import warn
from smc._core.summaries import chain_lines, result_lines
from smc._gui import calls, files
from smc._gui.calls import Call, Variable
from smc._types import Callback
from smc.errors import InvalidOptionError, NotErgodicError, SMCError
from smc.fit._reading import stated_columns

State = dict[str, Any]
SHARES = (0.5, 0.9, 0.95, 0.99, 0.999)
COLUMNS = ("times", "gaps", "services", "dates", "decimal")
_POINTS = 100


class Outcome(NamedTuple):
    """A solve. Rows and curves are by title, of the model and, with a trace, of its replay."""

    lines: dict[str, str]
    servers: dict[str, int]
    percentiles: dict[str, list[float]]
    tails: dict[str, tuple[np.ndarray, np.ndarray]]


def initial_state() -> State:
    """M/M/2, and no trace."""
    return {
        "arrivals": {"family": "poisson", "parameters": "1.5"},
        "service": {"family": "exponential", "parameters": "1"},
        "servers": 2,
        "capacity": None,
        "wait": 1.0,
        "percent": 99.0,
        "columns": dict.fromkeys(COLUMNS, ""),
        "trace": None,
    }


def with_trace(name: str, data: bytes, columns: dict[str, str]) -> State:
    """The entry of the state for an uploaded trace. `columns` are as the flags of `smc fit`."""
    given: dict[str, Any] = {key: text.strip() or None for key, text in columns.items()}
    for key in ("times", "gaps", "services"):
        given[key] = given[key] and stated_columns(given[key].split(" + "))
    with files.uploaded(name, data) as path:
        times, services = fit.read_trace(path, **given)
    return {"trace": {"name": name, "times": times, "services": services}}


def queue_call(state: State, servers: Any) -> Call:
    """The queue with so many servers."""
    times = [calls.distribution(state[part], f"The {part}") for part in ("arrivals", "service")]
    capacity = {} if state["capacity"] is None else {"capacity": state["capacity"]}
    return Call("Queue", times, {"servers": servers} | capacity)


def _share(state: State) -> float:
    """99.9 / 100 is not 0.999, and the share is written into the script and the study."""
    return round(state["percent"] / 100, 15)


def fit_trace(state: State, _: Callback) -> State:
    """The task of the Fit button. It gives the entries of the state that the fit replaces."""

    def stated(family: str, *arrays: np.ndarray) -> dict[str, str]:
        return {"family": family, "parameters": ", ".join(str(each.tolist()) for each in arrays)}

    if (trace := state["trace"]) is None:
        raise InvalidOptionError("load a trace first.")
    if trace["services"] is None:
        process = fit.arrivals(trace["times"], aim="queue")
        return {"arrivals": stated("MAP", process.d0, process.d1)}
    queue = fit.queue(trace["times"], trace["services"], wait=state["wait"], share=_share(state))
    return {
        "arrivals": stated("MAP", queue.arrivals.d0, queue.arrivals.d1),
        "service": stated("PhaseType", queue.service.initial, queue.service.matrix),
        "servers": queue.servers,
    }


def solve(state: State, _: Callback) -> Outcome:
    """The task of the Solve button."""
    queue = calls.built(queue_call(state, state["servers"]))
    target, servers = (state["wait"], _share(state)), {}
    results, lines = dict[str, Any](), chain_lines(queue)
    try:
        results["model"] = queue.solve()
        lines |= result_lines(results["model"].summary())
    except NotErgodicError as error:
        warn(str(error))
    try:
        servers["model"] = fit.fewest_servers(queue.arrivals, queue.service, *target)
    except SMCError as error:
        warn(f"The servers for the target are not known: {error}")
    if (trace := state["trace"]) is not None and trace["services"] is not None:
        jobs = trace["times"], trace["services"]
        results["replay"] = fit.replay(*jobs, state["servers"], state["capacity"])
        servers["replay"] = fit.fewest_servers(*jobs, *target)
        fit.compare(queue, *jobs)  # It warns if the model is far off.
    percentiles, tails = {}, {}
    for name in ("waiting time", "response time"):
        for origin, result in results.items():
            time = result.waiting_time() if name == "waiting time" else result.response_time()
            percentiles[f"{name}, {origin}"] = [time.mean(), *time.ppf(SHARES).tolist()]
            if name == "waiting time":
                x = np.linspace(0, max(time.isf(1e-4), 2 * state["wait"]) or 1, _POINTS)
                tails[origin] = x, time.sf(x)
    return Outcome(lines, servers, percentiles, tails)


def exported(state: State) -> io.BytesIO:
    """A script that solves the queue and finds its servers, and a study over the servers."""
    servers, wait, share = state["servers"], state["wait"], _share(state)
    script = (
        f"from smc import fit, models\n\n\ndef build(servers={servers!r}):\n"
        f"    return {calls.source(queue_call(state, Variable('servers')))}\n\n\n"
        'if __name__ == "__main__":\n    queue = build()\n'
        f"    print(fit.fewest_servers(queue.arrivals, queue.service, {wait!r}, {share!r}))\n"
        "    result = queue.solve()\n    print(result)\n"
        "    for time in result.waiting_time(), result.response_time():\n"
        f"        print(time.ppf({list(SHARES)}))\n"
    )
    measures = ["mean_waiting_time", "mean_response_time", f"waiting_time.ppf({share!r})"]
    most = min(servers + 2, state["capacity"] or servers + 2)
    return calls.archive(script, measures, {"servers": list(range(max(servers - 2, 1), most + 1))})
