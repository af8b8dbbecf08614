"""One point of a study: model, solution, distribution, measures."""

import traceback
from pathlib import Path
from time import perf_counter
from typing import Any

from smc.chains import FiniteChain
from smc.chains._base import Chain
from smc.distribution import stationary
from smc.equations import solve
from smc.errors import (
    ConvergenceError,
    InvalidChainError,
    InvalidOptionError,
    NotErgodicError,
    SizeLimitError,
    SMCError,
)
from smc.study._definition.grid import private_copy
from smc.study._definition.measures import Output, Source
from smc.study._definition.options import FUNCTION_OPTIONS
from smc.study._definition.study import Study
from smc.study._execution.signals import Guard
from smc.study._storage.batch import FAILED, NOT_ERGODIC, OK, Row

MAX_STORED_VALUES = 50_000_000
_MESSAGE_LENGTH = 1000
_PACKAGE = Path(__file__).parents[1]


class Evaluator:
    """Computes rows. Whatever goes wrong in a point goes into its row."""

    def __init__(self, study: Study, guard: Guard) -> None:
        self._study = study
        self._guard = guard
        self._measures: dict[Source, list[Output]] = {
            source: [each for each in study._measures if each.source == source]
            for source in ("chain", "solution", "distribution")
        }
        sources = {each.source for each in (*study._measures, *study._store)}
        self._needs_solution = "solution" in sources
        self._needs_distribution = "distribution" in sources
        guard.limit_points(study._timeout_seconds)

    def __call__(self, point: int) -> Row | None:
        """The results of `point`, or None if the run was told to stop meanwhile."""
        row = Row(point, OK)
        start = perf_counter()
        try:
            self._guard.attempt(self._compute, row)
        except (Exception, SystemExit) as error:
            row.status = NOT_ERGODIC if isinstance(error, NotErgodicError) else FAILED
            row.message = _message(error)
            if isinstance(error, ConvergenceError) and not row.iterations:
                row.trace, row.iterations = error.trace, len(error.trace)
        row.seconds = perf_counter() - start
        if self._guard.stop_signal is not None:
            return None  # The signal itself may be why the point failed.
        if self._guard.timed_out:
            row.status, row.message = FAILED, timeout_message(self._study)
        return row

    def _compute(self, row: Row) -> None:
        study = self._study
        parameters = study._grid.point(row.point)
        options = study._solver | {key: parameters.pop(key) for key in study._solver_axes}
        for key, value in study._fixed.items():
            parameters[key] = private_copy(value)
        chain = study._model.call(**parameters)
        if not isinstance(chain, Chain):
            raise InvalidChainError(
                f"{study._model.name} returned a {type(chain).__name__}: "
                "it must return a chain, such as smc.QBD(down, local, up)."
            )
        self._measure(row, "chain", chain)

        finite = isinstance(chain, FiniteChain)
        if finite:
            solution: Any = stationary(chain, **self._resolved(study._stationary | options))
        else:
            if self._needs_distribution and not self._needs_solution:
                _refuse_unstable(chain)
            solution = solve(chain, **self._resolved(options))
        row.iterations, row.residual = solution.iterations, solution.residual
        row.trace = solution.trace
        self._measure(row, "solution", solution)
        try:
            if self._needs_distribution:
                distribution = solution if finite else stationary(solution, **study._stationary)
                self._measure(row, "distribution", distribution)
                self._keep(row, "distribution", distribution)
        finally:
            self._keep(row, "solution", solution)

    def _resolved(self, options: dict[str, Any]) -> dict[str, Any]:
        for key in FUNCTION_OPTIONS:
            if isinstance(options.get(key), str):
                options[key] = self._study._functions[options[key]].call
        return options

    def _measure(self, row: Row, source: Source, owner: Any) -> None:
        for measure in self._measures[source]:
            value = _take(measure, owner)
            try:
                row.measures[measure.name] = float(value)
            except (TypeError, ValueError):
                raise InvalidOptionError(
                    f"the measure {measure.name} gave a {type(value).__name__}: "
                    "it must give one real number."
                ) from None

    def _keep(self, row: Row, source: Source, owner: Any) -> None:
        for matrix in self._study._store:
            if matrix.source == source:
                values, shape = _take(matrix, owner)
                if len(values) > MAX_STORED_VALUES:
                    raise SizeLimitError(
                        f"{matrix.name} has {len(values):,} entries, and a study stores at most "
                        f"{MAX_STORED_VALUES:,} per matrix: remove it from store."
                    )
                row.matrices[matrix.name] = values, shape


def timeout_message(study: Study) -> str:
    return (
        f"the point reached its time limit of {study._timeout_seconds:g} s: "
        "raise timeout_seconds and retry the failed points."
    )


def _refuse_unstable(chain: Any) -> None:
    """Raise `NotErgodicError` before a solver can fail on the chain for that very reason."""
    if chain.recurrence != "positive":
        stationary(chain)


def _take(output: Output, owner: Any) -> Any:
    try:
        return output.compute(owner)
    except AttributeError as error:
        if error.obj is not owner or not output.text:
            raise
        raise InvalidOptionError(
            f"a {type(owner).__name__} has no {error.name}: remove {output.text} from the "
            'study, or measure with a function of your own, as in "model.py:blocking".'
        ) from None


def _message(error: BaseException) -> str:
    text = str(error)
    if not isinstance(error, SMCError):
        text = f"{type(error).__name__}: {text}"
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            file = Path(frame.f_code.co_filename)
            if not file.is_relative_to(_PACKAGE) and "site-packages" not in file.parts:
                text = f"{text[:_MESSAGE_LENGTH]} ({file.name}, line {line})"
                break
    # HDF5 holds neither NUL nor lone surrogates.
    storable = text.replace("\0", "\\0").encode(errors="backslashreplace").decode()
    return storable[: 2 * _MESSAGE_LENGTH]
