"""The limit in time of an infinite chain, from a given start."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.graphs import strong_components
from smc._core.states import StateDistribution
from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.distribution import stationary
from smc.errors import NotErgodicError, SizeLimitError
from smc.finite._jumps import reached_from
from smc.timing._evolution.dynamics import with_sinks
from smc.timing._finite_transient import finite_long_run
from smc.timing._infinite_transient import result_class
from smc.timing._layout import Layout
from smc.timing._passage.finite import FinitePassage
from smc.timing._start import Start
from smc.timing._window_results import WindowDistribution
from smc.truncation import Window, look_ahead

_DEFAULT_TOL = 1e-15
_AVERAGE = "If the chain is periodic, the long run is the average over the steps of a period."


def infinite_long_run(chain: Any, start: Start, tol: float | None) -> WindowDistribution:
    """The chain either ends in finite closed classes, or has a stationary distribution."""
    space, tol = space_of(chain), tol or _DEFAULT_TOL
    window, earlier = Window.around(space, space.numbers(start.labels)), math.inf
    while True:
        vector, rates = start.vector(window), with_sinks(window.rates, window.leaving)
        class_of, closed = strong_components(rates)
        ends = (closed[class_of] & reached_from(rates, np.append(vector, 0) > 0))[:-1]
        if not ends.any():
            return _of_stationary(chain, stationary(chain), tol)
        passage = _until_it_ends(window, ends, vector)
        escape, _ = passage.chance_of(passage.escapes)
        if escape <= tol:
            return _of_window(chain, start, window, rates, escape)
        occupation = np.zeros(window.size)
        occupation[passage.kept] = passage.solver.solve_row(passage.start).x
        if escape > earlier / 2:
            _require_return(window)
        window, earlier = _grown(window, occupation, escape, tol), escape


def _until_it_ends(window: Window, ends: np.ndarray, start: np.ndarray) -> FinitePassage:
    """The passage into the closed classes. Their states count as lost."""
    no_exits = np.zeros(window.size)
    time, leaving = window.space.time, window.leaving
    return FinitePassage(window.rates, no_exits, start * ~ends, 0, time, escapes=leaving)


def _require_return(window: Window) -> None:
    if look_ahead(window).verdict == "escapes":
        raise NotErgodicError(
            "the chain has no long run from this start: some of its mass drifts away for ever. "
            "For the chance that it does, use smc.first_passage(...).missing_mass."
        )


def _grown(window: Window, occupation: np.ndarray, escape: float, tol: float) -> Window:
    try:
        return window.grown(occupation, tol)
    except SizeLimitError as limit:
        raise SizeLimitError(
            f"a probability of {escape:.1e} leaves {window.size:,} states before it comes to a "
            f"closed class. Give a larger tol, or use smc.hitting_probabilities. {limit}"
        ) from None


def _of_window(
    chain: Any, start: Start, window: Window, rates: Any, escape: float
) -> WindowDistribution:
    generator = rates - sp.diags_array(rates.sum(axis=1))
    finite = FiniteChain(generator, time="continuous")
    limit = finite_long_run(finite, np.append(start.vector(window), 0))
    return result_class(window.space)(
        chain=chain,
        time=math.inf,
        error_bound=limit.error_bound + 2 * escape,
        truncation_error=escape,
        method=limit.method,
        _layout=Layout(chain, window.labels, window.levels),
        _vector=limit.pi[:-1] / limit.pi[:-1].sum(),
        _left_out=escape,
        _assumptions=(_AVERAGE,) * (chain.time == "discrete"),
        _again=partial(infinite_long_run, chain, start),
    )


def _of_stationary(chain: Any, limit: StateDistribution, tol: float) -> WindowDistribution:
    space, kept, diagnostics = space_of(chain), limit._kept(tol), limit.diagnostics
    levels = space.levels(space.numbers(kept.labels))
    return result_class(space)(
        chain=chain,
        time=math.inf,
        error_bound=diagnostics.error_estimate + 2 * kept.left_out,
        truncation_error=kept.left_out,
        method=diagnostics.method,
        _layout=Layout(chain, kept.labels, levels),
        _vector=kept.probabilities / kept.probabilities.sum(),
        _left_out=kept.left_out,
        _assumptions=diagnostics.assumptions + (_AVERAGE,) * (chain.time == "discrete"),
        _again=partial(_of_stationary, chain, limit),
    )
