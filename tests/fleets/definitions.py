"""Random games with every feature, and a check of an equilibrium from the definitions alone.

A game is drawn as plain numbers. The check reads those, with derivatives written by hand, and
lists every route; it uses nothing of the package but the result's flows, amounts and prices.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog

import pyomo_asrg as asrg


@dataclass
class Power:
    """The cost a + b x^k."""

    a: float
    b: float
    k: int

    def __call__(self, x):
        return self.a + self.b * x**self.k

    def slope(self, x):
        return self.k * self.b * x ** (self.k - 1)

    def declared(self):
        return f"{self.a!r} + {self.b!r}*x^{self.k}"


@dataclass
class Worth:
    kind: str
    top: float
    size: float
    limit: float | None

    def __call__(self, x):
        top, size = self.top, self.size
        return {
            "linear": lambda: top * (1 - x / size),
            "concave": lambda: top * (1 - (x / size) ** 2),
            "exponential": lambda: top * math.exp(-x / size),
            "constant": lambda: top,
            "log": lambda: -top * math.log(x / size) if x else math.inf,
        }[self.kind]()

    def integral(self, x):
        top, size = self.top, self.size
        return {
            "linear": lambda: top * (x - x**2 / size / 2),
            "concave": lambda: top * (x - x**3 / size**2 / 3),
            "exponential": lambda: top * size * (1 - math.exp(-x / size)),
            "constant": lambda: top * x,
            "log": lambda: top * x * (1 - math.log(x / size)),
        }[self.kind]()

    def declared(self):
        formula = {
            "linear": "{0!r}*(1 - x/{1!r})",
            "concave": "{0!r}*(1 - (x/{1!r})^2)",
            "exponential": "{0!r}*exp(-x/{1!r})",
            "constant": "{0!r}",
            "log": "-{0!r}*log(x/{1!r})",
        }[self.kind]
        return asrg.Elastic(formula.format(self.top, self.size), self.limit)


@dataclass
class Fleet:
    name: str
    trips: dict
    atomic: bool
    pce: float
    value: float
    avoid: list
    owner: str | None = None
    altruism: float = 0
    is_returning: bool = False  # it has empty trips

    def weight_on(self, other):
        """Return the weight that it gives to another's time, or to its own."""
        is_kin = other is self or (self.owner is not None and self.owner == other.owner)
        return 1 if is_kin and self.atomic else self.altruism


@dataclass
class Link:
    name: str
    tail: int
    head: int
    costs: dict  # by player; one that is left out may not use the link
    tolls: dict
    is_common: bool
    max_flow: float | None = None


@dataclass
class Cap:
    """A quota, whose `weights` are fleets x links."""

    name: str
    weights: np.ndarray
    at_most: float

    def declared(self, drawn):
        names = np.array([fleet.name for fleet in drawn.fleets])
        counted = self.weights.any(axis=1)
        weights = {
            link.name: dict(zip(names, column, strict=True))
            if np.ptp(column[counted])
            else max(column)
            for link, column in zip(drawn.links, self.weights.T, strict=True)
            if column.any()
        }
        return asrg.Quota(
            self.name, weights, self.at_most, None if counted.all() else names[counted]
        )


@dataclass
class Drawn:
    links: list
    fleets: list
    nodes: int = field(default=0)
    caps: list = field(default_factory=list)

    def game(self):
        edges = [
            asrg.Edge(
                link.name,
                link.tail,
                link.head,
                link.costs["p1"].declared()
                if link.is_common
                else {name: cost.declared() for name, cost in link.costs.items()},
                toll=link.tolls if len(set(link.tolls.values())) > 1 else link.tolls["p1"],
                max_flow=link.max_flow,
            )
            for link in self.links
        ]
        players = [
            asrg.Player(
                fleet.name,
                trips={
                    pair: demand.declared() if isinstance(demand, Worth) else demand
                    for pair, demand in fleet.trips.items()
                },
                atomic=fleet.atomic,
                avoid=fleet.avoid,
                pce=fleet.pce,
                value_of_time=fleet.value,
                owner=fleet.owner,
                altruism=fleet.altruism,
                empty_trips=fleet.is_returning,
            )
            for fleet in self.fleets
        ]
        return asrg.Game(edges, players, quotas=[cap.declared(self) for cap in self.caps])

    def open_links(self, fleet):
        return [
            e
            for e, k in enumerate(self.links)
            if fleet.name in k.costs and k.name not in fleet.avoid
        ]

    def incidence(self):
        """Return nodes x links, which gives what a flow brings to each node less what it takes."""
        nodes = np.arange(self.nodes)[:, None]
        tails, heads = np.array([(link.tail, link.head) for link in self.links]).T
        return (heads == nodes) * 1.0 - (tails == nodes)

    def routes(self, fleet, node, sink, seen=()):
        """Yield every route that visits no node twice, as indices of links."""
        if node == sink:
            yield []
            return
        for index, link in enumerate(self.links):
            is_open = fleet.name in link.costs and link.name not in fleet.avoid
            if link.tail == node and link.head not in seen and is_open:
                for rest in self.routes(fleet, link.head, sink, (*seen, node)):
                    yield [index, *rest]


def draw(seed, has_regard=False):
    """Return a game in which each feature is likely.

    Every third is of a kind that has one equilibrium: parallel links, or low degrees with the
    same money for a unit of load. If it `has_regard`, owners, altruism, quotas and empty trips are
    likely too.
    """
    rng = np.random.default_rng(seed)

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    is_parallel, is_monotone = seed % 6 == 0, seed % 6 == 3
    nodes = 2 if is_parallel else int(rng.integers(4, 7))
    names = [f"p{k + 1}" for k in range(rng.integers(2, 5))]

    def pair():
        return (0, 1) if is_parallel else tuple(rng.choice(nodes, 2, replace=False).tolist())

    def cost():
        k = int(rng.integers(1, 4 if is_monotone else 5))
        is_flat = not (is_parallel or is_monotone) and rng.random() < 0.1
        return Power(number(0.5, 4), 0 if is_flat else number(0.5, 4) / 8**k, k)

    ring = [(0, 1)] if is_parallel else [(k, (k + 1) % nodes) for k in range(nodes)]
    links = []
    for index, ends in enumerate(ring + [pair() for _ in range(rng.integers(nodes, 2 * nodes))]):
        is_common, shared = is_monotone or rng.random() < 0.7, cost()
        users = [n for n in names if is_common or index < len(ring) or rng.random() < 0.8] or names
        toll, is_own = number(0, 3) * (rng.random() < 0.4), rng.random() < 0.3
        tolls = {name: number(0, 3) if is_own else toll for name in names}
        costs = {name: shared if is_common else cost() for name in users}
        links.append(Link(f"e{index + 1}", *ends, costs, tolls, is_common))

    def demand(value):
        if rng.random() < 0.5:
            return number(1, 6)
        kind = str(rng.choice(["linear", "concave", "exponential", "constant", "log"]))
        needs_limit = kind in ("exponential", "constant")
        limit = number(1, 12) if needs_limit or rng.random() < 0.3 else None
        return Worth(kind, value * number(3, 25), number(3, 12), limit)

    fleets = []
    for name in names:
        pce = float(rng.choice([1, 1, 0.5, 2, 2.5]))
        value = 1.5 * pce if is_monotone else float(rng.choice([1, number(0.3, 4)]))
        trips = {pair(): demand(value) for _ in range(rng.integers(1, 4))}
        atomic = rng.random() < 0.7 or (name != "p1" and (is_parallel or is_monotone))
        avoid = [link.name for link in links[len(ring) :] if rng.random() < 0.08]
        fleets.append(Fleet(name, trips, bool(atomic), pce, value, avoid))

    for fleet in fleets if has_regard else ():
        if fleet.atomic and rng.random() < 0.6:
            fleet.owner, fleet.altruism = "group", 0.3 * (seed % 5 == 0)
        elif rng.random() < 0.5:
            fleet.altruism = min(number(0, 1.2), 1)
        if not is_parallel and rng.random() < 0.4:
            fleet.is_returning, fleet.trips = True, {ends: number(1, 4) for ends in fleet.trips}

    # Limits that some routing of the fixed trips meets, with little to spare.
    drawn, flows = Drawn(links, fleets, nodes), np.zeros((len(fleets), len(links)))
    for fleet, own in zip(fleets, flows, strict=True):
        for ends, amount in fleet.trips.items():
            for way in (ends, ends[::-1]) if fleet.is_returning else (ends,):
                routes = list(drawn.routes(fleet, *way))
                for route, share in zip(routes, rng.dirichlet(np.ones(len(routes))), strict=True):
                    own[route] += 0 if isinstance(amount, Worth) else share * amount
    for link, load in zip(links, [fleet.pce for fleet in fleets] @ flows, strict=True):
        if rng.random() < (0.15 if has_regard else 0.35):
            link.max_flow = round(float(load) + number(0.1, 1.5), 3)
    for k in range(rng.integers(4) if has_regard else 0):
        weights = rng.uniform(0.2, 3, (rng.choice([1, len(fleets)]), len(links))).round(2)
        weights = weights * (rng.random(len(links)) < 0.4) * (rng.random((len(fleets), 1)) < 0.7)
        drawn.caps.append(Cap(f"q{k + 1}", weights, (weights * flows).sum() + number(0.1, 1)))
    drawn.caps = [cap for cap in drawn.caps if cap.weights.any()]
    return drawn


def check(drawn, result, tol=1e-7):
    """Assert that `result` is the variational equilibrium, and that its figures add up."""
    links, flows, prices = drawn.links, result.flows, result.shadow_prices
    loads = sum(fleet.pce * own for fleet, own in zip(drawn.fleets, flows, strict=True))
    np.testing.assert_allclose(result.edge_flows, loads, atol=1e-12)
    for link, load, price in zip(links, loads, prices, strict=True):
        room = math.inf if link.max_flow is None else link.max_flow - load
        assert price >= 0
        assert room >= -tol
        assert min(price, room) <= tol, link
    charges = np.zeros(flows.shape)
    for cap in drawn.caps:
        price, use = result.quota_prices[cap.name], (cap.weights * flows).sum()
        assert math.isclose(result.quota_use[cap.name], use, rel_tol=1e-10, abs_tol=1e-12)
        assert price >= 0
        assert use <= cap.at_most + tol
        assert min(price, cap.at_most - use) <= tol, cap
        charges += price * cap.weights
    social = worth = 0
    for k, (fleet, own) in enumerate(zip(drawn.fleets, flows, strict=True)):
        marginal, time, tolls = {}, 0, 0
        for e, link in enumerate(links):
            if cost := link.costs.get(fleet.name):
                effect = sum(
                    fleet.weight_on(other)
                    * other.value
                    * flow
                    * link.costs[other.name].slope(loads[e])
                    for other, flow in zip(drawn.fleets, flows[:, e], strict=True)
                    if flow
                )
                extras = link.tolls[fleet.name] + fleet.pce * (effect + prices[e]) + charges[k, e]
                marginal[e] = fleet.value * cost(loads[e]) + extras
                time += own[e] * fleet.value * cost(loads[e])
                tolls += own[e] * link.tolls[fleet.name]
        mine = _check_trips(drawn, fleet, result, marginal, own - result.empty_flows[k], tol)
        _check_empty(drawn, fleet, result.empty_flows[k], own, marginal, tol)
        social, worth = social + time, worth + mine
        assert math.isclose(result.costs[k], time + tolls, rel_tol=1e-10, abs_tol=1e-12)
        assert math.isclose(result.surplus[k], mine - time - tolls, rel_tol=1e-9, abs_tol=1e-9)
    assert math.isclose(result.social_cost, social, rel_tol=1e-10, abs_tol=1e-12)
    assert math.isclose(result.welfare, worth - social, rel_tol=1e-9, abs_tol=1e-9)


def _check_empty(drawn, fleet, empty, own, marginal, tol):
    """Check that empty vehicles balance every node as cheaply as can be, or that there are none."""
    if not fleet.is_returning:
        assert not empty.any()
        return
    incidence, usable = drawn.incidence(), drawn.open_links(fleet)
    np.testing.assert_allclose(incidence @ own, 0, atol=tol)
    assert empty.min() >= 0
    assert not np.delete(empty, usable).any()
    costs = np.array([marginal[e] for e in usable])
    least = linprog(costs, A_eq=incidence[:, usable], b_eq=incidence @ empty).fun
    assert costs @ empty[usable] <= least + tol * (1 + least)


def _check_trips(drawn, fleet, result, marginal, loaded, tol):
    """Check one player's routes and amounts; return the worth of its trips."""
    index_of = {link.name: e for e, link in enumerate(drawn.links)}
    own, worth = np.zeros(len(index_of)), 0
    for ends, demand in fleet.trips.items():
        routes = list(drawn.routes(fleet, *ends))
        least = min(sum(marginal[e] for e in route) for route in routes)
        amount, carried = result.demands[fleet.name][ends], 0
        for path in result.paths(fleet.name):
            if (path.source, path.sink) == ends:
                route = [index_of[name] for name in path.edges]
                assert route in routes
                assert path.flow >= 0
                assert path.flow * (sum(marginal[e] for e in route) - least) <= tol * least
                own[route] += path.flow
                carried += path.flow
        assert abs(carried - amount) <= tol
        if not isinstance(demand, Worth):
            assert math.isclose(amount, demand)
            continue
        room = (demand.limit or math.inf) - amount
        assert min(amount, room) >= 0
        # The amount is within `tol` of one at which the worth is the marginal cost, or of a bound.
        assert room <= tol or demand(amount + tol) <= least * (1 + tol)
        assert amount <= tol or demand(amount - tol) >= least * (1 - tol)
        worth += demand.integral(amount) if amount else 0
    np.testing.assert_allclose(loaded, own, atol=tol)
    return worth
