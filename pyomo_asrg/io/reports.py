"""Results as JSON objects, and the way back from a result file's text to the game's names."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from pyomo_asrg.certificate.certificate import Certificate
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, unknown
from pyomo_asrg.game.game import Game, features_of, network_of
from pyomo_asrg.io.json_text import fraction_text
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.names import edge_spellings, index_text, plain_label, typed_parts

VERSION = 3
BASIC_VERSION = 1  # a result that needs no more is saved in it, so that older releases open it
# With these, an answer is more than its flows.
BEYOND_FLOWS = frozenset({Feature.ELASTIC, Feature.FLOW_LIMIT})


def figure(value: float | None) -> float | None:
    """Return `value`, or None where JSON has no number for it."""
    return float(value) if value is not None and math.isfinite(value) else None


def certificate_to_json(certificate: Certificate) -> dict[str, Any]:
    """Return a certificate's measures."""
    return {
        "relative_gap": figure(certificate.relative_gap),
        "imbalance": figure(certificate.imbalance),
        "epsilon": figure(certificate.epsilon),
        "gain_bound": figure(certificate.gain_bounds.max()),
    }


def result_to_json(result: Equilibrium) -> dict[str, Any]:
    """Return the object that ``solve --json`` prints."""
    flows = result.flows  # first, since it refuses what is too large
    edges = [str(edge.name) for edge in result.game.edges]
    players = [str(player.name) for player in result.game.players]

    def by_name(names: list[str], values: Any) -> dict[str, Any]:
        return dict(zip(names, map(figure, values.tolist()), strict=True))

    data: dict[str, Any] = {
        "method": result.method,
        "flows": {p: by_name(edges, row) for p, row in zip(players, flows, strict=True)},
        "edge_flows": by_name(edges, result.edge_flows),
        "costs": by_name(players, result.costs),
        "social_cost": figure(result.social_cost),
        "certificate": certificate_to_json(result.certificate),
    }
    features = features_of(result.game)
    if (version := _least_version(result.game)) != BASIC_VERSION:
        data = {"version": version, **data}
    if Feature.ELASTIC in features:
        data["demands"] = {str(p): _by_source(trips) for p, trips in result.demands.items()}
        data["surplus"] = by_name(players, result.surplus)
        data["welfare"] = figure(result.welfare)
    if Feature.FLOW_LIMIT in features:
        data["shadow_prices"] = by_name(edges, result.shadow_prices)
    if result.exact_flows is not None:
        data["exact_flows"] = {
            player: dict(zip(edges, map(_exact_number, row), strict=True))
            for player, row in zip(players, result.exact_flows, strict=True)
        }
    if hasattr(result, "is_rational"):
        data["rational"] = result.is_rational
    return data


def _least_version(game: Game) -> int:
    if any(isinstance(edge.name, tuple) for edge in game.edges):
        return 3
    return 2 if features_of(game).keys() & BEYOND_FLOWS else BASIC_VERSION


def _by_source(trips: dict[Any, float]) -> dict[str, dict[str, float | None]]:
    amounts: dict[str, dict[str, float | None]] = {}
    for (source, sink), amount in trips.items():
        amounts.setdefault(str(source), {})[str(sink)] = figure(amount)
    return amounts


def _exact_number(value: Any) -> Any:
    if isinstance(value, Fraction | dict):  # a dict is an irrational that was read from a file
        return value if isinstance(value, dict) else fraction_text(value)
    return {
        "digits": str(value.digits(40)),
        "polynomial": [fraction_text(Fraction(c)) for c in value.polynomial],
        "interval": list(map(fraction_text, value.interval)),
    }


class Names:
    """Finds the `player`, `edge` or `node` that a file wrote with `spell`."""

    def __init__(self, game: Game, spell: Callable[[Any], str] = str) -> None:
        self.player = _finder("player", (player.name for player in game.players), spell)
        self.node = _finder("node", network_of(game).nodes, spell)
        self._network = network_of(game)
        names = self._network.names.edge_indices
        self._edge = _finder("edge", names, spell)
        self._tuples = {s: n for n in names if isinstance(n, tuple) for s in edge_spellings(n)}

    def edge(self, text: str) -> Any:
        """Find an edge by its name. A tuple, or the edge's two ends, may be typed as ``1,2``."""
        try:
            return self._edge(text)
        except InputError:
            parts = typed_parts(text)
            if (spelling := index_text(parts)) in self._tuples:
                return self._tuples[spelling]
            if len(parts) != 2:
                raise
        with contextlib.suppress(InputError):  # what is no node is refused below, as an edge
            parts = tuple(self.node(str(part)) for part in parts)
        return self._network.names.edge_name(parts)


def _finder(kind: str, known: Iterable[Any], spell: Callable[[Any], str]) -> Callable[[str], Any]:
    names = {spell(name): name for name in known}
    plain = {plain_label(text): name for text, name in names.items()}

    def name_of(text: str) -> Any:
        if text in names:
            return names[text]
        if plain_label(text) not in plain:
            raise unknown(kind, text, names)
        return plain[plain_label(text)]

    return name_of
