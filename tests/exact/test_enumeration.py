import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq_poly

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Piecewise, Player
from pyomo_asrg.algorithms.exact import part_solver
from pyomo_asrg.algorithms.exact.algebraic import Algebraic, Roots, sign_of_sum
from pyomo_asrg.algorithms.exact.relaxation import Violations
from pyomo_asrg.cli.main import main
from tests.support import CASES, case, expected_text, sampled, total_demand

SHAPES = [["st"] * 3, ["su", "sw", "uw", "ut", "wt"], ["sm", "sm", "mt", "mt", "st"]]
FLAT_THEN_RISING = Piecewise([2], [3, "3 + (x - 2)^2"])


def small_game(seed):
    """Small whole coefficients make ties, flat edges and double roots common."""
    rng = np.random.default_rng(seed)

    def cost():
        if rng.random() < 0.15:
            return Piecewise([2], ["1 + x", "1 + x + (x - 2)^2"]) if seed % 2 else FLAT_THEN_RISING
        return asrg.Polynomial(rng.integers(0, 3, rng.integers(2, 4)) * rng.integers(1, 3))

    shape = SHAPES[seed % 3]
    edges = [
        Edge(k, *ends, cost(), toll={"q": int(rng.random() < 0.2)}) for k, ends in enumerate(shape)
    ]
    trips = {("s", "t"): int(rng.integers(1, 6))}
    if seed % 3 and rng.random() < 0.4:
        trips[shape[2][0], "t"] = 1
    rival = Player("q", "s", "t", int(rng.integers(1, 4)), atomic=bool(rng.random() < 0.7))
    return Game(edges, [Player("p", trips=trips), rival])


@pytest.mark.parametrize("seed", sampled(range(36), quick=[0, 2, 3, 4, 9]))
def test_local_solvers_find_listed_equilibria(seed):
    game = small_game(seed)
    found = asrg.all_equilibria(game)
    listed = np.array([e.flows for e in found.corners()])
    assert all(asrg.certify(game, flows).accepts(1e-12) for flows in listed)
    for method in ("paths", "ipopt"):
        flows, room = asrg.solve(game, method).flows, 1e-4 * total_demand(game)
        if found.is_continuum:
            assert (listed.min(axis=0) - room <= flows).all()
            assert (flows <= listed.max(axis=0) + room).all()
        else:
            assert np.abs(listed - flows).max(axis=(1, 2)).min() <= room


@pytest.mark.parametrize("seed", sampled(range(5), quick=[0, 3, 4]))
def test_pruning_loses_nothing(seed, monkeypatch):
    def points(budget):  # another budget is another search, not a remembered answer
        return [
            e.flows.tolist() for e in asrg.all_equilibria(small_game(seed), budget=budget).corners()
        ]

    class NoPruning:
        def __init__(self, part, region):
            none = Violations([0.0] * len(region.spans), [0.0] * len(region.used))
            self.violations = lambda: none

    pruned = points(1e5)
    monkeypatch.setattr(part_solver, "Relaxation", NoPruning)
    assert np.array(points(1e6)) == pytest.approx(np.array(pruned))


@pytest.mark.parametrize(
    "name",
    sampled(
        ["affine", "braess", "fleet_and_traffic", "nested_supports", "piecewise", "pigou", "ties"],
        quick=["affine", "braess", "fleet_and_traffic", "piecewise", "pigou"],
    ),
)
def test_reference_games_to_35_digits(name):
    (found,) = asrg.all_equilibria(case(name))
    for row, texts in zip(found.exact_flows, expected_text(name)[0], strict=True):
        for flow, value in zip(row, map(Fraction, texts), strict=True):
            assert value * (1 - Fraction(1, 10**36)) <= flow <= value * (1 + Fraction(1, 10**36))


@pytest.mark.parametrize(
    "game",
    [
        Game.parallel([1, 1], [2]),
        Game.parallel([1, 1, "x^2"], [2, 3]),
        Game.parallel([FLAT_THEN_RISING, 3], [5]),
        Game(
            [Edge(k, "s", "t", "x") for k in "ab"],
            [Player(k, "s", "t", 1, atomic=False) for k in "pq"],
        ),
    ],
)
def test_a_continuum_is_never_a_list(game):
    found = asrg.all_equilibria(game)
    assert found.is_continuum
    assert "continuum" in str(found)
    with pytest.raises(asrg.MethodError, match="continuum"):
        list(found)
    assert asrg.price_of_anarchy(game).unique is None


@pytest.mark.parametrize(
    ("costs", "demands", "flows"),
    [
        ([1, 1, "x"], [Fraction(1, 2)], [[0, 0, 0.5]]),  # the constant links are tight, and empty
        (["x^2", "x^2"], [2, 0], [[1, 1], [0, 0]]),
        ([FLAT_THEN_RISING, "x"], [Fraction(7, 2)], [[2, 1.5]]),  # on the breakpoint
        (["x^3"], [1, 2], [[1], [2]]),
        (["x", "x"], [0], [[0, 0]]),
    ],
)
def test_degenerate_points_count_once(costs, demands, flows):
    assert [e.flows.tolist() for e in asrg.all_equilibria(Game.parallel(costs, demands))] == [flows]


def test_bounds_on_a_continuum():
    game = Game.parallel([1, 1], [2])
    assert asrg.find_equilibrium(game, max_cost=2)
    assert asrg.find_equilibrium(game, max_cost=1.99) is None
    edges = [Edge("a", "s", "t", 1, toll=1), Edge("b", "s", "t", 2)]
    assert asrg.all_equilibria(Game(edges, game.players)).best().social_cost == 2


def test_past_the_budget_it_refuses_or_says_partial():
    with pytest.raises(asrg.MethodError, match="budget"):
        asrg.all_equilibria(case("paper_T"), budget=20)
    with pytest.raises(asrg.MethodError, match="undecided"):
        asrg.find_equilibrium(case("paper_T"), max_cost=1, budget=20)
    found = pickle.loads(
        pickle.dumps(asrg.all_equilibria(case("paper_T"), budget=20, partial=True))
    )
    assert not found.is_complete
    assert "PARTIAL" in str(found)


@pytest.mark.parametrize("name", ["queues", "mixed_costs"])
def test_other_costs_are_refused(name):
    with pytest.raises(asrg.MethodError, match=r"'e1'.*polynomial"):
        asrg.all_equilibria(case(name))


def test_pieces_that_meet_only_in_floats_are_refused():
    cost = Piecewise([1 / 3], ["x^2", "0.6666666666666666*x - 0.1111111111111111"])
    with pytest.raises(asrg.MethodError, match=r"'e1'.*approximately"):
        asrg.all_equilibria(Game.parallel([cost, cost], [1]))


def test_float_powers_extreme_scales_and_membership():
    found = asrg.all_equilibria(Game.parallel([asrg.BPR(1, 2, power=2.0), "2*x"], [3]))
    assert found[0] in found
    assert len(asrg.all_equilibria(Game.parallel(["1e-200*x", "1e150*x"], [1, 2]))) == 1


def test_irrational_sums_are_compared_exactly():
    def root(square):
        return Algebraic(Roots(fmpq_poly([-square, 0, 1])), 1, [0, 1])

    tiny = Algebraic.of(0) + Fraction(1, 10**200)
    assert sign_of_sum([root(2), root(8), -root(18)]) == 0
    assert sign_of_sum([root(2), root(8), -root(18), tiny]) == 1
    assert root(2) * 2 == root(8) != root(3)
    assert (root(2) + 1).polynomial == (-1, -2, 1)


@pytest.mark.parametrize(
    ("game", "reason"),
    [
        (case("bpr"), "parallel"),
        (case("pigou"), "parallel"),
        (case("braess"), "symmetric"),
        (asrg.catalog.random_network(0, families=["polynomial"]), "degree at most 3"),
        (case("paper_T"), "possibly several"),
        (case("fleet_and_traffic"), "possibly several"),
    ],
)
def test_answers_say_whether_they_are_unique(game, reason):
    assert reason in str(asrg.cross_check(game))
    assert reason in repr(asrg.price_of_anarchy(game))


def test_command_line(capsys):
    assert main(["equilibria", str(CASES / "paper_T.json"), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    f, h, _ = (point["exact_flows"]["r"]["e3"] for point in report["equilibria"])
    assert (report["count"], f, h["digits"][:20]) == (3, "100", "71.76717215086468293")
    assert main(["equilibria", str(CASES / "pigou.json")]) == 0
    assert "exactly 1 equilibrium" in capsys.readouterr().out
    assert main(["equilibria", str(CASES / "paper_T.json"), "--budget", "9", "--partial"]) == 1
