"""General times as plain data, so that a queue can be saved without pickle."""

from __future__ import annotations

from typing import Any

import numpy as np

from smc.errors import InvalidOptionError
from smc.models._processes.stated_times import (
    Deterministic,
    deterministic,
    listed_values,
    scipy_family,
)


def describe_time(time: Any, name: str = "the time") -> dict[str, Any]:
    """The family and the parameters of a general time, as words, floats and lists of floats."""
    if isinstance(time, Deterministic):
        return {"family": "deterministic", "parameters": {"d": time.mean()}}
    if (listed := listed_values(time)) is not None:
        values, probabilities = (part.tolist() for part in listed)
        return {"family": "values", "parameters": {"xk": values, "pk": probabilities}}
    if (found := scipy_family(time)) is None:
        raise InvalidOptionError(
            f"{name} is a {type(time).__name__} that has no name and parameters in scipy.stats, so "
            "it cannot be saved. These can: deterministic(d), a PhaseType, a frozen distribution "
            "such as scipy.stats.lognorm(1, scale=2), and scipy.stats.rv_discrete(values=...)."
        )
    family, parameters = found
    plain = {key: np.asarray(value, float).tolist() for key, value in parameters.items()}
    return {"family": f"scipy.stats.{family}", "parameters": plain}


def time_from_description(description: Any) -> Any:
    """The inverse of `describe_time`. Whatever a file holds, it calls only a SciPy distribution."""
    try:
        family = description["family"]
        parameters = {
            key: np.asarray(value, float)[()] for key, value in description["parameters"].items()
        }
        if family == "deterministic":
            return deterministic(**parameters)  # type: ignore[arg-type]
        from scipy import stats

        if family == "values":
            return stats.rv_discrete(values=(parameters["xk"], parameters["pk"]))
        known = vars(stats).get(family.removeprefix("scipy.stats."))
        if isinstance(known, stats.rv_continuous | stats.rv_discrete):
            return known(**parameters)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InvalidOptionError(f"the description of a time is damaged: {error}") from None
    raise InvalidOptionError(f"{family!r} is not a distribution of this version of scipy.stats.")
