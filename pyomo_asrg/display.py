"""What the user sees: results as tables, in a terminal or a notebook, and a progress bar.

The bar goes to standard error, and appears only if a run is long.
"""

from __future__ import annotations

import html
import io
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

Report = Callable[[str, float | None], None]
_DELAY, _LOG_INTERVAL = 1.0, 5.0


@dataclass(frozen=True)
class Table:
    """Rows under a header. A float is a figure, set to the right; anything else is text."""

    header: Sequence[object]
    rows: Sequence[Sequence[object]]

    def __str__(self) -> str:
        from rich import box, console, table, text

        grid = table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
        )
        for index, title in enumerate(self.header):
            is_figure = any(isinstance(row[index], float) for row in self.rows)
            grid.add_column(text.Text(_cell(title)), justify="right" if is_figure else "left")
        for row in self.rows:
            grid.add_row(*(text.Text(_cell(value)) for value in row))
        page = io.StringIO()
        console.Console(file=page, width=1000, color_system=None, force_jupyter=False).print(grid)
        lines = page.getvalue().replace("\u2500", "-").splitlines()
        return "\n".join(line.rstrip() for line in lines)

    def html(self) -> str:
        """Return the table for a notebook."""
        rows = [("th", self.header), *(("td", row) for row in self.rows)]
        cells = ("".join(f"<{tag}>{_escaped(_cell(v))}</{tag}>" for v in row) for tag, row in rows)
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


class Printable:
    """A result that shows as tables and notes, in a terminal and in a notebook."""

    def _parts(self) -> list[Table | str]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return "".join(
            part.html() if isinstance(part, Table) else f"<p>{_escaped(part)}</p>"
            for part in self._parts()
        )


def _escaped(text: str) -> str:
    # A notebook typesets what stands between dollar signs, unless a tag parts them.
    return html.escape(text).replace("$", "<span>$</span>").replace("\n", "<br>")


def _cell(value: object) -> str:
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)[1:-1]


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
