"""When two spellings are the same name."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:\.0*)?")


def plain_label(label: Any) -> Any:
    """Return the one form of a name or node: 12 for "12.0", no outer spaces, accents composed."""
    if isinstance(label, str):
        label = unicodedata.normalize("NFC", label.strip())
        return int(match[1]) if (match := _WHOLE.fullmatch(label)) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label
