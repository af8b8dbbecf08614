"""A chain's equation as it stands, reversed in time, and tilted."""

from dataclasses import replace

import numpy as np

from smc._kernels.linalg import gth_inverse, rescaled
from smc._types import Array
from smc.chains import GIM1, QBD
from smc.chains._phase_process import PhaseProcess
from smc.chains._skip_free import SkipFree
from smc.equations._equation import TransformedEquation, equation_of
from smc.equations._quadratic import g_from_r, r_from_g
from smc.errors import InvalidOptionError

# Diagonal scalings wider than this would push entries that matter towards underflow.
WIDEST_SCALING = 1e90
# Transient phases with this weight disturb the others' row sums far below rounding.
NEGLIGIBLE_WEIGHT = 2.0**-130


def original_equation(chain: SkipFree) -> TransformedEquation:
    """The equation that answers are judged on: that of G, or the Ramaswami dual for R."""
    process = chain._phase_process
    if isinstance(chain, GIM1):
        return _reversed(chain.blocks, process, negligible_weight=True, plain=not has_dual(process))
    drifts = [group.drift for group in process.classes]
    return TransformedEquation(
        equation_of(
            chain.blocks,
            process.row_defect,
            _uniformisation_rate(process),
            drifts,
            process.alpha,
            process.irreducible,
        )
    )


def has_dual(process: PhaseProcess) -> bool:
    """Whether the stationary phases are close enough in size to scale a matrix by."""
    return all(process.alpha[group.phases].min() > 1 / WIDEST_SCALING for group in process.classes)


def dual_equation(
    chain: SkipFree, original: TransformedEquation, dual: str, subtraction_free: bool
) -> TransformedEquation:
    """The named dual. Only a `subtraction_free` method keeps entries of negligible weight right."""
    process = chain._phase_process
    if dual in ("bright", "both"):
        return tilted(original)
    if dual == "none":
        return _reversed(chain.blocks, process, plain=True) if isinstance(chain, GIM1) else original
    if not isinstance(chain, GIM1 | QBD):
        raise InvalidOptionError(
            "the Ramaswami dual of an M/G/1 chain is of GI/M/1 type, which is itself solved "
            "through a dual. Use dual='none', or 'both', which leads back to M/G/1 type."
        )
    if not has_dual(process):
        raise InvalidOptionError(
            f"the stationary probabilities of the phases span more than {WIDEST_SCALING:.0e}, "
            "too much to scale a dual by. Use dual='none'."
        )
    if isinstance(chain, GIM1):
        suits = process.irreducible or subtraction_free
        return original if suits else _reversed(chain.blocks, process)
    # The dual of a QBD gives R for the scaled rows of `original`, from which G follows.
    equation = original.equation
    scaling = equation.scales[:, None] / equation.scales
    dual_of_r = _reversed(chain.blocks[::-1], process, negligible_weight=subtraction_free)
    return TransformedEquation(
        dual_of_r.equation,
        lambda x: g_from_r(equation, dual_of_r.to_answer(x) * scaling),
        lambda g: dual_of_r.from_answer(r_from_g(equation, g) / scaling),
    )


def _uniformisation_rate(process: PhaseProcess) -> float:
    return 1.0 if process.time == "discrete" else float(process.outflow.max())


def _reversed(
    blocks: Array, process: PhaseProcess, negligible_weight: bool = False, plain: bool = False
) -> TransformedEquation:
    """Ramaswami's dual of the sum of R^k C_k = 0.

    Notes
    -----
    The blocks D^-1 C_kᵀ D, with the stationary phases on the diagonal of D, are those of an M/G/1
    chain whose G is D^-1 Rᵀ D. With `plain`, D = I, and the row defects have either sign. It costs
    K m² operations.

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.
    """
    row_defect = np.zeros(blocks.shape[1])
    if plain:
        weights = row_defect + 1
        rates = blocks.sum(0)
        np.fill_diagonal(rates, 0)
        row_defect = process.row_defect + rates.sum(1) - rates.sum(0)
    elif process.irreducible:
        weights = process.alpha
    else:
        weights, row_defect = _weights_with_transient_phases(
            blocks.sum(0), process, negligible_weight
        )
    ratios = weights / weights[:, None]
    dual = rescaled(np.ascontiguousarray(blocks), ratios, transpose=True)
    drifts = [-group.drift for group in process.classes]
    alpha = None if process.row_defect.any() else weights
    equation = equation_of(
        dual,
        row_defect,
        _uniformisation_rate(process),
        drifts,
        alpha,
        process.irreducible and not plain,
    )

    def transpose(matrix: Array) -> Array:
        return np.multiply(matrix.T, ratios, order="C")

    return TransformedEquation(equation, transpose, transpose)


def _weights_with_transient_phases(
    rates: Array, process: PhaseProcess, negligible_weight: bool
) -> tuple[Array, Array]:
    """Positive weights that extend the stationary ones, and the row defect of their dual.

    A transient phase is weighted by the time spent in it, from one start in each such phase.
    """
    weights, row_defect = process.alpha.copy(), np.zeros(len(rates))
    transient = weights == 0
    if not transient.any():
        return weights, row_defect
    exits = rates[np.ix_(transient, ~transient)]
    fundamental = gth_inverse(
        rates[np.ix_(transient, transient)], process.row_defect[transient] + exits.sum(1)
    )
    if fundamental is None or not fundamental.max() < 1e300:
        raise InvalidOptionError(
            "the transient phases are left too slowly for floating point. Remove them."
        )
    times = fundamental.sum(0)
    row_defect[transient] = 1 / times
    if negligible_weight and process.classes:
        weights[transient] = times * (
            NEGLIGIBLE_WEIGHT * (weights * process.outflow)[~transient].min()
        )
    else:
        weights[transient] = times / times.max()
        row_defect[~transient] = -(weights[transient] @ exits) / weights[~transient]
    return weights, row_defect


def tilted(transformed: TransformedEquation) -> TransformedEquation:
    """The equation with its drift reversed, which is Bright's dual but for the transposition.

    Notes
    -----
    With C(z) v = 0 at the real root z next to 1, and V = diag(v), the blocks z^(k - 1) V^-1 C_k V
    are again those of a chain. Its G is V^-1 G V / z. It costs K m² operations, and the root.

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.
    """
    equation = transformed.equation
    if not equation.irreducible:
        raise InvalidOptionError(
            "the Bright dual needs phases that all communicate, in blocks that lose no mass. "
            "Use dual='auto'."
        )
    if equation.drifts == [0]:
        return transformed
    root = equation.inner if equation.drifts_up else equation.outer
    if root.right is None or root.left is None or root.right.min() * WIDEST_SCALING < 1:
        raise InvalidOptionError(
            "the Bright dual needs a second root near 1, with a positive eigenvector, and this "
            "chain has none. Use dual='auto'."
        )
    ratios = root.right / root.right[:, None]
    rates = rescaled(equation.blocks, ratios, root.log)
    drifts, alpha = [-equation.drifts[0]], root.left * root.right
    result = equation_of(
        rates, np.zeros(equation.size), equation.uniformisation_rate, drifts, alpha, True
    )
    result = replace(result, scales=result.scales * equation.scales)
    scaling = ratios / root.value
    return transformed.then(result, lambda x: x / scaling, lambda x: x * scaling)
