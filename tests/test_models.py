"""Every file in models/, run as its user would run it."""

import json
import runpy
import shlex
import shutil
import subprocess
import sysconfig
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import fsolve, least_squares, minimize

import pyomo_asrg as asrg
from pyomo_asrg.cli.main import main
from tests.support import ROOT, sampled

PYOMO = shutil.which("pyomo", path=sysconfig.get_path("scripts"))
MODELS = ROOT / "models"
FILES = sorted(p for p in MODELS.iterdir() if p.is_file() and p.name != "README.md")
DESIGNS = [
    *("capacity_expansion", "demand_from_counts", "network_tolls"),
    *("toll_design", "toll_operators", "uncertain_demand"),
]


def model_of(name):
    return runpy.run_path(str(MODELS / f"{name}.py"))["model"]


def by_name(players, edges, flows):
    return {
        (player, edge): flow
        for player, row in zip(players, flows, strict=True)
        for edge, flow in zip(edges, row, strict=True)
    }


def by_method(name, method):
    game = model_of(name).game.to_game()
    flows = asrg.solve(game, method=method).flows
    return by_name([p.name for p in game.players], [e.name for e in game.edges], flows)


def backbone():
    def excess(land):  # of each player's marginal cost by land over that by sea
        x, sea = land.sum(), [4, 2] - land
        return 2 + x + x**2 / 4 + land * (1 + x / 2) - (5 + 2 * sea.sum() + 2 * sea)

    land = fsolve(excess, [2, 1], xtol=1e-12)
    return by_name(["video", "cloud"], ["land", "sea"], np.c_[land, [4, 2] - land])


def braess():
    # A fleet's marginal cost on a bridge, 1.5 x / 100, equals a road's 45 at x = 3000.
    edges = ["north_bridge", "north_road", "south_road", "south_bridge", "shortcut"]
    return by_name(["red", "blue"], edges, [[1500, 500, 500, 1500, 1000]] * 2)


def load_balancing():
    """Iterate the best reply to M/M/1 queues, which leaves room by the square-root rule."""
    rates, flows = np.array([120, 80, 45, 20]), np.zeros((3, 4))
    for tenant, demand in [*enumerate([95, 50, 10])] * 300:
        room = rates - flows.sum(axis=0) + flows[tenant]
        used = np.ones(4, dtype=bool)
        for _ in rates:
            reply = room - np.sqrt(room) * (room[used].sum() - demand) / np.sqrt(room[used]).sum()
            used &= reply > 0
        flows[tenant] = reply * used
    return by_name(["search", "checkout", "reports"], ["fast", "standard", "old", "spare"], flows)


def carrier_market():
    # The small carrier sends its 60. The others' worth equals their marginal cost on both links.
    rows = [[1.5, 0.5, 0.5, 0], [0.5, 1, 0, 0.25], [0.5, 0, 2, 1], [0, 0.25, 1, 1.5]]
    flows = np.linalg.solve(rows, [370, 380, 370, 350]).reshape(2, 2)
    return by_name(["large", "medium", "small"], ["road", "rail"], [*flows, [60, 0]])


def lorries_and_cars():
    # Cars value the toll at 8 minutes, so the motorway's load is 6200/3; the lorries' is 2200/3.
    flows = [[880 / 3, 320 / 3], [4000 / 3, 2000 / 3]]
    return by_name(["lorries", "cars"], ["motorway", "old_road"], flows)


def terminal():
    # The terminal is full, and each line's marginal cost there, with the price, is that elsewhere.
    short, long, _ = np.linalg.solve([[0.06, 0, 1], [0, 0.12, 2], [1, 2, 0]], [90, 110, 900])
    flows = [[short, short, 700 - short], [long, long, 600 - long]]
    return by_name(["short", "long"], ["terminal", "shuttle", "distant_port"], flows)


def emission_cap_road_and_price(cap):
    """Each carrier's marginal cost by road, with the price, is that by rail; and the cap is met."""
    demands, saved = np.array([300, 150, 150]), np.array([40, 40, 60])
    rows = np.r_[np.c_[(1 + np.eye(3)) / 5, saved], [[*saved, 0]]]
    return np.linalg.solve(rows, [*(100 + demands / 10), cap - 20 * 600])


def emission_cap():
    road = emission_cap_road_and_price(24_000)[:3]
    return by_name(["acme", "bolt", "crate"], ["road", "rail"], np.c_[road, [300, 150, 150] - road])


def ride_hailing():
    # With its empty cars, a fleet sends as many out as it brings in. Only the way to the suburb has
    # a choice. The cars all take the avenue, and each fleet's marginal costs are equal.
    out = np.array([500, 200])
    avenue = np.linalg.solve(3 * (1 + np.eye(2)), 400 + 700 - 200 + out)
    flows = np.c_[out, avenue, out - avenue, [100, 150], [100, 150]]
    streets = ["avenue_in", "avenue_out", "ring_out", "motorway_in", "motorway_out"]
    return by_name(["zip", "hop", "cars"], streets, [*flows, [0, 100, 0, 0, 0]])


def tunnel_flow(demand, toll):
    """Add up both carriers' conditions; it holds while both use both routes."""
    return (40 - 2 * toll + 0.3 * demand) / 0.45


def toll_design():
    return {  # the ring's limit binds at a toll of 26
        "toll": 26,
        "game[peak].edge_flow[tunnel]": tunnel_flow(400, 26),
        "game[peak].edge_flow[ring]": 160,
        "game[off_peak].edge_flow[tunnel]": tunnel_flow(200, 26),
    }


def uncertain_demand():
    """Set the expected revenue's slope to zero; it holds while every carrier uses every route.

    With n carriers, the sum of their conditions makes a + toll + b x / w equal on all routes, for
    the cost a + b x and w = n / (n + 1). The best toll is then half of the ring's a less the
    route's own, plus half of the ring's b times the mean demand over the mean w.
    """
    chances = np.array([0.3, 0.5, 0.2])
    markup = (chances @ [240, 320, 480]) / (chances @ [1 / 2, 2 / 3, 2 / 3]) / 10
    return {"toll[tunnel]": (30 - 10 + markup) / 2, "toll[bridge]": (30 - 14 + markup) / 2}


def capacity_expansion():
    """Search over the capacities with SciPy, solving each game by newton."""

    def travel_time(hundreds):
        capacities = ([500, 300, 250] + 100 * hundreds).tolist()
        costs = [asrg.BPR(t, c) for t, c in zip([30, 36, 45], capacities, strict=True)]
        game = asrg.Game.parallel(costs, [1000, 500])
        return asrg.solve(game, method="newton", tol=1e-13).social_cost / 1000

    best = minimize(
        travel_time,
        np.ones(3),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 4)] * 3,
        constraints={"type": "ineq", "fun": lambda hundreds: 50 - hundreds @ [20, 9, 12]},
        tol=1e-12,
    )
    names = ["added[motorway]", "added[valley]", "added[coast]"]
    return dict(zip(names, 100 * best.x, strict=True))


def network_tolls():
    """Search without derivatives, over solves from scratch."""
    model = model_of("network_tolls")

    def travel_time(tolls):
        model.toll.set_values(dict(zip(model.links, tolls.tolist(), strict=True)))
        return asrg.solve(model.game, tol=1e-13).social_cost

    start = min(map(np.array, product(np.linspace(0, 10, 6), repeat=2)), key=travel_time)
    best = minimize(travel_time, start, method="Nelder-Mead", bounds=[(0, 10)] * 2, tol=1e-5)
    return {f"toll[{link}]": toll for link, toll in zip(model.links, best.x, strict=True)}


def toll_operators():
    """Set each profit's slope to zero; it holds while both carriers use all three routes.

    Then a + toll + 1.5 b x is the same on every route, for the cost a + b x.
    """
    free, reach = np.array([10, 14, 30]), 1 / (1.5 * np.array([1 / 20, 1 / 10, 1 / 10]))

    def slopes(tolls):
        prices = free + np.append(tolls, 0)
        flows = reach * ((600 + reach @ prices) / reach.sum() - prices)
        return flows[:2] - (tolls - [3, 1]) * (reach * (1 - reach / reach.sum()))[:2]

    tunnel, bridge = fsolve(slopes, [10, 10])
    return {"operator[tunnel].toll": tunnel, "operator[bridge].toll": bridge}


def demand_from_counts():
    """Fit with SciPy's differences, over solves from scratch."""
    file = runpy.run_path(str(MODELS / "demand_from_counts.py"))
    edges, survey, counts = file["city"].edges, file["survey"], file["COUNTS"]
    prior = np.array(list(survey.values()), dtype=float)

    def residuals(demands):
        cars = asrg.Player("cars", trips=dict(zip(survey, demands, strict=True)), atomic=False)
        flows = asrg.solve(asrg.Game(edges, [cars]), tol=1e-13).edge_flows
        misses = [x - counts[e.name] for e, x in zip(edges, flows, strict=True) if e.name in counts]
        return [*misses, *(demands - prior) / 10]

    best = least_squares(residuals, prior, "3-point", diff_step=1e-4, ftol=1e-14, xtol=1e-12)
    return {"demand[{},{}]".format(*trip): x for trip, x in zip(survey, best.x, strict=True)}


# Flows by player and edge; for a design problem, values by the name of the Var.
EXPECTED = {
    "backbone": backbone,
    "braess": braess,
    "capacity_expansion": capacity_expansion,
    "carrier_market": carrier_market,
    "city_fleets": lambda: by_method("city_fleets", "ipopt"),
    "demand_from_counts": demand_from_counts,
    "emission_cap": emission_cap,
    "freight": lambda: by_method("freight", "eqmcost"),
    "load_balancing": load_balancing,
    "lorries_and_cars": lorries_and_cars,
    "network_tolls": network_tolls,
    "ride_hailing": ride_hailing,
    "terminal": terminal,
    "toll_design": toll_design,
    "toll_operators": toll_operators,
    "uncertain_demand": uncertain_demand,
}


def command_in(path, program):
    """Return the arguments of the command that a file opens with."""
    line = next(line for line in path.read_text(encoding="utf-8").splitlines() if program in line)
    words = shlex.split(line[line.index(program) :].removesuffix('",'))[1:]
    return [str(ROOT / word) if word.startswith("models/") else word for word in words]


@pytest.mark.parametrize(
    "path",
    sampled(
        [p for p in FILES if p.suffix == ".py"],
        quick=[p for p in FILES if p.stem in ("capacity_expansion", "load_balancing")],
    ),
    ids=lambda p: p.stem,
)
def test_pyomo_solve_runs_the_model(path, tmp_path):
    is_design, arguments = path.stem in DESIGNS, command_in(path, "pyomo solve")
    if not is_design:
        arguments.append("--solver-options=tol=1e-11 time_limit=300")
    run = subprocess.run(
        [PYOMO, *arguments, "--results-format=json"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, ""), run.stdout
    assert "Solution Summary" in run.stdout
    assert "ERROR" not in run.stdout and "WARNING" not in run.stdout

    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    condition = results["Solver"][0]["Termination condition"]
    assert condition == ("locallyOptimal" if is_design else "optimal")
    values = results["Solution"][1]["Variable"]
    for key, value in EXPECTED[path.stem]().items():
        name = key if is_design else "game.flow[{},{}]".format(*key)
        found = values.get(name, {"Value": 0})["Value"]  # Pyomo leaves zeros out
        assert found == pytest.approx(value, abs=1e-3 if is_design else 1e-6), name


@pytest.mark.parametrize(
    "path", [p for p in FILES if p.suffix != ".dat" and p.stem not in DESIGNS], ids=lambda p: p.stem
)
def test_our_command_line_runs_the_model(path, capsys):
    command, *inputs = command_in(path, "pyomo-asrg ")
    assert main([command, *inputs]) == 0
    capsys.readouterr()
    assert main(["solve", *inputs, "--json"]) == 0
    flows = json.loads(capsys.readouterr().out)["flows"]
    for (player, edge), value in EXPECTED[path.stem]().items():
        assert flows[player][edge] == pytest.approx(value, abs=1e-6)


def test_a_toll_of_15_undoes_braess_paradox():
    model = model_of("braess")
    assert asrg.solve(model.game).social_cost / 4000 == pytest.approx(67.5)
    model.shortcut_toll = 15
    assert asrg.solve(model.game).social_cost / 4000 == pytest.approx(65)


def test_a_tighter_emission_cap_has_a_higher_price():
    table = asrg.sweep(model_of("emission_cap").game, {"cap": [24_000, 25_000, 99_000]})
    prices = [emission_cap_road_and_price(cap)[3] for cap in (24_000, 25_000)]
    assert list(table["quota_price[emissions]"]) == pytest.approx([*prices, 0])


def test_the_ride_hailing_model_reports_its_empty_shares():
    model = model_of("ride_hailing")
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(model))
    flows = ride_hailing()
    avenue, ring = flows["hop", "avenue_out"], flows["hop", "ring_out"]
    to_suburb = avenue * (10 + (100 + avenue + flows["zip", "avenue_out"]) / 50)
    to_suburb += ring * (14 + (ring + flows["zip", "ring_out"]) / 100)
    share = (to_suburb + 100 * 22.5) / (to_suburb + 200 * 17 + 300 * 22.5)
    assert pyo.value(model.empty_share["hop"]) == pytest.approx(share)


@pytest.mark.campaign
def test_the_picture_shows_the_counts_fitted(monkeypatch):
    figures, figure = [], pytest.importorskip("matplotlib.figure").Figure
    monkeypatch.setattr(figure, "savefig", lambda self, _: figures.append(self))
    runpy.run_path(str(MODELS / "demand_from_counts.py"), run_name="__main__")
    before, after = (np.diff(ax.collections[0].get_offsets()) for ax in figures[0].axes)
    assert np.abs(after).max() < 50 < 600 < np.abs(before).max()


def test_without_the_ring_limit_the_toll_weighs_both_periods():
    model = model_of("toll_design")
    model.ring_limit.deactivate()
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(model, multistart=4))
    # The mean demand is 250 an hour, and revenue peaks at half the toll that empties the tunnel.
    assert model.toll.value == pytest.approx(57.5 / 2)
    assert pyo.value(model.revenue) == pytest.approx(16 * 28.75 * tunnel_flow(250, 28.75))


@pytest.mark.parametrize("method", sampled(["ipopt", "gradient"], quick=["ipopt"]))
def test_mpi_sppy_solves_the_extensive_form(method):
    extensive_form = pytest.importorskip("mpisppy.opt.ef").ExtensiveForm
    file = runpy.run_path(str(MODELS / "uncertain_demand.py"))
    form = extensive_form({"solver": "asrg"}, list(file["DEMAND"]), file["scenario_creator"])
    pyo.assert_optimal_termination(form.solve_extensive_form({"method": method}))
    assert form.get_root_solution() == pytest.approx(uncertain_demand(), abs=1e-4)


@pytest.mark.campaign
@pytest.mark.parametrize("within", [1e-4])
def test_progressive_hedging_agrees_with_the_extensive_form(within):
    pytest.importorskip("mpisppy")
    file = runpy.run_path(str(MODELS / "uncertain_demand.py"))
    hedged, model = file["progressive_hedging"](within), file["model"]
    pyo.assert_optimal_termination(pyo.SolverFactory("asrg").solve(model))
    assert hedged == pytest.approx(model.toll.extract_values(), abs=10 * within)
    exact = list(uncertain_demand().values())
    assert list(hedged.values()) == pytest.approx(exact, abs=10 * within)


@pytest.mark.parametrize("path", FILES, ids=lambda p: p.name)
def test_every_file_is_tested_and_listed(path):
    assert path.stem in EXPECTED
    assert f"({path.name})" in (MODELS / "README.md").read_text(encoding="utf-8")
    if path.suffix == ".dat":
        assert str(path) in command_in(path.with_suffix(".py"), "pyomo solve")
