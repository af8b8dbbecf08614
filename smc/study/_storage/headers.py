"""The header of a study's results, and what keeps two sets of results from being mixed.

A change of the study as it is stated, or of a source file, is certain to be a change. A change in
a value that a function refers to is not, since the value may be a cache or a counter.
"""

import json
import sys
from typing import Any

from smc.study._definition.study import Study
from smc.study._identity.fingerprints import fingerprint, shallow_fingerprint
from smc.study._identity.sources import digest
from smc.study._storage.layout import Header
from smc.study._storage.settings import Settings, all_settings_of, saved_settings, settings_of

# Only digests of the same basis compare. This is the basis of functions that a study file names.
_NAMED_FILES = "named files"


def new_header(study: Study) -> Header:
    """The header of the results of `study`, but for what depends on the files already there."""
    settings = all_settings_of(study)
    if settings["objects"]:
        stated = settings_of(study, shallow_fingerprint)
    else:
        stated = {key: settings[key] for key in ("varied", "constant", "measures", "store")}
    axes = [[axis.name, *axis.values] for axis in study._grid.axes]
    stated |= {"model": study._model.name, "axes": axes, "traces": study._schema.traces}
    grid = study._grid.storable()
    stored = {name: values for axis in grid.axes for name, values in axis.values.items()}
    numeric = (column for column, keys in settings["varied"].values() if keys is None)
    numbers = [digest(stored[column].tobytes()) for column in numeric]
    functions = study._user_functions()
    passed = [each.call for each in functions if each.is_passed]
    attributes = {
        "study": study._text or study._as_json(),
        "model": study._model.name,
        "model_sha256": study._model.hashes[0],
        "settings": json.dumps(settings),
        "study_digest": digest(json.dumps([stated, numbers])),
        "code_digest": digest(json.dumps([each.identity() for each in functions])),
        "code_basis": _code_basis(study),
        "values_digest": fingerprint(passed) if passed else "",
    }
    return Header(grid, study._schema, attributes)


def _code_basis(study: Study) -> str:
    functions = study._user_functions()
    if not all(each.has_file or each.is_smcs_own for each in functions):
        return f"compiled by {sys.implementation.cache_tag}"
    is_named = not any(each.is_passed or each.is_smcs_own for each in functions)
    return _NAMED_FILES if is_named else "files"


def difference(one: Header, other: Header) -> str | None:
    """What is certain to keep two sets of results from being mixed, if anything."""
    if not _same_study(one, other):
        return "the study"
    if not same_code(one, other):
        return f"the model file of {one.attributes['model']}, or a module or value that it uses,"
    return None


def may_differ(saved: Header, wanted: Header) -> str:
    """A reason to suspect a change where `difference` finds none, or nothing."""
    if "study_digest" not in saved.attributes or not _are_comparable(saved, wanted, loosely=True):
        return "the files do not show whether the model is still the same"
    before, now = saved_settings(saved), saved_settings(wanted)
    if not same_values(saved, wanted) or any(before[k] != now[k] for k in ("varied", "constant")):
        return "a value that the model or a measure refers to may have changed"
    return ""


def same_values(one: Header, other: Header) -> bool:
    """Whether the functions that were passed in Python refer to the same values."""
    return one.attributes.get("values_digest", "") == other.attributes.get("values_digest", "")


def same_code(one: Header, other: Header) -> bool:
    first, second = one.attributes, other.attributes
    if _are_comparable(one, other):
        return first["code_digest"] == second["code_digest"]
    has_file = all(saved_settings(each).get("model_file", True) for each in (one, other))
    is_by_file = has_file and not first["model"].startswith("smc.")
    same_file = first["model_sha256"] == second["model_sha256"]
    return first["model"] == second["model"] and (same_file or not is_by_file)


def _are_comparable(one: Header, other: Header, *, loosely: bool = False) -> bool:
    """Whether the digests of the code mean the same in both. Releases record no basis."""
    if not all("code_digest" in each.attributes for each in (one, other)):
        return False
    bases = {each.attributes.get("code_basis", _NAMED_FILES) for each in (one, other)}
    return len(bases) == 1 or (loosely and bases == {_NAMED_FILES, "files"})


def _same_study(one: Header, other: Header) -> bool:
    first, second = one.attributes, other.attributes
    if "study_digest" in first and first["study_digest"] == second.get("study_digest"):
        return True
    if "values_digest" in first and "values_digest" in second:
        return False
    # Releases have described objects in other ways, so only computing can compare those.
    settings = saved_settings(one), saved_settings(other)
    objects = {name for each in settings for name in each.get("objects", ())}
    return _outline(one, settings[0], objects) == _outline(other, settings[1], objects)


def _outline(header: Header, settings: Settings, objects: set[str]) -> list[Any]:
    """The study as every format states it, without the values of the parameters in `objects`."""
    axes = [
        [axis.name, name, len(axis), name in objects or repr(values.tolist())]
        for axis in header.grid.axes
        for name, values in axis.values.items()
    ]
    constant = {
        name: name.partition(".")[2] in objects or key for name, key in settings["constant"].items()
    }
    outputs = [settings["measures"], settings["store"], header.schema]
    return [header.attributes["model"], axes, constant, *outputs]
