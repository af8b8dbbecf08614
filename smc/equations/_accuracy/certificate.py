"""How far an answer is from the minimal nonnegative solution, found without trusting its method."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._kernels.accuracy import (
    ErrorBound,
    envelope,
    extended_residual,
    extended_row_sums,
    mixing,
)
from smc._kernels.linalg import Monitor, Outcome, largest_ratio
from smc.chains._checks import EPS
from smc.equations._accuracy.thresholds import ENTRY_ERROR, LARGE_ENTRY, NOISE_RESIDUAL, small_bound
from smc.equations._policy import SAFEST
from smc.equations._problem import Problem
from smc.equations._settings import DEFAULTS
from smc.equations._transforms.duals import tilted
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._skip_free import SkipFree
    from smc.equations._equation import Equation, TransformedEquation
    from smc.equations._methods.extended_newton import Iterate, Residual

# The root 1, or one with a logarithm up to this, is taken out of a bound that is too large.
NEAR_ONE = 0.05
# Newton's method gets this many steps to correct an answer, and this many for its small entries.
CORRECTING_STEPS, ENTRYWISE_STEPS = 10, 40
# An answer with row sums this near 1 is scaled before it is corrected, if G is stochastic.
ROUGHLY_STOCHASTIC = 1e-6
# A chain counts as null recurrent if its drift is within this share of the moves that cancel.
NULL_DRIFT = 16 * EPS
# For a comparison, the rates upwards change by between one and two times this share.
NUDGE = 32 * EPS


class Certificate(NamedTuple):
    """An answer, with a bound on the norm of its error and what finding that gave besides.

    The norm is the largest row sum for G, and the largest column sum for R.
    """

    answer: Array
    error: float
    norm: float
    residual: Array  # absolute values, in the original equation
    residuals: Array  # their row sums
    returns: Array  # U - C_1
    losses: Array  # minus the row sums of U
    entry_residual: float  # the largest residual of an entry, relative to that entry
    entry_error: float  # an estimate of the same for the error

    @property
    def relative_error(self) -> float:
        return self.error / self.norm if self.norm else self.error


class Certifier:
    """Judges answers to the `original` equation of a chain, in three ways of rising cost."""

    def __init__(self, chain: SkipFree, original: TransformedEquation) -> None:
        self.chain, self.original, self.equation = chain, original, original.equation

    # Bounds to first order.

    def bounded(self, answer: Array) -> Certificate:
        """Bound the error roughly, and more sharply while the bound is not small."""
        equation = self.equation
        answer = np.maximum(answer, 0.0)
        x, units = self.original.from_answer(answer), self.units
        norm = self.norm(answer)
        small = small_bound(len(x)) * norm
        rate, weights = self._powers(x)
        problem = equation.blocks, equation.row_defect, x, equation.stochastic
        bound = ErrorBound(*problem, rate, weights, self.outflow)
        error = largest_ratio(bound.rows, units) if rate < math.inf else math.inf
        entry_error = bound.entry_error

        if not error <= small and np.isfinite(x).all():
            if rate < math.inf and self.has_rates:
                bound.sharpen()
                error, entry_error = largest_ratio(bound.rows, units), bound.entry_error
            if not error <= small and (deflation := self._deflation(x)):
                rate, weights, along_root = deflation
                rest = ErrorBound(*problem, rate, weights, self.outflow)
                if self.has_rates and not largest_ratio(rest.rows + along_root, units) <= small:
                    rest.sharpen()
                error = min(error, largest_ratio(rest.rows + along_root, units))
                entry_error = min(entry_error, rest.entry_error + largest_ratio(along_root, units))
        return Certificate(
            answer,
            error,
            norm if norm < math.inf else 1.0,
            bound.residual,
            bound.residuals,
            bound.returns,
            bound.losses,
            bound.entry_residual,
            entry_error,
        )

    def _powers(self, x: Array) -> tuple[float, Array | None]:
        """A rate between the roots, and weights w with X^j units <= rate^j w. Or infinity."""
        equation, units = self.equation, self.units
        inner = 1.0 if equation.stochastic else equation.inner.value
        if units is None and not inner < 1:
            return 1.0, None
        if inner < 1:
            rate = inner + (1 - inner) / 8
        else:
            rate = math.exp(min(equation.outer.log, 1) / 8) if equation.outer.log > 0 else 1.0
        weights = envelope(x, np.ones(len(x)) if units is None else units, rate)
        return (math.inf, None) if weights is None else (rate, weights)

    def _deflation(self, x: Array) -> tuple[float, Array, Array] | None:
        """A rate and weights for the powers of X but for one eigenvector; and the error along it.

        That eigenvector is known beforehand, so the error along it is measured and not bounded.
        This is what keeps the estimate small at loads near 1.
        """
        root = self.equation.inner
        vector = root.right
        if vector is None or not root.log >= -NEAR_ONE or len(self.equation.drifts) > 1:
            return None
        if not vector.min() > 1e-150:
            return None
        stochastic = x * (vector / (root.value * vector[:, None]))
        mixed = mixing(stochastic, (1 if self.units is None else self.units) / vector)
        if mixed is None:
            return None
        rate, weights, spread = mixed
        rounding = (4 + math.sqrt(len(x))) * EPS + 2 * self.imbalance
        along_root = np.abs(x @ vector - root.value * vector) + rounding * vector
        if self.equation.drifts == [0]:
            # A drift that was rounded to zero may be slightly upwards, and then G loses mass.
            along_root, weights = along_root + 2 * NULL_DRIFT * vector, 4 * weights
        elif root.log == 0:
            # The root is exact, and with it goes the second solution for which bounds are doubled.
            weights = weights / 2
        return root.value * rate, weights * vector, 2 * spread * along_root

    def confirms_entries(self, certificate: Certificate) -> bool:
        """Whether the certificate shows each entry to be accurate for its own size."""
        if certificate.entry_error <= ENTRY_ERROR:
            return True
        # That estimate has every residual amplified in full, which rounding noise is not.
        x = self.original.from_answer(certificate.answer)
        is_close = certificate.relative_error <= small_bound(len(x))
        is_noise = is_close and certificate.entry_residual <= NOISE_RESIDUAL
        return bool(is_noise and x.min() >= LARGE_ENTRY * x.mean())

    # Newton's method, with residuals in extended precision.

    def corrected(self, answer: Array, entrywise: bool = False) -> tuple[Certificate, int] | None:
        """A better answer with its measured error, and the steps that it took. None on failure."""
        monitor = Monitor()
        # The dual's rounded rates would give other row sums than those that R needs.
        stochastic = self.equation.stochastic and self.units is None
        residual = self.extended_residual()
        iterate = self._newton(self.original, residual, answer, stochastic, entrywise, monitor)
        if iterate is None and not stochastic:
            iterate = self._newton_near_load_one(answer, entrywise, monitor)
        return None if iterate is None else (self._measured(iterate), monitor.count)

    def _newton(
        self,
        transformed: TransformedEquation,
        residual: Residual,
        answer: Array,
        stochastic: bool,
        entrywise: bool,
        monitor: Monitor,
    ) -> Iterate | None:
        from smc.equations._methods.extended_newton import Iterate, newton_from

        def error_of(iterate: Iterate) -> float:
            norm = self.norm(transformed.to_answer(iterate.x))
            return self.size(transformed.to_answer(iterate.errors)) / (norm or 1)

        x = transformed.from_answer(answer)
        if stochastic and np.abs(1 - x.sum(1)).max() < ROUGHLY_STOCHASTIC:
            x = x / x.sum(1, keepdims=True)
        iterate, outcome = newton_from(
            x,
            transformed.equation,
            residual,
            stochastic=stochastic,
            error_of=Iterate.entry_error if entrywise else error_of,
            limit=ENTRYWISE_STEPS if entrywise else CORRECTING_STEPS,
            monitor=monitor,
        )
        return iterate if outcome == Outcome.CONVERGED else None

    def _newton_near_load_one(
        self, answer: Array, entrywise: bool, monitor: Monitor
    ) -> Iterate | None:
        """Solve a dual whose G is stochastic, where the root 1 can be taken out.

        Its rates are rounded, so a second run with nudged rates shows what that does.
        """
        from smc.equations._methods.extended_newton import Iterate, residual_of

        if not self.equation.irreducible:
            return None
        runs = []
        for equation in (self.equation, self._nudged()):
            dual = self.original._replace(equation=equation)
            try:
                dual = tilted(dual) if equation.drifts_up else dual
            except InvalidOptionError:
                return None
            run = self._newton(dual, residual_of(dual.equation), answer, True, entrywise, monitor)
            if run is None:
                return None
            answer = dual.to_answer(run.x)
            runs.append(Iterate(*(self.original.from_answer(dual.to_answer(a)) for a in run)))
        first, second = runs
        sensitivity = 4 * np.abs(first.x - second.x) + 2 * (NUDGE + self.imbalance) * first.x
        return Iterate(first.x, first.errors + sensitivity)

    def _measured(self, iterate: Iterate) -> Certificate:
        equation, x = self.equation, iterate.x
        bound = ErrorBound(
            equation.blocks, equation.row_defect, x, equation.stochastic, 1.0, None, self.outflow
        )
        answer = self.original.to_answer(x)
        return Certificate(
            answer,
            self.size(self.original.to_answer(iterate.errors)),
            self.norm(answer),
            bound.residual,
            bound.residuals,
            bound.returns,
            bound.losses,
            bound.entry_residual,
            iterate.entry_error(),
        )

    # A second run.

    def compared(self, certificate: Certificate) -> Certificate:
        """Estimate the error from the distance to an answer by subtraction-free cyclic reduction.

        This serves at any coupling of the phases. The second run has its rates upwards changed by
        far more than rounding does, so the distance also shows how sensitive the answer is.
        """
        result = SAFEST.run(Problem(self._nudged(), DEFAULTS._replace(gth=True), Monitor()))
        distance = self.size(np.abs(self.original.to_answer(result.x) - certificate.answer))
        error = 4 * distance + 2 * (NUDGE + self.imbalance) * certificate.norm
        if result.outcome != Outcome.CONVERGED or not error < certificate.error:
            return certificate
        return certificate._replace(error=error)

    def _nudged(self) -> Equation:
        """The equation with slightly other rates upwards, and with all rates rounded anew."""
        equation = self.equation
        rows, shares = 1 + np.random.default_rng(0).random((2, equation.size))
        blocks = equation.blocks * rows[:, None]
        # Away from zero drift, so that the chain stays of its kind.
        blocks[2:] *= 1 + (NUDGE if equation.drifts_up else -NUDGE) * shares[:, None]
        alpha = None if equation.alpha is None else equation.alpha / rows
        return replace(equation, blocks=blocks, row_defect=equation.row_defect * rows, alpha=alpha)

    # What differs for the R of a GI/M/1 chain.

    units: Array | None = None  # the error's norm is the largest |error| units / units
    outflow: Array | None = None  # minus the diagonal of C_1, where the blocks do not imply it
    imbalance = 0.0  # how far that is from the implied one
    has_rates = True  # whether no row defect is negative, so that inverses subtract nothing

    def size(self, matrix: Array) -> float:
        """The norm of a nonnegative matrix."""
        return largest_ratio(matrix.sum(1))

    def norm(self, answer: Array) -> float:
        return 1.0 if self.equation.stochastic else self.size(answer)

    def extended_residual(self) -> Residual:
        from smc.equations._methods.extended_newton import residual_of

        return residual_of(self.equation)


class RateCertifier(Certifier):
    """Judges R. The equation is that of a dual, X_ji = R_ij d_i / d_j, whose rates are rounded.

    So the diagonal comes from the chain's own blocks, as does all of an extended residual.
    """

    def __init__(self, chain: SkipFree, original: TransformedEquation) -> None:
        super().__init__(chain, original)
        equation = self.equation
        self.units = original.from_answer(np.ones_like(equation.blocks[0]))[:, 0].copy()
        high, low = extended_row_sums(chain.blocks, chain._phase_process.row_defect, local=1)
        self.outflow_parts = high * equation.scales, low * equation.scales
        self.outflow = (high + low) * equation.scales

    @cached_property
    def imbalance(self) -> float:  # type: ignore[override]
        return float(np.abs(1 + self.equation.blocks[1].diagonal() / self.outflow).max())

    @cached_property
    def has_rates(self) -> bool:  # type: ignore[override]
        return bool(self.equation.row_defect.min() >= 0)

    def size(self, matrix: Array) -> float:
        return largest_ratio(matrix.sum(0))

    def norm(self, answer: Array) -> float:
        return self.size(answer)

    def extended_residual(self) -> Residual:
        original, scales = self.original, self.equation.scales
        blocks = np.multiply(self.chain.blocks.transpose(0, 2, 1), scales[:, None], order="C")

        def residual(x: Array, x_low: Array) -> Array:
            # The transpose of the sum of R^k C_k is a polynomial in the transpose of R.
            r, r_low = (original.to_answer(part).T.copy() for part in (x, x_low))
            return original.from_answer(extended_residual(blocks, *self.outflow_parts, r, r_low).T)

        return residual
