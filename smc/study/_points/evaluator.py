"""From the number of a point to its row of results."""

import os
import threading
import warnings
from contextlib import ExitStack
from time import perf_counter
from typing import Any, Self

from smc._core.measures import Source
from smc._core.model import QueueingModel
from smc.distribution import stationary
from smc.errors import (
    ConvergenceError,
    NotErgodicError,
    SizeLimitError,
    UnverifiedWarning,
)
from smc.study._definition.grid import all_immutable, private_copy
from smc.study._definition.imports import working_in
from smc.study._definition.options import FUNCTION_OPTIONS
from smc.study._definition.study import Study
from smc.study._execution.signals import Guard
from smc.study._points.outcomes import (
    as_numbers,
    end_forked_child,
    is_lack_of_memory,
    message_of,
    storable,
    take,
)
from smc.study._points.plan import MeasurePlan, Task
from smc.study._points.point import OF_THE_DISTRIBUTION, NoDistribution, Point
from smc.study._points.randomness import Streams, generator, seed_global_generators
from smc.study._storage.batch import FAILED, NOT_ERGODIC, OK, UNVERIFIED, Row, packed_trace

MAX_STORED_VALUES = 50_000_000
TIME_LIMIT = "the point reached its time limit"


class Evaluator:
    """While entered, computes rows. Whatever goes wrong in a point goes into its row.

    Attributes
    ----------
    ran_out_of_memory : bool
        Whether that is why the latest point failed.
    """

    def __init__(self, study: Study, guard: Guard) -> None:
        self._study, self._guard = study, guard
        self.ran_out_of_memory = False
        self._pid, self._thread = os.getpid(), threading.get_ident()
        self._defaults = study._model.defaults()
        self._plans: dict[tuple[type, bool], MeasurePlan] = {}
        self._solver = self._resolved(study._solver)
        self._stationary = self._resolved(study._stationary)
        axes = (values for axis in study._grid.axes for values in axis.values.values())
        stated = [study._fixed.values(), *(each for each in axes if each.dtype == object)]
        self._has_mutable_values = not all(map(all_immutable, stated))
        self._gives_rng = study._gives_rng()
        self._streams = Streams(study) if study._is_random() else None
        self._unverified: list[str] = []
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(working_in(self._study._model.importer.moved_to))
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", UnverifiedWarning)
        self._show_warning, warnings.showwarning = warnings.showwarning, self._on_warning
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def __call__(self, point: int) -> Row | None:
        """The results of `point`, or None if the run was told to stop meanwhile."""
        row = Row(point, OK)
        self.ran_out_of_memory = False
        self._unverified.clear()
        start = perf_counter()
        try:
            self._guard.attempt(self._compute, row)
        except BaseException as error:
            if os.getpid() != self._pid:
                end_forked_child(error)
            if not isinstance(error, Exception | SystemExit):
                raise
            self._record_failure(row, error)
        row.seconds = perf_counter() - start
        if os.getpid() != self._pid:
            end_forked_child(SystemExit())
        if self._guard.stop_signal is not None:
            return None  # The signal itself may be why the point failed.
        if self._guard.timed_out:
            row.status, row.message, row.culprit = FAILED, timeout_message(self._study), "solver"
        if self._unverified:
            doubts = " ".join(dict.fromkeys(self._unverified))
            row.message = f"{row.message} {storable(UNVERIFIED + doubts)}".lstrip()
        return row

    def _on_warning(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, UnverifiedWarning) and threading.get_ident() == self._thread:
            self._unverified.append(str(message))
        else:
            self._show_warning(message, category, *where, **more)

    def _record_failure(self, row: Row, error: BaseException) -> None:
        row.status = NOT_ERGODIC if isinstance(error, NotErgodicError) else FAILED
        row.message = message_of(error)
        self.ran_out_of_memory = any(map(is_lack_of_memory, (error, error.__context__)))
        if isinstance(error, ConvergenceError):
            row.culprit = "solver"
            if not row.iterations:
                row.trace, row.iterations = packed_trace(error.trace), len(error.trace)

    def _compute(self, row: Row) -> None:
        study = self._study
        stated = self._varied = study._grid.point(row.point)
        options = self._solver
        if study._solver_axes:
            stated = dict(stated)
            varied = {key: private_copy(stated.pop(key)) for key in study._solver_axes}
            options = options | self._resolved(varied)
        point = Point(self._build(stated | study._fixed), study._model.name)
        plan = self._plan_for(point)
        if plan.before_solving:
            self._measure(row, plan.before_solving, point)
        if not plan.needs_solver:
            return
        try:
            self._solve(row, point, plan, options)
        except NotErgodicError as error:
            if not self._measure_without_distribution(row, point, plan, error):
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

    def _plan_for(self, point: Point) -> MeasurePlan:
        key = model_class, has_solution = type(point.model), point.has_solution
        if key not in self._plans:
            self._plans[key] = MeasurePlan(self._study, model_class, has_solution=has_solution)
        return self._plans[key]

    def _resolved(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options with functions in place of their names."""
        named = (key for key in FUNCTION_OPTIONS if isinstance(options.get(key), str))
        return options | {key: self._study._functions[options[key]].call for key in named}

    def _solve(self, row: Row, point: Point, plan: MeasurePlan, options: dict[str, Any]) -> None:
        point.solve(options, self._stationary, plan.needs)
        if (solution := point.solution) is not None:
            row.iterations, row.residual = int(solution.iterations), float(solution.residual)
            if self._study._schema.traces:
                row.trace = packed_trace(solution.trace)
        if plan.of_solution:
            self._measure(row, plan.of_solution, point)
        try:
            self._measure(row, plan.of_distribution, point)
            self._keep(row, "distribution", point)
        finally:
            self._keep(row, "solution", point)

    def _measure(self, row: Row, tasks: list[Task], point: Point) -> None:
        unstable = None
        for task in tasks:
            try:
                source = _first_argument(task, point)
                row.culprit = "" if source == "distribution" else task.name
                owner = point.source(source)
                row.culprit = task.name
                value = self._call(task, point, owner) if task.arguments else take(task, owner)
            except NotErgodicError as error:  # The other classes of a queue may be stable.
                unstable = unstable or error
            else:
                is_float = isinstance(value, float)
                row.measures[task.name] = float(value) if is_float else as_numbers(task.name, value)
            row.culprit = ""
        if unstable:
            raise unstable

    def _call(self, task: Task, point: Point, first: Any) -> Any:
        """A user's function, with the arguments that it names."""
        wanted = task.arguments
        assert wanted is not None
        named: dict[str, Any] = {}
        if wanted.parameters:
            parameters = self._defaults | self._study._fixed | self._varied
            named = {name: private_copy(parameters[name]) for name in wanted.parameters}
        if "chain" in wanted.provided:
            named["chain"] = point.chain
        if "rng" in wanted.provided:
            named["rng"] = generator(self._key, f"of {task.name}")
        if "result" in wanted.provided:
            named["result"] = point.result
        try:
            return task.compute(first, **named)
        except AttributeError as error:
            if error.obj is not first or wanted.first != "chain":
                raise
        # A measure may call the distribution what it likes, even `chain`.
        return task.compute(stationary(point.chain), **named)

    def _measure_without_distribution(
        self, row: Row, point: Point, plan: MeasurePlan, error: NotErgodicError
    ) -> bool:
        """Take the measures that use only ``pi.chain``. Whether nothing else was asked for."""
        for task in plan.of_distribution if point.has_chain else ():
            wanted = task.arguments
            if (
                wanted is None
                or task.name in row.measures
                or "result" in (wanted.first, *wanted.provided)
            ):
                continue
            stand_in = NoDistribution(point.chain, error)
            row.culprit = task.name
            try:
                value = self._call(task, point, stand_in)
            except Exception:
                if stand_in.only_chain_was_used:
                    raise
            if stand_in.only_chain_was_used:
                row.measures[task.name] = as_numbers(task.name, value)
        study = self._study
        complete = len(row.measures) + len(row.matrices) == len(study._measures) + len(study._store)
        return complete and not plan.needs.isdisjoint(OF_THE_DISTRIBUTION)

    def _keep(self, row: Row, source: Source, point: Point) -> None:
        for matrix in self._study._store:
            if matrix.source == source:
                assert matrix.compute is not None
                owner = point.source(source)
                culprit, row.culprit = row.culprit, matrix.name
                task = Task(matrix.name, source, matrix.compute, text=matrix.text)
                values, shape = take(task, owner)
                if len(values) > MAX_STORED_VALUES:
                    raise SizeLimitError(
                        f"{matrix.name} has {len(values):,} entries, and a study stores at most "
                        f"{MAX_STORED_VALUES:,} per matrix: remove it from store."
                    )
                row.matrices[matrix.name] = values, shape
                row.culprit = culprit


def timeout_message(study: Study) -> str:
    return (
        f"{TIME_LIMIT} of {study._timeout_seconds:g} s: "
        "raise timeout_seconds and retry the failed points."
    )


def _first_argument(task: Task, point: Point) -> Source:
    """A user's function says by the name of its first argument what it wants."""
    first = task.arguments and task.arguments.first
    if first == "result" and isinstance(point.model, QueueingModel):
        return "result"
    return "chain" if first == "chain" else task.source
