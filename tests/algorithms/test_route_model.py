"""The `ipopt` method over routes."""

import subprocess
import sys

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Elastic, Game, Player
from pyomo_asrg.algorithms.interior_point import method, routes
from pyomo_asrg.algorithms.interior_point.loading import incremental_loading, split_by_route
from pyomo_asrg.algorithms.run import Clock, Run
from pyomo_asrg.catalog.generators import FAMILIES
from pyomo_asrg.formulations.nlp import FORMULATIONS
from pyomo_asrg.game.game import network_of
from pyomo_asrg.game.ties import copy_with
from tests.algorithms.test_methods import CORNER_CASES, MIXED, TWELVE_LINKS
from tests.algorithms.tight_games import tight_game
from tests.fleets.definitions import check, draw
from tests.support import NAMES, ROOT, assert_same, assert_solves, case, road_game, sampled

# Three origins feed two links, whose marginal costs 2 f and 3 + 2 (6 - f) meet at f = 3.75.
FUNNEL = Game(
    [
        *(Edge(f"from {origin}", origin, "s", "x") for origin in "abc"),
        Edge("near", "s", "t", "x"),
        Edge("far", "s", "t", "3 + x"),
    ],
    [Player("p", trips={("a", "t"): 1, ("b", "t"): 2, ("c", "t"): 3, ("s", "t"): 0})],
)


def on_routes(game, **options):
    return asrg.solve(game, "ipopt", variables="routes", **options)


@pytest.fixture
def projection_first(monkeypatch):
    """Start with gradient projection, as a large game does."""
    monkeypatch.setattr(routes, "_FEW_ROUTES", 0)


@pytest.mark.parametrize("name", NAMES)
def test_known_equilibria(name):
    assert_solves(name, on_routes(case(name)))


@pytest.mark.parametrize("formulation", ["scholtes", "fischer_burmeister"])
@pytest.mark.parametrize("name", sampled(NAMES, ["fleet_and_traffic"]))
def test_other_formulations(name, formulation):
    assert_solves(name, on_routes(case(name), formulation=formulation))


@pytest.mark.parametrize(("game", "flows"), CORNER_CASES)
def test_corner_cases(game, flows):
    assert on_routes(game).flows == pytest.approx(np.array(flows), abs=1e-8)


def test_own_tolls_avoided_edges_and_traffic():
    assert on_routes(MIXED).flows == pytest.approx(np.array([[1, 2], [0, 1], [3, 1]]))


def test_no_route_passes_through_a_zone():
    ends = [("a", "z", 0), ("z", "b", 0), ("a", "b", "x"), ("a", "b", "3 + x")]
    edges = [Edge(f"e{k}", *edge) for k, edge in enumerate(ends)]
    game = Game(edges, [Player("p", trips={("a", "b"): 6, ("a", "z"): 1})], zones=["z"])
    assert on_routes(game).flows[0] == pytest.approx([1, 0, 3.75, 2.25])


def test_trips_with_the_same_alternatives_share_variables():
    result = on_routes(FUNNEL)
    assert result.flows[0] == pytest.approx([1, 2, 3, 3.75, 2.25])
    assert result.details["routes"] == 2


def test_a_start_that_misses_a_trip_is_made_feasible():
    short = np.array([[0.9, 0, 0, 0.9, 0], [0] * 5, [0, 0, 3, 3, 0], [0] * 5])
    flows = split_by_route(Clock(None), network_of(FUNNEL), short).own_flows()[0]
    assert [*flows[:3], flows[3:].sum()] == pytest.approx([1, 2, 3, 6])


def test_costs_that_are_all_but_tied():
    game = Game.parallel(["1 + 1e-9*x", "1 + 3e-9*x"], [4])
    assert on_routes(game, tol=1e-13).flows[0] == pytest.approx([3, 1], abs=1e-3)


@pytest.mark.parametrize("seed", sampled(range(60), quick=range(3)))
def test_random_networks(seed, projection_first):
    game = asrg.catalog.random_network(seed, families=FAMILIES, extras=True)
    result = on_routes(game)
    assert asrg.certify(game, result.flows).accepts(1e-10)
    assert_same(result.flows, asrg.solve(game, "paths").flows, game)
    assert np.array_equal(on_routes(game).flows, result.flows)


def test_auto_takes_routes_where_they_are_the_smaller_model(monkeypatch):
    assert asrg.solve(FUNNEL, "ipopt").details["variables"] == "arcs"
    monkeypatch.setattr(method, "DEFAULT_BUDGET", 1)
    assert asrg.solve(FUNNEL, "ipopt").details["variables"] == "routes"
    assert asrg.solve(FUNNEL, "ipopt", variables="arcs").details["variables"] == "arcs"
    assert asrg.solve(case("affine"), "ipopt").details["variables"] == "arcs"


@pytest.mark.parametrize("seed", sampled(range(50), quick=[2, 29]))
def test_nearly_full_queues(seed):
    game = tight_game(seed)
    result = asrg.solve(game, "ipopt")
    assert result.details["variables"] == "routes"
    assert result.certificate.accepts(1e-10)


def test_a_full_queue_does_not_push_the_start_onto_a_far_dearer_edge():
    """Slices of p would fill the queue, and leave q only the steep edge."""
    edges = [
        Edge("in", "a", "s", 0),
        Edge("queue", "s", "t", "1 / (1 - x)"),
        Edge("around", "a", "t", 1e3),
        Edge("steep", "s", "t", "1 + (1000 * x)^16"),
    ]
    game = Game(edges, [Player("p", "a", "t", 5), Player("q", "s", "t", 0.9)])
    start = incremental_loading(Run(game, "ipopt", 1e-10)).point()
    assert start.costs[0].max() < 1e7


# 5 edges, and 1 for the few trips, before the start; then 2 routes, at 4 each.
@pytest.mark.parametrize(("budget", "needed"), [(5, 6), (7, 8)])
def test_budget(budget, needed):
    with pytest.raises(asrg.MethodError, match=f"at least {needed} flow variables"):
        on_routes(FUNNEL, budget=budget)


def test_a_budget_passed_while_polishing_keeps_the_answer(monkeypatch):
    budgets, check = iter([100, 1]), routes.check_budget
    monkeypatch.setattr(routes, "check_budget", lambda run, n, _: check(run, n, next(budgets)))
    monkeypatch.setattr(routes, "_POLISH", 1e-30)
    assert on_routes(FUNNEL, tol=1e-6).flows[0] == pytest.approx([1, 2, 3, 3.75, 2.25])
    assert not list(budgets)


def test_ipopt_options_reach_ipopt():
    with pytest.raises(asrg.SolveError) as caught:
        on_routes(case("bpr"), ipopt_options={"max_iter": 2})
    assert (caught.value.reason, caught.value.best.details["iterations"]) == ("iteration limit", 2)


def test_an_unreachable_tolerance_raises_with_the_best_point():
    with pytest.raises(asrg.SolveError) as caught:
        on_routes(TWELVE_LINKS, tol=1e-30)
    assert caught.value.best.certificate.accepts(1e-10)


def test_progress_names_each_phase(projection_first):
    said = []
    run = Run(case("bpr"), "ipopt", 1e-10, report=lambda text, done: said.append(text))
    method.solve(run, variables="routes")
    for phase in ("loading", "finding routes", "round 1", "iteration 1"):
        assert any(phase in text for text in said), phase


@pytest.mark.campaign
def test_no_code_of_paths_is_loaded():
    script = (
        "import sys, pyomo_asrg as asrg\n"
        "asrg.solve(asrg.catalog.braess(), 'ipopt', variables='routes')\n"
        "assert not [name for name in sys.modules if 'algorithms.paths' in name]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("seed", sampled(range(30), quick=[4]))
def test_games_with_every_feature(seed):
    drawn = draw(seed)
    check(drawn, on_routes(drawn.game()))


@pytest.mark.parametrize("seed", sampled([33, 34, 36], quick=[36]))
def test_gradient_projection_with_every_feature(seed, projection_first):
    drawn = draw(seed)
    result = on_routes(drawn.game())
    check(drawn, result)
    assert result.details["rounds"] <= 2


@pytest.mark.parametrize("formulation", sampled(FORMULATIONS, quick=["gap", "scholtes"]))
def test_a_limit_on_one_of_two_links(formulation):
    edges = [Edge("a", "s", "t", "x", max_flow=4), Edge("b", "s", "t", "2*x + 10", max_flow=6)]
    game = Game(edges, [Player("p", "s", "t", 6), Player("q", "s", "t", 3)])
    result = on_routes(game, formulation=formulation)
    assert result.flows == pytest.approx(np.array([[3, 3], [1, 2]]))
    assert result.shadow_prices.tolist() == [pytest.approx(19), 0]


def test_a_closed_edge_has_no_flow_and_a_price_that_keeps_it_so():
    edges = [Edge("closed", "s", "t", "1 + x", max_flow=0), Edge("open", "s", "t", "5 + x")]
    result = on_routes(Game(edges, [Player("p", "s", "t", 2)]))
    assert result.flows.tolist() == [[0, 2]]
    assert result.shadow_prices == pytest.approx([8, 0], rel=1e-3)


@pytest.mark.parametrize("count", sampled([1, 3, 20], quick=[3]))
def test_cournot(count):
    players = [Player(f"p{k}", "s", "t", Elastic(12, limit=1e9)) for k in range(count)]
    result = on_routes(Game([Edge("market", "s", "t", "2*x")], players))
    assert result.flows[:, 0] == pytest.approx(12 / (2 * (count + 1)), rel=1e-10)


@pytest.mark.parametrize("formulation", sampled(FORMULATIONS, quick=["gap"]))
def test_amounts_at_their_bounds_are_exact(formulation):
    demands = {"none": Elastic("2 - x"), "all": Elastic(50, 0.7), "some": Elastic("20 - x")}
    players = [Player(name, "s", "t", demand) for name, demand in demands.items()]
    game = Game([Edge("a", "s", "t", "1 + x"), Edge("b", "s", "t", "1 + x")], players)
    found = on_routes(game, formulation=formulation).demands
    # For the last, 20 - q = 1 + (q + 0.7) / 2 + q / 2.
    assert [found[name]["s", "t"] for name in demands] == [0, 0.7, pytest.approx(9.325)]


def test_no_trip_is_worth_its_cost():
    game = Game(
        [Edge("a", "s", "t", "5 + x", max_flow=1)], [Player("p", "s", "t", Elastic("2 - x"))]
    )
    assert on_routes(game).flows.tolist() == [[0]]


def test_an_amount_that_is_all_but_zero():
    players = [Player("p", "s", "t", Elastic("-log(x)")), Player("q", "s", "t", 1)]
    result = on_routes(Game([Edge("a", "s", "t", "30 + x")], players))
    assert result.demands["p"]["s", "t"] == pytest.approx(np.exp(-31), rel=1e-8, abs=0)


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("costs", "value", "price"),
    [(("0", "1e-6*x"), 1, 4e-6), (("x", "1e9"), 1, 1e9 - 2), (("x", "5"), 1e3, 3e3)],
)
def test_prices_far_from_the_costs_at_the_start(costs, value, price):
    edges = [Edge("a", "s", "t", costs[0], max_flow=1), Edge("b", "s", "t", costs[1])]
    result = on_routes(Game(edges, [Player("p", "s", "t", 3, value_of_time=value)]))
    assert result.shadow_prices.tolist() == [pytest.approx(price), 0]


def test_a_load_may_pass_the_pole_of_a_player_who_has_left():
    own = {"p": "1 / (2 - x)", "q": "0.1 * x"}
    players = [Player("p", "s", "t", 1), Player("q", "s", "t", 5)]
    game = Game([Edge("a", "s", "t", own), Edge("b", "s", "t", "4 + x")], players)
    assert on_routes(game).flows == pytest.approx(np.array([[0, 1], [5, 0]]))


def test_a_limited_game_on_which_ipopt_can_reach_its_iteration_limit():
    game = asrg.read_game(ROOT / "tests" / "inputs" / "ipopt_gives_up" / "game.json")
    assert_same(asrg.solve(game, "ipopt").edge_flows, asrg.solve(game, "paths").edge_flows, game)


def test_hearns_nine_nodes_with_hard_limits():
    """The data are Open-TNM's, and the sum of the cost integrals is from a direct convex solve."""
    links = {
        (1, 5): (5, 12.02), (1, 6): (6, 18.02), (2, 5): (3, 43.59), (2, 6): (9, 26.59),
        (5, 6): (1, 50), (5, 7): (5, 25), (5, 9): (2, 35), (6, 5): (1, 50), (6, 8): (5, 25),
        (6, 9): (2, 35), (7, 3): (3, 25), (7, 4): (6, 24), (7, 8): (1, 50), (8, 3): (8, 39),
        (8, 4): (6, 43), (8, 7): (1, 50), (9, 7): (2, 35), (9, 8): (2, 25),
    }  # fmt: skip
    edges = [
        Edge(f"{a}-{b}", a, b, f"{time} * (1 + 0.15 * (x / {limit})^4)", max_flow=limit)
        for (a, b), (time, limit) in links.items()
    ]
    trips = {(1, 3): 10, (1, 4): 20, (2, 3): 30, (2, 4): 40}
    result = on_routes(Game(edges, [Player("traffic", trips=trips, atomic=False)]))
    loads, (times, limits) = result.edge_flows, np.array(list(links.values())).T
    assert times @ (loads * (1 + 0.03 * (loads / limits) ** 4)) == pytest.approx(
        1572.27115, abs=1e-5
    )
    is_full = loads > limits - 1e-7
    full = [edge.name for edge, flag in zip(edges, is_full, strict=True) if flag]
    assert full == ["1-5", "2-5", "5-9", "7-3", "7-4", "9-8"]
    assert not result.shadow_prices[~is_full].any()


def anaheim(features):
    """Return Anaheim with two fleets, and some of "scales", "limits" and "elastic"."""
    game = road_game("Anaheim", {"a": 0.3, "b": 0.2})
    edges, players = list(game.edges), list(game.players)
    busiest = np.argsort(-(loads := asrg.solve(game, "paths", tol=1e-6).edge_flows), kind="stable")
    inner = [e for e in busiest if not {edges[e].tail, edges[e].head} & set(game.zones)]
    if "scales" in features:
        players[0] = copy_with(players[0], pce=1.2, value_of_time=2.5)
        players[1] = copy_with(players[1], pce=0.8, value_of_time=0.7)
        for e in inner[5:200:10]:
            edges[e] = copy_with(edges[e], toll=0.5)
    if "limits" in features:
        for e in inner[20:220:20]:
            edges[e] = copy_with(edges[e], max_flow=round(0.85 * loads[e]))
    if "elastic" in features:
        for k, player in enumerate(players):
            trips = dict(player.trips)
            for pair in sorted(trips, key=trips.get)[-100:]:
                trips[pair] = Elastic(f"30 * (1 - x / {2 * float(trips[pair])})")
            players[k] = copy_with(player, trips=trips)
    return Game(edges, players, zones=game.zones)


@pytest.mark.campaign
@pytest.mark.parametrize("feature", ["scales", "limits", "elastic"])
def test_anaheim_agrees_with_paths(feature):
    game = anaheim({feature})
    result = asrg.solve(game, "ipopt")
    assert result.details["variables"] == "routes"
    other = asrg.solve(game, "paths", tol=1e-13)
    # The gap leaves the loads on lightly used links open by a few hundredths of a vehicle.
    assert result.edge_flows == pytest.approx(other.edge_flows, abs=0.1)
    assert result.shadow_prices == pytest.approx(other.shadow_prices, abs=1e-7)
    assert np.count_nonzero(result.shadow_prices) == (10 if feature == "limits" else 0)
