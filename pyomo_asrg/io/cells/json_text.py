"""Read and write JSON for game and result files, with exact numbers and checked keys."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pyomo_asrg.errors import InputError, brief, unknown
from pyomo_asrg.network.names import plain_label
from pyomo_asrg.symbolic.numbers import Number, is_number, to_number


def loads(text: str, is_strict: bool = True, is_exact: bool = True) -> Any:
    """Parse JSON. If `is_strict`, a repeated key is refused and numbers keep their exact value.

    Where floats are all that is needed, ``is_exact=False`` reads them many times faster.
    """
    try:
        if not is_strict:
            return json.loads(text)
        number = _number if is_exact else None
        return json.loads(text, parse_float=number, parse_int=number, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or has a number too long") from None


def _number(text: str) -> Any:
    try:
        return int(text) if text.isdigit() and len(text) < 300 else to_number(text)
    except InputError:  # out of range: it stays text, and is refused where it is used, by name
        return text


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {brief(key)} stands twice in one object")
        result[key] = value
    return result


def plain_key(key: str) -> str:
    """Return a key without case or stray spaces."""
    return key.strip().casefold()


def fields(data: Any, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """Return an object that has all the `required` keys, in any case, and no unknown one."""
    if not isinstance(data, dict):
        raise InputError(f"expected an object with {', '.join(required)}, not {brief(data)}")
    known = (*required, *optional)
    if not all(key in known for key in data):
        data = _object([(plain_key(key), value) for key, value in data.items()])
    for key in data:
        if key not in known:
            raise unknown("key", key, known)
    for key in required:
        if key not in data:
            raise InputError(f"the key {key!r} is missing")
    return data


def check_version(data: Any, newest: int) -> Number:
    """Return a file's format version. A later one is refused before other keys are looked at."""
    pairs = data.items() if isinstance(data, dict) else ()
    version = plain_label(next((v for key, v in pairs if plain_key(key) == "version"), 1))
    if not is_number(version) or not version >= 1:
        raise InputError(f"the format version must be a number from 1 up, not {brief(version)}")
    if version > newest:
        raise InputError(
            f"format version {version} is newer than this pyomo-asrg reads ({newest}): upgrade it"
        )
    return version


def read_fraction(text: str) -> Fraction:
    """Read ``p/q``, by way of Decimal, since `int` stops at 4,300 digits."""
    if len(text) > 100_000 or not re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text):
        raise InputError(f"{brief(text)} is not a fraction")
    numerator, denominator = (int(Decimal(part)) for part in f"{text}/1".split("/")[:2])
    return Fraction(numerator, denominator)


def fraction_text(value: Fraction) -> str:
    """Write a fraction of any length."""
    return f"{Decimal(value.numerator)}/{Decimal(value.denominator)}".removesuffix("/1")


def items(data: Any, key: str) -> list[Any]:
    """Return the list under `key`, or an empty one if the key is absent."""
    value = data.get(key, [])
    if not isinstance(value, list):
        raise InputError(f"{key!r} must be a list, not {brief(value)}")
    return value


def dumps(document: dict[str, Any]) -> str:
    """Write an object with each member of its lists on a line of its own."""

    def line(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def member(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"    {line(item)}" for item in value) + "\n  ]"
        return line(value)

    body = ",\n".join(f"  {line(key)}: {member(value)}" for key, value in document.items())
    return f"{{\n{body}\n}}\n"
