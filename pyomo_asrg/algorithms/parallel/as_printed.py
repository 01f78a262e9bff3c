"""Algorithms 1 to 3 of Bhaskar and Lolakapuri (2018), line by line, to be read beside the paper.

They find the equilibrium on parallel links by binary searches on the players' marginal costs. The
tests check the tuned methods, ``eqmcost`` and ``eqmcost_types``, against this plain version.
Players are numbered from 0, and the paper's from 1. Costs must rise strictly, and be defined for
all flows. The paper's searches have infinite precision; these end at a relative width `PRECISION`.
The misprints that are corrected here are listed in ``docs/paper.md``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

PRECISION = 1e-11


class Link(NamedTuple):
    """An edge's cost l, and its slope l'."""

    cost: Callable[[float], float]
    slope: Callable[[float], float]


class Flow(NamedTuple):
    """The paper's f, players x links, and w."""

    flows: list[list[float]]
    demands: list[float]


def graph_flow(links: Sequence[Link], marginal_costs: Sequence[float]) -> Flow:
    """Return the equilibrium in which the players have these marginal costs M (Algorithm 1)."""
    n = len(marginal_costs)
    order = sorted(range(n), key=lambda i: -marginal_costs[i])  # line 1
    flows = [[0.0] * len(links) for _ in range(n)]  # line 3
    for e, link in enumerate(links):  # line 2
        if link.cost(0) >= marginal_costs[order[0]]:  # line 4
            continue  # line 5
        for k in range(1, n + 1):  # line 6
            users = order[:k]  # line 7
            x = _total_flow(link, k, sum(marginal_costs[i] for i in users))  # line 8
            for i in users:
                flows[i][e] = (marginal_costs[i] - link.cost(x)) / link.slope(x)  # line 9
            # Line 10. Its other test, that no flow is negative, holds at the first k to pass this.
            if k == n or marginal_costs[order[k]] <= link.cost(x):
                break  # line 11
    return Flow(flows, [sum(row) for row in flows])  # line 12


def eq_m_cost(
    links: Sequence[Link], demands: Sequence[float], bound: float, given: Sequence[float] = ()
) -> list[float]:
    """Return marginal costs at which the players after those `given` get their `demands`.

    This is Algorithm 2, with `bound` for Lambda. With none given, they are the equilibrium's.
    """
    k = len(given)

    def graph_val(marginal_costs: Sequence[float]) -> float:
        return graph_flow(links, marginal_costs).demands[k]

    if k == len(demands) - 1:  # line 1
        return [_binary_search(lambda m: graph_val([*given, m]), demands[k], bound)]  # line 2
    low, high = 0.0, bound  # line 3
    while True:
        mid = (low + high) / 2  # lines 3, 8 and 10
        rest = eq_m_cost(links, demands, bound, [*given, mid])  # line 4
        demand = graph_val([*given, mid, *rest])
        if demand == demands[k] or high - low <= PRECISION * bound:  # line 5
            return [mid, *rest]  # line 6
        if demand > demands[k]:  # line 7
            high = mid  # line 8
        else:  # line 9
            low = mid  # line 10


def eq_m_cost_ty(
    links: Sequence[Link],
    type_set: Sequence[Sequence[float]],
    bound: float,
    given: Sequence[float] = (),
) -> list[float]:
    """Return a marginal cost for each type after those `given` (Algorithm 3).

    `type_set` lists the demands of each type's players. Each of them then gets their average.
    """
    t = len(given)
    first = sum(map(len, type_set[:t]))  # the paper's a_t
    average = sum(type_set[t]) / len(type_set[t])  # printed as the first player's demand

    def graph_val(by_type: Sequence[float]) -> float:
        return graph_flow(links, by_player(type_set, by_type)).demands[first]

    if t == len(type_set) - 1:  # line 1
        return [_binary_search(lambda m: graph_val([*given, m]), average, bound)]  # lines 2 and 3
    low, high = 0.0, bound  # line 4
    while True:
        mid = (low + high) / 2  # lines 4, 9 and 11
        rest = eq_m_cost_ty(links, type_set, bound, [*given, mid])  # line 5, printed as EqMCost
        demand = graph_val([*given, mid, *rest])
        if demand == average or high - low <= PRECISION * bound:  # line 6
            return [mid, *rest]  # line 7
        if demand > average:  # line 8
            high = mid  # line 9
        else:  # line 10
            low = mid  # line 11


def by_player(type_set: Sequence[Sequence[float]], by_type: Sequence[float]) -> list[float]:
    """Repeat each type's marginal cost for each of its players."""
    return [cost for cost, players in zip(by_type, type_set, strict=True) for _ in players]


def marginal_cost_bound(links: Sequence[Link], demands: Sequence[float]) -> float:
    """Return Lambda: the marginal cost if each of the n players had the total demand V."""
    n, total = len(demands), sum(demands)
    on_one_link = links[0].cost(n * total) + total * links[0].slope(n * total)
    return _binary_search(lambda m: graph_flow(links, [m] * n).demands[0], total, on_one_link)


def _total_flow(link: Link, k: int, summed_costs: float) -> float:
    """Return the x at which ``k l(x) + x l'(x)`` is the sum of k players' marginal costs."""

    def summed(x: float) -> float:
        return k * link.cost(x) + x * link.slope(x)

    high = 1.0
    while summed(high) < summed_costs:
        high *= 2
    return _binary_search(summed, summed_costs, high)


def _binary_search(rising: Callable[[float], float], value: float, bound: float) -> float:
    """Return the point in [0, bound] at which a rising function has this value."""
    low, high = 0.0, bound
    while high - low > PRECISION * bound:
        mid = (low + high) / 2
        low, high = (low, mid) if rising(mid) > value else (mid, high)
    return (low + high) / 2
