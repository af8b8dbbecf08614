from collections.abc import Callable
from typing import Any, Generic, TypeVar

from smc._kernels.linalg import Monitor
from smc._types import Array

_Solution = TypeVar("_Solution")

class SmallQBDPath(Generic[_Solution]):
    def __init__(
        self,
        qbd_type: type,
        solution_type: type[_Solution],
        limits: tuple[Any, ...],
        shortcuts_for: Callable[[Array], tuple[int, int, bool]],
        explicit: dict[str, Any],
        scaled: dict[str, Any],
        reduced: Callable[[tuple[int, bool, int]], dict[str, Any]],
        examine: Callable[[Any, Array, Monitor, tuple[int, bool, int]], _Solution | None],
    ) -> None: ...
    def __call__(self, chain: object) -> _Solution | None: ...
