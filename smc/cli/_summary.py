"""What `smc solve` and `smc example` report of an answer."""

import argparse
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from smc._core.summaries import chain_lines
from smc.chains import FiniteChain
from smc.cli._output import print_lines, print_states
from smc.cli._solver import distribution_of, solved
from smc.errors import NotErgodicError
from smc.formats._assembly.parts import solution_of

_STATES_SHOWN = 12
_FIRST_LEVELS = 5


def answer(
    chain: Any,
    arguments: argparse.Namespace,
    facts: dict[str, Any],
    *,
    wants_pi: bool,
    saved: Any = None,
) -> Any:
    """The distribution if it is wanted and exists, or else the solution. Fills in `facts`.

    A `saved` result is taken in place of solving.
    """
    began = time.perf_counter()
    result = saved or solved(chain, arguments)
    facts |= _result_facts(result)
    if getattr(chain, "labels", None) is not None:
        facts["labels"] = list(chain.labels)
    if wants_pi and not isinstance(chain, FiniteChain):
        try:
            result = distribution_of(result, arguments)
            facts |= _level_facts(result)
        except NotErgodicError as error:
            facts["note"] = str(error)
    if saved is None:
        facts["seconds"] = time.perf_counter() - began
    return result


def _result_facts(result: Any) -> dict[str, Any]:
    """Those that a `Solution` has, or the distribution of a chain that needs none."""
    names = ["method", "iterations", "residual", "error_estimate", "truncation_error", "reason"]
    names += ["pi", "shift", "dual", "decay"]
    # Of a distribution with levels, the solution says how the work was done.
    sources = [result, solution_of(result)]
    return {name: getattr(each, name) for each in sources for name in names if hasattr(each, name)}


def _level_facts(pi: Any) -> dict[str, Any]:
    """Of the distribution of a chain with levels."""
    return {"mean": pi.mean(), "variance": pi.var(), "pmf": pi.pmf(np.arange(_FIRST_LEVELS))}


def print_summary(facts: Mapping[str, Any], chain: Any) -> None:
    """The chain, and whichever of the facts are there."""
    print_lines(chain_lines(chain) | answer_lines(facts))
    if facts.get("pi") is not None:
        _print_states(facts["pi"], chain.labels)


def answer_lines(facts: Mapping[str, Any]) -> dict[str, str]:
    """The facts of an answer, for people."""
    lines: dict[str, str | None] = {}
    if "method" in facts:
        how = [
            f"{name} {facts[name]}"
            for name in ("shift", "dual")
            if facts.get(name, "none") != "none"
        ]
        if count := facts.get("iterations"):
            how.append(f"{count:,} iteration" if count == 1 else f"{count:,} iterations")
        elif "iterations" in facts:
            how.append("direct")
        if "seconds" in facts:
            how.append(f"{facts['seconds']:.2g} s")
        lines["method"] = ", ".join([facts["method"], *how])
        lines["reason"] = facts.get("reason") or None
    if facts.get("residual") is not None:
        lines["residual"] = (
            f"{facts['residual']:.1e} (estimated error {facts['error_estimate']:.1e})"
        )
    if facts.get("truncation_error"):
        lines["truncation error"] = f"{facts['truncation_error']:.1e}"
    if facts.get("mean") is not None:
        lines["decay"] = f"{facts['decay']:.10g}" if "decay" in facts else None
        lines["mean level"] = f"{facts['mean']:.10g} (variance {facts['variance']:.10g})"
        lines["P(level = k)"] = "  ".join(f"{p:.6g}" for p in facts["pmf"]) + "  ..."
    elif "note" in facts:
        lines["pi"] = f"none: {facts['note']}"
    return {name: text for name, text in lines.items() if text is not None}


def _print_states(pi: Any, labels: Any) -> None:
    if len(pi) <= _STATES_SHOWN:
        print("\npi")
        print_states(pi, labels, range(len(pi)))
    else:
        print(f"\nthe {_STATES_SHOWN} likeliest states (--print pi shows all)")
        print_states(pi, labels, np.argsort(-pi, kind="stable")[:_STATES_SHOWN])
