"""Show a result as tables and notes: as text in a terminal, and as HTML in a notebook."""

from __future__ import annotations

import html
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
