"""Differentiate an equilibrium: forward for one parameter, or backward for all of them at once.

While the same routes stay in use, an equilibrium solves smooth equations, so the implicit function
theorem gives its derivatives (Tobin and Friesz, 1988).

The *state* y holds the flows, the elastic amounts and the prices, and each part has a *condition*
in G; see `conditions`. The rows of A are the ways in which y can shift: a cycle of flow, loaded or
empty, a route together with its trip's amount, or the price of a full edge or quota. At an
equilibrium no shift gains, so ``A G = 0``.

Let J be the Jacobian of G in y. A change of parameters changes G directly by dG, and may force a
move dy0, as when new demand takes a cheapest route. Shifts z then restore the balance::

    dy = dy0 + A' z,  where  A J A' z = -A (dG + J dy0)

For a function of y, one solve of the transposed system, the *adjoint*, gives its whole gradient.
`system` solves both. A *commodity* is one player's trips from one origin.
"""

from __future__ import annotations

import contextlib
from itertools import pairwise

import numpy as np

from pyomo_asrg.derivatives.arcs import Arcs, Forest
from pyomo_asrg.derivatives.conditions import Conditions
from pyomo_asrg.derivatives.empties import Empties
from pyomo_asrg.derivatives.entries import Block, assembled, scaled_rows
from pyomo_asrg.derivatives.perturbations import (
    NoDerivativeError,
    Perturbations,
    Rates,
    rate_heights,
)
from pyomo_asrg.derivatives.system import OpenShiftError, ShiftSystem
from pyomo_asrg.lazy_scipy import SparseArray
from pyomo_asrg.network.flows import Flows

_FEW = 8  # times fewer parameters than functions make it cheaper to go forward
_SLIGHT = 1e-4  # of a function's largest gain from a shift: the shift's own rounding is far less
_ON_BOUND = 1e-8  # relative: a gap of 1e-10 resolves an amount, a load or a price about so finely


class Response:
    """An equilibrium's conditions, linearised with flow kept to `arcs`.

    `curvature` takes the place of l'' where a cost changes piece, and so has two. If
    `with_degenerate`, an amount about to leave its bound moves too, and an edge or quota that is
    just full stays so.
    """

    def __init__(
        self,
        flows: Flows,
        arcs: Arcs,
        curvature: np.ndarray | None = None,
        with_degenerate: bool = False,
    ) -> None:
        network = self._network = flows.network
        self._flows, self._conditions = flows, Conditions(flows, curvature)
        self._firsts = np.cumsum([0, *rate_heights(network)[:-1]])  # of each part of y
        _, first_amount, first_price, first_empty, size = self._firsts.tolist()
        count, edges = len(network.commodity_player), network.edge_count
        follows = np.append(~network.leads[network.commodity_player], np.zeros_like(network.leads))
        is_kept = follows[arcs.commodities]
        self.forest = Forest(flows, Arcs(arcs.commodities[is_kept], arcs.edges[is_kept]))
        self._empties = [
            Empties(flows, player, arcs.edges[arcs.commodities == count + player])
            for player in network.empty_inflows
        ]
        is_full = _full_rows(flows, with_degenerate)
        free, self._is_at_cap = self._amount_regimes(with_degenerate)
        cycles = self.forest.cycles()
        blocks, height = [Block.of(cycles)], cycles.shape[0]
        for empties in self._empties:
            cycles, first = empties.cycles().tocsr(), empties.player * edges
            blocks += [Block.of(cycles).at(height, first + part) for part in (0, first_empty)]
            height += cycles.shape[0]
        if len(trips := network.worths.trips[free]):
            routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
            blocks.append(Block.of(routes).at(height, 0))
        own = np.append(first_amount + free, first_price + np.flatnonzero(is_full))
        blocks.append(Block(np.ones(len(own)), height + np.arange(len(own)), own))
        shifts = assembled((height + len(own), size), *blocks)
        self._system = ShiftSystem(self._conditions, shifts, is_full)
        self._last_effects: tuple[Perturbations, list[SparseArray]] | None = None

    def _parts(self, state: np.ndarray) -> list[np.ndarray]:
        """Split the rows of an array into the parts of y."""
        return [state[first:stop] for first, stop in pairwise(self._firsts)]

    def _amount_regimes(self, with_degenerate: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the amounts that can move, and tell which follow their cap."""
        network, amounts = self._network, self._network.amounts
        worths, trips = network.worths, network.worths.trips
        owners, worth = network.trip_player[trips], worths.at(amounts)[0]
        is_spent = worth <= _ON_BOUND * worths.at(amounts / 2)[0]  # which is no cap of its own
        is_at_cap = (amounts >= (1 - _ON_BOUND) * worths.most) & ~is_spent
        is_free = (amounts > _ON_BOUND * network.demands[owners]) & ~is_at_cap
        if with_degenerate and worths:
            routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
            is_free |= np.isclose(
                routes @ self._flows.open_marginal_costs().ravel(), worth, _ON_BOUND, 0
            )
        follows = ~network.leads[owners]
        return np.flatnonzero(is_free & follows), is_at_cap & ~is_free & follows

    def rates(self, change: Perturbations) -> Rates:
        """Return the rates of the equilibrium."""
        conditions = self._conditions
        direct, of_sums, moved = (part.toarray() for part in self._effects(change))
        direct += conditions.by_own @ moved + conditions.by_sum @ (
            conditions.sums @ moved + of_sums
        )
        state = moved - self._system.forward(direct)
        loads = (conditions.sums @ state + of_sums)[: self._network.edge_count]
        return Rates._make([*self._parts(state), loads])

    def opens_empty_route(self, change: Perturbations) -> bool:
        """Tell whether empty vehicles need a new edge, which then differs on the two sides."""
        return any(empties.is_kink(change.demands) for empties in self._empties)

    def gradients(
        self, change: Perturbations, slopes: Rates, by_marginal: np.ndarray
    ) -> np.ndarray:
        """Return the gradients in the parameters, a column for each function.

        `slopes` and `by_marginal` hold each function's derivatives in the equilibrium and in L.
        """
        if _FEW * change.cost.shape[1] <= slopes.loads.shape[1] and not by_marginal.any():
            with contextlib.suppress(NoDerivativeError):  # flows may jump that no function reads
                return self._by_rates(change, slopes)
        by_condition = _padded(by_marginal, self._firsts[-1])
        weights = by_condition - self._adjoint(slopes, by_condition)
        by_move, by_sum = self._by_state(slopes, weights)
        direct, of_sums, moved = self._effects(change)
        return direct.T @ weights + moved.T @ by_move + of_sums.T @ by_sum

    def _by_rates(self, change: Perturbations, slopes: Rates) -> np.ndarray:
        """Return the gradients by a solve for each parameter, and not for each function."""
        # Not `@`: on products so thin, BLAS's threads can take a hundred times as long.
        sizes = np.sqrt(sum(np.einsum("if,if->f", part, part) for part in slopes))
        weights = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1)
        self.check_determined(
            Rates(*(np.einsum("if,f->i", part, weights)[:, None] for part in slopes))
        )
        parts = zip(self.rates(change), slopes, strict=True)
        return np.sum([np.einsum("ip,if->pf", rates, part) for rates, part in parts], axis=0)

    def check_determined(self, slopes: Rates) -> None:
        """Raise unless the functions with these `slopes` are the same at all equilibria nearby."""
        self._adjoint(slopes, np.zeros((self._firsts[-1], slopes.loads.shape[1])))

    def _adjoint(self, slopes: Rates, weights: np.ndarray) -> np.ndarray:
        """Return the adjoint of the functions plus `weights` times G."""
        try:
            return self._system.backward(self._by_state(slopes, weights)[0])
        except OpenShiftError as error:
            raise self._blame(Rates(*(s[:, error.column] for s in slopes)), error.shift) from None

    def _blame(self, slopes: Rates, shift: np.ndarray) -> NoDerivativeError:
        """Name the flow by which an open `shift` of y adds most to a function with `slopes`."""
        names, edges = self._network.names, self._network.edge_count
        loads = (self._conditions.sums @ shift)[:edges]
        gains = Rates(*map(np.multiply, slopes, (*self._parts(shift), loads)))
        on_edges = np.concatenate([gains.loads, gains.flows, gains.empty])
        if on_edges.max() <= _SLIGHT * np.abs(np.concatenate(gains)).max():
            return NoDerivativeError()
        row, edge = divmod(int(on_edges.argmax()), edges)
        player = names.player_name((row - 1) % self._network.player_count) if row else None
        return NoDerivativeError(names.edges[edge], player)

    def _by_state(self, slopes: Rates, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives in y and in the sums, of the functions plus `weights` times G."""
        conditions = self._conditions
        by_sum = _padded(slopes.loads, conditions.sums.shape[0]) + conditions.by_sum.T @ weights
        direct = np.vstack(slopes[:-1]) + conditions.by_own.T @ weights
        return direct + conditions.sums.T @ by_sum, by_sum

    def _effects(self, change: Perturbations) -> list[SparseArray]:
        """Return the direct changes in G and in the sums, and dy0, kept for the next functions."""
        if self._last_effects is None or self._last_effects[0] is not change:
            effects = [*self._conditions.changes(change), self._forced_move(change)]
            self._last_effects = change, effects
        return self._last_effects[1]

    def _forced_move(self, change: Perturbations) -> SparseArray:
        """Return dy0."""
        network, (_, first_amount, _, first_empty, size) = self._network, self._firsts.tolist()
        blocks = [
            Block.of(change.leaders_flows),
            Block.of(change.leaders_amounts).at(first_amount, 0),
        ]
        if change.demands.nnz:
            is_given = ~network.leads[network.trip_player]
            is_given[network.worths.trips] = self._is_at_cap
            demands = assembled(change.demands.shape, scaled_rows(is_given, change.demands))
            trips = np.flatnonzero(np.diff(demands.indptr))
            routes = self.forest.routes(network.trip_commodity[trips], network.trip_sink[trips])
            blocks.append(Block.of(routes.T.tocsr() @ demands[trips]))
            blocks.append(Block.of(demands[network.worths.trips]).at(first_amount, 0))
            for empties in self._empties:
                move = Block.of(empties.forced_move(demands).tocsr())
                first = empties.player * network.edge_count
                blocks += [move.at(first + part, 0) for part in (0, first_empty)]
        return assembled((size, change.demands.shape[1]), *blocks)


def _full_rows(flows: Flows, with_degenerate: bool) -> np.ndarray:
    """Tell which edges and quotas are held at their limit."""
    network, rows = flows.network, flows.network.rows
    is_full = flows.row_use >= (1 - _ON_BOUND**0.5) * rows.bounds
    if not is_full.any():
        return is_full
    least = _ON_BOUND * flows.marginal_paid().sum() / (network.total_load or 1)
    has_price = flows.prices * rows.largest_weights() > least
    return is_full & has_price | with_degenerate & (flows.row_use >= (1 - _ON_BOUND) * rows.bounds)


def _padded(array: np.ndarray, height: int) -> np.ndarray:
    found = np.zeros((height, array.shape[1]))
    found[: len(array)] = array
    return found
