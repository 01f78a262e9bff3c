"""What a reader has to say about a file besides its game."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

from pyomo_asrg.errors import InputError
from pyomo_asrg.io.files import FilePath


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
