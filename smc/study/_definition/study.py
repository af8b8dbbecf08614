"""A study as the user states it, in Python or in TOML, and all its checking."""

import inspect
import json
import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from smc.errors import InvalidFileError, InvalidOptionError, SizeLimitError
from smc.study._definition.fingerprints import as_json
from smc.study._definition.functions import UserFunction
from smc.study._definition.grid import Axis, Grid, is_varied, parse_axis
from smc.study._definition.measures import parse_measures, parse_store
from smc.study._definition.names import require_known
from smc.study._definition.options import (
    check_model_arguments,
    check_solver,
    check_stationary,
    named_functions,
)
from smc.study._storage.batch import RECORDED, Schema

Function = str | Callable[..., Any]
_LONGEST_SECONDS = 1e8


class Study:
    """A model, the grid of points to solve it at, and what to record. See docs/studies.md.

    The arguments are the keys of a study file, and are checked at once.

    Parameters
    ----------
    model : callable or str
        Takes the parameters of a point as keywords and returns a chain. A string is
        ``"file.py:function"`` or ``"package.module:function"``.
    grid : mapping
        Parameters to vary. Each is a sequence, ``{"linspace": [a, b, n]}``,
        ``{"geomspace": [a, b, n]}`` or ``{"range": [start, stop]}``; a mapping of two or more
        such varies them together.
    measures : sequence or mapping
        Numbers to record, such as ``"mean"``, ``"sf(100)"``, ``"decay"`` or a function of the
        distribution. A mapping also names the columns.
    fixed : mapping
        Parameters that every point shares.
    solver : mapping
        Arguments of `smc.solve`, or of `smc.stationary` for a finite chain. A list is one
        more axis.
    stationary : mapping
        Arguments of `smc.stationary`.
    store : sequence of str
        Arrays to keep per point: ``"G"``, ``"R"``, ``"U"``, ``"levels(n)"``, ``"pi"``.
    traces : bool
        Whether to keep each point's trace.
    checkpoint_seconds : float
        The most finished work that a killed run may lose.
    timeout_seconds : float, optional
        A point that takes longer is recorded as failed.
    folder : path
        Where the files are that functions are named in.

    Examples
    --------
    >>> import smc
    >>> def queue(load):
    ...     return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
    >>> Study(queue, grid={"load": [0.5, 0.9]}, solver={"method": ["cr", "lr"]})
    <Study of queue: 4 points, load (2) × method (2)>
    """

    def __init__(
        self,
        model: Function,
        *,
        grid: Mapping[str, Any] | None = None,
        measures: Sequence[Function] | Mapping[str, Function] = (),
        fixed: Mapping[str, Any] | None = None,
        solver: Mapping[str, Any] | None = None,
        stationary: Mapping[str, Any] | None = None,
        store: Sequence[str] = (),
        traces: bool = True,
        checkpoint_seconds: float = 30.0,
        timeout_seconds: float | None = None,
        folder: str | os.PathLike[str] = ".",
    ) -> None:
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
        self._timeout_seconds = (
            None if timeout_seconds is None else _seconds(timeout_seconds, "timeout_seconds")
        )
        if self._timeout_seconds == 0:
            raise InvalidOptionError("timeout_seconds is 0: leave it out to have no limit.")
        if not isinstance(traces, bool):
            raise InvalidOptionError(f"traces is {traces!r}: write true or false.")
        check_solver(self._solver, solver_axes)
        check_stationary(self._stationary)

        home = Path(folder).resolve()
        self._measures = parse_measures(measures, home)
        self._model = UserFunction(model, home)
        self._functions = named_functions([self._solver, self._stationary], solver_axes, home)
        self._schema = Schema(
            tuple(each.name for each in self._measures),
            tuple(each.name for each in self._store),
            traces,
        )
        self._check_columns()
        check_model_arguments(self._model, _parameters(model_axes), self._fixed)
        self._text: str | None = None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read and check the TOML file at `path`, and import its model."""
        file = Path(path)
        text, keys = _read_toml(file)
        try:
            for key in keys:
                require_known(key, _FILE_KEYS, "key")
            _refuse_misplaced(keys)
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

    def _definition(self) -> str:
        """Everything that decides the results, other than the model's code, as JSON."""
        definition = {
            "model": self._model.name,
            "grid": [[axis.name, *axis.values.items()] for axis in self._grid.axes],
            "fixed": sorted(self._fixed.items()),
            "solver": sorted(self._solver.items()),
            "stationary": sorted(self._stationary.items()),
            "measures": [[each.name, each.identity()] for each in self._measures],
            "functions": [each.identity() for each in self._functions.values()],
            "store": [each.identity() for each in self._store],
            "traces": self._schema.traces,
        }
        return as_json(definition)

    def _code(self) -> str:
        """What identifies the model's code, as JSON."""
        return as_json(self._model.identity())


_FILE_KEYS = tuple(key for key in inspect.signature(Study).parameters if key != "folder")


def _read_toml(file: Path) -> tuple[str, dict[str, Any]]:
    content = file.read_bytes()
    # Bytes of another code page do no harm in a comment.
    text = content.decode(json.detect_encoding(content), errors="replace")
    try:
        keys = tomllib.loads(re.sub("\r\n?", "\n", text))
    except tomllib.TOMLDecodeError as error:
        raise InvalidFileError(f"{file} is not valid TOML: {error}.") from None
    if unreadable := re.search("[^']*\ufffd[^']*", repr(keys)):
        raise InvalidFileError(
            f"{file} has letters of an unknown encoding in {unreadable[0]!r}: save it as UTF-8."
        )
    return text, keys


def _refuse_misplaced(keys: Mapping[str, Any]) -> None:
    """In TOML a line added at the end of the file lands in its last table."""
    for table, entries in keys.items():
        for key in ("measures", "checkpoint_seconds", "timeout_seconds"):
            if isinstance(entries, dict) and key in entries:
                raise InvalidOptionError(f"{key} is inside [{table}]: move it above all tables.")


def _parameters(axes: Sequence[Axis]) -> tuple[str, ...]:
    return tuple(name for axis in axes for name in axis.values)


def _table(stated: object, key: str) -> dict[str, Any]:
    if stated is not None and not isinstance(stated, Mapping):
        raise InvalidOptionError(f"{key} is {stated!r}: write a table of names and values.")
    return dict(stated or {})


def _seconds(stated: object, key: str) -> float:
    number = float(stated) if isinstance(stated, Real) and stated is not True else math.nan
    if not number >= 0:
        raise InvalidOptionError(
            f"{key} is {stated!r}: write a positive number of seconds, such as 30."
        )
    return min(number, _LONGEST_SECONDS)
