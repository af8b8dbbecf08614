"""What is asked of smc on each case."""

import signal
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field
from traceback import walk_stack

import numpy as np

import smc
from tests.corpus.precise import GUARD_DIGITS, LEVELS

# No G or R may be further off than this, and no probability or moment relative to its own size.
MATRIX_TOLERANCE, RELATIVE_TOLERANCE = 1e-8, 1e-9
# Near load 1, a rounding error in a rate changes the distribution by this times the mean level.
SENSITIVITY = 2e-15
# The closed forms of finite chains are evaluated in doubles, to within this.
FINITE_TRUTH = 1e-13
# Named methods are cut short, and beyond this size those that regroup the blocks are left out.
SECONDS, MAX_REGROUPED = 0.05, 150
KEEP_THE_BLOCKS = (
    "cr",
    "newton",
    "anderson",
    "natural",
    "traditional",
    "u-based",
    "ght",
    "explicit",
)
MAX_ITERATED_STATES = 3000
GIVING_UP = (smc.ConvergenceError, smc.InvalidOptionError, smc.SizeLimitError, TimeoutError)
DUALS = ("none", "ramaswami", "bright", "both")


@dataclass
class Report:
    """Faults as (kind, text), and the (estimate, error) of each answer, by method."""

    faults: list = field(default_factory=list)
    estimates: list = field(default_factory=list)

    def fault(self, kind, text):
        """Record a fault of the kind "wrong", "estimate" or "refused"."""
        self.faults.append((kind, text))

    def compare(self, name, got, want, *, tolerance=RELATIVE_TOLERANCE, estimate=None):
        """Require each entry to be right relative to its size, and `estimate` to be above that."""
        got, want = np.asarray(got, float), np.asarray(want, float)
        error = float(np.max(np.abs(got - want) / np.maximum(np.abs(want), 1e-300)))
        if not error <= tolerance:
            self.fault("wrong", f"{name} has a relative error of {error:.1e}")
        if estimate is not None:
            _record(f"result ({name})", estimate, error, self)


def named_methods(model, chain):
    """The methods that are worth trying on a chain of this size."""
    if model.kind == "FiniteChain":
        return [name for name in smc.finite.METHODS if name != "auto"]
    names = [name for name in smc.equations.METHODS if name != "auto"]
    if model.kind != "TreeLike" and (len(chain.blocks) - 2) * chain.phases > MAX_REGROUPED:
        return [name for name in names if name in KEEP_THE_BLOCKS]
    return names


def matrix_error(model, solution, truth):
    """The error that `error_estimate` speaks of: of an entry, and also relative to the norm."""
    name = "R" if model.kind == "GIM1" else "G"
    high, low = truth[name]
    norm = high.sum(-2 if name == "R" else -1).max()
    return np.abs(getattr(solution, name) - high - low).max() / min(norm, 1)


def relative_error(model, got, want):
    """The largest, over the entries that the truth has enough digits for."""
    floor = 10.0 ** (GUARD_DIGITS - model.digits)
    return np.max(np.abs(got - want) / np.maximum(np.abs(want), floor))


def measures_of(pi, names):
    calls = {
        "pi": lambda: pi.pi,
        "levels": lambda: np.array([pi.level(k) for k in range(LEVELS)]),
        "sf": lambda: pi.sf(np.arange(LEVELS)),
        "phase_marginal": lambda: pi.phase_marginal(),
        "mean": lambda: pi.mean(),
        "moment2": lambda: pi.moment(2),
    }
    return {name: call() for name, call in calls.items() if name in names}


def check(case, truth, named=True):
    """Default options must give every answer. A named method may refuse, but must not mislead."""
    model, report = case.model, Report()
    chain = None if model.kind == "Checked" else model.chain()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            if model.kind == "Checked":
                model.run(report)
            elif model.kind == "FiniteChain":
                _check_finite(model, smc.stationary(chain), truth, "auto", report)
            else:
                _check_levels(model, chain, truth, report)
        except (smc.SMCError, Warning) as error:
            report.faults.append(("refused", f"{type(error).__name__}: {error}"))
    for options in _variants(case, chain, truth) if named else ():
        label = " ".join(options.values())
        is_finite = model.kind == "FiniteChain"
        try:
            with time_limit(SECONDS):
                answer = (smc.stationary if is_finite else smc.solve)(chain, **options)
        except GIVING_UP:
            continue
        (_check_finite if is_finite else _check_solution)(model, answer, truth, label, report)
    return report


@contextmanager
def time_limit(seconds):
    """Raise TimeoutError once the block has had this much of the processor."""

    def interrupt(number, frame):
        # An import must not be cut short, and LAPACK complains if its callback is.
        files = [caller.f_code.co_filename for caller, _ in walk_stack(frame)]
        if any("importlib" in file or "_decomp_schur" in file for file in files):
            signal.setitimer(signal.ITIMER_PROF, seconds)
        else:
            raise TimeoutError

    previous = signal.signal(signal.SIGPROF, interrupt)
    try:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def _variants(case, chain, truth):
    """Each method as it comes, and with a dual that changes from case to case."""
    kind = case.model.kind
    if kind == "FiniteChain" and len(truth["pi"]) > MAX_ITERATED_STATES:
        return
    if not truth.keys() & {"G", "R", "pi"}:
        return
    for place, method in enumerate(["auto", *named_methods(case.model, chain)]):
        if method != "auto":
            yield {"method": method}
        if kind not in ("FiniteChain", "TreeLike"):
            yield {"method": method, "dual": DUALS[(case.number + place) % len(DUALS)]}


def _check_levels(model, chain, truth, report):
    if truth.keys() & {"G", "R"}:
        solution = smc.solve(chain)
        _check_solution(model, solution, truth, "auto", report)
        if model.kind == "QBD":
            error = np.abs(solution.R - truth["R"][0]).max() / truth["R"][0].max()
            if not error <= MATRIX_TOLERANCE:
                report.faults.append(("wrong", f"auto: R is off by {error:.1e}"))
    if "phase_marginal" not in truth:
        return
    # The decay rate is about 1 - 1 / depth.
    depth = truth["moment2"] / truth["mean"] if "mean" in truth else 1
    allowed = max(RELATIVE_TOLERANCE, min(SENSITIVITY * depth, 1e-6))
    pi = smc.stationary(chain)
    if "mean" in truth:
        error = relative_error(model, pi.mean(), truth["mean"])
        _record("result (mean level)", pi.diagnostics.error_estimate, error, report)
    for name, got in measures_of(pi, truth).items():
        if not (error := relative_error(model, got, truth[name])) <= allowed:
            report.faults.append(("wrong", f"{name} has a relative error of {error:.1e}"))


def _check_solution(model, solution, truth, label, report):
    error = matrix_error(model, solution, truth)
    _record(f"{label} ({solution.method})", solution.error_estimate, error, report)
    if not error <= MATRIX_TOLERANCE * max(1, np.abs(truth.get("G", truth.get("R"))).max()):
        report.faults.append(("wrong", f"{label}: the matrix is off by {error:.1e}"))


def _check_finite(model, pi, truth, label, report):
    error = relative_error(model, pi.pi, truth["pi"])
    if not error <= (RELATIVE_TOLERANCE if label == "auto" else MATRIX_TOLERANCE):
        report.faults.append(("wrong", f"{label}: a relative error of {error:.1e}"))
    if error > FINITE_TRUTH:
        _record(f"{label} ({pi.method})", pi.error_estimate, error, report)


def _record(label, estimate, error, report):
    report.estimates.append((label, estimate, error))
    if not error <= estimate:
        report.faults.append(("estimate", f"{label}: estimate {estimate:.1e}, error {error:.1e}"))
