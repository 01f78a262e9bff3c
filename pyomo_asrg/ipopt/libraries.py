"""The two libraries that run IPOPT's algorithm, each behind a function of the same form.

cyipopt wraps IPOPT itself. POUNCE is a port to Rust, with a copy of cyipopt's `Problem`: its
status codes and the signs of its multipliers are the same, and what differs is evened out here.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_asrg.errors import InputError
from pyomo_asrg.ipopt.callbacks import Callbacks
from pyomo_asrg.ipopt.nlp import Nlp

Answer = tuple[np.ndarray, dict[str, Any]]  # the last point, and the library's report

# Only speed-ups, and unknown to POUNCE and to a build of IPOPT without MUMPS.
_MUMPS_ORDERING = ("mumps_pivot_order", "mumps_permuting_scaling")


def solve_with_cyipopt(nlp: Nlp, callbacks: Callbacks, options: Mapping[str, Any]) -> Answer:
    """Run IPOPT, which checks each option as it is given."""
    import cyipopt

    callbacks.failure = cyipopt.CyIpoptEvaluationError
    problem = _problem(cyipopt, nlp, callbacks)
    # An empty file name keeps a stray ipopt.opt in the working folder from changing the run.
    for name, value in {"option_file_name": "", **options}.items():
        if not _add_option(problem, name, value) and name not in _MUMPS_ORDERING:
            raise _no_such_option(name, value)
    x, report = problem.solve(nlp.start())
    return x, {**report, "status_msg": report["status_msg"].decode()}


def solve_with_pounce(nlp: Nlp, callbacks: Callbacks, options: Mapping[str, Any]) -> Answer:
    """Run POUNCE, which checks its options only as a solve begins."""
    import pounce

    if options.get("option_file_name"):  # it would take the name, and read nothing
        raise InputError("POUNCE cannot read 'option_file_name'; give the options themselves")
    problem = _problem(pounce, nlp, callbacks)
    for name, value in options.items():
        if name not in _MUMPS_ORDERING and not _add_option(problem, name, value):
            raise _no_such_option(name, value)
    try:
        x, report = problem.solve(nlp.start())
    except RuntimeError as error:
        for name, value in options.items():
            if str(error).startswith(f"option {name}="):
                if type(value) is int and "not an integer option" in str(error):
                    return solve_with_pounce(nlp, callbacks, {**options, name: float(value)})
                raise _no_such_option(name, value) from None
        raise
    words = report["status_msg"].replace("_", " ").capitalize()  # from Restoration_Failed
    return x, {**report, "status_msg": f"{words} (POUNCE)."}


def _problem(module: Any, nlp: Nlp, callbacks: Callbacks) -> Any:
    sizes = len(nlp.variables), len(nlp.constraints)
    return module.Problem(*sizes, callbacks, *nlp.variable_bounds(), *nlp.constraint_bounds())


def _add_option(problem: Any, name: str, value: Any) -> bool:
    """Give the library an option, and tell whether it took it."""
    # IPOPT tells 1 from 1.0, and people do not.
    for form in [value, float(value)] if type(value) is int else [value]:
        try:
            problem.add_option(name, form)
            return True
        except (TypeError, ValueError, OverflowError):
            continue
    return False


def _no_such_option(name: str, value: Any) -> InputError:
    return InputError(f"IPOPT has no option {name!r} that takes {value!r}")
