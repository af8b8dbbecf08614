"""The times that users state and that are not a `PhaseType`: constants, and those of SciPy."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from smc._core.arguments import is_whole, real_number
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._core.phase_type import DiscretePhaseType, PhaseType
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.models._processes.families import erlang

Function = Callable[[Any], Any]


class Deterministic(Continuous):
    """A time that is always the same, from `deterministic`."""

    def __init__(self, d: float) -> None:
        self._time = d

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics("closed form", 0.0)

    def _support(self) -> tuple[float, float]:
        return self._time, self._time

    def _moment(self, r: int) -> float:
        with np.errstate(over="ignore"):
            return float(np.float64(self._time) ** r)

    def _variance(self) -> float:
        return 0.0

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return np.full_like(q, self._time)

    def __repr__(self) -> str:
        return f"deterministic({self._time!r})"


def deterministic(d: float) -> Deterministic:
    """A service time, a time between arrivals or a patience that is always `d`.

    Parameters
    ----------
    d : float
        Greater than 0.

    Returns
    -------
    distribution
        With `mean`, `moment`, `cdf`, `sf` and the other calls of a `PhaseType`.

    Examples
    --------
    The M/D/1 queue at load 0.8:

    >>> from smc.models import Queue, deterministic, poisson
    >>> round(Queue(poisson(0.8), deterministic(1)).solve().mean_queue_length(), 10)
    2.4
    """
    return Deterministic(real_number("d", d, positive=True))


@runtime_checkable
class Classic(Protocol):
    """A distribution with the calls of ``scipy.stats.gamma(2)``."""

    support: Callable[[], Any]
    mean: Callable[[], Any]
    cdf: Function
    sf: Function
    ppf: Function


@runtime_checkable
class RandomVariable(Protocol):
    """A distribution with the calls of ``scipy.stats.Normal()``."""

    support: Callable[[], Any]
    mean: Callable[[], Any]
    pdf: Function
    cdf: Function
    ccdf: Function
    icdf: Function


@runtime_checkable
class _WithMasses(Protocol):
    pmf: Function


@runtime_checkable
class _Frozen(Protocol):
    dist: Any
    args: tuple[Any, ...]
    kwds: dict[str, Any]


@runtime_checkable
class _Family(Protocol):
    name: str
    numargs: int


@runtime_checkable
class _ListedValues(Protocol):
    """From ``scipy.stats.rv_discrete(values=...)``."""

    xk: Array
    pk: Array


class Calls(NamedTuple):
    """The functions of a distribution, under the same names for both of SciPy's interfaces."""

    lowest: float
    highest: float
    is_discrete: bool
    density: Function  # the pmf, if it is discrete
    cdf: Function
    sf: Function
    ppf: Function
    mean: Callable[[], Any]


def is_general(value: object) -> bool:
    """Whether `value` is a distribution of a time, other than smc's phase-type ones."""
    if isinstance(value, PhaseType | DiscretePhaseType):
        return False
    return isinstance(value, Classic | RandomVariable)


def calls_of(given: Any, name: str) -> Calls:
    """The functions of the argument `name`, once it is found to be one nonnegative distribution."""
    if isinstance(given, type) or (isinstance(given, _Family) and given.numargs):
        family = given.__name__ if isinstance(given, type) else given.name
        raise InvalidOptionError(
            f"{name} is the family {family}, not one distribution. Give it its parameters, as in "
            "scipy.stats.gamma(2, scale=0.5) or scipy.stats.Uniform(a=1, b=2)."
        )
    lowest, highest = (np.asarray(end, float) for end in given.support())
    if lowest.ndim or np.isnan(lowest):
        raise InvalidOptionError(
            f"{name} has parameters that are arrays, or outside their range. Give one distribution."
        )
    if lowest < 0:
        raise InvalidOptionError(
            f"{name} can be negative: its support starts at {lowest:g}. Use a distribution on the "
            "positive numbers, such as scipy.stats.gamma or truncnorm."
        )
    if isinstance(given, Classic):
        is_discrete, sf, ppf = isinstance(given, _WithMasses), given.sf, given.ppf
    else:
        # These all have a pmf and a pdf. The pdf of a discrete one is infinite at its values.
        median, sf, ppf = float(given.icdf(0.5)), given.ccdf, given.icdf
        is_discrete = is_whole(median) and bool(given.pdf(median) == math.inf)
    stated: Any = given
    density = stated.pmf if is_discrete else stated.pdf
    return Calls(
        float(lowest), float(highest), is_discrete, density, given.cdf, sf, ppf, given.mean
    )


def listed_values(given: Any) -> tuple[Array, Array] | None:
    """The values and probabilities of an ``rv_discrete(values=...)``, with its `loc` added."""
    family = given.dist if isinstance(given, _Frozen) else given
    if not isinstance(family, _ListedValues):
        return None
    return family.xk + float(_parameters(given).get("loc", 0)), np.asarray(family.pk, float)


def unshifted_pmf(given: Any, calls: Calls) -> Function:
    """The function k -> P(X = lowest + k) of a discrete distribution.

    SciPy subtracts `loc` from its argument and gives 0 unless a whole number is left, which
    rounding prevents: (0.1 + 4) - 0.1 is not 4. So the family is asked without its `loc`.
    """
    if not isinstance(given, _Frozen):
        return lambda k: calls.density(calls.lowest + k)
    shapes = {name: value for name, value in _parameters(given).items() if name != "loc"}
    first = given.dist.support(**shapes)[0]
    return lambda k: given.dist.pmf(first + k, **shapes)


def scipy_family(given: Any) -> tuple[str, dict[str, Any]] | None:
    """The name in `scipy.stats` and the parameters of a distribution, if it has such a name."""
    stats = sys.modules.get("scipy.stats")  # It is slow to import, and then `given` is not its.
    family: Any = given.dist if isinstance(given, _Frozen) else given
    if stats is None or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return None
    known: Any = vars(stats).get(family.name)
    if type(known) is not type(family) or (known.a, known.b) != (family.a, family.b):
        return None
    return family.name, _parameters(given)


def _parameters(given: Any) -> dict[str, Any]:
    if not isinstance(given, _Frozen):
        return {}
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, given.args, strict=False)) | given.kwds


def phase_type_of(value: Any, most: int = 5000) -> PhaseType | None:
    """The Erlang distribution of at most so many phases that one of `scipy.stats` equals, if any.

    Those are `expon`, `erlang` and `gamma` of whole shape, and `chi2` of even degree, unshifted.
    """
    name, parameters = scipy_family(value) or ("", {})
    if any(np.ndim(each) for each in parameters.values()) or parameters.get("loc", 0) != 0:
        return None
    scale = float(parameters.get("scale", 1))
    if name == "expon":
        shape = 1.0
    elif name in ("gamma", "erlang"):
        shape = float(parameters.get("a", 0))
    elif name == "chi2":
        shape, scale = float(parameters.get("df", 0)) / 2, 2 * scale
    else:
        return None
    if is_whole(shape) and 1 <= shape <= most and 0 < scale < math.inf:
        return erlang(int(shape), 1 / scale)
    return None
