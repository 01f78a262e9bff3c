"""Notice one node that is spelt in two ways."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence

from pyomo_asrg.errors import InputError
from pyomo_asrg.game.parts import Edge
from pyomo_asrg.network.names import Node


def _essence(node: Node) -> tuple[str, ...]:
    """Return a name without case, accents, spaces or punctuation. 1-12 stays apart from 11-2."""
    text = unicodedata.normalize("NFKD", str(node)[:200]).casefold()
    parts = re.split(r"([0-9]+)", text)
    return tuple(p.lstrip("0") if p.isdecimal() else "".join(filter(str.isalnum, p)) for p in parts)


def spelling_doubts(edges: Sequence[Edge], trip_ends: Collection[Node], source: str) -> list[str]:
    """Tell of nodes whose names differ in no letter or digit; raise if one is a dead end."""
    nodes = dict.fromkeys(node for edge in edges for node in (edge.tail, edge.head))
    if not any(isinstance(node, str) for node in nodes):
        return []
    alike = defaultdict(list)
    for node in nodes:
        if isinstance(node, str | int):
            alike[_essence(node)].append(node)
    groups = [
        group
        for essence, group in alike.items()
        if len(group) > 1 and any(essence) and any(isinstance(node, str) for node in group)
    ]
    passed = {edge.tail for edge in edges} & {edge.head for edge in edges}
    for group in groups:
        for node in group:
            if node not in passed and node not in trip_ends:
                raise InputError(
                    f"{source}: {_doubt(group)}, and {node!r} is a dead end that no trip uses. "
                    "Spell them alike, or give them names that differ in a letter"
                )
    more = f" (and so for {len(groups) - 1} more name(s))" if len(groups) > 1 else ""
    return [f"{source}: {_doubt(g)}, and are kept apart{more}" for g in groups[:1]]


def _doubt(group: Sequence[Node]) -> str:
    names = " and ".join(map(repr, group[:5]))
    return f"the nodes {names} differ only in case, spacing or punctuation"
