"""Check the options of a solve, and fill them in from a profile."""

from __future__ import annotations

import inspect
import math
import numbers
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from pyomo_asrg.algorithms import methods
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.game import Game, same_map
from pyomo_asrg.io.formats.profile import read_profile

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def positive(value: Any, name: str) -> float:
    """Return an option that must be a number above zero."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or value <= 0
        or value != value
    ):
        raise InputError(f"{name} must be a number above zero, not {brief(value)}")
    return float(value) if value < sys.float_info.max else math.inf


def check_warm_start(game: Game, earlier: object) -> None:
    """Refuse a warm start that is not a result on the same edges."""
    if not isinstance(earlier, Equilibrium):
        raise InputError(f"warm_start takes an Equilibrium, not {type(earlier).__name__}")
    if not same_map(game, earlier.game):
        raise InputError("the warm start is of a game with other edges or zones")


def check_count(value: Any, name: str, least: int) -> int:
    """Return an option that must be a whole number."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def with_profile(options: Mapping[str, Any], check: bool = True) -> dict[str, Any]:
    """Return `options` on top of the profile that their `config` names, if they name one."""
    given = dict(options)
    if (path := given.pop("config", None)) is None:
        return given
    profile = read_profile(path)
    if check:
        with about(str(path)):
            methods.check_options(profile.get("method", "auto"), profile)
    return profile | given


def takes_profile(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a function that ends in ``**options`` take ``config=``, which only fills in defaults."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if "config" not in kwargs:
            return function(*args, **kwargs)
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        options = given.pop("options")
        by_keyword: Callable[..., _Result] = function
        return by_keyword(**with_profile(given | options))

    return call
