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
        small_bounds: list[float],
        max_iter: int,
        reduced: dict[str, Any],
        scaled: dict[str, Any],
        explicit: dict[str, Any],
        scaling: tuple[int, float, float, int, float, float, float],
        examine: Callable[[Any, Array, Monitor], _Solution | None],
    ) -> None: ...
    def __call__(self, chain: object) -> _Solution | None: ...
