"""From the number of a point to its row of results."""

import traceback
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from smc._types import Array
from smc.errors import (
    ConvergenceError,
    InvalidOptionError,
    NotErgodicError,
    SizeLimitError,
    SMCError,
)
from smc.study._definition.arguments import arguments_of
from smc.study._definition.grid import private_copy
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
        self._measures: dict[Source, list[Output]] = {
            source: [] for source in ("chain", "solution", "distribution", "result")
        }
        for each in study._measures:
            takes_chain = each.function and self._arguments[each.name].first == "chain"
            self._measures["chain" if takes_chain else each.source].append(each)
        sources = {source for source, measures in self._measures.items() if measures}
        sources |= {each.source for each in study._store}
        self._needs_solution = "solution" in sources
        self._needs_distribution = not sources.isdisjoint(("distribution", "result"))
        self._needs_only_chain = sources == {"chain"} and bool(self._arguments)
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
        point = self._build(row)
        self._measure(row, "chain", point)
        if self._needs_only_chain:
            return
        try:
            self._solve(row, point)
        except NotErgodicError as error:
            if not self._measure_without_distribution(row, point, error):
                raise

    def _build(self, row: Row) -> Point:
        study = self._study
        stated = study._grid.point(row.point)
        self._parameters = study._fixed | stated
        options = study._solver | {key: private_copy(stated.pop(key)) for key in study._solver_axes}
        for key in FUNCTION_OPTIONS:
            if isinstance(options.get(key), str):
                options[key] = study._functions[options[key]].call
        stated |= study._fixed
        arguments = {name: private_copy(value) for name, value in stated.items()}
        if self._streams:
            self._key = self._streams.key(stated)
            if study._seed is not None:
                seed_global_generators(self._key)
            if self._gives_rng:
                arguments["rng"] = generator(self._key, "model")
        built = study._model.call(**arguments)
        return Point(built, study._model.name, options, self._stationary_options())

    def _stationary_options(self) -> dict[str, Any]:
        study = self._study
        return {
            key: study._functions[each].call
            if key in FUNCTION_OPTIONS and isinstance(each, str)
            else each
            for key, each in study._stationary.items()
        }

    def _solve(self, row: Row, point: Point) -> None:
        if self._needs_distribution and not self._needs_solution:
            point.refuse_if_unstable()
        solution = point.solution
        row.iterations = int(getattr(solution, "iterations", 0))
        row.residual = float(getattr(solution, "residual", np.nan))
        if self._study._schema.traces and (trace := getattr(solution, "trace", None)):
            row.trace = packed_trace(trace)
        self._measure(row, "solution", point)
        try:
            if self._needs_distribution:
                _ = point.distribution
                self._measure(row, "distribution", point)
                self._measure(row, "result", point)
                self._keep(row, "distribution", point.distribution)
        finally:
            self._keep(row, "solution", solution)

    def _measure(self, row: Row, source: Source, point: Point) -> None:
        for measure in self._measures[source]:
            culprit, row.culprit = row.culprit, measure.name
            if measure.function:
                value = self._call(measure, point, source)
            else:
                value = _take(measure, getattr(point, source))
            row.measures[measure.name] = _as_numbers(measure.name, value)
            row.culprit = culprit

    def _call(self, measure: Output, point: Point, source: Source, first: Any = None) -> Any:
        """A user's function, with the arguments that it names."""
        assert measure.function is not None
        wanted = self._arguments[measure.name]
        named = {
            name: private_copy(self._parameters.get(name, self._defaults.get(name)))
            for name in wanted.parameters
        }
        for name in wanted.provided:
            is_rng = name == "rng"
            named[name] = (
                generator(self._key, f"of {measure.name}") if is_rng else getattr(point, name)
            )
        if first is None:
            takes_result = wanted.first == "result" and point.is_described
            first = point.result if takes_result else getattr(point, source)
        try:
            return measure.function.call(first, **named)
        except AttributeError as error:
            if error.obj is not point.chain or source != "chain":
                raise
        # A measure may call the distribution what it likes, even `chain`.
        return measure.function.call(point.distribution, **named)

    def _measure_without_distribution(self, row: Row, point: Point, error: NotErgodicError) -> bool:
        """Take the measures that use only ``pi.chain``. Whether nothing else was asked for."""
        for measure in self._measures["distribution"]:
            if measure.function and measure.name not in row.measures:
                stand_in = NoDistribution(point.chain, error)
                row.culprit = measure.name
                try:
                    value = self._call(measure, point, "distribution", stand_in)
                except Exception:
                    if stand_in.only_chain_was_used:
                        raise
                if stand_in.only_chain_was_used:
                    row.measures[measure.name] = _as_numbers(measure.name, value)
        study = self._study
        complete = (len(row.measures), len(row.matrices)) == (
            len(study._measures),
            len(study._store),
        )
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
                row.matrices[matrix.name], row.culprit = (values, shape), culprit


def timeout_message(study: Study) -> str:
    return (
        f"the point reached its time limit of {study._timeout_seconds:g} s: "
        "raise timeout_seconds and retry the failed points."
    )


def _as_numbers(name: str, value: Any) -> float | Array:
    if isinstance(value, float):
        return float(value)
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
