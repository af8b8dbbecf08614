"""The header of a study's results, and what keeps two sets of results from being mixed."""

import json
from contextlib import suppress
from typing import Any

from smc.study._definition.study import Study
from smc.study._identity import format_1
from smc.study._identity.fingerprints import fingerprint
from smc.study._identity.inputs import Inputs, add_inputs
from smc.study._identity.sources import digest
from smc.study._storage.layout import Header
from smc.study._storage.settings import settings_of


def new_header(study: Study) -> Header:
    """The header of the results of `study`, but for what depends on the files already there."""
    settings = settings_of(study, fingerprint)
    axes = [[axis.name, *axis.values] for axis in study._grid.axes]
    grid = study._grid.storable()
    stored = {name: values for axis in grid.axes for name, values in axis.values.items()}
    numeric = (column for column, keys in settings["varied"].values() if keys is None)
    numbers = [digest(stored[column].tobytes()) for column in numeric]
    stated = {key: each for key, each in settings.items() if key != "defaults"}
    stated |= {"model": study._model.name, "axes": axes, "traces": study._schema.traces}
    definition = definition_in_format_1(study)
    code = study._model.identity_in_format_1()
    attributes = {
        "study": study._text or definition,
        "model": study._model.name,
        "model_sha256": study._model.sha256,
        "settings": json.dumps(settings),
        "study_digest": digest(json.dumps([stated, numbers])),
        "code_digest": digest(json.dumps([each.identity() for each in study._user_functions()])),
        "study_fingerprint": digest(definition),
        "code_fingerprint": code[1]
        if code[1] == format_1.OWN_CODE
        else digest(format_1.as_json(code)),
    }
    return Header(grid, study._schema, attributes)


def inputs_at_import(study: Study) -> Inputs:
    """The files that were read when the study's functions were imported."""
    found: Inputs = {}
    for function in study._user_functions():
        add_inputs(found, function.inputs)
    return found


def definition_in_format_1(study: Study) -> str:
    """Everything that decides the results, other than the model's code, as JSON."""
    measures = [
        [each.name, each.function.identity_in_format_1() if each.function else each.text]
        for each in study._measures
    ]
    definition = {
        "model": study._model.name,
        "grid": [[axis.name, *axis.values.items()] for axis in study._grid.axes],
        "fixed": sorted(study._fixed.items()),
        "solver": sorted(study._solver.items()),
        "stationary": sorted(study._stationary.items()),
        "measures": measures,
        "functions": [each.identity_in_format_1() for each in study._functions.values()],
        "store": [each.text for each in study._store],
        "traces": study._schema.traces,
    }
    return format_1.as_json(definition | ({} if study._seed is None else {"seed": study._seed}))


def difference(one: Header, other: Header) -> str | None:
    """What keeps two sets of results from being mixed, if anything."""
    if not _same_study(one.attributes, other.attributes):
        return "the study"
    if not same_code(one, other):
        return f"the model file of {one.attributes['model']}, or a module or value that it uses,"
    return None


def same_code(one: Header, other: Header) -> bool:
    if "code_digest" in one.attributes and "code_digest" in other.attributes:
        return one.attributes["code_digest"] == other.attributes["code_digest"]
    codes = (each.attributes["code_fingerprint"] for each in (one, other))
    return one.attributes["model"] == other.attributes["model"] and format_1.agree(*codes)


def _same_study(one: dict[str, Any], other: dict[str, Any]) -> bool:
    if "study_digest" in one and "study_digest" in other:
        return one["study_digest"] == other["study_digest"]
    if one["study_fingerprint"] == other["study_fingerprint"]:
        return True
    with suppress(ValueError):  # Only a study stated in Python is kept as JSON.
        return format_1.agree(json.loads(one["study"]), json.loads(other["study"]))
    return False
