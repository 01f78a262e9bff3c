"""Rates in games with owners, altruism, quotas and empty trips."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player, Quota
from tests.studies.coupled_models import FEATURES, difference, figures, model

pytestmark = pytest.mark.filterwarnings("error")
LINKS = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", "2*x + 10")]


def with_param(value):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=value, mutable=True)
    return m


def assert_matches_differences(block, parameter):
    rates = asrg.sensitivity(block, parameter)
    start = {"warm_start": rates.equilibrium}
    wanted = difference(parameter, lambda: figures(asrg.solve(block, tol=1e-13, **start)))
    for name, found in figures(rates).items():
        if name not in rates.undetermined:
            tolerance = 1e-5 * np.abs(wanted[name]).max(initial=1)
            assert found == pytest.approx(wanted[name], abs=tolerance), (parameter.name, name)


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("seed", "features"), [(0, FEATURES), (2, FEATURES), *((1, (name,)) for name in FEATURES)]
)
def test_all_data_match_central_differences(seed, features):
    m = model(seed, features)
    for parameter in m.p.values():
        assert_matches_differences(m.game, parameter)


@pytest.mark.parametrize("altruism", [0, 0.5])
def test_altruism_on_pigous_links(altruism):
    """The first link carries 1 / (1 + a), as Chen and Kempe show, and so 2 / (1 + a) here."""
    m = with_param(altruism)
    m.game = asrg.RoutingGame(
        edges=[Edge("a", "s", "t", "x"), Edge("b", "s", "t", 2)],
        players=[Player("cars", "s", "t", 3, atomic=False, altruism=m.p)],
    )
    assert asrg.sensitivity(m.game, m.p).edge_flows[0] == pytest.approx(-2 / (1 + altruism) ** 2)


def test_full_altruism_tells_a_fleet_from_traffic():
    """Alone on the road, a fleet counts all the harm whatever its altruism."""
    for atomic, rate in ((True, 0), (False, -0.5)):
        m = with_param(1)
        m.game = asrg.RoutingGame(
            edges=[Edge("a", "s", "t", "x"), Edge("b", "s", "t", 2)],
            players=[Player("p", "s", "t", 3, atomic=atomic, altruism=m.p)],
        )
        assert asrg.sensitivity(m.game, m.p).edge_flows[0] == pytest.approx(rate, abs=1e-9)


def test_a_quotas_bound_and_weight():
    """With f = at_most / weight on the first link, weight * price = 40 - 6 f - 9."""
    m = with_param(3)
    m.weight = pyo.Param(initialize=1, mutable=True)
    players = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3)]
    quota = Quota("permits", {"a": m.weight}, m.p, players="acme")
    m.game = asrg.RoutingGame(edges=LINKS, players=players, quotas=[quota])
    for parameter, flow, price, use in ((m.p, 1, -6, 1), (m.weight, -3, 18 - 13, 0)):
        rates = asrg.sensitivity(m.game, parameter)
        found = rates.flow("acme", "a"), rates.quota_prices["permits"], rates.quota_use["permits"]
        assert found == pytest.approx((flow, price, use), abs=1e-8)
    assert "permits" in str(rates)


def test_a_quota_fixes_the_flow_on_flat_links():
    edges = [Edge("a", "s", "t", 1), Edge("b", "s", "t", 4)]
    game = Game(edges, [Player("p", "s", "t", 5)], quotas=[Quota("q", {"a": 3, "b": 1}, 9)])
    rates = asrg.sensitivity(game, demand="p")
    assert rates.edge_flows == pytest.approx([-0.5, 1.5])
    assert asrg.sensitivity(game, toll="a").quota_prices["q"] == pytest.approx(-0.5)


def test_a_quota_that_is_just_reached_is_a_kink():
    game = Game(LINKS, [Player("p", "s", "t", 7)], quotas=[Quota("q", {"a": 1}, 19 / 3)])
    with pytest.warns(UserWarning, match="kink"):
        assert asrg.sensitivity(game, toll="a").is_kink


def test_two_quotas_that_bind_together_leave_their_prices_open():
    quotas = [Quota("q", {"a": 1}, 3), Quota("r", {"a": 2}, 6)]
    game = Game(LINKS, [Player("p", "s", "t", 7)], quotas=quotas)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it is a kink too if one of the prices is zero
        assert asrg.sensitivity(game, toll="a").undetermined == ("quota_prices",)


def test_like_players_of_one_owner_move_as_one():
    rival = Player("r", "s", "t", 9)
    merged = asrg.sensitivity(Game(LINKS, [Player("p", "s", "t", 16), rival]), toll="a")
    owned = [Player(name, "s", "t", 8, owner="group") for name in "pq"]
    rates = asrg.sensitivity(Game(LINKS, [*owned, rival]), toll="a")
    assert rates.edge_flows == pytest.approx(merged.edge_flows)
    assert rates.owner_costs == pytest.approx({"group": merged.costs[0]})
    assert (rates.undetermined, merged.undetermined) == (("flows",), ())
    assert "may leave flows open" in str(rates)


def test_a_toll_on_one_of_two_like_players_makes_their_flows_jump():
    m = with_param(0)
    edges = [Edge("a", "s", "t", "x", toll={"p": m.p}), Edge("b", "s", "t", "x")]
    players = [Player(name, "s", "t", 8, owner="group") for name in "pq"]
    m.game = asrg.RoutingGame(edges=edges, players=players)
    with pytest.raises((asrg.SolveError, UserWarning), match=r"kink|no derivative"):
        asrg.sensitivity(m.game, m.p)


def test_one_owner_has_one_altruism():
    m = with_param(0.5)
    players = [Player(k, "s", "t", 8, owner="o", altruism=a) for k, a in (("p", m.p), ("q", 0.5))]
    m.game = asrg.RoutingGame(edges=LINKS, players=players)
    with pytest.raises(asrg.InputError, match="'p' and 'q' differ in altruism"):
        asrg.sensitivity(m.game, m.p)


def shuttle(out, back, zones=()):
    edges = [Edge("out", "s", "t", "x"), Edge("a", "t", "s", "x"), Edge("b", "t", "s", "2*x")]
    player = Player("p", trips={("s", "t"): out, ("t", "s"): back}, empty_trips=True)
    return asrg.RoutingGame(edges=edges, players=[player], zones=zones)


@pytest.mark.parametrize("zones", [(), ("s", "t")])
def test_empty_vehicles_follow_the_demand(zones):
    m = with_param(6)
    m.game = shuttle(m.p, 0, zones)
    rates = asrg.sensitivity(m.game, m.p)
    assert rates.flows[0] == pytest.approx([1, 2 / 3, 1 / 3])
    assert rates.empty_flows[0] == pytest.approx([0, 2 / 3, 1 / 3])
    assert rates.undetermined == ()


def test_loaded_and_empty_vehicles_can_swap_routes():
    m = with_param(1)
    m.game = shuttle(6, m.p)
    rates = asrg.sensitivity(m.game, m.p)
    assert rates.flows[0] == pytest.approx([0, 0, 0], abs=1e-9)
    assert rates.empty_flows.sum() == pytest.approx(-1)
    assert rates.undetermined == ("empty_flows",)


@pytest.mark.parametrize("zones", [(), ("s", "t")])
def test_balanced_trips_are_a_kink_unless_they_stay_so(zones):
    m = with_param(3)
    m.game, m.both = shuttle(m.p, 3, zones), shuttle(m.p, m.p, zones)
    with pytest.warns(UserWarning, match="kink"):
        assert asrg.sensitivity(m.game, m.p).flows[0] == pytest.approx([1, 2 / 3, 1 / 3])
    assert not asrg.sensitivity(m.both, m.p).empty_flows.any()


def test_a_route_that_is_about_to_take_empty_vehicles_is_a_kink():
    edges = [Edge("out", "s", "t", 1), Edge("a", "t", "s", "x"), Edge("b", "t", "s", "x + 10")]
    with pytest.warns(UserWarning, match="kink"):
        asrg.sensitivity(Game(edges, [Player("p", "s", "t", 5, empty_trips=True)]), demand="p")
    rates = asrg.sensitivity(Game(edges, [Player("p", "s", "t", 4, empty_trips=True)]), demand="p")
    assert rates.empty_flows[0] == pytest.approx([0, 1, 0])


def test_an_altruist_counts_a_leader_and_shares_its_quota():
    m = with_param(0.5)
    players = [Player("lead", "s", "t", 4), Player("p", "s", "t", 20, altruism=m.p, pce=2)]
    quota = Quota("q", {"a": m.p, "c": 1}, 9)
    edges = [*LINKS, Edge("c", "s", "t", "x^2 / 9")]
    m.game = asrg.RoutingGame(edges=edges, players=players, quotas=[quota], leaders=["lead"])
    for edge, flow in zip("abc", (2, 1, 1), strict=True):
        m.game.flow["lead", edge].set_value(flow)
        m.game.leader_flow["lead", "s", edge].set_value(flow)
    assert_matches_differences(m.game, m.p)


def test_a_toll_that_reads_a_quotas_price():
    """The price is 31 - 6 at_most, and a unit of toll moves a sixth of a unit of flow."""
    m = with_param(3)
    players = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3)]
    m.first = asrg.RoutingGame(
        edges=LINKS, players=players, quotas=[Quota("q", {"a": 1}, m.p, players="acme")]
    )
    m.second = asrg.RoutingGame(
        edges=LINKS, players=[Player("p", "s", "t", 20)], tolls={"a": m.first.quota_price["q"]}
    )
    assert asrg.sensitivity(m.second, m.p).edge_flows == pytest.approx([1, -1])
