"""Choose between the kernels as Python and as machine code; both do the same arithmetic."""

from __future__ import annotations

import time
from functools import cache
from typing import Any

from pyomo_asrg.algorithms.paths import kernels

_SMALL = 3000  # trips x edges
_PYTHON_SECONDS = 1.5


class Kernels:
    """The kernels for one run. They are compiled if the game is large, or once it proves slow."""

    def __init__(self, size: int) -> None:
        self.is_small = size <= _SMALL
        self._compile_at = time.monotonic() + (_PYTHON_SECONDS if self.is_small else -1)

    def __getattr__(self, name: str) -> Any:
        return _compiled(name) if time.monotonic() > self._compile_at else getattr(kernels, name)


@cache
def _compiled(name: str) -> Any:
    import numba

    try:
        return numba.njit(cache=True)(getattr(kernels, name))
    except RuntimeError:  # there is no folder to cache in
        return numba.njit(getattr(kernels, name))
