"""What a family returns, and how its cases are drawn."""

import zlib
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from flint import ctx
from scipy import sparse

import smc
from tests.corpus import precise
from tests.truncation import direct

FAMILIES = {}


def family(build=None, *, quick=(0,), cases=None):
    """Register `build(pick)`, which returns a `Levels`, a `Tree`, a `Finite` or a `Checked`.

    The quick test runs the members numbered in `quick`. `make corpus` runs the first `cases`.
    """
    if build is None:
        return partial(family, quick=quick, cases=cases)
    file = FAMILIES.get(build.__name__, build).__code__.co_filename
    assert file == build.__code__.co_filename, f"{file} also has a family {build.__name__}"
    build.quick, build.cases = quick, cases
    FAMILIES[build.__name__] = build
    return build


@dataclass
class Checked:
    """A model of any kind. `run(report)` solves it, and gives the `Report` each comparison."""

    run: object
    kind = "Checked"

    def truth(self):
        return {}


class Case:
    """Member `number` of a family. Consecutive members go through all values of each parameter."""

    def __init__(self, name, number):
        self.family, self.number, self.parameters = name, number, {}
        self.rng = np.random.default_rng([zlib.crc32(name.encode()), number])
        self.model = FAMILIES[name](self)

    def __call__(self, **choices):
        [(name, values)] = choices.items()
        turn, place = divmod(self.number, len(values))
        order = np.random.default_rng([zlib.crc32((self.family + name).encode()), turn])
        self.parameters[name] = values[order.permutation(len(values))[place]]
        return self.parameters[name]

    def __str__(self):
        parameters = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"{self.family}:{self.number} ({parameters})"


def completed(local, leaving, time="continuous"):
    """`local`, with the diagonal that the rates of `leaving` it imply."""
    local = local - np.diag(local.diagonal())
    return local + np.diag((time == "discrete") - local.sum(1) - leaving)


@dataclass
class Levels:
    """A chain by its `moves`: change of level -> rates. The diagonal of moves[0] is not read.

    Level 0 reflects, unless `empty` gives its moves. `known` holds closed forms, which then are
    all the truth there is.
    """

    moves: dict
    empty: dict | None = None
    time: str = "continuous"
    digits: int = 70
    known: dict = field(default_factory=dict)

    def __post_init__(self):
        fastest = 1.25 * sum(self.moves.values()).sum(1).max() if self.time == "discrete" else 1
        self.moves = {change: block / fastest for change, block in self.moves.items()}
        self.moves[0] = self.moves[0] - np.diag(self.moves[0].diagonal())

    @property
    def kind(self):
        fall, rise = -min(self.moves), max(self.moves)
        if fall == 1:
            return "QBD" if rise == 1 else "MG1"
        return "GIM1" if rise == 1 else "NonSkipFree"

    def _stack(self, moves, lowest):
        blocks = np.array([moves.get(k, 0 * moves[0]) for k in range(lowest, max(moves) + 1)])
        leaving = sum(block.sum(1) for change, block in moves.items() if change)
        blocks[-lowest] = completed(moves[0], leaving, self.time)
        return blocks

    def chain(self):
        blocks, boundary = self._stack(self.moves, min(self.moves)), {}
        if self.empty is not None:
            local, *up = self._stack(self.empty, 0)
            boundary = {"boundary_local": local, "boundary_up": up if len(up) > 1 else up[0]}
        if self.kind == "QBD":
            return smc.QBD(*blocks, **boundary)
        if self.kind == "MG1":
            return smc.MG1(blocks, **boundary)
        if self.kind == "GIM1":
            return smc.GIM1(blocks[::-1])
        return smc.NonSkipFree(blocks, -min(self.moves))

    def truth(self):
        if self.known:
            return self.known
        with ctx.workdps(self.digits):
            if self.kind == "GIM1":
                return precise.rate_answers(self.moves, load_of(self.moves) < 1)
            return precise.passage_answers(self.moves, self.empty, load_of(self.moves) < 1)


def load_of(moves):
    """The mean rise over the mean fall. Phase 0 must be reached from every phase."""
    alpha = direct(sum(moves.values()))
    flows = np.array([change * alpha @ block.sum(1) for change, block in moves.items()])
    return flows[flows > 0].sum() / -flows[flows < 0].sum()


def at_load(moves, load):
    """`moves`, with some of the rises or falls turned into local moves to give this load."""
    excess, moves = load_of(moves) / load, dict(moves)
    side, share = (1, 1 / excess) if excess > 1 else (-1, excess)
    for change in [change for change in moves if change * side > 0]:
        moves[0] = moves[0] + (1 - share) * moves[change]
        moves[change] = share * moves[change]
    return moves


@dataclass
class Tree:
    """A tree-like chain in continuous time. The diagonals of `local` and `root` are not read."""

    local: np.ndarray
    up: np.ndarray
    down: np.ndarray
    root: np.ndarray | None = None
    digits: int = 70
    kind = "TreeLike"

    def chain(self):
        climbs = self.up.sum((0, 2))
        local = completed(self.local, climbs + self.down[0].sum(1))
        root = None if self.root is None else completed(self.root, climbs)
        return smc.TreeLike(local, self.up, self.down, root=root, time="continuous")

    def truth(self):
        with ctx.workdps(self.digits):
            return precise.tree_answers(self.local, self.up, self.down, self.root)


@dataclass
class Finite:
    """A finite chain by its rates between different states. `known()` gives a closed form."""

    rates: object
    known: object = None
    kind = "FiniteChain"
    digits = 280  # nothing is subtracted, so tiny probabilities need no further precision

    def chain(self):
        rates = sparse.csr_array(self.rates)
        return smc.FiniteChain(rates - sparse.diags_array(rates.sum(1)), time="continuous")

    def truth(self):
        with ctx.workdps(40):
            if self.known:
                return {"pi": self.known()}
            return {"pi": precise.sparse_gth(sparse.csr_array(self.rates))}
