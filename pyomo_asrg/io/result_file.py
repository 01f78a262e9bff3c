"""Results in files: JSON that reads back whole, and CSV for spreadsheets."""

from __future__ import annotations

import csv
from typing import Any

import numpy as np

from pyomo_asrg.certificate.certificate import DEFAULT_TOL, meets_epsilon
from pyomo_asrg.certificate.given import given_flows
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, SolveError, about
from pyomo_asrg.game.game import Game, features_of, network_of
from pyomo_asrg.game.reading import GameLike, as_game
from pyomo_asrg.io import json_text
from pyomo_asrg.io.files import FilePath, read_text, suffix_among, write_text
from pyomo_asrg.io.reports import BASIC_VERSION, BEYOND_FLOWS, VERSION, Names, result_to_json
from pyomo_asrg.io.result_csv import flows_from_csv, result_to_csv
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.symbolic.numbers import is_number

_FEWEST_BITS, _MOST_BITS = 64, 10**5  # a file can make its check neither blind nor endless
_OPTIONAL = (
    *("version", "edge_flows", "costs", "social_cost", "certificate"),
    *("details", "exact_flows", "rational", "origin_flows"),
    *("demands", "surplus", "welfare", "shadow_prices"),
)
_SAME_FLOW = 1e-12  # relative: a float is an exact flow, rounded


def write_result(result: Equilibrium, path: FilePath) -> None:
    """Save a result as JSON, or as CSV with the rows and columns of ``result.to_frame()``.

    A CSV file then has a row for each elastic trip, with its amount.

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
    write_text(path, result_to_csv(result) if result_format(path) == ".csv" else _json(result))


def result_format(path: FilePath) -> str:
    """Return the ending of `path`, which must name a result format."""
    return suffix_among(path, (".json", ".csv"), "a result file")


def _json(result: Equilibrium) -> str:
    data = {"version": BASIC_VERSION, **result_to_json(result), "details": result.details}
    flows = flows_of(result)
    has_several_origins = (np.diff(flows.network.commodity_player) == 0).any()
    if flows.by_commodity is not None and has_several_origins:
        # It spares the certificate a search. Rows and edges are indices in the game.
        parts = flows.by_commodity.tocoo()
        columns = (parts.row, parts.col, parts.data)
        data["origin_flows"] = [column.tolist() for column in columns]
    return json_text.dumps(data)


def read_result(path: FilePath, game: GameLike, tol: float | None = None) -> Equilibrium:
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
        If the flows, amounts and shadow prices do not meet `tol` in this game. They are attached
        as ``.best``.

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
    if tol is None and epsilon is not None and is_number(epsilon) and _is_only_flows(result.game):
        return meets_epsilon(result.certificate, epsilon)
    return result.certificate.accepts(
        tol or (saved if is_number(saved) and saved < 1 else DEFAULT_TOL)
    )


def _is_only_flows(game: Game) -> bool:
    """Tell whether flows are the whole answer, as they must be for `epsilon` to judge it."""
    return not features_of(game).keys() & BEYOND_FLOWS


def _from_csv(text: str, game: Game) -> Equilibrium:
    return Equilibrium(game, flows_from_csv(text, game), "file")


def _from_json(text: str, game: Game) -> Equilibrium:
    from scipy.sparse import csr_array

    data = json_text.loads(text)
    json_text.check_version(data, VERSION)
    data = json_text.fields(data, ("method", "flows"), _OPTIONAL)
    network = network_of(game)
    flows = _claims(data, game)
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
        if not np.allclose(near, flows.array(), rtol=_SAME_FLOW, atol=0):
            raise InputError("its exact flows differ from its flows")
        if "bits" in details and _is_only_flows(game):
            from pyomo_asrg.certificate.precise import PreciseFlows

            bits = min(max(int(details["bits"]), _FEWEST_BITS), _MOST_BITS)
            flows = PreciseFlows(game, flows.exact, bits)
    return Equilibrium(game, flows, str(data["method"]), details)


def _claims(data: dict[str, Any], game: Game) -> Flows:
    """Return the flows of a JSON result, with its amounts and shadow prices."""
    names = Names(game)

    def by_edge(values: dict[str, Any]) -> dict[Any, Any]:
        return {names.edge(edge): value for edge, value in values.items()}

    def by_trip(amounts: dict[str, Any]) -> dict[Any, Any]:
        return {
            (names.node(source), names.node(sink)): amount
            for source, by_sink in amounts.items()
            for sink, amount in by_sink.items()
        }

    flows = {names.player(p): by_edge(row) for p, row in data["flows"].items()}
    demands = {names.player(p): by_trip(row) for p, row in data.get("demands", {}).items()}
    prices = by_edge(data["shadow_prices"]) if "shadow_prices" in data else None
    return given_flows(network_of(game), flows, demands or None, prices)


def _exact(cell: Any) -> Any:
    """Return a fraction. An irrational stays as its digits, polynomial and interval."""
    return json_text.read_fraction(cell) if isinstance(cell, str) else cell
