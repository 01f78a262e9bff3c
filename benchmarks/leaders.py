"""A fleet that leads on a road network, for its own cost or for the social cost."""

import sys
import time

import pyomo.environ as pyo

import pyomo_asrg as asrg
from benchmarks import page
from benchmarks.road_data import ANAHEIM, SIOUX_FALLS, WINNIPEG
from benchmarks.timing import best_of

FLEET, SHARE = "fleet", 0.3
SPEND, REPEATS = 2.0, 5
ALLOWED = 400  # solves' time


def leading(game: asrg.Game, is_selfish: bool) -> pyo.ConcreteModel:
    """Let the fleet lead, for its own cost or else for everyone's."""
    m = pyo.ConcreteModel()
    m.game = asrg.RoutingGame(game=game, leaders=[FLEET])
    m.goal = pyo.Objective(expr=m.game.cost[FLEET] if is_selfish else m.game.social_cost)
    return m


def leaders_table() -> str:
    """Solve the six problems. Each value is that of the others' response, solved from scratch."""
    rows = []
    for road in (SIOUX_FALLS, ANAHEIM, WINNIPEG):
        game = road.read({FLEET: SHARE})
        unit, nash = best_of(lambda game=game: asrg.solve(game), SPEND, REPEATS)
        for is_selfish in (True, False):
            print(f"{road.name}: a leader", file=sys.stderr)
            start = time.perf_counter()
            model = leading(game, is_selfish)
            solver = pyo.SolverFactory("asrg")
            results = solver.solve(model, timelimit=ALLOWED * unit, load_solutions=False)
            model.solutions.load_from(results)  # the best so far, if the time ran out
            seconds, led = time.perf_counter() - start, asrg.solve(model.game.to_game())
            values = (found.costs[0] if is_selfish else found.social_cost for found in (nash, led))
            rows.append(
                [
                    road.name,
                    "Its own cost" if is_selfish else "Social cost",
                    *(f"{value:,.1f}" for value in values),
                    page.figure(seconds / unit),
                    str(results.solver.termination_condition),
                ]
            )
    heads = ["Network", "Objective", "Not leading", "Leading", "Time, in solves", "End"]
    return page.table(heads, rows)
