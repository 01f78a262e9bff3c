"""Time rival toll operators on Sioux Falls."""

import time

import pyomo.environ as pyo

import pyomo_asrg as asrg
from benchmarks import page
from benchmarks.design_problems import most_congested
from benchmarks.road_data import SIOUX_FALLS, TWO_FLEETS

LINKS = 5
MOST_TOLLS = (10, 100)  # under the first, every toll ends at its bound


def two_operators(untolled: asrg.Equilibrium, most_toll: float) -> pyo.ConcreteModel:
    """Deal the most congested links to two operators in turn. Each tolls for the most revenue."""
    links = [edge.name for edge in most_congested(untolled, 2 * LINKS)]
    m = pyo.ConcreteModel()
    m.operator = pyo.Block([0, 1])
    for k, block in m.operator.items():
        block.toll = pyo.Var(links[k::2], bounds=(0, most_toll), initialize=0)
    tolls = {link: toll for block in m.operator.values() for link, toll in block.toll.items()}
    m.game = asrg.RoutingGame(game=untolled.game, tolls=tolls)
    for block in m.operator.values():
        revenue = sum(toll * m.game.edge_flow[link] for link, toll in block.toll.items())
        block.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def rivals_section() -> str:
    """Solve for two operators with the default options, under a low and a high cap on tolls."""
    rows, untolled = [], asrg.solve(SIOUX_FALLS.read(TWO_FLEETS))
    for most_toll in MOST_TOLLS:
        m = two_operators(untolled, most_toll)
        started = time.process_time()
        results = pyo.SolverFactory("asrg").solve(m, deciders=m.operator, load_solutions=False)
        seconds, solver = time.process_time() - started, results.solver
        solver.status = pyo.SolverStatus.ok  # or Pyomo warns on loading the point of least gain
        m.solutions.load_from(results)
        share = max(results.gains[b.name] / pyo.value(b.revenue) for b in m.operator.values())
        cells = [most_toll, solver.termination_condition, f"{share:.1e}", solver.equilibrium_solves]
        rows.append([*map(str, cells), page.figure(seconds)])
    return page.table(
        ["Highest toll", "Outcome", "Largest gain, of revenue", "Solves", "CPU, s"], rows
    )
