"""The public calls: structure first, then a method on each closed class."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from smc._core.arguments import require_choice
from smc._core.graphs import members as members_of
from smc._kernels.finite import row_times_matrix
from smc._types import Array, Callback, Indices, Sparse
from smc.chains import FiniteChain
from smc.errors import ConvergenceError, NotErgodicError, SizeLimitError
from smc.finite._answer import ASKED_FOR, Answer, band_answer, direct_answer
from smc.finite._direct.banded import banded_gth_as_given
from smc.finite._direct.gth import MAX_DIRECT_FLOPS, dense_gth
from smc.finite._distribution import FiniteDistribution
from smc.finite._iterative.partition import Partition
from smc.finite._jumps import JumpChain, permuted
from smc.finite._long_run import class_probabilities
from smc.finite._methods import run
from smc.finite._options import Options, checked_options
from smc.finite._start import start_weights

# Classes times states: each distribution has an entry for every state.
MAX_CLASS_ENTRIES = 10**9

# A dense matrix past this size, with less than this share of it filled, is treated as sparse.
_SMALL, _SPARSE_SHARE = 400, 0.01


def stationary(
    chain: FiniteChain,
    method: str = "auto",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    omega: float | str | None = None,
    partition: Partition | None = None,
    start: Any = None,
    smoother: str | None = None,
    splitting: Any = None,
    callback: Callback | None = None,
) -> FiniteDistribution:
    """The distribution with π Q = 0, or π P = π, of a finite chain.

    With several closed classes there are many, and `start` selects the long run from there.
    A method ignores the options that it has no use for.

    Parameters
    ----------
    chain : FiniteChain
    method : str
        One of `smc.finite.METHODS`. ``"auto"`` takes accelerated sweeps where the chain mixes
        fast, GTH where elimination fills in little, and multilevel aggregation elsewhere.
    tol : float, default 1e-11
        Bound on the estimated relative error of each probability above 1e-250. Where
        rounding ends all progress first, up to 100 times as much, but at most 1e-9, is accepted.
    max_iter : int, optional
        Limit on sweeps, aggregation steps, cycles or restarts.
    omega : float or "auto", optional
        Relaxation factor, between 0 and 2. By default SOR and block SOR search for one, and the
        power and Jacobi methods take 0.9.
    partition : array_like, list of lists, or callable, optional
        The blocks of ``"lu"``, ``"block-sor"`` and ``"iad"``: a block number for each state, a
        list of index lists, or a function of the state's label. By default they are found.
    start : array_like, dict, state or FiniteDistribution, optional
        The first iterate. With several closed classes it is also the distribution at time 0, and
        the result is the long-run share of time in each state. States go by label.
    smoother : str, default "block-sor"
        What ``"iad"`` runs between aggregations: a method from ``"power"`` to ``"block-sor"``.
    splitting : (n, n) array_like or sparse matrix, optional
        Makes block SOR an R-regular splitting. These nonnegative rates, and a diagonal that is
        added to both sides, act on the previous iterate.
    callback : callable, optional
        Called as ``callback(iteration, error)`` after each iteration.

    Returns
    -------
    FiniteDistribution

    Raises
    ------
    NotErgodicError
        If there are several closed classes and no `start`; see `stationary_by_class`.
    ConvergenceError
        If an iterative method cannot bring its error below `tol`.

    Notes
    -----
    The closed class is found from the graph. Every method then works on its jump chain, from the
    entries off the diagonal alone. ``"gth"`` takes 2 n³ / 3 flops on a dense matrix, and 2 n p q
    on a band with p diagonals below and q above.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, sections 4 and 5.

    Examples
    --------
    >>> import smc
    >>> chain = smc.FiniteChain([[-2, 2, 0], [1, -3, 2], [0, 2, -2]])
    >>> smc.finite.stationary(chain).pi
    array([0.2, 0.4, 0.4])
    >>> smc.finite.stationary(chain, "sor", omega=1.1).pi.round(10)
    array([0.2, 0.4, 0.4])
    """
    options = checked_options(
        chain,
        method,
        tol=tol,
        max_iter=max_iter,
        omega=omega,
        partition=partition,
        start=start,
        smoother=smoother,
        splitting=splitting,
        callback=callback,
    )
    if not isinstance(chain._matrix, np.ndarray):
        if options.method in ("auto", "gth"):
            pi = banded_gth_as_given(chain._matrix)
            if pi is not None:
                return _distribution(chain, band_answer(pi, options.method))
        if chain.states > 1 and (jumps := JumpChain(chain._matrix)).is_irreducible():
            return _distribution(chain, run(jumps, options))
    class_of, closed = chain._classes
    recurrent = np.flatnonzero(closed[class_of]).astype(np.int32)
    if closed.sum() == 1:
        return _on_class(chain, recurrent, options, None)
    if start is not None:
        weights = start_weights(chain, start)
        return _long_run(chain, weights / weights.max(), options)
    first = recurrent[0]
    second = recurrent[np.argmax(class_of[recurrent] != class_of[first])]
    raise NotErgodicError(
        f"the chain has {closed.sum()} closed classes and so no unique stationary distribution: "
        f"{_named(chain, first)} and {_named(chain, second)} never reach each other. Give start= "
        "for the long run from there; smc.finite.stationary_by_class gives one distribution for "
        "each class"
    )


def stationary_by_class(
    chain: FiniteChain, method: str = "auto", **options: Any
) -> list[FiniteDistribution]:
    """One distribution for each of ``chain.closed_classes``, with zeros outside the class.

    Every stationary distribution is a mixture of these.

    Parameters
    ----------
    chain : FiniteChain
    method : str
        As for `stationary`.
    **options
        Those of `stationary`.

    Returns
    -------
    list of FiniteDistribution

    Examples
    --------
    >>> import smc
    >>> ruin = smc.FiniteChain([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]])
    >>> [each.pi.tolist() for each in smc.finite.stationary_by_class(ruin)]
    [[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
    """
    for name in options:
        require_choice("an option", name, list(inspect.signature(stationary).parameters)[2:])
    checked = checked_options(chain, method, **options)
    count = int(chain._classes[1].sum())
    if count * chain.states > MAX_CLASS_ENTRIES:
        raise SizeLimitError(
            f"{count:,} distributions of {chain.states:,} states are past the limit of "
            f"{MAX_CLASS_ENTRIES:,} entries; make a chain of each of chain.closed_classes you need"
        )
    rates = chain._rates() if count > 1 else None
    return [_on_class(chain, members, checked, rates) for members in chain.closed_classes]


def _named(chain: FiniteChain, state: int) -> str:
    if chain.labels is None:
        return f"state {state}"
    return f"state {state} ({chain.labels[state]!r})"


def _dense_answer(chain: FiniteChain, members: Indices, options: Options) -> Answer | None:
    """GTH on a dense matrix as it stands, or None if that does not apply or underflows."""
    matrix, size = chain._matrix, len(members)
    if not (isinstance(matrix, np.ndarray) and options.method in ("auto", "gth")):
        return None
    if size < chain.states:
        matrix = matrix[np.ix_(members, members)]
    # A sample of the rows tells a dense matrix from a sparse one.
    sample = matrix[:: max(size // 64, 1)]
    if size > _SMALL and np.count_nonzero(sample) < _SPARSE_SHARE * sample.size:
        return None
    if size**3 > 1.5 * MAX_DIRECT_FLOPS:
        return None
    pi = dense_gth(matrix, chain._exit_rates[members])
    reason = "the matrix is small or dense" if options.method == "auto" else ASKED_FOR
    return None if pi is None else direct_answer(pi, "gth", reason)


def _answer(chain: FiniteChain, members: Indices, options: Options, rates: Sparse | None) -> Answer:
    if len(members) == 1:
        name = "gth" if options.method == "auto" else options.method
        return direct_answer(np.ones(1), name, "the closed class is a single state")
    if (answer := _dense_answer(chain, members, options)) is not None:
        return answer
    rates = chain._rates() if rates is None else rates
    if len(members) < chain.states:
        rates, options = permuted(rates, members), options.on(members)
    return run(JumpChain(rates), options)


def _on_class(
    chain: FiniteChain, members: Indices, options: Options, rates: Sparse | None
) -> FiniteDistribution:
    def on_all_states(values: Array) -> Array:
        vector = np.zeros(chain.states)
        vector[members] = values
        return vector

    try:
        answer = _answer(chain, members, options, rates)
    except ConvergenceError as error:
        if error.iterate is not None:
            error.iterate = on_all_states(error.iterate)
        raise
    return _distribution(chain, answer._replace(pi=on_all_states(answer.pi)))


def _long_run(chain: FiniteChain, start: Array, options: Options) -> FiniteDistribution:
    """The mixture of the closed classes' distributions, each with the chance of ending there."""
    (class_of, _), rates = chain._classes, chain._rates()
    weights, method, error = class_probabilities(chain, rates, start / start.sum())
    pi, options = weights[class_of], replace(options, start=None)
    answers = []
    to_solve = (weights > 0) & (np.bincount(class_of) > 1)
    for members in members_of(class_of, to_solve) if to_solve.any() else ():
        answer = _answer(chain, members, options, rates)
        pi[members] *= answer.pi
        answers.append(answer)
    reason = "it is the long run from the start, among several closed classes"
    least_accurate = max(
        answers, key=lambda each: each.error_estimate, default=direct_answer(pi, method, reason, 0)
    )
    error += least_accurate.error_estimate
    return _distribution(chain, least_accurate._replace(pi=pi, reason=reason, error_estimate=error))


def _distribution(chain: FiniteChain, answer: Answer) -> FiniteDistribution:
    pi, matrix = answer.pi, chain._matrix
    change = pi @ matrix if isinstance(matrix, np.ndarray) else row_times_matrix(pi, matrix)
    if chain.time == "discrete":
        change -= pi
    elif fastest := chain._exit_rates.max():
        change /= fastest
    return FiniteDistribution(
        chain=chain,
        pi=pi,
        residual=float(np.abs(change).sum()),
        method=answer.method,
        error_estimate=answer.error_estimate,
        reason=answer.reason,
        trace=answer.trace,
    )
