import networkx as nx
import pytest

import pyomo_asrg as asrg
from tests.support import case


def test_round_trips_keep_order_zones_and_coordinates(tmp_path):
    plain = case("fleet_and_traffic")
    game = asrg.Game(plain.edges[::-1], plain.players, zones=["A"], coordinates={"B": (1, 2.5)})
    assert asrg.from_networkx(asrg.to_networkx(game)) == game != plain
    asrg.write_game(game, tmp_path / "game.json")
    assert asrg.read_game(tmp_path / "game.json") == game


def test_undirected_grid():
    graph = nx.grid_2d_graph(2, 2)
    players = [asrg.Player("p", (0, 0), (1, 1), 2)]
    with pytest.raises(asrg.InputError, match="no attribute 'cost'"):
        asrg.from_networkx(graph, players)
    nx.set_edge_attributes(graph, "x", "delay")
    solved = asrg.to_networkx(asrg.solve(asrg.from_networkx(graph, players, cost="delay")))
    flows = sorted(flow for _, _, flow in solved.edges(data="flow"))
    assert flows == pytest.approx([0] * 4 + [1] * 4)
