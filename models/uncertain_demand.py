"""An operator sets the tolls of a tunnel and a bridge before it knows the demand.

Each scenario is a game of its own, and all share the tolls. In a slump the smaller carrier leaves.
The aim is the most expected revenue. Flows are lorries an hour and costs are euros a lorry. All
figures are made up.

The first command solves all scenarios at once, as the extensive form. The second needs mpi-sppy,
and solves them one by one, by progressive hedging; under `mpiexec` it shares them among processes.

    pyomo solve --solver=asrg --summary models/uncertain_demand.py
    python models/uncertain_demand.py
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

TOLLED = ["tunnel", "bridge"]
PROBABILITY = {"slump": 0.3, "usual": 0.5, "boom": 0.2}
DEMAND = {
    "slump": {"large": 240},
    "usual": {"large": 180, "small": 140},
    "boom": {"large": 260, "small": 220},
}


def add_scenario(block: pyo.Block, name: str) -> None:
    """Give a block the game and the revenue of one scenario, at the tolls of its model."""
    toll = block.model().toll
    block.game = asrg.RoutingGame(
        edges=[
            asrg.Edge("tunnel", "port", "city", "10 + x/20"),
            asrg.Edge("bridge", "port", "city", "14 + x/10"),
            asrg.Edge("ring", "port", "city", "30 + x/10"),
        ],
        players=[asrg.Player(who, "port", "city", demand) for who, demand in DEMAND[name].items()],
        tolls=toll,
    )
    block.revenue = pyo.Expression(expr=sum(toll[e] * block.game.edge_flow[e] for e in TOLLED))


def first_stage(name: str) -> pyo.ConcreteModel:
    """Make a model of what is decided before the demand is known."""
    m = pyo.ConcreteModel(name)
    m.toll = pyo.Var(TOLLED, bounds=(0, 60), initialize=10)
    return m


model = first_stage("uncertain demand")
model.scenario = pyo.Block(list(PROBABILITY), rule=add_scenario)
model.expected_revenue = pyo.Objective(
    expr=sum(chance * model.scenario[name].revenue for name, chance in PROBABILITY.items()),
    sense=pyo.maximize,
)


def scenario_creator(name: str) -> pyo.ConcreteModel:
    """Make one scenario as mpi-sppy takes it."""
    from mpisppy.utils.sputils import attach_root_node

    m = first_stage(name)
    add_scenario(m, name)
    m.goal = pyo.Objective(expr=m.revenue, sense=pyo.maximize)
    m._mpisppy_probability = PROBABILITY[name]
    attach_root_node(m, 0, [m.toll])  # the first stage has no cost of its own
    return m


def progressive_hedging(within: float = 1e-4) -> dict[str, float]:
    """Return the tolls on which the scenarios come to agree, on average `within` so many euros."""
    from mpisppy.opt.ph import PH

    options = {
        "solver_name": "asrg",
        "defaultPHrho": 10,  # near the curvature of one scenario's revenue in a toll
        "convthresh": within,
        "PHIterLimit": 100,
        "verbose": False,
        "display_progress": False,
    }
    hedging = PH(options, list(PROBABILITY), scenario_creator)
    spread, _, _ = hedging.ph_main()
    if spread > within:
        raise RuntimeError(f"the scenarios' tolls still differ by {spread:g}")
    return next(iter(hedging.local_scenarios.values())).toll.extract_values()


if __name__ == "__main__":
    print(progressive_hedging())
