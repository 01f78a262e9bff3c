"""Results in files."""

from __future__ import annotations

import csv
import io
from typing import Any

from pyomo_asrg.equilibrium.result import Equilibrium, flow_columns
from pyomo_asrg.errors import InputError
from pyomo_asrg.io.files import FilePath, as_path, write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_result(result: Equilibrium, path: FilePath) -> None:
    """Write a result as CSV, with the rows and columns of ``result.to_frame()``.

    Parameters
    ----------
    result : Equilibrium
    path : str or path
        Ending in ``.csv``. It is replaced whole, or left as it was.

    Examples
    --------
    >>> asrg.write_result(asrg.solve(asrg.Game.parallel(["x"], [2])), "flows.csv")
    >>> print(open("flows.csv").read())
    player,edge,tail,head,flow,edge_flow,unit_cost,toll,marginal_cost
    p1,e1,s,t,2.0,2.0,2.0,0.0,4.0
    """
    if not isinstance(result, Equilibrium):
        raise InputError(f"expected an Equilibrium, not {type(result).__name__}")
    check_result_path(path)
    columns, page = flow_columns(result), io.StringIO()
    writer = csv.writer(page)
    writer.writerow(columns)
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    write_text(path, page.getvalue())


def check_result_path(path: FilePath) -> None:
    """Refuse a path whose ending names no result format."""
    if as_path(path).suffix.lower() != ".csv":
        raise InputError(f"{path}: a result file must end in .csv")


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
