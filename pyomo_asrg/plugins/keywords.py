"""Sort the keywords that Pyomo and its tools give any solver from the options meant for ours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_asrg.errors import InputError, brief, unknown

# How the problem's file is written. This solver writes none, so they ask nothing of it.
_WRITER_OPTIONS = (
    *("symbolic_solver_labels", "labeler", "file_determinism", "row_order", "column_order"),
    *("skip_trivial_constraints", "output_fixed_variable_bounds", "include_all_variable_bounds"),
    *("export_nonlinear_variables", "export_defined_variables", "force_objective_constant"),
    *("linear_presolve", "scale_model", "show_section_timing"),
)
_WRITER_DICTS = ("io_options", "writer_config")
# How another program is run and its answer read back, which ask nothing either.
_PROCESS_KEYWORDS = (
    *("keepfiles", "solnfile", "solver_io", "available", "use_signal_handling"),
    *("save_results", "report_timing"),
)
_ALWAYS_DONE = ("warmstart",)  # decisions start from their present values
_ONLY_VALUES = {"select": 0, "raise_exception_on_nonoptimal_result": False}
_HAVE_NO_EFFECT = (*_WRITER_OPTIONS, *_PROCESS_KEYWORDS, *_ALWAYS_DONE)


def own_options(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return `keywords` without Pyomo's usual ones. What is left is checked as our options."""
    options = {}
    for key, value in keywords.items():
        if key in _WRITER_DICTS:
            _check_writer_options(key, value)
        elif key in _ONLY_VALUES:
            if value != (only := _ONLY_VALUES[key]):
                raise InputError(f"this solver takes only {key}={only}, not {brief(value)}")
        elif key not in _HAVE_NO_EFFECT:
            options[key] = value
    return options


def _check_writer_options(keyword: str, given: object) -> None:
    """Refuse an entry that is not about files, as it would be dropped in silence."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{keyword} takes a dict, not {brief(given)}")
    for key in given or ():
        if key not in _HAVE_NO_EFFECT:
            raise unknown(f"{keyword} entry", key, _HAVE_NO_EFFECT)
