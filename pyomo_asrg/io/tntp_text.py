"""The text of TNTP files: metadata, comments, rows, and the oddities met on the way."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.io.files import FilePath, read_text

_TAG = re.compile(r"<([^<>]*)>([^<]*)")
_ROW = re.compile(r"[+-]?\.?[0-9][0-9.,e+-]*$|origin[0-9]*$", re.IGNORECASE)


@dataclass
class Oddities:
    """Harmless faults, told in one warning; and unusable rows, which are errors unless skipped."""

    skip_unusable: bool = False
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def unusable(self, path: FilePath, line: int, cause: object) -> None:
        """Refuse a row, or note that it is left out."""
        message = f"{path}, line {line}: {cause}"
        if not self.skip_unusable:
            raise InputError(
                f"{message}. To leave out such rows, use skip_unusable=True or --skip-unusable"
            )
        self.skipped.append(message)

    def warn(self) -> None:
        """Give the one warning, if there is anything to say."""
        notes = list(self.notes)
        if self.skipped:
            notes.append(f"left out {len(self.skipped)} unusable row(s), first {self.skipped[0]}")
        if notes:
            warnings.warn("; ".join(notes), stacklevel=3)


class TntpText:
    """One file: `metadata` by upper-case key, and `rows` of (line number, text)."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.metadata: dict[str, tuple[int, str]] = {}
        with about(str(path)):
            self._lines = read_text(path).split("\n")
        self._first = len(self._lines)
        for place, line in enumerate(self._lines):
            text = line.partition("~")[0].strip()
            for key, value in _TAG.findall(text) if text.startswith("<") else ():
                key = " ".join(key.upper().split())
                self.metadata[key] = (place + 1, value.strip(" \t;"))
                text = value.strip() if key == "END OF METADATA" else ""
            if _is_row(text):
                self._lines[place], self._first = line[line.index(text) :], place
                break

    def rows(self) -> Iterator[tuple[int, str]]:
        """Yield the lines from the first row of data on, without comments and blank lines."""
        for number, line in enumerate(self._lines[self._first :], self._first + 1):
            text = line.partition("~")[0].lstrip()
            if text.strip(" \t\xa0;"):
                yield number, text

    def declared(self, key: str) -> float | None:
        """Return a count from the metadata. It is only compared, so a bad one counts as none."""
        try:
            return self.number(key)
        except InputError:
            return None

    def number(self, key: str) -> float | None:
        """Return a number from the metadata, if it is there."""
        line, text = self.metadata.get(key, (0, ""))
        with about(f"{self.path}, line {line}"):
            return to_float(text) if text else None


def _is_row(text: str) -> bool:
    """Tell the first row of data, even a mistyped one, from a header or a title."""
    words = text.replace(":", " ").replace(";", " ").split()
    numbers = [bool(_ROW.match(word)) for word in words]
    return numbers[:2] == [True, True] or sum(numbers) > max(2, len(words) / 2) or numbers == [True]


def to_float(text: str) -> float:
    """Return the number in a field."""
    try:
        if "_" not in text:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{brief(text)} is not a number")


def to_node(text: str) -> int:
    """Return the node number in a field, which may be written ``12.000``."""
    value = to_float(text)
    if not value.is_integer() or abs(value) >= 2**53:
        raise InputError(f"{brief(text)} is not a node number")
    return int(value)
