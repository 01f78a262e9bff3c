"""Timing, and the growth of a measure with size."""

import math
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def best_of(call: Callable[[], T], spend: float, most: int = 200) -> tuple[float, T]:
    """Return the least seconds that `call` took, and its last value.

    It runs once, then again while another run fits within `spend` seconds in all, so the faster
    the call, the more repeats it gets.
    """
    best, spent = math.inf, 0.0
    for _ in range(most):
        started = time.perf_counter()
        value = call()
        seconds = time.perf_counter() - started
        best, spent = min(best, seconds), spent + seconds
        if spent + best > spend:
            break
    return best, value


def fitted_power(sizes: Sequence[float], measures: Sequence[float]) -> float:
    """Return the p for which ``measure = c * size^p`` fits best on log-log axes."""
    return float(np.polyfit(np.log(sizes), np.log(measures), 1)[0])
