"""No copy of an edge or a player loses a field, even one that is added later."""

from dataclasses import dataclass, replace

import pytest

import pyomo_asrg as asrg
from pyomo_asrg import Edge, Game, Player


def with_a_new_field(kind):
    @dataclass(frozen=True, init=False)
    class Grown(kind):
        mark: str

        def __init__(self, *arguments, mark="lost", **keywords):
            super().__init__(*arguments, **keywords)
            self.__dict__["mark"] = mark

    return Grown


def test_replace_changes_one_field_and_keeps_the_rest():
    edge = Edge("a", "s", "t", "x", toll={"p": 1})
    assert replace(edge, cost="2*x") == Edge("a", "s", "t", "2*x", toll={"p": 1})
    player = Player("p", "s", "t", 1, atomic=False, avoid=["a"])
    doubled = Player("p", "s", "t", 2, atomic=False, avoid=["a"])
    assert replace(player, trips={("s", "t"): 2}) == doubled


@pytest.mark.parametrize(
    "derive",
    [
        lambda game: game,
        lambda game: asrg.merge_players(game, ["p", "q"]),
        lambda game: asrg.wardrop(game).game,
        lambda game: asrg.system_optimum(game).game,
        lambda game: asrg.enforcing_tolls(game).game,
    ],
    ids=["game", "merger", "wardrop", "optimum", "tolls"],
)
def test_a_new_field_survives(derive):
    edge, player = with_a_new_field(Edge), with_a_new_field(Player)
    game = derive(
        Game(
            [edge(name, "s", "t", "x", toll={"p": 1, "q": 1}, mark="kept") for name in "ab"],
            [player(name, "s", "t", 1, mark="kept") for name in "pq"],
        )
    )
    assert {part.mark for part in (*game.edges, *game.players)} == {"kept"}


def test_a_subclass_may_have_its_own_constructor():
    class Road(Edge):
        def __init__(self, name):
            super().__init__(name, "s", "t", "x")

    class Fleet(Player):
        def __init__(self, size):
            super().__init__("fleet", "s", "t", size)

    game = Game([Road("a"), Road("b").with_toll(1)], [Fleet(3.0)])
    assert asrg.wardrop(game).edge_flows == pytest.approx([2, 1])
