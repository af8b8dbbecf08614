"""What decides each point's results, by name: the record that lets a changed study reuse points.

    varied     for each name, its column and the key of each value; None if the column has numbers
    constant   the key of each value that all points share
    defaults   the same for the arguments that have a default
    measures   what each column of measures is, and `store` the same for stored arrays
    objects    the names whose values JSON cannot hold, and whose keys releases may differ on
    model_file whether the hash of the model is that of a file of the user's

A name is "model.load", "solver.method", "stationary.tol" or "seed". Equal values share a key.
"""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from smc.study._definition.grid import holds_numbers, is_varied, parse_axis
from smc.study._definition.measures import measure_names
from smc.study._definition.options import SOLVER_OPTIONS
from smc.study._definition.study import Study
from smc.study._identity.fingerprints import fingerprint, is_plain
from smc.study._storage.layout import Header

Settings = dict[str, Any]
Key = Callable[[Any], str]


def settings_of(study: Study, key: Key = fingerprint) -> Settings:
    """The settings of `study`, with `key` to describe each value."""
    varied = {
        name: None if holds_numbers(values) else values
        for axis in study._grid.axes
        for name, values in axis.values.items()
    }
    tables = {"model": study._fixed, "solver": study._solver, "stationary": study._stationary}
    seed = {} if study._seed is None else {"seed": key(study._seed)}
    return {
        "varied": _varied(varied, study._solver_axes, key),
        "constant": _keys(tables, key) | seed,
        "measures": {
            each.name: each.function.name if each.function else each.text
            for each in study._measures
        },
        "store": {each.name: each.text for each in study._store},
    }


def all_settings_of(study: Study) -> Settings:
    """The settings with what helps to match them to those of another study."""
    defaults = {"model": study._model.defaults(), "solver": SOLVER_OPTIONS}
    defaults["stationary"] = SOLVER_OPTIONS
    values = [*study._fixed.items(), *study._solver.items(), *study._stationary.items()]
    axes = (entry for axis in study._grid.axes for entry in axis.values.items())
    values += [(name, each.tolist()) for name, each in axes if each.dtype == object]
    return settings_of(study) | {
        "defaults": _keys(defaults, fingerprint) | {"seed": fingerprint(None)},
        "objects": sorted({name for name, value in values if not is_plain(value)}),
        "model_file": study._model.has_file and not study._model.is_smcs_own,
    }


def saved_settings(header: Header) -> Settings:
    """The settings in a header."""
    if "settings" in header.attributes:
        return json.loads(header.attributes["settings"])
    return _settings_in_format_1(header)


def _settings_in_format_1(header: Header) -> Settings:
    """Format 1 holds the study file, or JSON for a study that was stated in Python."""
    text = header.attributes["study"]
    if text.startswith("{"):
        stated = json.loads(text)
        tables = {name: dict(stated[name]) for name in ("fixed", "solver", "stationary")}
        values = {name: each for _, *members in stated["grid"] for name, each in members}
        varied = {name: each if isinstance(each, list) else None for name, each in values.items()}
        # The JSON does not say which axes are the solver's. They come last, with its names.
        names = list(varied)
        solver_axes = [names.pop() for _ in list(names) if names and names[-1] in SOLVER_OPTIONS]
        measures = {
            name: each if isinstance(each, str) else each[0] for name, each in stated["measures"]
        }
    else:
        stated = tomllib.loads(re.sub("\r\n?", "\n", text))
        tables = {name: stated.get(name, {}) for name in ("fixed", "solver", "stationary")}
        options = {name: each for name, each in tables["solver"].items() if is_varied(each)}
        tables["solver"] = {name: v for name, v in tables["solver"].items() if name not in options}
        solver_axes = [name for entry in options.items() for name in parse_axis(*entry).values]
        axes = [parse_axis(*entry) for entry in (*stated.get("grid", {}).items(), *options.items())]
        varied = {name: each.tolist() for axis in axes for name, each in axis.values.items()}
        measures = dict(measure_names(stated.get("measures", ())))
    tables["model"] = tables.pop("fixed")
    store = stated.get("store", [])
    return {
        "varied": _varied(varied, solver_axes, fingerprint),
        "constant": _keys(tables, fingerprint),
        "defaults": {},
        "measures": measures,
        "store": dict(
            zip(header.schema.store, [store] if isinstance(store, str) else store, strict=True)
        ),
    }


def _varied(values: dict[str, Any], solver_axes: Any, key: Key) -> dict[str, list[Any]]:
    return {
        f"{'solver' if name in solver_axes else 'model'}.{name}": [
            name,
            None if each is None else [*map(key, each)],
        ]
        for name, each in values.items()
    }


def _keys(tables: dict[str, dict[str, Any]], key: Key) -> dict[str, str]:
    return {
        f"{table}.{name}": key(values[name])
        for table, values in tables.items()
        for name in sorted(values)
    }
