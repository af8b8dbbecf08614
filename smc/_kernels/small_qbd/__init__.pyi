from typing import Any

from smc._kernels.linalg import Monitor
from smc._types import Array

def solve_small_qbd(
    blocks: Array, process: Any, max_iter: int, small: float
) -> tuple[Array | None, Monitor, dict[str, Any] | None]: ...
