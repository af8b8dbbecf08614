"""Turning what a measure returns, or raises, into what a row can hold."""

import errno
import os
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from smc._core.distribution import Distribution
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError, SMCError
from smc.study._execution.logs import flush_logs
from smc.study._points.plan import Task

MAX_MEASURE_ENTRIES = 1_000_000
_MESSAGE_LENGTH = 1000
_PACKAGE = Path(__file__).parents[2]


def as_numbers(name: str, value: Any) -> float | Array:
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
    hint = ""
    if isinstance(value, Distribution):
        hint = f" Take a number from it, as in {name}.ppf(0.99)."
    elif isinstance(value, Mapping) and value:
        hint = f" Pick a key, such as {next(iter(value))!r}, with one measure for each."
    raise InvalidOptionError(
        f"the measure {name} gave a {type(value).__name__}: "
        f"it must give one real number, or an array of them.{hint}"
    )


def take(task: Task, owner: Any) -> Any:
    try:
        return task.compute(owner)
    except AttributeError as error:
        if error.obj is not owner:
            raise
        raise InvalidOptionError(
            f"a {type(owner).__name__} has no {error.name}: remove {task.text} from the "
            'study, or measure with a function of your own, as in "model.py:blocking".'
        ) from None


def message_of(error: BaseException) -> str:
    text = str(error)
    if not isinstance(error, SMCError):
        text = f"{type(error).__name__}: {text}"
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            file = Path(frame.f_code.co_filename)
            if not file.is_relative_to(_PACKAGE) and "site-packages" not in file.parts:
                text = f"{text[:_MESSAGE_LENGTH]} ({file.name}, line {line})"
                break
    return storable(text)


def storable(text: str) -> str:
    """HDF5 holds neither NUL nor lone surrogates."""
    return (
        text.replace("\0", "\\0").encode(errors="backslashreplace").decode()[: 2 * _MESSAGE_LENGTH]
    )


def is_lack_of_memory(error: BaseException | None) -> bool:
    is_refusal = isinstance(error, OSError) and error.errno == errno.ENOMEM
    return is_refusal or isinstance(error, MemoryError)


def end_forked_child(error: BaseException) -> NoReturn:
    """A process that the model has forked ends where it leaves the model, and computes no more."""
    status = error.code if isinstance(error, SystemExit) else 1
    if not isinstance(error, SystemExit):
        traceback.print_exception(error)
    flush_logs()
    os._exit(status if isinstance(status, int) else int(status is not None))
