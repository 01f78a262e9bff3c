"""Tenants of a data centre each spread their requests over shared servers.

A server is an M/M/1 queue, and each tenant minimises the time that its own requests take. Flows
are requests a second and costs are seconds. The figures, in the .dat file, are made up.

    pyomo-asrg solve models/load_balancing.py --data models/load_balancing.dat
    pyomo solve --solver=asrg --summary models/load_balancing.py models/load_balancing.dat
"""

import pyomo.environ as pyo

import pyomo_asrg as asrg

model = pyo.AbstractModel("load balancing")
model.servers = pyo.Set()
model.tenants = pyo.Set()
model.service_rate = pyo.Param(model.servers, within=pyo.PositiveReals, mutable=True)
model.arrival_rate = pyo.Param(model.tenants, within=pyo.NonNegativeReals, mutable=True)


def servers(m: pyo.Model) -> list[asrg.Edge]:
    """Make a link for each server."""
    return [asrg.Edge(s, "in", "out", asrg.Queue(m.service_rate[s])) for s in m.servers]


def tenants(m: pyo.Model) -> list[asrg.Player]:
    """Make a player for each tenant."""
    return [asrg.Player(t, "in", "out", demand=m.arrival_rate[t]) for t in m.tenants]


model.game = asrg.RoutingGame(edges=servers, players=tenants)
