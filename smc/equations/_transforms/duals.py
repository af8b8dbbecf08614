"""The forms of a chain's equation: as it stands, reversed in time, and tilted."""

from dataclasses import replace

import numpy as np

from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.chains import GIM1, QBD
from smc.chains._phase_process import Walk
from smc.chains._skip_free import SkipFree
from smc.equations._equation import Form, equation_of
from smc.equations._quadratic import g_from_r, r_from_g
from smc.errors import InvalidOptionError

# Diagonal scalings wider than this would push entries that matter towards underflow.
WIDEST_SCALING = 1e90
# Transient phases weighted this faintly disturb the others' row sums far below rounding.
FAINT = 2.0**-130


def own_form(chain: SkipFree) -> Form:
    """The form that answers are judged on: G's own equation, or the Ramaswami dual for R."""
    walk = chain._walk
    if isinstance(chain, GIM1):
        return _reversed(chain.blocks, walk, faint=True, plain=not has_dual(walk))
    drifts = [group.drift for group in walk.classes]
    return Form(
        equation_of(chain.blocks, walk.leak, _clock(walk), drifts, walk.alpha, walk.irreducible)
    )


def has_dual(walk: Walk) -> bool:
    """Whether the stationary phases are close enough in size to scale a matrix by."""
    return all(walk.alpha[group.phases].min() > 1 / WIDEST_SCALING for group in walk.classes)


def dual_form(chain: SkipFree, own: Form, dual: str, subtraction_free: bool) -> Form:
    """The named dual. Only a `subtraction_free` method keeps faint entries accurate."""
    walk = chain._walk
    if dual in ("bright", "both"):
        return tilted(own)
    if dual == "none":
        return _reversed(chain.blocks, walk, plain=True) if isinstance(chain, GIM1) else own
    if not isinstance(chain, GIM1 | QBD):
        raise InvalidOptionError(
            "the Ramaswami dual of an M/G/1 chain is of GI/M/1 type, which is itself solved "
            "through a dual. Use dual='none', or 'both', which leads back to M/G/1 type."
        )
    if not has_dual(walk):
        raise InvalidOptionError(
            f"the stationary probabilities of the phases span more than {WIDEST_SCALING:.0e}, "
            "too much to scale a dual by. Use dual='none'."
        )
    if isinstance(chain, GIM1):
        suits = walk.irreducible or subtraction_free
        return own if suits else _reversed(chain.blocks, walk)
    # The dual of a QBD gives R for the scaled rows of `own`, from which G follows.
    equation, scaling = own.equation, own.equation.scales[:, None] / own.equation.scales
    dual_of_r = _reversed(chain.blocks[::-1], walk, faint=subtraction_free)
    return Form(
        dual_of_r.equation,
        lambda x: g_from_r(equation, dual_of_r.to_answer(x) * scaling),
        lambda g: dual_of_r.from_answer(r_from_g(equation, g) / scaling),
    )


def _clock(walk: Walk) -> float:
    return 1.0 if walk.time == "discrete" else float(walk.outflow.max())


def _reversed(blocks: Array, walk: Walk, faint: bool = False, plain: bool = False) -> Form:
    """D^-1 C_k' D for the sum of R^k C_k = 0, with D from the stationary phases, or `plain`."""
    leak = np.zeros(blocks.shape[1])
    if plain:
        weights = leak + 1
        rates = blocks.sum(0)
        np.fill_diagonal(rates, 0)
        leak = walk.leak + rates.sum(1) - rates.sum(0)
    elif walk.irreducible:
        weights = walk.alpha
    else:
        weights, leak = _weights_with_transient_phases(blocks.sum(0), walk, faint)
    ratios = weights / weights[:, None]
    dual = np.multiply(blocks.transpose(0, 2, 1), ratios, order="C")
    drifts = [-group.drift for group in walk.classes]
    alpha = None if walk.leak.any() else weights
    equation = equation_of(dual, leak, _clock(walk), drifts, alpha, walk.irreducible and not plain)

    def transpose(matrix: Array) -> Array:
        return np.multiply(matrix.T, ratios, order="C")

    return Form(equation, transpose, transpose)


def _weights_with_transient_phases(rates: Array, walk: Walk, faint: bool) -> tuple[Array, Array]:
    """Positive weights that extend the stationary ones, and the leak of the dual that they give.

    A transient phase is weighted by the time spent in it, from one start in each such phase.
    """
    weights, leak = walk.alpha.copy(), np.zeros(len(rates))
    transient = weights == 0
    if not transient.any():
        return weights, leak
    exits = rates[np.ix_(transient, ~transient)]
    sojourn = gth_inverse(rates[np.ix_(transient, transient)], walk.leak[transient] + exits.sum(1))
    if sojourn is None or not sojourn.max() < 1e300:
        raise InvalidOptionError(
            "the transient phases are left too slowly for floating point. Remove them."
        )
    times = sojourn.sum(0)
    leak[transient] = 1 / times
    if faint and walk.classes:
        weights[transient] = times * (FAINT * (weights * walk.outflow)[~transient].min())
    else:
        weights[transient] = times / times.max()
        leak[~transient] = -(weights[transient] @ exits) / weights[~transient]
    return weights, leak


def tilted(form: Form) -> Form:
    """z^(k - 1) V^-1 C_k V at the root z other than 1, which reverses the drift."""
    equation = form.equation
    if not equation.irreducible:
        raise InvalidOptionError(
            "the Bright dual needs phases that all communicate, in blocks that lose no mass. "
            "Use dual='auto'."
        )
    if equation.drifts == [0]:
        return form
    root = equation.inner if equation.drifts_up else equation.outer
    if root.right is None or root.left is None or root.right.min() * WIDEST_SCALING < 1:
        raise InvalidOptionError(
            "the Bright dual needs a second root near 1, with a positive eigenvector, and this "
            "chain has none. Use dual='auto'."
        )
    ratios = root.right / root.right[:, None]
    half_powers = np.exp(root.log / 2 * (np.arange(len(equation.blocks)) - 1))[:, None, None]
    rates = equation.blocks * half_powers
    rates *= half_powers * ratios
    drifts, alpha = [-equation.drifts[0]], root.left * root.right
    result = equation_of(rates, np.zeros(equation.size), equation.clock, drifts, alpha, True)
    result = replace(result, scales=result.scales * equation.scales)
    scaling = ratios / root.value
    return form.then(result, lambda x: x / scaling, lambda x: x * scaling)
