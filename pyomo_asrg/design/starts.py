"""Starting values for a design problem's decisions: the first start, and seeded random ones.

A design problem is not convex, so a search from one start may end at a poor local optimum. The
decisions are the user's free Vars, and the flows of any *leaders*: players who commit to their
routes before the others respond. A leader's flows must balance for each *commodity*, its trips from
one origin, so they are set by whole routes. A *floor* is the least value at which a toll or demand
leaves its game valid.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_asrg.certificate.origins import commodity_flows
from pyomo_asrg.design.floors import decision_bounds, floors
from pyomo_asrg.equilibrium.result import flows_of
from pyomo_asrg.errors import about
from pyomo_asrg.formulations.declaration import Declaration, declaration_of
from pyomo_asrg.formulations.leaders import leaders_values
from pyomo_asrg.formulations.values import load, value_of
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.quantities import is_pyomo
from pyomo_asrg.lazy_scipy import SparseArray, sparse
from pyomo_asrg.network.flows import Flows
from pyomo_asrg.survey.constraint_checks import unmet_by_leaders
from pyomo_asrg.survey.linked_games import SolveGame
from pyomo_asrg.survey.survey import Survey, interval

_MOST_HALVINGS = 60


def led_blocks(survey: Survey) -> dict[int, BlockData]:
    """Return, by index, the games whose leaders have flows left to decide."""

    def is_led(declaration: Declaration) -> bool:
        flows = (commitment.flow for commitment in declaration.commitments or ())
        return declaration.defers_leaders or any(is_pyomo(v) and not v.fixed for v in flows)

    return {k: block for k, block in enumerate(survey.games) if is_led(declaration_of(block))}


def leader_flows(games: Iterable[BlockData]) -> ComponentSet:
    """Return the variables that decide the leaders' flows in `games`: those, or private tolls."""
    found = ComponentSet()
    for declaration in map(declaration_of, games):
        found.update(c.flow for c in declaration.commitments or () if is_pyomo(c.flow))
        found.update(lever.variable for lever in (*declaration.levers, *declaration.bonuses))
    return found


def given_values(survey: Survey) -> ComponentMap:
    """Map each decision that the user has given a value to that value, within its bounds."""
    return ComponentMap(pair for pair in _start_values(survey) if pair[0].value is not None)


def set_start(survey: Survey, solve_game: SolveGame) -> list[float]:
    """Give each decision its first value, and return those.

    A leader with no feasible flows starts from its flows in the equilibrium where no one leads.
    The others then respond as they do there, so an optimiser can only improve on not leading.
    """
    blocks = led_blocks(survey)
    unset = [
        index for index, b in blocks.items() if any(v.value is None for v in b.leader_flow.values())
    ]
    _load_first_values(survey)
    for index, block in blocks.items():
        if index in unset or unmet_by_leaders(block):
            _stop_leading(survey, index, solve_game)
    return [variable.value for variable in survey.decisions]


def without_leading(survey: Survey, solve_game: SolveGame) -> list[float]:
    """Give the leaders their flows in the equilibrium where no one leads; return the decisions."""
    for index in led_blocks(survey):
        _stop_leading(survey, index, solve_game)
    return [variable.value for variable in survey.decisions]


def _stop_leading(survey: Survey, index: int, solve_game: SolveGame) -> None:
    block = survey.games[index]
    with about(block.name):
        flows = flows_of(solve_game(index, declaration_of(block).simultaneous_game()))
    load(leaders_values(block, sent_by(declaration_of(block).leaders, flows)))


def sizes_by_value(survey: Survey, decisions: Sequence[float]) -> list[float]:
    """Return sizes by which to judge rounding: a decision's value, or the leaders' largest flow."""
    flows, pairs = leader_flows(survey.games), list(zip(survey.decisions, decisions, strict=True))
    largest = max((value for variable, value in pairs if variable in flows), default=0.0)
    return [largest if variable in flows else abs(value) for variable, value in pairs]


def sent_by(leaders: Collection[int], flows: Flows) -> SparseArray:
    """Return these players' part of `flows`, commodities x edges."""
    network = flows.network
    counts = np.bincount(network.commodity_player, minlength=network.player_count)
    parts = [
        commodity_flows(flows, player, flows.marginal_costs(player))
        if player in leaders
        else sparse.csr_array((count, network.edge_count))
        for player, count in enumerate(counts.tolist())
    ]
    return sparse.vstack(parts, format="csr").maximum(0)


def _load_first_values(survey: Survey) -> None:
    """Set the decisions. Those without a value of the user's move towards zero to meet floors."""
    starts = [(v, start) for v, start in _start_values(survey) if isinstance(v, VarData)]
    guessed = [variable for variable, _ in starts if variable.value is None]
    load(starts)
    limits = list(floors(survey.games)) if guessed else []
    for _ in range(_MOST_HALVINGS):
        if not any(value_of(quantity) < value_of(least) for quantity, least in limits):
            return
        halves = ((v, v.value // 2 if v.is_integer() else v.value / 2) for v in guessed)
        load([(v, float(np.clip(half, *interval(*v.bounds)))) for v, half in halves])
    load(starts)  # that did not help, and the game will say what is wrong


def _start_values(survey: Survey) -> Iterator[tuple[VarData, float]]:
    """Yield each decision with its value within its bounds; if it has none, one that suits them."""
    bounds = decision_bounds(survey).tolist()
    for variable, (low, high) in zip(survey.decisions, bounds, strict=True):
        value = variable.value
        if value is None:
            value = (low + high) / 2 if high - low < np.inf else 1 + (low if low > -np.inf else 0)
            value = round(value) if variable.is_integer() else value
        yield variable, value if low <= value <= high else min(max(value, low), high)


def latin_hypercube(
    survey: Survey, count: int, seed: int, seen: Sequence[Sequence[float]]
) -> list[list[float]]:
    """Return `count` starts spread over the bounds. Without a bound, `seen` sets the range."""
    reach = 3 * np.maximum(np.abs(np.array(seen, dtype=float)).max(axis=0), 1)
    rng, columns = np.random.default_rng(seed), []
    for (low, high), span in zip(decision_bounds(survey), reach, strict=True):
        low = low if low > -np.inf else 0 if high > 0 else high - span
        shares = (rng.permutation(count) + rng.random(count)) / max(count, 1)
        columns.append(low + shares * (span if high == np.inf else high - low))
    return np.array(columns).T.tolist()


def with_random_routes(
    survey: Survey, decisions: Sequence[float], first: Sequence[float], seed: Sequence[int]
) -> list[float]:
    """Return `decisions` with a random share of the leaders' trips moved to random routes.

    Both lists hold a value for each decision. The leaders' demands, and their flows on the routes
    that are kept, come from `first`, since only there are they known to balance.
    """
    rng = np.random.default_rng(seed)
    load(zip(survey.decisions, first, strict=True))
    networks = {k: network_of(declaration_of(b).game()) for k, b in led_blocks(survey).items()}
    load(zip(survey.decisions, decisions, strict=True))
    for index, network in networks.items():
        graph, block = network.graph, survey.games[index]
        split = np.zeros((len(network.commodity_player), network.edge_count))
        for commodity in declaration_of(block).leaders_layout:
            weights = np.full(network.edge_count, np.inf)
            weights[commodity.edges] = rng.exponential(size=len(commodity.edges))
            entry = graph.tree(weights, network.commodity_origin[commodity.index])
            trips = network.trips_of(commodity.index)
            for sink, demand in zip(
                network.trip_sink[trips], network.trip_demand[trips], strict=True
            ):
                split[commodity.index, graph.route(entry, sink)] += demand
        share = rng.random() ** 0.5  # leaving some helps to keep below poles and flow limits
        mixed = share * split + (1 - share) * network.leaders_flows
        load(leaders_values(block, sparse.csr_array(mixed)))
    return [variable.value for variable in survey.decisions]
