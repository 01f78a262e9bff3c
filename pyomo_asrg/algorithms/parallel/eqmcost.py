"""The method ``eqmcost``: the equilibrium on parallel links, by nested searches on marginal costs.

GraphFlow turns a marginal cost for each player into flows. EqMCost searches for the first player's
marginal cost at which those flows meet its demand, and for each trial does the same for the other
players in turn. So the work is exponential in the number of players. This is Algorithm 2 of Bhaskar
and Lolakapuri (2018), tuned; the comments give its lines, and `as_printed` follows them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyomo_asrg.algorithms.parallel.graph_flow import flows_at, links_of
from pyomo_asrg.algorithms.parallel.searches import (
    HUGE,
    NARROWEST,
    NEGLIGIBLE,
    PROBE_SHARE,
    ROUND_UP,
    SEARCHES,
    TINY,
    Brent,
    Trial,
    check_budget,
    search_steps,
)
from pyomo_asrg.algorithms.run import STOPS, Run
from pyomo_asrg.errors import InputError
from pyomo_asrg.game.game import Game, refusal_in_translation
from pyomo_asrg.network.flows import Flows

DEFAULT_BUDGET = 2e7  # links solved by GraphFlow: a minute or two
_BOUND_WIDTH = 1e-12  # relative: how closely Lambda is found


def refusal(game: Game) -> str | None:
    """Say what keeps `game` from being the paper's game, if anything does."""
    return refusal_in_translation(game, frozenset())


def solve(
    run: Run,
    *,
    search: str | None = None,
    budget: float = DEFAULT_BUDGET,
    epsilon: float | None = None,
) -> None:
    """Estimate the work, then run EqMCost: in floats, or with Theorem 21's guarantee."""
    if epsilon is not None:
        if search not in (None, "bisection"):
            raise InputError("epsilon= runs the paper's bisection, so it takes no other search")
        from pyomo_asrg.algorithms.parallel import guaranteed  # mpmath is slow to import

        return guaranteed.solve(run, epsilon, budget)
    search = "brent" if search is None else search
    players = int(np.count_nonzero(run.network.demands))
    nested = NestedSearch(run, search, players * math.log10(search_steps(search)), budget)
    nested.offer(nested.equilibrium(nested.demands.tolist(), [1] * players))


class NestedSearch:
    """The links of one game, the bound Lambda, and EqMCost on them.

    Attributes
    ----------
    order : ndarray
        The players that have demand, largest first, as the paper numbers them.
    demands : ndarray
        Their demands, in that order.
    """

    def __init__(self, run: Run, search: str, log_calls: float, budget: float) -> None:
        """Refuse if the ``10 ** log_calls`` expected calls of GraphFlow are past the budget."""
        network = self._network = run.network
        check_budget(run, log_calls + math.log10(network.edge_count), budget)
        self._run, self._search, self._expected = run, SEARCHES[search], 10 ** min(log_calls, 300)
        players = np.count_nonzero(network.demands)
        self.order = np.argsort(-network.demands, kind="stable")[:players]
        self.demands = network.demands[self.order]
        total = network.total_demand
        self._links = links_of(run.game, network, reach=total, ceiling=2 * len(self.order) * total)
        self._width = max(run.tol / 20, NARROWEST)
        self._jumps = sorted({link.free_cost for link in self._links if link.is_flat})
        self.calls = 0
        self._latest: np.ndarray | None = None
        self.bound = run.details["bound"] = self._bound()

    def _bound(self) -> float:
        """Return Lambda: the marginal cost when each of the n players has the total demand V.

        Queues may not carry n V. Then one player of demand V gives the bound: at an equilibrium
        some link has no more than that player's flow, so no marginal cost is higher.
        """
        total, players = self._network.total_demand, len(self.order)
        if self._network.poles.sum() <= 1.01 * players * total:
            players = 1

        def attempt(marginal_cost: float) -> Trial:
            flows = flows_at(self._links, [marginal_cost], [players])
            return Trial(marginal_cost, flows.sum() - total, flows)

        # Start from the cost of a small flow: at next to none, some formulas underflow.
        high = (
            min(link.cost(PROBE_SHARE * min(total, link.ceiling))[0] for link in self._links)
            or TINY
        )
        while attempt(high).surplus < 0 and high < HUGE:
            high *= 16
        search = Brent(high, _BOUND_WIDTH, self._jumps)
        search.run(attempt)
        return (search.high.marginal_cost if search.high else high) * ROUND_UP

    def equilibrium(self, demands: Sequence[float], counts: Sequence[int]) -> np.ndarray:
        """Return a player's flows for each group of `counts[k]` players of demand `demands[k]`."""
        searches = [self._search(self.bound, self._width, self._jumps) for _ in demands]

        def eq_m_cost(marginal_costs: tuple[float, ...]) -> np.ndarray:
            """Given the marginal costs of the first k players, get the others' demands right."""
            k = len(marginal_costs)
            if k == len(demands):
                return self._graph_flow(marginal_costs, counts)

            def attempt(mid: float) -> Trial:
                flows = eq_m_cost((*marginal_costs, mid))  # line 4
                return Trial(mid, sum(flows[k].tolist()) - demands[k], flows)

            return searches[k].run(attempt)  # lines 2, 3 and 5 to 10

        try:
            return eq_m_cost(())
        except STOPS:
            if self._latest is not None and max(counts) == 1:
                self.offer(self._latest)
            raise
        finally:
            self._run.details["graph_flow_calls"] = self.calls

    def _graph_flow(self, marginal_costs: Sequence[float], counts: Sequence[int]) -> np.ndarray:
        flows = self._latest = flows_at(self._links, marginal_costs, counts)
        self.calls += 1
        if self.calls % 64 == 0:
            done = min(self.calls / self._expected, 1)
            self._run.tick(f"{self.calls:,} calls of GraphFlow", done)
        return flows

    def offer(self, sorted_flows: np.ndarray) -> None:
        """Hand in flows whose rows follow `order`, scaled to meet each demand exactly."""
        sums = sorted_flows.sum(axis=1, keepdims=True)
        shares = sorted_flows / np.where(sums > 0, sums, 1)
        flows = np.zeros((self._network.player_count, self._network.edge_count))
        flows[self.order] = np.where(shares > NEGLIGIBLE, shares, 0) * self.demands[:, None]
        self._run.offer(Flows(self._network, flows))
