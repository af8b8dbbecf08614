"""The Network view without its controls: from a drawing to a network, its measures and a study.

The state has the nodes by their ids, and the edges by theirs. An edge without a probability gets an
equal share of what the other edges out of its node leave.
"""

from __future__ import annotations

import io
import json
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import smc
from smc._core.result import Result
from smc._core.summaries import chain_lines, result_lines
from smc._gui import calls
from smc._gui.calls import Call, Variable
from smc._types import Callback
from smc.errors import InvalidOptionError

State = dict[str, Any]
Node = dict[str, Any]

DEFAULT_CLASS = "jobs"
DISCIPLINES = (
    "fcfs", "random", "processor-sharing", "infinite-server", "priority", "preemptive-priority",
    "polling",
)  # fmt: skip
SERVICE = {"family": "exponential", "parameters": "1"}
_SETTINGS: dict[str, Node] = {
    "source": {"arrivals": {"family": "poisson", "parameters": "0.5"}, "job_class": DEFAULT_CLASS},
    "station": {
        "services": {},
        "servers": 1,
        "capacity": 10,
        "discipline": "fcfs",
        "when_full": "lose",
        "population": 0,
    },
    "exit": {},
    "loss": {},
}
KINDS = tuple(_SETTINGS)
MEASURES = {
    "station": ("population", "utilisation", "throughput", "response_time", "loss_probability"),
    "source": ("throughput", "loss_probability"),
}
_VALUE = Variable("value")


class Outcome(NamedTuple):
    """A solve: its summary for people, the measures of each node by its id, and all as a table."""

    lines: dict[str, str]
    measures: dict[str, dict[str, float]]
    rows: dict[str, dict[str, float]]


class Series(NamedTuple):
    """A series of experiments: each measure at each value, and why a value has none."""

    values: list[float]
    measures: dict[str, list[float]]
    messages: list[str]


def initial_state() -> State:
    """An empty drawing."""
    return {"nodes": {}, "edges": {}, "varied": "", "values": "0.2, 0.4, 0.6, 0.8"}


def with_node(
    state: State, kind: str, position: dict[str, float] | None = None
) -> tuple[str, State]:
    """The id of a new node, and the nodes with it. By default it gets the next free place."""
    nodes = state["nodes"]
    names = {node["name"] for node in nodes.values()}
    name = next(name for n in count(1) if (name := f"{kind} {n}") not in names)
    key = next(key for n in count(1) if (key := f"n{n}") not in nodes)
    taken = [node["position"] for node in nodes.values()]
    # The places are staggered, so that an edge that passes a node is not hidden behind it.
    cells = (divmod(n, 4) for n in count())
    places = ({"x": 20.0 + 200 * j, "y": 20.0 + 240 * i + 110 * (j == 2)} for i, j in cells)
    position = position or next(place for place in places if place not in taken)
    node = {"kind": kind, "name": name, "position": position} | _SETTINGS[kind]
    return key, {"nodes": nodes | {key: node}}


def without(state: State, keys: set[str]) -> State:
    """The nodes and the edges but for those with these ids, and the edges of those nodes."""
    edges = state["edges"].items()
    return {
        "nodes": {key: node for key, node in state["nodes"].items() if key not in keys},
        "edges": {
            k: edge for k, edge in edges if keys.isdisjoint((k, edge["source"], edge["target"]))
        },
    }


def _of_kind(state: State, kind: str) -> dict[str, Node]:
    return {key: node for key, node in state["nodes"].items() if node["kind"] == kind}


def classes_of(state: State) -> list[str]:
    """Those of the sources, the most urgent first, and that of the jobs that never leave."""
    names = [node["job_class"] for node in _of_kind(state, "source").values()]
    is_closed = any(node["population"] for node in _of_kind(state, "station").values())
    return list(dict.fromkeys(names + [DEFAULT_CLASS] * (is_closed or not names)))


def with_services_kept(before: State, after: State) -> State:
    """The nodes of `after`. A new class takes the service of the one it replaces, or the first."""
    known, nodes = classes_of(before), dict(after["nodes"])
    replaced = {
        nodes[key]["job_class"]: node["job_class"]
        for key, node in _of_kind(before, "source").items()
        if key in nodes
    }
    new = {name: replaced.get(name, known[0]) for name in classes_of(after) if name not in known}
    for key, node in _of_kind(after, "station").items():
        kept = {name: node["services"].get(old, SERVICE) for name, old in new.items()}
        nodes[key] = node | {"services": node["services"] | kept}
    return {"nodes": nodes}


def is_same_model(one: State, other: State) -> bool:
    """Whether two drawings differ at most in the places of their nodes."""
    first, second = (
        [(key, node | {"position": None}) for key, node in each["nodes"].items()]
        for each in (one, other)
    )
    return first == second and one["edges"] == other["edges"]


def probabilities(state: State) -> dict[str, float]:
    """Of each edge, with the equal shares filled in."""
    shares = {}
    for key, edge in state["edges"].items():
        siblings = [
            e["probability"] for e in state["edges"].values() if e["source"] == edge["source"]
        ]
        rest = max(1 - sum(filter(None, siblings)), 0) / max(siblings.count(None), 1)
        shares[key] = rest if edge["probability"] is None else edge["probability"]
    return shares


def parameters_of(state: State) -> dict[str, str]:
    """The numbers that a series can vary: for each id, its title."""
    found: dict[str, str] = {}
    for key, node in state["nodes"].items():
        times = {"arrivals": node["arrivals"]} if node["kind"] == "source" else {}
        if node["kind"] == "station":
            found |= {
                f"{key}/{n}": f"{node['name']}: {n}" for n in ("servers", "capacity", "population")
            }
            times = {name: node["services"].get(name, SERVICE) for name in classes_of(state)}
        for part, stated in times.items():
            whose = f" for {part}" if len(times) > 1 else ""
            for place, name in enumerate(calls.parameter_names(stated["family"])):
                if name in ("rate", "phases", "mean", "variance"):
                    found[f"{key}/{part}/{place}"] = f"{node['name']}: {name}{whose}"
    return found


def network_call(state: State, varied: str = "") -> Call:
    """The network, with a variable in place of the parameter whose id is `varied`."""
    nodes, classes = state["nodes"], classes_of(state)
    stations, sources = _of_kind(state, "station"), _of_kind(state, "source")
    names = [node["name"] for node in (stations | sources).values()]
    if not stations:
        raise InvalidOptionError("The drawing has no station. Add one.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InvalidOptionError(f"Two nodes are called {twice[0]!r}. Rename one.")

    def time(key: str, part: str, stated: dict[str, str]) -> Call:
        call = calls.distribution(stated, f"The distribution of {nodes[key]['name']}")
        places = enumerate(call.arguments)
        return Call(call.name, [_VALUE if varied == f"{key}/{part}/{i}" else a for i, a in places])

    def setting(key: str, name: str) -> Any:
        return _VALUE if varied == f"{key}/{name}" else nodes[key][name]

    def station(key: str) -> Call:
        services = {
            name: time(key, name, nodes[key]["services"].get(name, SERVICE)) for name in classes
        }
        usual = {"servers": 1, "capacity": None, "discipline": "fcfs", "when_full": "lose"}
        given = {name: setting(key, name) for name in usual if setting(key, name) != usual[name]}
        return Call("Station", [services if len(classes) > 1 else services[classes[0]]], given)

    def source(key: str) -> Call:
        arrivals, name = time(key, "arrivals", nodes[key]["arrivals"]), nodes[key]["job_class"]
        return Call("Source", [arrivals], {} if name == DEFAULT_CLASS else {"job_class": name})

    routing: dict[str, dict[str, float]] = {name: {} for name in names}
    for key, share in probabilities(state).items():
        start, end = (nodes[state["edges"][key][side]] for side in ("source", "target"))
        destination = end["name"] if end["kind"] == "station" else end["kind"]
        rule = routing[start["name"]]
        rule[destination] = rule.get(destination, 0) + share
    if stuck := [name for name, rule in routing.items() if not rule]:
        raise InvalidOptionError(f"No edge leaves {stuck[0]!r}. Join it to a station or an exit.")
    keywords = {
        "stations": {nodes[key]["name"]: station(key) for key in stations},
        "routing": routing,
        "sources": {nodes[key]["name"]: source(key) for key in sources},
        "population": {
            nodes[k]["name"]: setting(k, "population") for k in stations if setting(k, "population")
        },
    }
    return Call("Network", (), {name: each for name, each in keywords.items() if each})


def _measured(state: State) -> Iterator[tuple[str, tuple[str, ...], str]]:
    """The id of a node, its name with a class where there are several, and a measure's name."""
    classes = classes_of(state)
    for key, node in state["nodes"].items():
        parts = classes if node["kind"] == "station" and len(classes) > 1 else []
        for names in [(node["name"],), *((node["name"], each) for each in parts)]:
            yield from ((key, names, measure) for measure in MEASURES.get(node["kind"], ()))


def _measures_of_study(state: State) -> dict[str, str]:
    """Each by the name of its column, in which a division sign stands for a slash."""

    def quoted(name: str) -> str:
        if '"' in name and "'" in name:
            raise InvalidOptionError(f"A study cannot name {name}: leave out one kind of quotes.")
        return f"'{name}'" if '"' in name else f'"{name}"'

    texts = (f"{each}({', '.join(map(quoted, names))})" for _, names, each in _measured(state))
    return {text.replace("/", "\N{DIVISION SLASH}"): text for text in texts}


def solve(state: State, _: Callback) -> Outcome:
    """The task of the Solve button."""
    network = calls.built(network_call(state))
    result = network.solve()
    outcome = Outcome(chain_lines(network) | result_lines(Result.summary(result)), {}, {})
    for key, names, measure in _measured(state):
        row = outcome.rows.setdefault(": ".join(names), {})
        row[measure] = getattr(result, measure)(*names)
        outcome.measures.setdefault(key, row)
    return outcome


def values_of(state: State) -> list[float]:
    """Those of the series."""
    values = calls.numbers_in(state["values"], "The list of values")
    if not values or any(isinstance(each, list) for each in values):
        raise InvalidOptionError(
            "Give the values of the series with commas between, as in 1, 2, 4."
        )
    if state["varied"] not in parameters_of(state):
        raise InvalidOptionError("Choose the parameter to vary.")
    return values


def network_at(drawing: str, value: float) -> Any:
    """The model of the study. `drawing` is the state as JSON."""
    state = json.loads(drawing)
    return calls.built(network_call(state, state["varied"]), value=value)


def run_series(state: State, _: Callback) -> Series:
    """The task of the button that runs a series."""
    values, titles = values_of(state), _measures_of_study(state)
    network_call(state)  # A fault of the drawing is named once, and not at every point.
    study = smc.study.Study(
        network_at, grid={"value": values}, fixed={"drawing": json.dumps(state)}, measures=titles
    )
    with tempfile.TemporaryDirectory() as folder:
        smc.study.run(study, path := Path(folder, "series.h5"))
        with smc.study.load(path) as results:
            measures = {title: results[title].tolist() for title in titles}
            return Series(values, measures, results["message"].tolist())


def exported(state: State) -> io.BytesIO:
    """A script that builds and solves the network, and the study of the series if there is one."""
    varied = state["varied"] if state["varied"] in parameters_of(state) else ""
    argument = f"value={_value_in_drawing(state, varied)!r}" if varied else ""
    places = list(dict.fromkeys(n for _, n, each in _measured(state) if each == "response_time"))
    script = (
        f"from smc import models\n\n\ndef build({argument}):\n"
        f"    return {calls.source(network_call(state, varied))}\n\n\n"
        'if __name__ == "__main__":\n    result = build().solve()\n    print(result)\n'
        f"    for place in {calls.source(places)}:\n"
        '        print(*place, "response time", result.response_time(*place))\n'
        '        print(*place, "loss probability", result.loss_probability(*place))\n'
    )
    grid = {"value": values_of(state)} if varied else None
    return calls.archive(script, _measures_of_study(state), grid)


def _value_in_drawing(state: State, varied: str) -> Any:
    key, _, rest = varied.partition("/")
    node, (part, _, place) = state["nodes"][key], rest.rpartition("/")
    if not part:
        return node[place]
    stated = node["arrivals"] if node["kind"] == "source" else node["services"].get(part, SERVICE)
    return calls.distribution(stated, node["name"]).arguments[int(place)]
