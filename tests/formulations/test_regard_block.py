"""Owners, altruism, quotas and empty trips in a `RoutingGame` block, against closed forms."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Player, Quota, RoutingGame
from pyomo_asrg.formulations import safeguards
from pyomo_asrg.survey.constraint_checks import expressions_of

LINKS = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", "2*x + 10")]
CARRIERS = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3)]
PIGOU = [Edge("a", "s", "t", "x"), Edge("b", "s", "t", 1)]
BOTH_WAYS = [
    Edge("out", "s", "t", "x"),
    Edge("near", "t", "s", "x"),
    Edge("far", "t", "s", "2 + x"),
]


def permits(at_most=3, weight=1):
    return Quota("permits", {"a": weight}, at_most, players="acme")


def solved(m, **options):
    results = pyo.SolverFactory("asrg").solve(m, **options)
    pyo.assert_optimal_termination(results)
    return results


def assert_conditions_hold(block):
    """The values that were loaded must meet the block's own rows and conditions."""
    for row in block.component_data_objects(pyo.Constraint, active=True):
        assert min(row.lslack(), row.uslack()) > -1e-7, row.name
    for name in ("kkt", *safeguards.SIDE_CONDITIONS):
        for pair in (block.component(name) or {}).values():
            sides = [pyo.value(side.args[1]) for side in expressions_of(pair)]
            assert abs(min(sides)) < 1e-7, pair.name


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: {"edges": LINKS, "players": CARRIERS, "quotas": [permits()]},
        lambda: {"edges": LINKS, "players": CARRIERS, "quotas": iter([permits()])},
        lambda: {"edges": LINKS, "players": CARRIERS, "quotas": lambda m, k: [permits()]},
        lambda: {"edges": LINKS, "players": CARRIERS, "quotas": {1: [], 2: [permits()]}},
        lambda: {"game": asrg.Game(LINKS, CARRIERS, quotas=[permits()]), "tolls": {"a": 0}},
        lambda: {"game": asrg.Game(LINKS, CARRIERS), "quotas": [permits()]},
        lambda: {
            "game": asrg.Game(LINKS, CARRIERS, quotas=[permits()]),
            "quotas": [Quota("open", {"b": 1}, float("inf")), Quota("idle", {}, 0)],
            "costs": {"a": {"acme": "x", "bolt": "x"}},
        },
    ],
)
def test_a_quota_binds_in_every_form(arguments):
    m = pyo.ConcreteModel()
    m.game = RoutingGame([1, 2], **arguments())
    m = pickle.loads(pickle.dumps(m.clone()))
    solved(m)
    game = m.game[2]
    found = game.quota_price["permits"], game.quota_use["permits"], game.cost["acme"]
    assert [pyo.value(item) for item in found] == pytest.approx([13, 3, 66])
    assert_conditions_hold(game)


@pytest.mark.parametrize("by_game", [False, True])
def test_a_quota_follows_its_params(by_game):
    m = pyo.ConcreteModel()
    m.cap, m.weight = (pyo.Param(initialize=value, mutable=True) for value in (50, 1))
    edges = [LINKS[0], Edge("b", "s", "u", "2*x + 10"), Edge("c", "u", "t", 0)]
    quotas = [Quota("permits", {("s", "t"): {"acme": m.weight}}, m.cap)]
    parts = {"edges": edges, "players": CARRIERS, "quotas": quotas}
    m.game = RoutingGame(game=asrg.Game(**parts)) if by_game else RoutingGame(**parts)
    copy = m.clone()
    copy.cap, copy.weight = 6, 2
    for model, price in ((m, 0), (copy, 6.5)):
        solved(model)
        assert model.game.quota_price["permits"].value == pytest.approx(price)
        assert_conditions_hold(model.game)


def test_altruism_follows_its_param():
    m = pyo.ConcreteModel()
    m.a = pyo.Param(initialize=0, mutable=True)
    cars = Player("cars", "s", "t", 1, atomic=False, altruism=m.a)
    m.game = RoutingGame(game=asrg.Game(PIGOU, [cars]))
    m.a = 0.25
    solved(m)
    assert m.game.edge_flow["a"].value == pytest.approx(1 / 1.25)
    assert pyo.value(m.game.cost["cars"]) == pytest.approx(0.8**2 + 0.2)
    assert_conditions_hold(m.game)


def test_an_owner_has_a_cost_and_a_plain_game_has_no_more_components():
    m = pyo.ConcreteModel()
    players = [Player("acme", "s", "t", 6, owner="o"), Player("bolt", "s", "t", 3, owner="o")]
    m.game = RoutingGame(edges=LINKS, players=players)
    m.plain = RoutingGame(edges=LINKS, players=CARRIERS)
    solved(m)
    x = 23 / 3  # 2 x = 4 (9 - x) + 10
    assert pyo.value(m.game.owner_cost["o"]) == pytest.approx(x * x + (9 - x) * (28 - 2 * x))
    assert_conditions_hold(m.game)
    for name in ("owner_cost", "quota_price", "quota_use", "empty_flow", "empty_potential"):
        assert m.plain.component(name) is None


@pytest.mark.parametrize("zones", [(), ("s", "t")])
@pytest.mark.parametrize("back", [1, 5, 7])
def test_the_balance_of_empty_trips_may_change_sign(zones, back):
    m = pyo.ConcreteModel()
    m.back = pyo.Param(initialize=1, mutable=True)
    fleet = Player("acme", trips={("s", "t"): 5, ("t", "s"): m.back}, empty_trips=True)
    m.game = RoutingGame(edges=BOTH_WAYS, players=[fleet], zones=zones)
    m.back = back
    solved(m)
    total = max(back, 5)
    assert m.game.flow.extract_values() == pytest.approx(
        {
            ("acme", "out"): total,
            ("acme", "near"): (total + 1) / 2,
            ("acme", "far"): (total - 1) / 2,
        }
    )
    assert sum(m.game.empty_flow.extract_values().values()) == pytest.approx(abs(back - 5))
    assert m.game.empty_flow["acme", "out"].value == pytest.approx(total - 5)
    assert_conditions_hold(m.game)


def test_a_demand_without_a_value_does_not_strand_the_other_trips_empties():
    m = pyo.ConcreteModel()
    m.last = pyo.Param(mutable=True)
    ring = [Edge(k, k, (k + 1) % 3, "x") for k in range(3)]
    fleet = Player("acme", trips={(0, 1): 2, (1, 2): 2, (2, 0): m.last}, empty_trips=True)
    m.game = RoutingGame(edges=ring, players=[fleet], zones=range(3))
    m.last = 2
    solved(m)
    assert pyo.value(m.game.cost["acme"]) == pytest.approx(12)
    assert_conditions_hold(m.game)


def test_a_large_block_defers_the_new_conditions(monkeypatch):
    monkeypatch.setattr("pyomo_asrg.block.LARGE", 0)
    m = pyo.ConcreteModel()
    m.back = pyo.Param(initialize=1, mutable=True)
    fleet = Player("acme", trips={("s", "t"): 5, ("t", "s"): m.back}, empty_trips=True)
    cars = Player("cars", "t", "s", 1, atomic=False, altruism=0.5)
    quotas = [Quota("cap", {"near": 1}, 2)]
    m.game = RoutingGame(edges=BOTH_WAYS, players=[fleet, cars], quotas=quotas, zones=["s", "t"])
    solved(m)
    assert "empty_potential" not in vars(m.game)
    m = m.clone()
    assert m.game.zone_inflow["acme", "s"].value == pytest.approx(4)
    assert len(m.game.quota_kkt) == 1
    assert_conditions_hold(m.game)
    solved(m)


def test_another_game_reads_the_price_and_the_empty_flows():
    m = pyo.ConcreteModel()
    fleet = Player("acme", "s", "t", 5, empty_trips=True)
    m.game = RoutingGame(edges=BOTH_WAYS, players=[fleet], quotas=[Quota("cap", {"near": 1}, 2)])
    toll = m.game.quota_price["cap"] + m.game.empty_flow["acme", "far"]
    m.other = RoutingGame(edges=LINKS, players=CARRIERS, tolls={"a": toll})
    with pytest.raises(asrg.InputError, match="not at equilibrium"):
        asrg.certify(m.other, [[6, 0], [3, 0]])
    solved(m)
    assert pyo.value(toll) == pytest.approx(4 + 3)
    assert asrg.certify(m.other, m.other.flow.extract_values()).accepts(1e-8)
    given = {
        name + "s": m.game.component(name).extract_values()
        for name in ("quota_price", "empty_flow")
    }
    assert asrg.certify(m.game, m.game.flow.extract_values(), **given).accepts(1e-8)


def test_the_conditions_count_a_leaders_cost():
    m = pyo.ConcreteModel()
    players = [Player("acme", "s", "t", 6), Player("bolt", "s", "t", 3, altruism=0.5)]
    m.game = RoutingGame(edges=LINKS, players=players, leaders="acme")
    reduced = expressions_of(m.game.kkt["bolt", "s", "b"])[1].args[1]
    for variable in identify_variables(reduced):
        variable.value = 0
    m.game.flow["acme", "b"].value = 4
    assert pyo.value(reduced) == 10 + 0.5 * 4 * 2


def test_faults_are_refused_by_name():
    fleet = Player("acme", "s", "t", 5, empty_trips=True)
    game = asrg.Game(LINKS, CARRIERS, quotas=[permits()])
    for arguments, fault in (
        ({"edges": BOTH_WAYS, "players": [fleet], "leaders": "acme"}, "'acme' has empty trips"),
        ({"game": game, "quotas": [permits()]}, "permits"),
        ({"game": game, "quotas": permits()}, "list of Quota"),
        ({"game": game, "quotas": [Quota("q", {"z": 1}, 1)]}, "quota 'q'.*'z'"),
    ):
        with pytest.raises(asrg.InputError, match=fault):
            pyo.ConcreteModel().game = RoutingGame(**arguments)
    m = pyo.ConcreteModel()
    m.game = RoutingGame(game=game)
    m.game.quota_use["permits"] = 0
    with pytest.raises(asrg.InputError, match=r"quota_use\[permits\] was changed"):
        solved(m)


def test_units_must_agree():
    pytest.importorskip("pint")
    units = pyo.units

    def build(cap, altruism=0):
        m = pyo.ConcreteModel()
        m.cap = pyo.Param(initialize=3, mutable=True, units=cap)
        m.weight = pyo.Param(initialize=1, mutable=True, units=units.kg)
        players = [Player("acme", "s", "t", 6, altruism=altruism)]
        m.game = RoutingGame(edges=LINKS, players=players, quotas=[permits(m.cap, m.weight)])

    build(units.kg)
    with pytest.raises(asrg.InputError, match=r"quota 'permits'.*convert"):
        build(units.g)
    with pytest.raises(asrg.InputError, match="altruism of player 'acme'"):
        build(units.kg, 0.5 * units.kg / units.g)


@pytest.mark.parametrize("as_bound", [False, True])
def test_a_constraint_on_a_flow_points_to_quota(as_bound):
    m = pyo.ConcreteModel()
    m.game = RoutingGame(edges=LINKS, players=CARRIERS)
    if as_bound:
        m.game.flow["acme", "a"].setub(3)
    else:
        m.cap = pyo.Constraint(expr=m.game.flow["acme", "a"] <= 3)
    advice = "does not bind the player.*Quota"
    with pytest.raises(asrg.SolveError, match=advice):
        asrg.solve(m.game)
    results = pyo.SolverFactory("asrg").solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert "Quota" in results.solver.message
    factory = pytest.importorskip("pyomo.contrib.solver.common.factory")
    with pytest.raises(Exception, match=advice):
        factory.SolverFactory("asrg").solve(m)
