"""Solver profiles: TOML files whose keys are keywords of `solve`."""

from __future__ import annotations

import tomllib
from typing import Any

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.io.files import FilePath, read_text

_MOST_CHARACTERS = 100_000


def read_profile(path: FilePath) -> dict[str, Any]:
    """Return the settings in a profile."""
    with about(str(path)):
        text = read_text(path)
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"a profile may have {_MOST_CHARACTERS:,} characters at most")
        try:
            settings = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {str(error)[:200]}") from None
        for key in ("game", "config"):
            if key in settings:
                raise InputError(f"a profile cannot set {key!r}")
    return settings
