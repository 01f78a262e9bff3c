"""Read a solver profile: a TOML file whose keys are keywords of `solve`."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.io.cells.values import Numerals, without_digit_spaces
from pyomo_asrg.io.files import FilePath, read_text
from pyomo_asrg.symbolic.numbers import is_number

_MOST_CHARACTERS = 100_000
_NUMBERS = ("tol", "time_limit", "budget", "epsilon", "multistart", "seed", "threads")
_WORDS = ("method", "formulation", "search", "order")
# TOML has no separators in numbers, so such a value is quoted for it.
_TYPED_NUMBER = re.compile(
    r"^([^#=\n]+=[ \t]*)([0-9]+(?:[,.][0-9]+)*,[0-9.,eE+-]+|[0-9]+(?:\.[0-9]{3}){2,})", re.MULTILINE
)


def read_profile(path: FilePath) -> dict[str, Any]:
    """Return the settings in a profile."""
    with about(str(path)):
        text = read_text(path)
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"a profile may have {_MOST_CHARACTERS:,} characters at most")
        try:
            parsed = tomllib.loads(_TYPED_NUMBER.sub(r'\1"\2"', without_digit_spaces(text)))
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {str(error)[:200]}") from None
        settings: dict[str, Any] = {}
        for written, value in parsed.items():
            key = _word(written)
            if key in ("game", "config", *settings):
                raise InputError(f"a profile cannot set {key!r}" + " twice" * (key in settings))
            with about(f"line {_line_of(written, text)}"):
                if isinstance(value, str) and key in _NUMBERS:
                    value = Numerals().number(value)
                if key in _NUMBERS and not (is_number(value) and (value > 0 or key == "seed")):
                    raise InputError(f"{key} must be a number above zero, not {brief(value)}")
                settings[key] = _word(value) if isinstance(value, str) and key in _WORDS else value
    return settings


def _word(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().casefold())


def _line_of(key: str, text: str) -> int:
    lines = enumerate(text.split("\n"), 1)
    return next((number for number, line in lines if line.lstrip(" \t[\"'").startswith(key)), 1)
