import csv
import json
from fractions import Fraction

import numpy as np
import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Piecewise, Player
from pyomo_asrg.cli.main import main
from tests.support import CASES, ROOT, case

NAMES = ["=1+1", "'=quoted", "<b>x</b>", "[red]$a$[/red]", "Zürich\x1b[2J"]
ODD = Game([Edge(name, "@s", "-t", "x") for name in NAMES], [Player("+p", "@s", "-t", 5)])


@pytest.mark.parametrize("suffix", [".json", ".csv"])
@pytest.mark.parametrize("game", [case("bpr"), case("fleet_and_traffic"), ODD])
def test_round_trip(game, suffix, tmp_path):
    result = asrg.solve(game)
    asrg.write_result(result, path := tmp_path / f"result{suffix}")
    again = asrg.read_result(path, game)
    assert np.array_equal(again.flows, result.flows)
    assert again.certificate.accepts()
    assert suffix == ".csv" or (again.method, again.details) == (result.method, result.details)


def test_exact_flows_survive(tmp_path):
    game, path = Game.parallel(["x + x^2", "1 + x"], [2]), tmp_path / "result.json"
    asrg.write_result(result := asrg.solve(game, epsilon=1e-40), path)
    again = asrg.read_result(path, game)
    assert again.exact_flows == result.exact_flows
    assert again.certificate.epsilon <= 1e-40
    asrg.write_result(asrg.all_equilibria(game)[0], path)
    # 2 x + 3 x^2 = 1 + 2 (2 - x)
    assert asrg.read_result(path, game).exact_flows[0][0]["polynomial"] == ["-5", "4", "3"]


def test_a_result_is_judged_by_its_game_not_by_its_claims(tmp_path):
    asrg.write_result(asrg.solve(Game.parallel(["x", "x"], [2])), path := tmp_path / "result.json")
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.read_result(path, Game.parallel(["x", "2*x"], [2]))
    with pytest.raises(asrg.InputError, match="unknown edge 'e2'"):
        asrg.read_result(path, Game.parallel(["x"], [2]))
    for text in ('{"version": 4}', '{"method": "x", "flows": 3}', "{}"):
        path.write_text(text)
        with pytest.raises(asrg.InputError):
            asrg.read_result(path, ODD)


def two_links(first="x", toll=0, third=100, **player):
    edges = [Edge("a", "s", "t", first, toll), Edge("b", "s", "t", "x + 1")]
    return Game([*edges, Edge("c", "s", "t", f"x + {third}")], [Player("p", "s", "t", 3, **player)])


@pytest.fixture(scope="module")
def guaranteed(tmp_path_factory):
    """A saved `epsilon=` result, with the flows 7/4, 5/4 and 0."""
    path = tmp_path_factory.mktemp("saved") / "result.json"
    asrg.write_result(asrg.solve(two_links(), epsilon=1e-20), path)
    return path


@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize(
    "game",
    [
        two_links(avoid=["a"]),
        two_links(atomic=False),
        two_links(toll={"p": 1}),
        two_links(toll=1),
        two_links(third=1),
        two_links("4.375/(3.5 - 2*x) - 1"),
        # Past its pole at 3/4 this formula has, at 7/4, the marginal cost 7/2 that x has.
        two_links("2.75 + 1/(0.75 - x)"),
        Game([*two_links().edges[:2], Edge("c", "t", "s", 1)], [Player("p", "t", "s", 3)]),
    ],
    ids=["avoided", "nonatomic", "own toll", "toll", "cost", "full", "overfull", "network"],
)
def test_exact_flows_are_judged_by_the_whole_game(game, tol, guaranteed):
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.read_result(guaranteed, game, tol)


@pytest.mark.parametrize("game", [two_links(third=1, avoid=["c"]), two_links(toll={"p": 0})])
def test_exact_flows_still_pass_where_they_are_still_an_equilibrium(game, guaranteed):
    assert asrg.read_result(guaranteed, game).certificate.epsilon <= 1e-20


@pytest.mark.parametrize("details", [{"bits": 1, "epsilon": 1e-20}, {"tol": 5}])
def test_a_file_cannot_switch_its_test_off(details, guaranteed, tmp_path):
    path = tmp_path / "edited.json"
    path.write_text(json.dumps({**json.loads(guaranteed.read_text()), "details": details}))
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.read_result(path, two_links(toll=0.01))


def test_files_of_format_1_open_whole():
    saved = ROOT / "tests" / "saved"
    game = asrg.read_game(saved / "game_v1.json")
    assert game == Game(
        [
            Edge(
                "a",
                "A",
                "B",
                Piecewise([2], ["x", "x + (x - 2)^2"]),
                toll={"fleet": Fraction(1, 3)},
            ),
            Edge(2, "A", "B", "2*x"),
            Edge("c", "B", "C", 1, toll=0.5),
        ],
        [
            Player("fleet", trips={("A", "C"): 1, ("B", "C"): Fraction(2, 3)}),
            Player("cars", "A", "B", 0.5, atomic=False, avoid=["a"]),
        ],
        zones=["A"],
        coordinates={"A": (0, 1)},
    )
    for name in ("result_v1.json", "result_v1.csv"):
        # 2 f + 1/3 = 2 (1.5 - f) + 2 (1 - f)
        assert asrg.read_result(saved / name, game).flow("fleet", "a") == pytest.approx(7 / 9)


def test_names_stay_text(tmp_path):
    result = asrg.solve(ODD)
    asrg.write_result(result, tmp_path / "flows.csv")
    with (tmp_path / "flows.csv").open(encoding="utf-8-sig", newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[0] in "=+-@"]
    assert "[red]$a$[/red]" in str(result)
    assert "\x1b" not in str(result)
    assert "&lt;b&gt;x" in result._repr_html_()
    assert "$a$" not in result._repr_html_()


def test_an_uncertified_point_is_kept_under_another_name(tmp_path, capsys):
    command = [
        "solve",
        str(CASES / "bpr.json"),
        "--method",
        "ipopt",
        "--json",
        "-o",
        str(tmp_path / "r.json"),
    ]
    assert main([*command, "--option", 'ipopt_options={"max_iter": 1}']) == 1
    assert json.loads(capsys.readouterr().out)["certified"] is False
    assert [path.name for path in tmp_path.iterdir()] == ["r.uncertified.json"]
    with pytest.raises(asrg.SolveError, match="no equilibrium"):
        asrg.read_result(tmp_path / "r.uncertified.json", case("bpr"))


def test_a_csv_that_a_spreadsheet_saved_again(tmp_path):
    asrg.write_result(result := asrg.solve(case("bpr")), path := tmp_path / "flows.csv")
    path.write_text(
        path.read_text().replace(",", ";").replace(".", ",").replace("player", "Player")
    )
    assert np.array_equal(asrg.read_result(path, case("bpr")).flows, result.flows)


def test_a_csv_with_a_title_empty_rows_and_stray_spaces(tmp_path):
    game = Game([Edge(name, "s", "t", "x") for name in ("Zürich", 2)], [Player("p", "s", "t", 3)])
    text = "sep=;\nFlows, May\n\nPlayer; Edge; Flow\n p ; Zu\u0308rich; 1,5\n;;\n  \np;2.0;1,5\n"
    (path := tmp_path / "flows.csv").write_text(text, encoding="utf-8")
    assert asrg.read_result(path, game).flows.tolist() == [[1.5, 1.5]]
    for damaged, message in ((text + "p;2", "line 9"), ("", "no header with player, edge, flow")):
        path.write_text(damaged, encoding="utf-8")
        with pytest.raises(asrg.InputError, match=message):
            asrg.read_result(path, game)


def test_a_result_of_format_3_opens():
    edges = [Edge((1, 2, "road"), 1, 2, "x"), Edge((1, 2, "rail"), 1, 2, 4)]
    game = Game(edges, [Player("acme", 1, 2, 5)])
    result = asrg.read_result(ROOT / "tests" / "saved" / "result_v3.json", game)
    assert result.edge_flows == pytest.approx([2, 3])  # the road's marginal cost, 2 x, is 4
