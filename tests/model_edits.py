"""A small model of two linked games, random edits to it, and an independent check of it."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from tests.two_links import two_links


def pair(first, second):
    return Complementarity(expr=complements(first, second))


def small_model(rng):
    m = pyo.ConcreteModel()
    m.toll, m.spare = pyo.Var(bounds=(0, 30), initialize=1), pyo.Var(bounds=(0, 9), initialize=2)
    m.extra = pyo.Param(initialize=0, mutable=True)
    m.game = two_links(m.toll)
    m.next = two_links(0, [m.game.edge_flow["a"], 2 + m.extra])
    m.cap = pyo.Constraint(expr=m.next.edge_flow["a"] + m.spare <= 20)
    m.goal = pyo.Objective(expr=m.toll * m.game.edge_flow["a"] - m.spare, sense=pyo.maximize)
    if rng.random() < 0.6:
        m.toll.fix()
        m.spare.fix()
        for component in rng.sample([m.goal, m.cap], rng.randrange(3)):
            component.deactivate()
    return m


def change_something(m, rng):
    def pick(kind):
        return rng.choice(list(m.component_data_objects(kind)))

    v, w, number = pick(pyo.Var), pick(pyo.Var), rng.choice([0, 0.5, 3, 8, 25])
    row, named, scale = pick(pyo.Constraint), pick(pyo.Expression), 10.0 ** rng.randint(-9, 9)

    def add(component):
        m.add_component("added", component)

    def add_row(relation, unit=1):
        add(pyo.Constraint(expr=relation))
        m.unit_of_added = unit

    def add_disjunct():
        add(Disjunct())
        m.added.row = pyo.Constraint(expr=v <= number)
        m.added.indicator_var.fix(True)

    rng.choice(
        [
            lambda: v.fix(number, skip_validation=True),
            lambda: v.setlb(number),
            lambda: v.setub(number),
            lambda: setattr(v, "domain", pyo.Integers),
            lambda: m.extra.set_value(number),
            lambda: row.set_value(row.body + v <= number),
            lambda: row.set_value(row.body == number),
            row.deactivate,
            lambda: named.set_value(named.expr + number),
            lambda: pick(Complementarity).set_value((v >= 0, w >= number)),
            lambda: add_row(scale * v <= scale * number, scale),
            lambda: add_row(scale * (v - 2 * w) == scale * number, scale),
            lambda: add_row(v <= number + 1e8 * (m.spare - 2)),
            lambda: add_row(1 / (8.000001 - m.game.edge_flow["a"]) <= number),
            lambda: add(pair(v >= 0, w <= number)),
            lambda: add(pyo.SOSConstraint(var=m.next.edge_flow, sos=1)),
            lambda: add(Disjunction(expr=[[v <= -1], [w <= -1]])),
            add_disjunct,
        ]
    )()


def faults(m):
    """Yield what does not hold, by Pyomo's own evaluation. Values are of order 1 to 100."""
    everywhere = {"active": True, "descend_into": (pyo.Block, Disjunct)}
    for row in m.component_data_objects(pyo.Constraint, **everywhere):
        unit = getattr(m, "unit_of_added", 1) if row.name == "added" else 1
        if min(row.lslack(), row.uslack()) < -1e-4 * unit:
            yield row.name
    for item in m.component_data_objects(Complementarity, **everywhere):
        slacks = [pyo.value(side.args[1] - side.args[0]) for side in item._args]
        if abs(min(slacks)) > 1e-4:
            yield item.name
    for v in m.component_data_objects(pyo.Var, **everywhere):
        low, high = (v.value if bound is None else bound for bound in v.bounds)
        is_fractional = v.is_integer() and abs(v.value - round(v.value)) > 1e-4
        if is_fractional or not low - 1e-4 <= v.value <= high + 1e-4:
            yield v.name
    for item in m.component_data_objects(pyo.SOSConstraint, **everywhere):
        if sum(abs(v.value) > 1e-4 for v in item.get_variables()) > 1:
            yield item.name
    yield from (item.name for item in m.component_data_objects(Disjunction, **everywhere))
