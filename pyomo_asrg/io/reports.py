"""Results as JSON objects."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pyomo_asrg.equilibrium.certificate import Certificate
from pyomo_asrg.equilibrium.result import Equilibrium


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
    edges = [str(edge.name) for edge in result.game.edges]
    players = [str(player.name) for player in result.game.players]

    def by_name(names: list[str], values: Any) -> dict[str, Any]:
        return dict(zip(names, map(figure, values.tolist()), strict=True))

    return {
        "method": result.method,
        "flows": {p: by_name(edges, row) for p, row in zip(players, result.flows, strict=True)},
        "edge_flows": by_name(edges, result.edge_flows),
        "costs": by_name(players, result.costs),
        "social_cost": figure(result.social_cost),
        "certificate": certificate_to_json(result.certificate),
    }


def exact_to_json(result: Any) -> dict[str, Any]:
    """Return an exact equilibrium: each flow a fraction, or a polynomial with an interval."""

    def number(value: Any) -> Any:
        if isinstance(value, Fraction):
            return str(value)
        return {
            "digits": str(value.digits(40)),
            # Decimal writes whole numbers of any length, which str refuses.
            "polynomial": [str(Decimal(c)) for c in value.polynomial],
            "interval": [
                f"{Decimal(v.numerator)}/{Decimal(v.denominator)}" for v in value.interval
            ],
        }

    edges = [str(edge.name) for edge in result.game.edges]
    flows = {
        str(player.name): dict(zip(edges, map(number, row), strict=True))
        for player, row in zip(result.game.players, result.exact_flows, strict=True)
    }
    return {**result_to_json(result), "rational": result.is_rational, "exact_flows": flows}
