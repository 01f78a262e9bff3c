"""Save *skims*, the cost and time of travel between zones, as a CSV list or OMX matrices."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pyomo_asrg.equilibrium.result import Equilibrium, checked_result, flows_of
from pyomo_asrg.equilibrium.trips import zone_matrices, zones_of
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import network_of
from pyomo_asrg.io.demand.omx import write_omx
from pyomo_asrg.io.files import FilePath, csv_text, suffix_among, write_text
from pyomo_asrg.network.names import Name

SKIM_FORMATS = (".csv", ".omx")
SKIM_HEADER = ("player", "origin", "destination", "trips", "cost", "time")
_MEASURES = ("cost", "time")
_NOT_IN_HDF5 = re.compile(r"[/\x00]")


def write_skims(result: Equilibrium, path: FilePath, players: Iterable[Name] | None = None) -> None:
    """Save the cost and the time of a vehicle, and the trips, by origin and destination.

    Empty vehicles make no trip of the demand. ``result.paths(player, empty=True)`` lists them.

    Parameters
    ----------
    result : Equilibrium
    path : str or path
        A ``.csv`` file has a row for each trip. An ``.omx`` file has, between all zones, the
        matrices ``PLAYER_cost``, ``PLAYER_time`` and ``PLAYER_trips``, with NaN where there is no
        route. It is replaced whole, or left as it was.
    players : list of names, optional
        The default is all.

    Examples
    --------
    >>> asrg.write_skims(asrg.solve(asrg.Game.parallel(["1 + x"], [2])), "skims.csv")
    >>> print(open("skims.csv").read())
    player,origin,destination,trips,cost,time
    p1,s,t,2.0,3.0,3.0
    """
    names = chosen_players(checked_result(result), players)
    if suffix_among(path, SKIM_FORMATS, "a skim file") == ".csv":
        return write_text(path, csv_text(SKIM_HEADER, skim_rows(result, names)))
    zones, matrices = zones_of(result.game), {}
    for name in names:
        index = network_of(result.game).names.player_index(name)
        for kind, values in zone_matrices(flows_of(result), index, list(zones), _MEASURES).items():
            title = _NOT_IN_HDF5.sub("_", f"{name}_{kind}")
            if title in matrices:
                raise InputError(f"two players' matrices would both be called {title!r}")
            matrices[title] = values
    return write_omx(path, matrices, list(zones.values()))


def chosen_players(result: Equilibrium, players: Any) -> list[Name]:
    """Return the names of some players, or of all."""
    if players is None:
        return [player.name for player in result.game.players]
    is_one = isinstance(players, str) or not isinstance(players, Iterable)
    indices = map(network_of(result.game).names.player_index, [players] if is_one else players)
    return [result.game.players[index].name for index in dict.fromkeys(indices)]


def skim_rows(result: Equilibrium, players: Sequence[Name]) -> Iterator[tuple[Any, ...]]:
    """Yield a row for each trip, with zones by their ids."""
    ids, demands = result.game.zone_ids, result.demands
    for name in players:
        costs, times = (result.skims(name, measure) for measure in _MEASURES)
        for pair, amount in demands[name].items():
            yield name, *(ids.get(end, end) for end in pair), amount, costs[pair], times[pair]
