"""Checking a study's arguments against the functions that will take them, before any point."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

from smc import distribution, equations, finite
from smc._core.arguments import is_whole
from smc.errors import InvalidOptionError
from smc.study._definition.functions import UserFunction
from smc.study._definition.grid import Axis
from smc.study._definition.imports import Importer
from smc.study._definition.names import require_known


def _options_of(solver: Any) -> dict[str, Any]:
    _, *options = inspect.signature(solver).parameters.values()
    return {each.name: each.default for each in options}


_FINITE_OPTIONS = _options_of(finite.stationary)
SOLVER_OPTIONS = _options_of(equations.solve) | _FINITE_OPTIONS  # with their defaults
FUNCTION_OPTIONS = ("partition", "callback")
LIMITS = ("max_iter", "max_roots")
_SOLVER_CHOICES = {
    "method": tuple(dict.fromkeys((*equations.METHODS, *finite.METHODS))),
    "shift": equations.SHIFTS,
    "dual": equations.DUALS,
}
_STATIONARY_CHOICES = {"method": tuple(dict.fromkeys((*distribution.METHODS, *finite.METHODS)))}
_TYPES: dict[str, tuple[Any, str]] = {
    "tol": (Real | None, "a number, such as 1e-12"),
    "gth": (bool, "true or false"),
}


def check_solver(constant: Mapping[str, Any], axes: Sequence[Axis]) -> None:
    """Check the names and values in [solver]."""
    stated: list[tuple[str, Any]] = [(key, [value]) for key, value in constant.items()]
    stated += [entry for axis in axes for entry in axis.values.items()]
    for key, values in stated:
        require_known(key, SOLVER_OPTIONS, "key in [solver]:")
        for value in values:
            _check_value(key, value, _SOLVER_CHOICES)
    for axis in axes:
        _refuse_repeats(axis.values, constant, "[solver]")


def check_stationary(options: Mapping[str, Any]) -> None:
    """Check [stationary], which holds no axes."""
    for key, value in options.items():
        require_known(key, _FINITE_OPTIONS, "key in [stationary]:")
        if key == "method" and isinstance(value, list):
            raise InvalidOptionError("[stationary] holds no axes: give it one method.")
        _check_value(key, value, _STATIONARY_CHOICES)


def _check_value(key: str, value: object, choices: Mapping[str, Collection[str]]) -> None:
    if key in choices:
        require_known(value, choices[key], key)
    elif key in LIMITS and not (value is None or is_whole(value)):
        raise InvalidOptionError(f"{key} is {value!r}: write a whole number.")
    elif key in _TYPES and not isinstance(value, _TYPES[key][0]):
        raise InvalidOptionError(f"{key} is {value!r}: write {_TYPES[key][1]}.")


def named_functions(
    tables: Sequence[Mapping[str, Any]], axes: Sequence[Axis], importer: Importer
) -> dict[str, UserFunction]:
    """The functions that solver options name, such as ``partition = "model.py:blocks"``."""
    stated = [table.get(key) for table in tables for key in FUNCTION_OPTIONS]
    stated += [v for axis in axes for key in FUNCTION_OPTIONS for v in axis.values.get(key, ())]
    references = sorted({each for each in stated if isinstance(each, str)})
    return {reference: UserFunction(reference, importer) for reference in references}


def check_model_arguments(
    model: UserFunction, varied: Collection[str], fixed: Collection[str], gets_rng: bool
) -> None:
    """Check that the model takes the study's parameters, and needs no others."""
    _refuse_repeats(varied, fixed, "[grid] and [fixed]")
    try:
        signature = inspect.signature(model.call)
    except ValueError:  # Compiled functions may have none.
        return
    parameters = signature.parameters.values()
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        if "seed" in (*varied, *fixed) and "seed" not in signature.parameters:
            raise InvalidOptionError(
                f"{model.name} has no parameter seed. The study's own seed goes above all tables."
            )
        for name in (*varied, *fixed):
            require_known(name, signature.parameters, f"parameter of {model.name}:")
    try:
        signature.bind(**dict.fromkeys((*varied, *fixed, "rng") if gets_rng else (*varied, *fixed)))
    except TypeError as error:
        raise InvalidOptionError(
            f"{model.name} cannot be called: {error}. "
            "Give each of its parameters by name, in [grid] or [fixed]."
        ) from None


def _refuse_repeats(varied: Collection[str], constant: Collection[str], place: str) -> None:
    for name in varied:
        if name in constant:
            raise InvalidOptionError(f"{name!r} is both varied and fixed in {place}: keep one.")
