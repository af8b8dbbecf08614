"""Sending a study to a process that has run none of the user's code.

What lives in a module that can be imported goes by its name. What lives in a script or a notebook
goes by value, with cloudpickle.
"""

import decimal
import functools
import io
import os
import pickle
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from smc._registry import MODEL_CLASSES, ModelClass
from smc.study._definition.functions import UserFunction
from smc.study._definition.imports import Importer, find_spec, is_brought_by_a_study
from smc.study._definition.study import Study
from smc.study._execution.variables import Variables, modules_used_by, restore, variables_of
from smc.study._identity.sources import is_users_module

_DOUBLE_BITS = 53


class Surroundings(NamedTuple):
    """The settings of the caller's interpreter that a model's results may depend on."""

    current_folder: Path
    path: list[str]
    arguments: list[str]
    recursion_limit: int
    floating_point_errors: dict[str, Any]
    warning_filters: list[Any]
    model_classes: dict[str, ModelClass]
    decimal_context: decimal.Context
    mpmath_precision: int | None

    @classmethod
    def here(cls) -> "Surroundings":
        # A filter for another library's warnings would make each worker import that library.
        known = ("builtins", "smc", "numpy")
        filters = [each for each in warnings.filters if each[2].__module__.split(".")[0] in known]
        limit, errors = sys.getrecursionlimit(), dict(np.geterr())
        precision = sys.modules["mpmath"].mp.prec if "mpmath" in sys.modules else None
        return cls(
            Path.cwd(),
            sys.path[:],
            sys.argv[:],
            limit,
            errors,
            filters,
            MODEL_CLASSES,
            decimal.getcontext().copy(),
            None if precision == _DOUBLE_BITS else precision,
        )

    def adopt(self) -> None:
        os.chdir(self.current_folder)
        sys.path[:], sys.argv[:] = self.path, self.arguments
        sys.setrecursionlimit(self.recursion_limit)
        errors = self.floating_point_errors.items()
        np.seterr(**{kind: action for kind, action in errors if action not in ("call", "log")})
        warnings.resetwarnings()
        vars(warnings)["filters"].extend(self.warning_filters)
        MODEL_CLASSES.update(self.model_classes)
        decimal.setcontext(self.decimal_context)
        if self.mpmath_precision:
            import_module("mpmath").mp.prec = self.mpmath_precision


class Parcel(NamedTuple):
    """A pickled study, and all that a worker needs before it can open that."""

    surroundings: Surroundings
    folder: Path
    variables: dict[str, Variables]
    content: bytes

    @classmethod
    def of(cls, study: Study) -> "Parcel":
        """Pack `study`. If it refers to something that cannot be sent, any error may come."""
        stream = io.BytesIO()
        pickler = _Pickler(stream)
        try:
            pickler.dump(study)
            pickler.dump(dict(pickler.from_main))
        finally:
            for module in pickler.by_value:
                cloudpickle.unregister_pickle_by_value(module)
        named = (each.module for each in study._user_functions() if each.module)
        variables = {
            module.__name__: variables_of(module)
            for module in modules_used_by([*pickler.modules, *named])
            if _can_be_imported(module) and not is_brought_by_a_study(module)
        }
        return cls(Surroundings.here(), study._folder, variables, stream.getvalue())

    def restore_variables(self, module: ModuleType) -> None:
        """Give a module that has just been imported the values that it has in the caller."""
        restore(module, self.variables.get(module.__name__, {}))

    def open(self) -> Study:
        """The study. This imports its modules."""
        sys.modules["__main__"] = main = ModuleType("__main__")
        unpickler = pickle.Unpickler(io.BytesIO(self.content))
        study = unpickler.load()
        # A model that hands a function of its script to `multiprocessing` has it looked up here.
        vars(main).update(unpickler.load())
        return study


class _Pickler(cloudpickle.Pickler):
    """Also notes the user's modules that it meets, and what it takes from the main program."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: list[ModuleType] = []
        self.by_value: list[ModuleType] = []
        self.from_main: dict[str, object] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, UserFunction | Importer):
            return value.for_worker()
        if isinstance(value, np.memmap):
            raise pickle.PicklingError("a numpy.memmap would be copied, and no longer be its file")
        if isinstance(value, functools._lru_cache_wrapper):
            self._meet(sys.modules.get(value.__module__))
            by_value = ("__main__", *cloudpickle.list_registry_pickle_by_value())
            function: Any = value.__wrapped__
            if value.__module__ in by_value or "<locals>" in function.__qualname__:
                return _cached, (function, value.cache_parameters())
        if isinstance(value, ModuleType):
            self._meet(value)
        elif isinstance(value, CodeType):  # A function may import a module when it is called.
            for name in value.co_names:
                self._meet(sys.modules.get(name))
        elif isinstance(value, FunctionType | type):
            self._meet(sys.modules.get(value.__module__))
            name, main = value.__qualname__, vars(sys.modules["__main__"])
            if value.__module__ == "__main__" and main.get(name) is value:
                self.from_main[name] = value
        return super().reducer_override(value)

    def _meet(self, module: ModuleType | None) -> None:
        if module is None or module in self.modules or not is_users_module(module):
            return
        self.modules.append(module)
        name = module.__name__
        is_by_value = name == "__main__" or name in cloudpickle.list_registry_pickle_by_value()
        if not is_by_value and name in sys.modules and not _can_be_imported(module):
            cloudpickle.register_pickle_by_value(module)
            self.by_value.append(module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _can_be_imported(module: ModuleType) -> bool:
    """Whether a worker would find the same file. One that is being imported has called `run`."""
    if module.__spec__ is None or vars(module.__spec__).get("_initializing"):
        return False
    words, path, spec = module.__name__.split("."), None, None
    with suppress(ImportError, KeyError):
        for count in range(1, len(words) + 1):
            if (spec := find_spec(".".join(words[:count]), path)) is None:
                return False
            path = list(spec.submodule_search_locations or ())
        return spec is not None and spec.origin == module.__file__
    return False
