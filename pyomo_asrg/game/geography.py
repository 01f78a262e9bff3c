"""Where a game lies on a map, and what its zones are called. None of it changes an equilibrium."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from pyomo_asrg.errors import InputError, about, brief
from pyomo_asrg.game.ties import FrozenMap
from pyomo_asrg.network.network import Network
from pyomo_asrg.symbolic.numbers import to_number

Point = tuple[float, float]
LON_LAT = "EPSG:4326"


class _Shapes(FrozenMap):
    """Shapes whose points have been checked, which a derived game need not do again."""


def _point(point: object) -> Point:
    if isinstance(point, str) or not isinstance(point, Collection) or len(point) != 2:
        raise InputError(f"expected (x, y), not {brief(point)}")
    x, y = (v if type(v) is float and math.isfinite(v) else float(to_number(v)) for v in point)
    return x, y


def checked_coordinates(points: object, network: Network) -> FrozenMap:
    """Return ``{node: (x, y)}``."""
    if not isinstance(points, Mapping):
        raise InputError("coordinates must be a mapping {node: (x, y)}")
    checked = {}
    for node, point in points.items():
        with about(f"the coordinates of {brief(node)}"):
            network.names.node_index(node)
            checked[node] = _point(point)
    return FrozenMap(checked)


def checked_geometry(shapes: object, network: Network) -> FrozenMap:
    """Return ``{edge: its points, from tail to head}``."""
    if isinstance(shapes, _Shapes):
        return _Shapes(item for item in shapes.items() if item[0] in network.names.edge_indices)
    if not isinstance(shapes, Mapping):
        raise InputError("geometry must be a mapping {edge: [(x, y), ...]}")
    with about("geometry"):
        by_index = network.names.by_edge_index(shapes)
    names, checked = list(network.names.edge_indices), {}
    for index, points in by_index.items():
        with about(f"the geometry of edge {brief(names[index])}"):
            if isinstance(points, str) or not isinstance(points, Collection) or len(points) < 2:
                raise InputError(f"expected two or more points, not {brief(points)}")
            checked[names[index]] = tuple(map(_point, points))
    return _Shapes(checked)


def checked_zone_ids(ids: object, network: Network) -> FrozenMap:
    """Return ``{node: the id of the zone that it stands for}``."""
    if not isinstance(ids, Mapping):
        raise InputError("zone_ids must be a mapping {node: zone id}")
    seen: dict[str | int, Any] = {}
    for node, zone in ids.items():
        with about(f"the zone id of {brief(node)}"):
            network.names.node_index(node)
            if type(zone) not in (str, int):
                raise InputError(f"expected text or a whole number, not {brief(zone)}")
            if seen.setdefault(zone, node) != node:
                raise InputError(f"{brief(seen[zone])} is zone {zone!r} already")
    return FrozenMap(ids)


def checked_crs(crs: object) -> str | None:
    """Return the name of a coordinate system, with a bare number as EPSG's."""
    if type(crs) not in (str, int, type(None)):
        raise InputError(f"crs must be a name such as {LON_LAT!r}, not {brief(crs)}")
    name = str(crs or "").strip()
    code = name.upper().rpartition(":")[2]
    if code in ("CRS84", "WGS84", "WGS 84"):
        return LON_LAT
    is_epsg = code.isdecimal() and (name == code or "EPSG" in name.upper())
    return f"EPSG:{code}" if is_epsg else name or None
