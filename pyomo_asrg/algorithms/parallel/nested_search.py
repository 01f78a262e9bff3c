"""EqMCost, one search for each player, nested: Algorithm 2, tuned.

`as_printed` has it line by line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyomo_asrg.algorithms.options import positive
from pyomo_asrg.algorithms.parallel.graph_flow import flows_at
from pyomo_asrg.algorithms.parallel.links import links_of
from pyomo_asrg.algorithms.parallel.numerics import HUGE, MARGIN, NARROWEST, NEGLIGIBLE, THIN, TINY
from pyomo_asrg.algorithms.parallel.searches import SEARCHES, Brent, Trial
from pyomo_asrg.algorithms.run import STOPS, Run
from pyomo_asrg.errors import MethodError, unknown
from pyomo_asrg.network.flows import Flows

DEFAULT_BUDGET = 2e7  # links solved by GraphFlow: a minute or two
_BOUND_WIDTH = 1e-12  # relative: how closely Lambda is found


def search_steps(search: str) -> float:
    """Return about how many trials one search of this kind takes."""
    if not isinstance(search, str) or search not in SEARCHES:
        raise unknown("search", search, SEARCHES)
    return SEARCHES[search].steps


def check_budget(run: Run, log_work: float, budget: float) -> None:
    """Refuse if the estimated work, given as its base-10 logarithm, is past `budget`."""
    if log_work > math.log10(positive(budget, "budget")):
        about = f"{10 ** (log_work % 1):.1f}e{int(log_work)}"
        raise MethodError(
            f"{run.method} would need about {about} link evaluations, past its budget of "
            f"{budget:g}: its work is exponential. Use method='newton', or raise budget="
        )


class NestedSearch:
    """The links of one game, the bound Lambda, and EqMCost on them.

    Attributes
    ----------
    order : ndarray
        The players that have demand, largest first, as the paper numbers them.
    demands : ndarray
        Their demands, in that order.
    """

    def __init__(self, run: Run, search: str, expected_calls: float) -> None:
        self._run, self._search, self._expected = run, SEARCHES[search], expected_calls
        network = self._network = run.network
        self.order = np.argsort(-network.demands, kind="stable")[
            : np.count_nonzero(network.demands)
        ]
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

        # Start from the cost of a thin flow: at next to none, some formulas underflow.
        high = min(link.cost(THIN * min(total, link.ceiling))[0] for link in self._links) or TINY
        while attempt(high).surplus < 0 and high < HUGE:
            high *= 16
        search = Brent(high, _BOUND_WIDTH, self._jumps)
        search.run(attempt)
        return (search.high.marginal_cost if search.high else high) * MARGIN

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
            self._run.tick(
                f"{self.calls:,} calls of GraphFlow", min(self.calls / self._expected, 1)
            )
        return flows

    def offer(self, sorted_flows: np.ndarray) -> None:
        """Hand in flows whose rows follow `order`, scaled to meet each demand exactly."""
        sums = sorted_flows.sum(axis=1, keepdims=True)
        shares = sorted_flows / np.where(sums > 0, sums, 1)
        flows = np.zeros((self._network.player_count, self._network.edge_count))
        flows[self.order] = np.where(shares > NEGLIGIBLE, shares, 0) * self.demands[:, None]
        self._run.offer(Flows(self._network, flows))
