"""The Suffixes that a solver fills. This one gives duals, and nothing else."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.suffix import active_import_suffix_generator

from pyomo_asrg.errors import InputError, brief

_DUAL = "dual"


def wants_duals(model: pyo.Block, suffixes: Iterable[str] | str | None) -> bool:
    """Tell whether duals are asked for, by `suffixes` or by a Suffix of the model."""
    asked = [suffixes] if isinstance(suffixes, str) else suffixes or []
    if not isinstance(asked, Iterable):
        raise InputError(f"suffixes must be a list of names, not {brief(suffixes)}")
    for pattern in (asked := list(asked)):
        try:
            is_dual = re.fullmatch(pattern, _DUAL)  # Pyomo takes patterns, such as ".*"
        except (TypeError, re.error):
            is_dual = None
        if not is_dual:
            raise InputError(f"this solver cannot give the suffix {brief(pattern)}, only {_DUAL!r}")
    declared = {suffix.local_name for suffix in _import_suffixes(model)}
    for name in declared - {_DUAL}:
        warnings.warn(f"this solver leaves the Suffix {name} empty", stacklevel=3)
    return bool(asked) or _DUAL in declared


def fill_suffixes(model: pyo.Block, duals: Mapping[ConstraintData, float]) -> None:
    """Empty the import Suffixes of earlier values, and put `duals` in those named for them."""
    for suffix in _import_suffixes(model):
        suffix.clear_all_values()
        if suffix.local_name == _DUAL:
            suffix.update(duals)


def _import_suffixes(model: pyo.Block) -> list[pyo.Suffix]:
    """Return those of the block that is solved, and those at the top of its model."""
    blocks = (model, model.model())
    return [suffix for block in blocks for _, suffix in active_import_suffix_generator(block)]
