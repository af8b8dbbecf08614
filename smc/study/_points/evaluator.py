"""From the number of a point to its row of results."""

import traceback
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from smc._types import Array
from smc.distribution import stationary
from smc.equations import solve
from smc.errors import (
    ConvergenceError,
    InvalidOptionError,
    NotErgodicError,
    SizeLimitError,
    SMCError,
)
from smc.study._definition.arguments import arguments_of
from smc.study._definition.grid import all_immutable, private_copy
from smc.study._definition.measures import Output, Source
from smc.study._definition.options import FUNCTION_OPTIONS
from smc.study._definition.study import Study
from smc.study._execution.signals import Guard
from smc.study._identity.inputs import Watcher
from smc.study._points.point import NoDistribution, Point
from smc.study._points.randomness import Streams, generator, seed_global_generators
from smc.study._storage.batch import FAILED, NOT_ERGODIC, OK, Row, packed_trace

MAX_STORED_VALUES = 50_000_000
MAX_MEASURE_ENTRIES = 1_000_000
_MESSAGE_LENGTH = 1000
_PACKAGE = Path(__file__).parents[2]


class Evaluator:
    """Computes rows. Whatever goes wrong in a point goes into its row.

    Attributes
    ----------
    watcher : Watcher
        While it is watching, a row names the data files that are new to this evaluator.
    """

    def __init__(self, study: Study, guard: Guard) -> None:
        self._study, self._guard = study, guard
        self.watcher = Watcher(study._model.folder)
        self._defaults = study._model.defaults()
        self._arguments = {
            each.name: arguments_of(each.function, study._parameter_names(), self._defaults)
            for each in study._measures
            if each.function
        }
        self._of_chain: list[Output] = []
        self._of_solution: list[Output] = []
        self._of_distribution: list[Output] = []  # or of the result that follows from it
        for each in study._measures:
            wanted = self._arguments.get(each.name)
            takes_chain = wanted and wanted.first == "chain" and "result" not in wanted.provided
            if takes_chain or each.source == "chain":
                self._of_chain.append(each)
            elif each.source == "solution":
                self._of_solution.append(each)
            else:
                self._of_distribution.append(each)
        stored = {each.source for each in study._store}
        needs_solution = bool(self._of_solution) or "solution" in stored
        self._needs_distribution = bool(self._of_distribution) or "distribution" in stored
        self._needs_only_distribution = self._needs_distribution and not needs_solution
        self._needs_only_chain = bool(self._arguments) and not (
            needs_solution or self._needs_distribution
        )
        self._solver = self._resolved(study._solver)
        self._stationary = self._resolved(study._stationary)
        axes = (values for axis in study._grid.axes for values in axis.values.values())
        stated = [study._fixed.values(), *(each for each in axes if each.dtype == object)]
        self._has_mutable_values = not all(map(all_immutable, stated))
        self._gives_rng = study._gives_rng()
        self._streams = Streams(study) if study._is_random() else None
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
            if isinstance(error, ConvergenceError):
                row.culprit = "solver"
                if not row.iterations:
                    row.trace, row.iterations = packed_trace(error.trace), len(error.trace)
        row.seconds = perf_counter() - start
        if self._guard.stop_signal is not None:
            return None  # The signal itself may be why the point failed.
        if self._guard.timed_out:
            row.status, row.message, row.culprit = FAILED, timeout_message(self._study), "solver"
        row.inputs = self.watcher.news()
        return row

    def _compute(self, row: Row) -> None:
        study = self._study
        stated = self._varied = study._grid.point(row.point)
        options = self._solver
        if study._solver_axes:
            stated = dict(stated)
            varied = {key: private_copy(stated.pop(key)) for key in study._solver_axes}
            options = options | self._resolved(varied)
        point = Point(self._build(stated | study._fixed), study._model.name)
        if self._of_chain:
            self._measure(row, self._of_chain, point, point.chain)
        if self._needs_only_chain:
            return
        try:
            self._solve(row, point, options)
        except NotErgodicError as error:
            if not self._measure_without_distribution(row, point, error):
                raise

    def _build(self, stated: dict[str, Any]) -> Any:
        arguments = stated
        if self._has_mutable_values:
            arguments = {name: private_copy(value) for name, value in stated.items()}
        if self._streams:
            self._key = self._streams.key(stated)
            if self._gives_rng:
                arguments["rng"] = generator(self._key, "model")
            elif self._study._seed is not None:
                seed_global_generators(self._key)
        return self._study._model.call(**arguments)

    def _resolved(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options with functions in place of their names."""
        named = (key for key in FUNCTION_OPTIONS if isinstance(options.get(key), str))
        return options | {key: self._study._functions[options[key]].call for key in named}

    def _solve(self, row: Row, point: Point, options: dict[str, Any]) -> None:
        chain, stores = point.chain, self._study._store
        if point.has_equation:
            if self._needs_only_distribution and chain.recurrence != "positive":
                stationary(chain)  # It raises, before a solver can fail for that very reason.
            solution: Any = solve(chain, **options)
        else:
            solution = point.distribution = stationary(chain, **self._stationary | options)
        row.iterations = int(getattr(solution, "iterations", 0))
        row.residual = float(getattr(solution, "residual", np.nan))
        if self._study._schema.traces and (trace := getattr(solution, "trace", None)) is not None:
            row.trace = packed_trace(trace)
        if self._of_solution:
            self._measure(row, self._of_solution, point, solution)
        try:
            if self._needs_distribution:
                if point.has_equation:
                    point.distribution = stationary(solution, **self._stationary)
                self._measure(row, self._of_distribution, point, point.distribution)
                if stores:
                    self._keep(row, "distribution", point.distribution)
        finally:
            if stores:
                self._keep(row, "solution", solution)

    def _measure(self, row: Row, measures: list[Output], point: Point, owner: Any) -> None:
        for measure in measures:
            row.culprit = name = measure.name
            if name in self._arguments:
                value = self._call(measure, point, owner)
            else:
                value = _take(measure, point.result() if measure.source == "result" else owner)
            if isinstance(value, float):
                row.measures[name] = float(value)
            else:
                row.measures[name] = _as_numbers(name, value)
        row.culprit = ""

    def _call(self, measure: Output, point: Point, first: Any) -> Any:
        """A user's function, with the arguments that it names."""
        wanted = self._arguments[measure.name]
        named: dict[str, Any] = {}
        if wanted.parameters:
            parameters = self._defaults | self._study._fixed | self._varied
            named = {name: private_copy(parameters[name]) for name in wanted.parameters}
        if "chain" in wanted.provided:
            named["chain"] = point.chain
        if "rng" in wanted.provided:
            named["rng"] = generator(self._key, f"of {measure.name}")
        if "result" in wanted.provided:
            named["result"] = point.result()
        if wanted.first == "result" and point.built is not point.chain:
            first = point.result()
        elif wanted.first == "chain":
            first = point.chain
        assert measure.function is not None
        try:
            return measure.function.call(first, **named)
        except AttributeError as error:
            if error.obj is not first or first is not point.chain:
                raise
        # A measure may call the distribution what it likes, even `chain`.
        return measure.function.call(stationary(point.chain), **named)

    def _measure_without_distribution(self, row: Row, point: Point, error: NotErgodicError) -> bool:
        """Take the measures that use only ``pi.chain``. Whether nothing else was asked for."""
        for measure in self._of_distribution:
            wanted = self._arguments.get(measure.name)
            if (
                wanted is None
                or measure.name in row.measures
                or "result" in (wanted.first, *wanted.provided)
            ):
                continue
            stand_in = NoDistribution(point.chain, error)
            row.culprit = measure.name
            try:
                value = self._call(measure, point, stand_in)
            except Exception:
                if stand_in.only_chain_was_used:
                    raise
            if stand_in.only_chain_was_used:
                row.measures[measure.name] = _as_numbers(measure.name, value)
        study = self._study
        complete = len(row.measures) + len(row.matrices) == len(study._measures) + len(study._store)
        return complete and self._needs_distribution

    def _keep(self, row: Row, source: Source, owner: Any) -> None:
        for matrix in self._study._store:
            if matrix.source == source:
                culprit, row.culprit = row.culprit, matrix.name
                values, shape = _take(matrix, owner)
                if len(values) > MAX_STORED_VALUES:
                    raise SizeLimitError(
                        f"{matrix.name} has {len(values):,} entries, and a study stores at most "
                        f"{MAX_STORED_VALUES:,} per matrix: remove it from store."
                    )
                row.matrices[matrix.name] = values, shape
                row.culprit = culprit


def timeout_message(study: Study) -> str:
    return (
        f"the point reached its time limit of {study._timeout_seconds:g} s: "
        "raise timeout_seconds and retry the failed points."
    )


def _as_numbers(name: str, value: Any) -> float | Array:
    try:
        array = np.asarray(value)
        if array.dtype == object:  # Fractions, say. NumPy itself would take None for NaN.
            array = np.array([*map(float, array.flat)]).reshape(array.shape)
        if array.size <= MAX_MEASURE_ENTRIES and array.dtype.kind != "c":
            return array.astype(float) if array.ndim else float(array)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.size > MAX_MEASURE_ENTRIES:
        raise SizeLimitError(
            f"the measure {name} gave {array.size:,} numbers, and the limit is "
            f"{MAX_MEASURE_ENTRIES:,}: return fewer, or use store."
        )
    hint = f" Take a number from it, as in {name}.ppf(0.99)." if hasattr(value, "ppf") else ""
    raise InvalidOptionError(
        f"the measure {name} gave a {type(value).__name__}: "
        f"it must give one real number, or an array of them.{hint}"
    )


def _take(output: Output, owner: Any) -> Any:
    try:
        return output.compute(owner)
    except AttributeError as error:
        if error.obj is not owner:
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
