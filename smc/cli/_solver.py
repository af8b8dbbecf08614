"""The options that choose and steer a method, for every command that solves."""

import argparse
import inspect
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from smc import distribution, equations, finite
from smc._core.model import Model, QueueingModel
from smc._core.result import Result
from smc._registry import entry_of, imported, kind_of
from smc._types import Callback
from smc.chains import FiniteChain
from smc.cli._arguments import positive
from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import dense
from smc.formats._assembly.parts import parts_of
from smc.formats._source import Source

_SHARED = ("tol", "max_iter", "start")
_OF_LEVELS = ("shift", "dual", "gth", "max_roots", "pi_method")
_OF_FINITE = ("omega", "partition")
# After this many iterations, --verbose prints a line only now and then.
_EVERY_ITERATION, _SECONDS_BETWEEN = 1000, 0.5


def add_solver(parser: argparse.ArgumentParser) -> None:
    """The options of `smc.solve` and `smc.stationary`."""
    group = parser.add_argument_group("method")
    methods = f"{', '.join(equations.METHODS)}; for a finite chain {', '.join(finite.METHODS)}"
    group.add_argument("-m", "--method", help=methods)
    group.add_argument("--shift", choices=equations.SHIFTS)
    group.add_argument("--dual", choices=equations.DUALS)
    group.add_argument(
        "--gth", action="store_true", default=None, help="subtract nothing (diagonal adjustment)"
    )
    group.add_argument("--tol", type=float, help="stop at this error")
    group.add_argument("--max-iter", type=positive, metavar="N", help="the iteration limit")
    group.add_argument(
        "--max-roots", type=positive, metavar="N", help="the limit on interpolation points"
    )
    group.add_argument(
        "--start", metavar="FILE", help="the first iterate: a file, zero or identity"
    )
    group.add_argument(
        "--pi-method", choices=distribution.METHODS, help="the method for the levels of pi"
    )
    group.add_argument("--omega", type=float, help="the relaxation factor, for a finite chain")
    group.add_argument(
        "--partition", metavar="FILE", help="a block number for each state of a finite chain"
    )
    group.add_argument(
        "-v", "--verbose", action="store_true", help="show the iterations, on standard error"
    )


def steers(arguments: argparse.Namespace) -> bool:
    """Whether any option of the solver was given."""
    return any(
        getattr(arguments, n) is not None for n in ("method", *_SHARED, *_OF_LEVELS, *_OF_FINITE)
    )


def _own_options(model: Model) -> list[str]:
    """The options that the function which solves this model takes."""
    names = [*_SHARED, *_OF_LEVELS, *_OF_FINITE, "callback"]
    if isinstance(model, QueueingModel):
        return [name for name in names if name != "pi_method"]  # Its chain's solver checks them.
    entry = entry_of(model)
    if not entry.stationary:
        raise InvalidOptionError(
            f"the file holds a {type(model).__name__}, which has nothing to solve. Make it part of "
            "a Queue, or look at it with smc info."
        )
    function = equations.solve if entry.has_equation else imported(entry.stationary)
    taken = {*inspect.signature(function).parameters, *["pi_method"] * entry.has_equation}
    return [name for name in names if name in taken]


def solved(model: Model, arguments: argparse.Namespace, method: str | None = None) -> Result:
    """The `Solution` of a chain that has an equation; else its distribution, or its measures."""
    own = _own_options(model)
    given = {n: vars(arguments)[n] for n in (*_SHARED, *_OF_LEVELS, *_OF_FINITE)}
    options = {name: value for name, value in given.items() if value is not None}
    if unfit := [name for name in options if name not in own]:
        what = "a chain with levels" if unfit[0] in _OF_FINITE else f"a {kind_of(model)} chain"
        raise InvalidOptionError(
            f"--{unfit[0].replace('_', '-')} does not apply to {what}. Leave it out."
        )
    options.pop("pi_method", None)
    if "start" in options and options["start"] not in ("zero", "identity"):
        options["start"] = _start(options["start"], model, arguments.decimal)
    if "partition" in options:
        blocks = Source(options["partition"], wanted="arrays").take("vector")
        options["partition"] = (
            blocks.astype(int)
            if (abs(blocks) < 2**53).all() and (blocks % 1 == 0).all()
            else blocks
        )
    method = method or arguments.method or "auto"
    with _progress(arguments.verbose) as callback:
        if callback is not None and "callback" in own:
            options["callback"] = callback
        if isinstance(model, QueueingModel):
            return model.solve(method, **options)
        run: Callable[..., Result] = (
            equations.solve if entry_of(model).has_equation else distribution.stationary
        )
        return run(model, method, **options)


def saved_result(found: Source, arguments: argparse.Namespace) -> Result | None:
    """The result in the file, unless an option asks for another."""
    whole = found.contents.whole
    is_result = isinstance(whole, Result) and not isinstance(whole, Model)
    return whole if is_result and not (steers(arguments) or found.given) else None


def distribution_of(result: Result, arguments: argparse.Namespace) -> Result:
    """The distribution of a `Solution`. Any other result is its own answer."""
    if not isinstance(result, equations.Solution):
        return result
    return distribution.stationary(result, arguments.pi_method or "auto")


def _start(path: str, chain: Any, decimal: str | None) -> Any:
    found = Source(path, wanted="arrays", decimal=decimal)
    if isinstance(chain, FiniteChain):
        return found.take("vector")
    if (solution := parts_of(found.contents.whole).solution) is not None:
        return solution
    wanted = "R" if kind_of(chain) == "gim1" else "G"
    if wanted in found.contents.arrays:
        return dense(found.contents.arrays[wanted])
    return found.take("blocks") if kind_of(chain) == "tree-like" else dense(found.take("matrix"))


@contextmanager
def _progress(verbose: bool) -> Iterator[Callback | None]:
    began = shown = time.perf_counter()
    held_back = ""

    def show(iteration: int, error: float) -> None:
        nonlocal shown, held_back
        now = time.perf_counter()
        held_back = f"iteration {iteration:<6} error {error:.3e}   {now - began:.3f} s"
        if iteration <= _EVERY_ITERATION or now - shown > _SECONDS_BETWEEN:
            print(held_back, file=sys.stderr, flush=True)
            shown, held_back = now, ""

    try:
        yield show if verbose else None
    finally:
        if held_back:
            print(held_back, file=sys.stderr)
