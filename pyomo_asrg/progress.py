"""A progress bar on standard error, which appears only if a run is long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[str, float | None], None]
_DELAY, _LOG_INTERVAL = 1.0, 5.0


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Report | None]:
    """Yield ``report(status, share done or None)``, or None if not `enabled`."""
    if not enabled:
        yield None
        return
    due = time.monotonic() + _DELAY
    bar: Any = None

    def report(status: str, done: float | None) -> None:
        nonlocal due, bar
        if time.monotonic() < due:
            return
        if not sys.stderr.isatty():  # a log file wants a few lines, not an animation
            print(status if done is None else f"{status} ({done:.0%})", file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_INTERVAL
            return
        bar = bar or _start_bar()
        task = bar.tasks[0]
        task.total = None if done is None else 1
        bar.update(task.id, description=status, completed=min(done or 0, 0.999))

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()


def _start_bar() -> Any:
    from rich import console, progress

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("")
    bar.start()
    return bar
