"""Models that hold things which Python cannot copy."""

import logging
import threading
from types import MappingProxyType, SimpleNamespace

import pyomo.environ as pyo
import pytest

from tests.two_links import condition, two_links

MOST = {"a": 30}
INDEXES = {
    "keys": MOST.keys,
    "Set": lambda: pyo.Set(initialize=MOST.keys()),
    "SetOf": lambda: pyo.SetOf(MOST.keys()),
    "proxy": lambda: pyo.SetOf(MappingProxyType(MOST)),
}


def tolled(index):
    m = pyo.ConcreteModel()
    m.most = pyo.Param(index(), initialize=MappingProxyType(MOST), mutable=True)
    m.toll = pyo.Var(index(), bounds=(0, 30), initialize=1)
    m.cap = pyo.Constraint(index(), rule=lambda m, edge: m.toll[edge] <= m.most[edge])
    m.game = two_links(m.toll["a"])
    m.revenue = pyo.Objective(expr=m.toll["a"] * m.game.edge_flow["a"], sense=pyo.maximize)
    return m


def complaints(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR]


@pytest.mark.parametrize("index", INDEXES)
def test_components_indexed_by_a_view_of_a_dict(index, caplog):
    m = tolled(INDEXES[index])
    assert condition(m, method="ipopt") == "locallyOptimal"
    assert m.toll["a"].value == pytest.approx(18.5)
    assert not complaints(caplog)


def test_the_transformed_copy_keeps_what_cannot_be_copied(caplog):
    m = tolled(INDEXES["SetOf"])
    m.notes = SimpleNamespace(lock=threading.Lock(), rows=(k for k in MOST), toll=m.toll)
    copy = pyo.TransformationFactory("asrg.nlp").create_using(m)
    assert not complaints(caplog)
    assert list(copy.toll) == ["a"]
    assert copy.notes.lock is m.notes.lock
    assert copy.notes.toll is copy.toll is not m.toll
    assert m.game.kkt.active and not hasattr(m.game, "nlp")
