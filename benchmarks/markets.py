"""Road games with many players, or with many flow limits, built on the public networks."""

from dataclasses import replace

import numpy as np

import pyomo_asrg as asrg

ADDED = 0.1  # of a network's demand: what the carriers bring
STOPS = 10  # zones that a carrier serves
FLEETS_SHARE = 0.6  # of every trip


def _shares(count: int) -> np.ndarray:
    """Return shares that sum to 1, the k-th in proportion to 1/k."""
    weights = 1 / np.arange(1, count + 1)
    return weights / weights.sum()


def with_carriers(game: asrg.Game, count: int, seed: int = 0) -> asrg.Game:
    """Add carriers, each with trips to and from a few random zones and its own random depot."""
    rng, (traffic,) = np.random.default_rng(seed), game.players
    origins, sinks = map(set, zip(*traffic.trips, strict=True))
    zones, total = sorted(origins & sinks), ADDED * sum(traffic.trips.values())
    carriers = []
    for k, share in enumerate(_shares(count).tolist()):
        depot, *stops = rng.choice(zones, STOPS + 1, replace=False).tolist()
        pairs = [pair for stop in stops for pair in ((depot, stop), (stop, depot))]
        trips = dict.fromkeys(pairs, total * share / len(pairs))
        carriers.append(asrg.Player(f"c{k + 1}", trips=trips))
    return asrg.Game(game.edges, [traffic, *carriers], zones=game.zones)


def unequal_fleets(count: int) -> dict[str, float]:
    """Return the shares of every trip that so many fleets hold."""
    return {f"f{k + 1}": FLEETS_SHARE * share for k, share in enumerate(_shares(count).tolist())}


def tightly_limited(game: asrg.Game, seed: int = 0) -> asrg.Game:
    """Limit half the links to just over the optimum's load, for unlike and elastic fleets."""
    (traffic,), loads = game.players, asrg.system_optimum(game).edge_flows.tolist()
    chosen = set(np.random.default_rng(seed).permutation(len(loads))[: len(loads) // 2].tolist())
    edges = [
        replace(edge, max_flow=1.02 * loads[k] + 1) if k in chosen else edge
        for k, edge in enumerate(game.edges)
    ]

    def elastic(share: float, value: float) -> dict:
        most = 60 * value
        lines = {pair: [most, -most / (1.5 * share * d)] for pair, d in traffic.trips.items()}
        return {pair: asrg.Elastic(asrg.Polynomial(line)) for pair, line in lines.items()}

    fixed = {pair: 0.1 * demand for pair, demand in traffic.trips.items()}
    players = [
        asrg.Player("a", trips=fixed, pce=2.5, value_of_time=3),
        asrg.Player("b", trips=elastic(0.2, 0.5), pce=1.5, value_of_time=0.5),
        replace(traffic, trips=elastic(0.5, 1)),
    ]
    return asrg.Game(edges, players, zones=game.zones)
