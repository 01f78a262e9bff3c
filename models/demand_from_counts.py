"""A city corrects an old survey of its trips by this year's traffic counts.

Each trip's demand is a Var. The aim is the least sum of squares: of the misses at the counted
links, and, with a small weight, of the changes to the survey. That settles what the counts leave
open. Flows are vehicles an hour. All figures are made up.

The second command needs matplotlib, and draws the counts against the flows in counts.png.

    pyomo solve --solver=asrg --summary models/demand_from_counts.py
    python models/demand_from_counts.py
"""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_asrg as asrg

FOLDER = Path(__file__).parent / "ring_road"
COUNTS = {
    "west_in": 1720,
    "north_in": 940,
    "bridge": 1490,
    "south_out": 350,
    "ring_wn": 570,
    "ring_ne": 1660,
    "ring_ws": 980,
}
SURVEY_WEIGHT = 0.01  # the variance of a count, over that of a surveyed demand

city = asrg.read_tables(FOLDER / "links.csv", FOLDER / "trips.csv")
survey = dict(city.players[0].trips)

model = pyo.ConcreteModel("demand from counts")
model.trips = pyo.Set(initialize=list(survey))
model.demand = pyo.Var(model.trips, initialize=survey, bounds=lambda _, *t: (0, 3 * survey[t]))
model.game = asrg.RoutingGame(
    edges=city.edges, players=[asrg.Player("cars", trips=dict(model.demand.items()), atomic=False)]
)
model.misfit = pyo.Objective(
    expr=sum((model.game.edge_flow[link] - count) ** 2 for link, count in COUNTS.items())
    + SURVEY_WEIGHT * sum((model.demand[trip] - survey[trip]) ** 2 for trip in model.trips)
)


def fit_and_draw(path: str) -> None:
    """Fit the demands, and draw each counted link's flow before and after."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    before = asrg.solve(model.game)
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(model))
    results = {"Surveyed": before, "Fitted": asrg.solve(model.game)}
    for ax, (name, result) in zip(panels, results.items(), strict=True):
        flows = dict(zip((edge.name for edge in city.edges), result.edge_flows, strict=True))
        error = (sum((flows[e] - count) ** 2 for e, count in COUNTS.items()) / len(COUNTS)) ** 0.5
        ax.axline((0, 0), slope=1, color="0.7", linewidth=1, zorder=0)
        ax.scatter(list(COUNTS.values()), [flows[link] for link in COUNTS])
        ax.set(title=f"{name} demand: RMS error {error:.0f}", xlabel="Count, vehicles an hour")
    panels[0].set_ylabel("Flow at equilibrium, vehicles an hour")
    figure.savefig(path)


if __name__ == "__main__":
    fit_and_draw("counts.png")
    model.demand.display()
