"""Tables of text for results that print."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass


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
        for place, title in enumerate(self.header):
            is_figure = any(isinstance(row[place], float) for row in self.rows)
            grid.add_column(text.Text(_cell(title)), justify="right" if is_figure else "left")
        for row in self.rows:
            grid.add_row(*(text.Text(_cell(value)) for value in row))
        page = io.StringIO()
        console.Console(file=page, width=1000, color_system=None, force_jupyter=False).print(grid)
        lines = page.getvalue().replace("\u2500", "-").splitlines()
        return "\n".join(line.rstrip() for line in lines)


def _cell(value: object) -> str:
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)[1:-1]
