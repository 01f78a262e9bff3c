"""Results in files: JSON that reads back whole, and CSV for spreadsheets."""

from __future__ import annotations

import csv
import io
from itertools import islice
from typing import Any

import numpy as np

from pyomo_asrg.equilibrium.certificate import DEFAULT_TOL, meets_epsilon
from pyomo_asrg.equilibrium.flows import Flows, read_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flow_columns, flows_of
from pyomo_asrg.errors import InputError, SolveError, about, unknown
from pyomo_asrg.game.game import Game, as_game, network_of
from pyomo_asrg.game.labels import plain_label
from pyomo_asrg.io import json_text
from pyomo_asrg.io.files import FilePath, as_path, read_text, write_text
from pyomo_asrg.io.numerals import Numerals
from pyomo_asrg.io.reports import result_to_json
from pyomo_asrg.symbolic.numbers import is_number

VERSION = 1
_FEWEST_BITS, _MOST_BITS = 64, 10**5  # a file can make its check neither blind nor endless
_COLUMNS, _HEADER_WITHIN = ("player", "edge", "flow"), 100  # rows, so that a title may come first
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_OPTIONAL = (
    *("version", "edge_flows", "costs", "social_cost", "certificate"),
    *("details", "exact_flows", "rational", "origin_flows"),
)


def write_result(result: Equilibrium, path: FilePath) -> None:
    """Save a result as JSON, or as CSV with the rows and columns of ``result.to_frame()``.

    Parameters
    ----------
    result : Equilibrium
    path : str or path
        Ending in ``.json`` or ``.csv``. It is replaced whole, or left as it was.

    Examples
    --------
    >>> asrg.write_result(asrg.solve(asrg.Game.parallel(["x"], [2])), "flows.csv")
    >>> print(open("flows.csv").read())
    player,edge,tail,head,flow,edge_flow,unit_cost,toll,marginal_cost
    p1,e1,s,t,2.0,2.0,2.0,0.0,4.0
    """
    if not isinstance(result, Equilibrium):
        raise InputError(f"expected an Equilibrium, not {type(result).__name__}")
    write_text(path, _csv(result) if result_format(path) == ".csv" else _json(result))


def result_format(path: FilePath) -> str:
    """Return the ending of `path`, which must name a result format."""
    if (suffix := as_path(path).suffix.lower()) not in (".csv", ".json"):
        raise InputError(f"{path}: a result file must end in .json or .csv")
    return suffix


def _json(result: Equilibrium) -> str:
    data = {"version": VERSION, **result_to_json(result), "details": result.details}
    flows = flows_of(result)
    if flows.by_commodity is not None and len(flows.network.commodity_player) > len(result.costs):
        # It spares the certificate a search. Rows and edges are positions in the game.
        parts = flows.by_commodity.tocoo()
        columns = (parts.row, parts.col, parts.data)
        data["origin_flows"] = [column.tolist() for column in columns]
    return json_text.dumps(data)


def _csv(result: Equilibrium) -> str:
    columns, page = flow_columns(result), io.StringIO()
    writer = csv.writer(page)
    writer.writerow(columns)
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    text = page.getvalue()
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to see UTF-8


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" '").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def read_result(path: FilePath, game: Any, tol: float | None = None) -> Equilibrium:
    """Read a saved result, and certify it afresh against its game.

    Parameters
    ----------
    path : str or path
        From `write_result`, or the output of ``pyomo-asrg solve --json``.
    game : Game or RoutingGame
    tol : float, optional
        The default is 1e-10, or for a JSON file the `tol` or `epsilon` that its solve met.

    Returns
    -------
    Equilibrium

    Raises
    ------
    SolveError
        If the flows do not meet `tol` in this game. They are attached as ``.best``.

    Examples
    --------
    >>> game = asrg.catalog.braess()
    >>> asrg.write_result(asrg.solve(game), "braess.result.json")
    >>> asrg.read_result("braess.result.json", game).certificate.accepts()
    True
    """
    game, is_csv = as_game(game), result_format(path) == ".csv"
    with about(str(path)):
        text = read_text(path)
        try:
            result = _from_csv(text, game) if is_csv else _from_json(text, game)
        except (
            AttributeError,
            ArithmeticError,
            LookupError,
            TypeError,
            ValueError,
            csv.Error,
        ) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"is not a result file ({type(error).__name__}: {error})") from None
    if not _passes(result, tol):
        raise SolveError(f"{path} is no equilibrium of this game: {result.certificate}", result)
    return result


def _passes(result: Equilibrium, tol: float | None) -> bool:
    """Apply `tol`, or else the test that the solve met, if it is one that a solve can have."""
    epsilon, saved = result.details.get("epsilon"), result.details.get("tol", DEFAULT_TOL)
    if tol is None and epsilon is not None and is_number(epsilon):
        return meets_epsilon(result.certificate, epsilon)
    return result.certificate.accepts(
        tol or (saved if is_number(saved) and saved < 1 else DEFAULT_TOL)
    )


def _named(kind: str, parts: Any, spell: Any = str) -> Any:
    names = {spell(part.name): part.name for part in parts}
    plain = {plain_label(text): name for text, name in names.items()}

    def name_of(text: str) -> Any:
        if text in names:
            return names[text]
        if plain_label(text) not in plain:
            raise unknown(kind, text, names)
        return plain[plain_label(text)]

    return name_of


def _from_csv(text: str, game: Game) -> Equilibrium:
    def spell(name: Any) -> str:
        return str(_cell(name)).replace("\r\n", "\n").replace("\r", "\n")

    player, edge = _named("player", game.players, spell), _named("edge", game.edges, spell)
    # A spreadsheet may have saved it again, with semicolons and decimal commas.
    delimiter, rows = _csv_rows(text)
    has_commas = delimiter == ";" and any("," in cells[-1] for _, cells in rows)
    number, flows = Numerals("," if has_commas else ".").number, {}
    for line, (owner, link, flow) in rows:
        with about(f"line {line}"):
            flows[player(owner), edge(link)] = float(number(flow))
    return Equilibrium(game, read_flows(network_of(game), flows), "file")


def _csv_rows(text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the delimiter, and the line and `_COLUMNS` of each filled row under the header."""
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for cells in islice(reader, _HEADER_WITHIN):
            header = [cell.strip().casefold() for cell in cells]
            if set(_COLUMNS) <= set(header):
                places = list(map(header.index, _COLUMNS))
                filled = (row + [""] * len(header) for row in reader if "".join(row).strip())
                return delimiter, [(reader.line_num, [row[k] for k in places]) for row in filled]
    raise InputError(f"is not a result file: it has no header with {', '.join(_COLUMNS)}")


def _from_json(text: str, game: Game) -> Equilibrium:
    from scipy.sparse import csr_array

    data = json_text.loads(text)
    json_text.check_version(data, VERSION)
    data = json_text.fields(data, ("method", "flows"), _OPTIONAL)
    network = network_of(game)
    player, edge = _named("player", game.players), _named("edge", game.edges)
    given = {player(p): {edge(e): v for e, v in row.items()} for p, row in data["flows"].items()}
    flows: Flows = read_flows(network, given)
    details = data.get("details", {})
    if "origin_flows" in data:
        rows, edges, values = data["origin_flows"]
        shape = (len(network.commodity_player), network.edge_count)
        flows.by_commodity = csr_array((np.array(values, dtype=float), (rows, edges)), shape)
    if "exact_flows" in data:
        cells = [
            [data["exact_flows"][str(p.name)][str(e.name)] for e in game.edges]
            for p in game.players
        ]
        flows.exact = tuple(tuple(map(_exact, row)) for row in cells)
        near = [
            [float(c["digits"] if isinstance(c, dict) else c) for c in row] for row in flows.exact
        ]
        if not np.allclose(near, flows.array(), rtol=1e-12, atol=0):
            raise InputError("its exact flows differ from its flows")
        if "bits" in details:
            from pyomo_asrg.equilibrium.precise import PreciseFlows

            bits = min(max(int(details["bits"]), _FEWEST_BITS), _MOST_BITS)
            flows = PreciseFlows(game, flows.exact, bits)
    return Equilibrium(game, flows, str(data["method"]), details)


def _exact(cell: Any) -> Any:
    """Return a fraction. An irrational stays as its digits, polynomial and interval."""
    return json_text.read_fraction(cell) if isinstance(cell, str) else cell
