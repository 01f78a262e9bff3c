"""Time each feature of real fleets on a city, and enforcing tolls, and write the page."""

import argparse
import importlib.util
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

import pyomo_asrg as asrg
from benchmarks import page, road_data
from benchmarks.peers import pytraf_paths
from benchmarks.road_data import ANAHEIM, SIOUX_FALLS, TWO_FLEETS, WINNIPEG
from benchmarks.timing import best_of
from pyomo_asrg.game.game import network_of

SPEND, REPEATS = 10.0, 5  # seconds within which a solve is repeated, and the most runs
KINDS = {"a": (2.5, 3), "b": (1.5, 2), "traffic": (1, 1)}  # pce, and value of time
LINKS, TOLL, ROOM = 50, 2, 0.9
ALTRUISM, QUOTAS, CUT = 0.5, 10, 0.01
PEER_GAP = 1e-12

PAGE = """\
# Benchmark: real fleets

Written by `{command}`, on {hardware}.

The data is as for [road networks](roads.md). Two fleets hold 30 and 20 % of every trip, and the
rest is nonatomic traffic. A time is the best of up to {repeats} runs that fit in {spend:g} s, to a
gap of 1e-10. It includes the certificate, and leaves out making the `Game`.

## Winnipeg

{features}

- The most congested links are those of largest x² l'(x) in the plain game.
- The fleets' vehicles have sizes 2.5 and 1.5, and are that much fewer; their values of time are 3
  and 2. The {links} most congested links have a toll of {toll}.
- Each trip's worth falls in a straight line from 2.7 times its plain marginal cost, with a slope
  of twice that cost over its plain demand.
- A limit is {room:.0%} of the link's plain load. They are on the most congested links at which
  they bind.
- The owner has both fleets. With those sizes, values of time and tolls its cost is not convex, and
  the time includes [leaving saddles](../mathematics.md#an-owners-saddle).
- Both fleets have the altruism of {altruism}, and both have empty trips.
- A quota's weight on every link is its free time, times a random number from 0 to 2. By turns, the
  quotas count everyone and each fleet. Each allows {cut:.0%} less than its plain use, and all bind.

## Enforcing tolls

`enforcing_tolls(game)`, with its optimum and its last solve from scratch; one run.

{tolls}

## Beside pytraf

Cars are 80 % of every trip. Lorries are 8 %, with size 2.5 and three times the value of time. All
are nonatomic, and every seventh link has a toll of 3. pytraf reads the network for itself, and runs
to its own gap of {peer_gap:g}.

{peer}
"""


def by_congestion(result: asrg.Equilibrium) -> list[int]:
    """Return the indices of the edges, most congested first."""
    loads = result.edge_flows
    return np.argsort(-(loads**2) * network_of(result.game).costs_at(loads)[1]).tolist()


def with_sizes(plain: asrg.Equilibrium) -> asrg.Game:
    """Return the game with sizes, values of time, and tolls to be valued differently."""
    game, tolled, players = plain.game, set(by_congestion(plain)[:LINKS]), []
    for player in game.players:
        size, value = KINDS[player.name]
        trips = {pair: demand / size for pair, demand in player.trips.items()}
        players.append(replace(player, trips=trips, pce=size, value_of_time=value))
    edges = [e.with_toll(TOLL) if k in tolled else e for k, e in enumerate(game.edges)]
    return asrg.Game(edges, players, zones=game.zones)


def with_elastic_trips(plain: asrg.Equilibrium) -> asrg.Game:
    """Return the game in which every trip is elastic."""
    players = []
    for player in plain.game.players:
        costs = {
            (route.source, route.sink): route.marginal_cost for route in plain.paths(player.name)
        }
        lines = {pair: [2.7 * cost, -2 * cost / player.trips[pair]] for pair, cost in costs.items()}
        trips = {pair: asrg.Elastic(asrg.Polynomial(line)) for pair, line in lines.items()}
        players.append(replace(player, trips=trips))
    return asrg.Game(plain.game.edges, players, zones=plain.game.zones)


def with_limits(plain: asrg.Equilibrium) -> asrg.Game:
    """Return a game with `LINKS` limits, all of which bind: one that does not is replaced."""
    game, loads, candidates, chosen = plain.game, plain.edge_flows, by_congestion(plain), set()
    while len(chosen) < LINKS:
        chosen |= {candidates.pop(0) for _ in range(LINKS - len(chosen))}
        edges = [
            replace(e, max_flow=ROOM * loads[k]) if k in chosen else e
            for k, e in enumerate(game.edges)
        ]
        limited = asrg.Game(edges, game.players, zones=game.zones)
        chosen = set(np.flatnonzero(asrg.solve(limited).shadow_prices).tolist())
    return limited


def with_fleets(game: asrg.Game, **changes: object) -> asrg.Game:
    """Return the game with these fields changed in its atomic players."""
    players = [replace(player, **changes) if player.atomic else player for player in game.players]
    return asrg.Game(game.edges, players, zones=game.zones)


def with_quotas(plain: asrg.Equilibrium) -> asrg.Game:
    """Return the game with `QUOTAS` quotas over all edges, which must all bind."""
    game, rng, quotas = plain.game, np.random.default_rng(0), []
    free_times, names = (
        network_of(game).costs_at(0 * plain.edge_flows)[0],
        [e.name for e in game.edges],
    )
    for k, fleet in zip(range(QUOTAS), cycle([None, *TWO_FLEETS])):
        weights = free_times * rng.uniform(0, 2, len(names))
        use = weights @ (plain.edge_flows if fleet is None else plain.flow(fleet))
        quotas.append(asrg.Quota(k, dict(zip(names, weights, strict=True)), (1 - CUT) * use, fleet))
    capped = asrg.Game(game.edges, game.players, quotas=quotas, zones=game.zones)
    if not all(asrg.solve(capped).quota_prices.values()):
        raise RuntimeError("a quota of the benchmark does not bind")
    return capped


def features_section() -> str:
    """Time each feature beside the plain game."""
    plain, rows = asrg.solve(WINNIPEG.read(TWO_FLEETS)), []
    games = {
        "Plain": plain.game,
        "Sizes and values of time": with_sizes(plain),
        "Elastic demand on every trip": with_elastic_trips(plain),
        f"{LINKS} binding limits": with_limits(plain),
        "One owner": with_fleets(plain.game, owner="group"),
        "One owner, sizes and values of time": with_fleets(with_sizes(plain), owner="group"),
        "Altruism": with_fleets(plain.game, altruism=ALTRUISM),
        "Empty trips": with_fleets(plain.game, empty_trips=True),
        f"{QUOTAS} binding quotas": with_quotas(plain),
    }
    timings = [best_of(lambda g=game: asrg.solve(g), SPEND, REPEATS) for game in games.values()]
    for name, (seconds, result) in zip(games, timings, strict=True):
        figures = map(page.figure, (seconds, seconds / timings[0][0]))
        rows.append([name, *figures, str(result.details["rounds"])])
    return page.table(["Game", "Seconds", "Over plain", "Rounds"], rows)


def tolls_section() -> str:
    """Enforce the optimum on two cities."""
    rows = []
    for road in (ANAHEIM, WINNIPEG):
        game = road.read(TWO_FLEETS)
        optimum, started = asrg.system_optimum(game).social_cost, time.perf_counter()
        costs = [asrg.enforcing_tolls(game).equilibrium.social_cost]
        seconds = page.figure(time.perf_counter() - started)
        costs.insert(0, asrg.solve(game).social_cost)
        rows.append([road.name, *(f"{cost / optimum - 1:.1e}" for cost in costs), seconds])
    return page.table(["Network", "Over the optimum's cost, untolled", "Tolled", "Seconds"], rows)


def peer_section() -> str:
    """Compare the loads with pytraf's."""
    if not importlib.util.find_spec("pytraf"):
        return "pytraf is not installed."
    rows = []
    for road in (SIOUX_FALLS, ANAHEIM):
        apart = pytraf_paths.lorries_and_cars_apart(road.read(), road.file("net"), PEER_GAP)
        rows.append([road.name, f"{apart:.1e}"])
    return page.table(["Network", "Largest difference in load, over the largest load"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the benchmark, write the page and print it."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleets", description=__doc__)
    folder = road_data.output_folder(parser, arguments)
    text = PAGE.format(
        command=parser.prog,
        hardware=page.hardware(["numpy", "scipy", "numba", "pytraf"]),
        repeats=REPEATS,
        spend=SPEND,
        features=features_section(),
        links=LINKS,
        toll=TOLL,
        room=ROOM,
        altruism=ALTRUISM,
        cut=CUT,
        tolls=tolls_section(),
        peer_gap=PEER_GAP,
        peer=peer_section(),
    )
    (folder / "fleets.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    main()
