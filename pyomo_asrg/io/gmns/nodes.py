"""The node table: coordinates, zones and centroids."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

from pyomo_asrg.errors import InputError, about
from pyomo_asrg.game.geography import Point
from pyomo_asrg.io.roads.directions import truth
from pyomo_asrg.io.tables.columns import folded
from pyomo_asrg.io.tables.table import InputTable, Row
from pyomo_asrg.network.names import Name, Node

_CENTROID = ("centroid", "zonecentroid", "tazcentroid")
_NO_ZONE = (0, -1)  # as some tools write it


class Nodes:
    """What ``node.csv`` says."""

    def __init__(self, table: InputTable) -> None:
        self._table = table
        self.ids: dict[Node, int] = {}
        self.coordinates: dict[Node, Point] = {}
        self.marked: set[Node] = set()  # as centroids
        self._members: dict[Name, list[Node]] = defaultdict(list)
        for number, row in table:
            with about(table.sheet.at(number)):
                self._add(number, row)

    def _add(self, number: int, row: Row) -> None:
        table = self._table
        node = table.label(row, "node_id")
        if self.ids.setdefault(node, number) != number:
            raise InputError(f"the node {node!r} is also in {table.sheet.unit} {self.ids[node]}")
        if row.get("x_coord", "") != "" and row.get("y_coord", "") != "":
            with about("the coordinates"):
                x, y = (float(table.numerals.number(row[c])) for c in ("x_coord", "y_coord"))
            self.coordinates[node] = x, y
        if row.get("zone_id", "") != "":
            self._members[table.label(row, "zone_id")].append(node)
        is_flagged = row.get("is_centroid", "") != "" and truth(row["is_centroid"], "is_centroid")
        if is_flagged or folded(row.get("node_type", "")) in _CENTROID:
            self.marked.add(node)

    def zones(self, in_demand: Collection[Node] = ()) -> dict[Name, list[Node]]:
        """Return each zone's nodes: its centroids, if it has any. Zone 0 needs demand to count."""
        return {
            zone: [node for node in nodes if node in self.marked] or nodes
            for zone, nodes in self._members.items()
            if zone not in _NO_ZONE or zone in in_demand
        }
