"""A study as the user states it, in Python or in TOML, and all its checking."""

from __future__ import annotations

import inspect
import json
import math
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from smc._core.arguments import whole_number
from smc.errors import InvalidOptionError, SizeLimitError
from smc.study._definition.arguments import arguments_of
from smc.study._definition.functions import UserFunction
from smc.study._definition.grid import Axis, Grid, is_varied, parse_axis
from smc.study._definition.imports import Importer
from smc.study._definition.measures import as_list, parse_measures, parse_store
from smc.study._definition.names import require_known
from smc.study._definition.options import (
    check_model_arguments,
    check_solver,
    check_stationary,
    named_functions,
)
from smc.study._definition.study_file import read_toml, refuse_deep_nesting, refuse_misplaced
from smc.study._identity.sources import innermost
from smc.study._storage.batch import RECORDED, Schema

Function = str | Callable[..., Any]
Table = Mapping[str, Any] | None
Paths = Sequence[str | os.PathLike[str]]
Measures = Sequence[Function] | Mapping[str, Function]
_LONGEST_SECONDS = 1e8
_ENTRIES_SHOWN = 100


class Study:
    """A model, the grid of points to solve it at, and what to record. See docs/studies.md.

    The arguments are the keys of a study file, and are checked at once.

    Parameters
    ----------
    model : callable or str
        Takes the parameters of a point as keywords and returns a chain, a `Queue` or a
        `Network`. A string is ``"file.py:function"`` or ``"package.module:function"``, or
        names a file with a saved model, whose constructor's arguments are then the parameters.
    grid : mapping
        Parameters to vary. Each is a sequence, ``{"linspace": [a, b, n]}``,
        ``{"geomspace": [a, b, n]}`` or ``{"range": [start, stop]}``; a mapping of two or more
        such varies them together.
    measures : sequence or mapping
        What to record, such as ``"mean"``, ``"sf(100)"``, ``"mean_waiting_time"`` or a function
        of the distribution. A function may return an array, and gets the point's parameters,
        ``chain``, ``result`` and ``rng`` by name. A mapping also names the columns.
    fixed : mapping
        Parameters that every point shares.
    solver : mapping
        Arguments of `smc.solve`, or of `smc.stationary` for a finite chain. A list is one
        more axis.
    stationary : mapping
        Arguments of `smc.stationary`.
    store : sequence of str
        Arrays to keep per point, such as ``"G"``, ``"R"``, ``"U"``, ``"levels(n)"`` and ``"pi"``.
    traces : bool
        Whether to keep each point's trace.
    checkpoint_seconds : float
        The most finished work that a killed run may lose.
    timeout_seconds : float, optional
        A point that takes longer is recorded as failed.
    seed : int, optional
        A model with an argument ``rng`` gets a `numpy.random.Generator` that depends only on
        this number and the point's parameters.
    folder : path
        Where the files are that functions are named in.
    inputs : sequence of path
        Files, folders or patterns such as ``"data/*.csv"`` that the model reads. Saved points are
        not kept once any of them has changed.
    check_seconds : float
        The most time that a run may spend on computing saved points again, to see that they are
        still right. With 0 they are kept unchecked.

    Examples
    --------
    >>> import smc
    >>> from smc.study import Study
    >>> def queue(load):
    ...     return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
    >>> Study(queue, grid={"load": [0.5, 0.9]}, solver={"method": ["cr", "lr"]})
    <Study of queue: 4 points, load (2) × method (2)>
    """

    # Released pickles lack these.
    _seed: int | None = None
    _inputs: tuple[str, ...] = ()
    _check_seconds = 30.0

    def __init__(
        self,
        model: Function,
        *,
        grid: Table = None,
        measures: Measures = (),
        fixed: Table = None,
        solver: Table = None,
        stationary: Table = None,
        store: Sequence[str] = (),
        traces: bool = True,
        checkpoint_seconds: float = 30.0,
        timeout_seconds: float | None = None,
        seed: int | None = None,
        folder: str | os.PathLike = ".",
        inputs: Paths = (),
        check_seconds: float = 30.0,
    ) -> None:
        tables = {"grid": grid, "fixed": fixed, "solver": solver, "stationary": stationary}
        for name, value in (tables | {"measures": measures, "store": store}).items():
            refuse_deep_nesting(name, value)
        if seed is not None:
            self._seed = whole_number("seed", seed)
        options = _table(solver, "solver")
        model_axes = [parse_axis(*entry) for entry in _table(grid, "grid").items()]
        solver_axes = [parse_axis(key, each) for key, each in options.items() if is_varied(each)]
        self._grid = Grid(model_axes + solver_axes)
        self._fixed = _table(fixed, "fixed")
        self._solver = {key: each for key, each in options.items() if not is_varied(each)}
        self._solver_axes = _parameters(solver_axes)
        self._stationary = _table(stationary, "stationary")
        self._store = parse_store(store)
        self._checkpoint_seconds = _seconds(checkpoint_seconds, "checkpoint_seconds")
        self._check_seconds = _seconds(check_seconds, "check_seconds")
        self._inputs = _paths(inputs)
        self._timeout_seconds = (
            None if timeout_seconds is None else _seconds(timeout_seconds, "timeout_seconds")
        )
        if self._timeout_seconds == 0:
            raise InvalidOptionError("timeout_seconds is 0: leave it out to have no limit.")
        if not isinstance(traces, bool):
            raise InvalidOptionError(f"traces is {traces!r}: write true or false.")
        check_solver(self._solver, solver_axes)
        check_stationary(self._stationary)

        importer = Importer(Path(folder).resolve())
        self._model = UserFunction(model, importer)
        self._measures = parse_measures(measures, importer)
        self._functions = named_functions([self._solver, self._stationary], solver_axes, importer)
        self._schema = Schema(
            tuple(each.name for each in self._measures),
            tuple(each.name for each in self._store),
            traces,
        )
        self._check_columns()
        check_model_arguments(self._model, _parameters(model_axes), self._fixed, self._gives_rng())
        for function in filter(None, (each.function for each in self._measures)):
            arguments_of(function, self._parameter_names(), self._model.defaults())
        self._text: str | None = None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Study:
        """Read and check a study file, and import its model.

        Parameters
        ----------
        path : path
            The TOML file. Functions are named from its folder.

        Returns
        -------
        Study

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from smc.study import Study
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "study.toml")
        ...     _ = file.write_text('model = "smc.models:m_m_1"\\ngrid.load = [0.5, 0.9]')
        ...     Study.from_file(file)
        <Study of smc.models:m_m_1: 2 points, load (2)>
        """
        file = Path(path)
        text, keys = read_toml(file)
        try:
            for key in keys:
                require_known(key, _FILE_KEYS, "key")
            refuse_misplaced(keys)
            if "model" not in keys:
                raise InvalidOptionError('no model is named: add model = "model.py:build".')
            study = cls(**keys, folder=file.parent)
        except (InvalidOptionError, SizeLimitError) as error:
            raise type(error)(f"{file}: {error}") from error.__cause__
        study._text = text
        return study

    def __len__(self) -> int:
        """The number of points."""
        return self._grid.size

    def __repr__(self) -> str:
        return f"<Study of {self}>"

    def __str__(self) -> str:
        axes = " × ".join(f"{axis.name} ({len(axis):,})" for axis in self._grid.axes)
        return f"{self._model.name}: " + (f"{len(self):,} points, {axes}" if axes else "1 point")

    @property
    def _folder(self) -> Path:
        return self._model.importer.folder

    def _as_json(self) -> str:
        """The study for people to read, in place of a study file."""
        stated = {
            "model": self._model.name,
            "grid": {axis.name: axis.values for axis in self._grid.axes},
            "fixed": self._fixed,
            "solver": self._solver,
            "stationary": self._stationary,
            "measures": {e.name: e.function.name if e.function else e.text for e in self._measures},
            "store": [each.text for each in self._store],
            "traces": self._schema.traces,
            "seed": self._seed,
        }
        return json.dumps(stated, default=_readable, skipkeys=True)

    def _check_columns(self) -> None:
        axes = self._grid.axes
        groups = [axis.name for axis in axes if axis.name not in axis.values]
        names = [*groups, *_parameters(axes), *self._schema.measures, *RECORDED]
        for name, count in Counter(names).items():
            if count > 1:
                raise InvalidOptionError(
                    f"two columns of the results would be named {name!r}. Rename the parameter, "
                    'or name the measures in a table, as in measures = { average = "mean" }. '
                    f"Every study has the columns {', '.join(RECORDED)}."
                )

    def _source_inputs(self) -> dict[str, str]:
        """The hashes of the source files that were imported for this study."""
        importers = {each.importer for each in self._user_functions()}
        return {name: each for importer in importers for name, each in importer.inputs.items()}

    def _parameter_names(self) -> tuple[str, ...]:
        return *self._grid.names, *self._fixed

    def _gives_rng(self) -> bool:
        """Whether the model's `rng` is ours to give. Without a seed, its default stands."""
        parameter = (self._model.parameters() or {}).get("rng")
        if parameter is None or "rng" in self._parameter_names():
            return False
        return self._seed is not None or parameter.default is parameter.empty

    def _is_random(self) -> bool:
        """Whether a point's numbers may come from the seed."""
        takers = (each for each in self._user_functions()[1:] if "rng" in (each.parameters() or ()))
        return self._seed is not None or self._gives_rng() or any(takers)

    def _user_functions(self) -> list[UserFunction]:
        """The model, then the functions that measures and solver options name."""
        measures = filter(None, (each.function for each in self._measures))
        return [self._model, *measures, *self._functions.values()]


_FILE_KEYS = tuple(key for key in inspect.signature(Study).parameters if key != "folder")


def _parameters(axes: Sequence[Axis]) -> tuple[str, ...]:
    return tuple(name for axis in axes for name in axis.values)


def _table(stated: object, key: str) -> dict[str, Any]:
    if stated is not None and not isinstance(stated, Mapping):
        raise InvalidOptionError(f"{key} is {stated!r}: write a table of names and values.")
    return dict(stated or {})


def _readable(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= _ENTRIES_SHOWN else f"array {value.shape}"
    return innermost(value).__qualname__


def _paths(stated: object) -> tuple[str, ...]:
    listed = as_list([stated] if isinstance(stated, os.PathLike) else stated, "inputs", '["a.csv"]')
    for each in listed:
        if not (isinstance(each, str | os.PathLike) and os.fspath(each)):
            raise InvalidOptionError(f'inputs holds {each!r}: write a path, such as "a.csv".')
    return tuple(map(os.fspath, listed))


def _seconds(stated: object, key: str) -> float:
    number = float(stated) if isinstance(stated, Real) and stated is not True else math.nan
    if not number >= 0:
        raise InvalidOptionError(
            f"{key} is {stated!r}: write a positive number of seconds, such as 30."
        )
    return min(number, _LONGEST_SECONDS)
