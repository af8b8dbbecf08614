"""A comparison that cannot pass on zero.

`pytest.approx` accepts an absolute error of 1e-12, so it takes 0 for any smaller probability. This
one has no such floor unless a test asks for one, and ruff refuses the original.
"""

import pytest


def approx(expected, rel=None, abs=None, nan_ok=False):
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return pytest.approx(expected, rel=rel, abs=abs, nan_ok=nan_ok)  # noqa: TID251
