"""Use this machine's cores and memory: share work among threads, and tell what is too large.

Work is split in the same way for any number of threads, so answers do not depend on that number.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import TypeVar

from pyomo_asrg.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_LEAST_WORK = 200_000  # steps of a kernel, which outweigh handing them to a thread
_MOST_PARTS = 8
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool")
_MEMORY_SHARE = 0.25  # the most that one array may take, since work on it makes copies


def default_threads() -> int:
    """Return the number of cores at hand, or less if ``OMP_NUM_THREADS`` says so.

    Dask, joblib and batch systems set that variable for their workers.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").strip()
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) else cores


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `in_threads` use so many; None keeps what an outer call set, or takes the default."""
    if count is not None and (
        isinstance(count, bool) or not isinstance(count, Integral) or count < 1
    ):
        raise InputError(f"threads must be a whole number, 1 or more, not {count!r}")
    if count is None and _POOL.get(False) is not False:
        yield
        return
    count = int(count or default_threads())
    pool = ThreadPoolExecutor(count, "pyomo-asrg") if count > 1 else None
    token = _POOL.set(pool)
    try:
        yield
    finally:
        _POOL.reset(token)
        if pool:
            pool.shutdown(cancel_futures=True)


def parts(count: int, work: int) -> list[slice]:
    """Split `count` items, which take `work` steps in all, into tasks worth a thread."""
    tasks = max(1, min(_MOST_PARTS, count, work // _LEAST_WORK))
    return [slice(count * k // tasks, count * (k + 1) // tasks) for k in range(tasks)]


def in_threads(
    work: Callable[[Task], Answer], tasks: Sequence[Task], tick: Callable[[], None] = lambda: None
) -> list[Answer]:
    """Return the answer to each task, in order. `tick` is called after each, and may raise."""
    if len(tasks) == 1:
        answers = [work(tasks[0])]
        tick()
        return answers
    answers = []
    with using_threads(None):
        pool = _POOL.get()
        futures = [pool.submit(work, task) for task in tasks] if pool else []
        try:
            for index, task in enumerate(tasks):
                answers.append(futures[index].result() if pool else work(task))
                tick()
        finally:
            for future in futures:
                future.cancel()
    return answers


def fits_in_memory(size: float) -> bool:
    """Tell whether so many bytes are a safe share of this machine's memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows, which refuses what it cannot back
        memory = 2**62
    return size <= _MEMORY_SHARE * memory
