"""Which column holds what."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_asrg.errors import InputError, brief, unknown

_NODE_WORDS = "{0} {0}_node {0}_node_id"
_FROM = " ".join(map(_NODE_WORDS.format, ("from", "tail", "source", "origin", "init", "start")))
_TO = " ".join(
    map(_NODE_WORDS.format, ("to", "head", "sink", "target", "destination", "dest", "term", "end"))
)
_OWN_TOLL = re.compile(r"toll[ _]+for[ _]+(.+?)\s*(?:\(.*\))?", re.IGNORECASE)
# A table may have several of these, as GMNS has link_id and name. The one listed first is used.
_RANKED = ("name", "player")


def folded(header: object) -> str:
    """Return a header without case, accents, punctuation, or a unit in brackets."""
    text = re.sub(r"\(.*\)$|\[.*\]$", "", unicodedata.normalize("NFKD", str(header)[:200]).strip())
    return "".join(filter(str.isalnum, text.casefold()))


@dataclass(frozen=True)
class Schema:
    """One kind of table: each column with its usual headers, and the columns that it needs."""

    role: str
    columns: Sequence[str]
    needs: Sequence[Sequence[str]]

    def aliases(self) -> dict[str, str]:
        """Map each usual name, folded, to its column."""
        return {folded(name): names.split()[0] for names in self.columns for name in names.split()}

    def missing(self, found: Mapping[str, Any]) -> list[Sequence[str]]:
        """Return the needs that `found` does not meet."""
        return [need for need in self.needs if not set(need) & set(found)]


EDGES = Schema(
    "edge",
    [
        "name link_id edge_id id name edge link edge_name link_name",
        f"{_FROM} a_node u",
        f"{_TO} b_node v",
        "cost formula cost_function cost_formula latency delay",
        "free_flow_time fftt fft t0 free_flow_travel_time vdf_fftt",
        "capacity cap",
        "b alpha bpr_b bpr_alpha vdf_alpha",
        "power beta bpr_power bpr_beta vdf_beta",
        "toll",
    ],
    needs=[["from"], ["to"], ["cost", "free_flow_time"]],
)
TRIPS = Schema(
    "demand",
    [
        "player player player_name player_id fleet carrier operator name",
        f"source {_FROM} o o_zone_id",
        f"sink {_TO} d d_zone_id",
        "demand volume flow trips amount quantity",
        "atomic",
        "avoid avoids avoided_edges",
    ],
    needs=[["source"], ["sink"], ["demand"]],
)


def checked_mapping(columns: Any) -> dict[str, str | None]:
    """Return the user's ``{column: header}``, which may also be given the other way round."""
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must be a mapping, such as {'from': 'Start'}")
    known, mapping = EDGES.aliases() | TRIPS.aliases(), {}
    for column, header in (columns or {}).items():
        if folded(column) not in known and folded(header) in known:
            column, header = header, column
        if folded(column) not in known:
            raise unknown(
                "column", column, sorted({*EDGES.aliases().values(), *TRIPS.aliases().values()})
            )
        mapping[folded(column)] = None if header in (None, "") else str(header)
    return mapping


def match(
    header: Sequence[Any], schema: Schema, mapping: Mapping[str, str | None]
) -> dict[str, list[int]]:
    """Return the places in a row of headers at which each column may be."""
    aliases, names = schema.aliases(), [folded(cell) for cell in header]
    chosen: dict[str, list[int]] = {}
    for column, wanted in mapping.items():
        exact = [k for k, cell in enumerate(header) if str(cell) == wanted]
        places = exact or [k for k, name in enumerate(names) if wanted and name == folded(wanted)]
        if column in aliases and (places or wanted is None):
            chosen[aliases[column]] = places
    taken = {place for places in chosen.values() for place in places}
    found: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if schema is EDGES and "toll" not in chosen and toll_payer(header[place]):
            found.setdefault(f"toll for {toll_payer(header[place])}", []).append(place)
        elif name in aliases and aliases[name] not in chosen and place not in taken:
            found.setdefault(aliases[name], []).append(place)
    ranks = [folded(name) for names in schema.columns for name in names.split()[1:]]
    for column in set(_RANKED) & set(found):
        best = min((names[k] for k in found[column]), key=ranks.index)
        found[column] = [place for place in found[column] if names[place] == best]
    return {column: places for column, places in (found | chosen).items() if places}


def toll_payer(header: Any) -> str | None:
    """Return the player in a header such as ``toll for acme``."""
    found = _OWN_TOLL.fullmatch(str(header)[:200])
    return found[1] if found else None


def likely_column(
    header: Any, schema: Schema, found: Mapping[str, Any], cutoff: float
) -> str | None:
    """Return the column, not yet found, that `header` may be a misspelling of."""
    open_names = {name: column for name, column in schema.aliases().items() if column not in found}
    close = difflib.get_close_matches(
        folded(header), [n for n in open_names if len(n) > 3], 1, cutoff
    )
    return open_names[close[0]] if close else None


def misspelt(header: Any, column: str) -> InputError:
    """Build the error for a header that is nearly a column's."""
    return InputError(
        f"unknown column {brief(header)}; did you mean {column!r}? If not, say so with "
        f"columns={{{column!r}: None}} or --column {column}="
    )
