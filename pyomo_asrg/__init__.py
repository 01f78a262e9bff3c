"""Certified equilibria of atomic splittable routing games, as a Pyomo add-on."""

from pyomo_asrg import catalog, plot
from pyomo_asrg import plugins as _plugins  # noqa: F401 - registers the solver with Pyomo
from pyomo_asrg.algorithms.decompose import decompose
from pyomo_asrg.algorithms.parallel.graph_flow import graph_flow
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.equilibrium.certificate import Certificate, certify
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import ASRGError, InputError, MethodError, SolveError
from pyomo_asrg.formulations.block import RoutingGame
from pyomo_asrg.game.costs import BPR, Piecewise, Polynomial, Queue
from pyomo_asrg.game.game import Game
from pyomo_asrg.game.mergers import merge_players
from pyomo_asrg.game.parts import Edge, Player
from pyomo_asrg.io.game_file import read_game, write_game
from pyomo_asrg.io.graphs import from_networkx, to_networkx
from pyomo_asrg.io.result_file import write_result
from pyomo_asrg.io.tntp import read_tntp
from pyomo_asrg.io.tntp_links import read_tntp_flows
from pyomo_asrg.studies.coalition import coalition
from pyomo_asrg.studies.cross_check import CrossCheck, cross_check
from pyomo_asrg.studies.enumeration import all_equilibria, find_equilibrium
from pyomo_asrg.studies.sensitivity import sensitivity
from pyomo_asrg.studies.sweep import sweep
from pyomo_asrg.studies.tolls import enforcing_tolls
from pyomo_asrg.studies.welfare import price_of_anarchy, system_optimum, wardrop
from pyomo_asrg.version import __version__ as __version__

__all__ = [
    "BPR",
    "ASRGError",
    "Certificate",
    "CrossCheck",
    "Edge",
    "Equilibrium",
    "Game",
    "InputError",
    "MethodError",
    "Piecewise",
    "Player",
    "Polynomial",
    "Queue",
    "RoutingGame",
    "SolveError",
    "all_equilibria",
    "catalog",
    "certify",
    "coalition",
    "cross_check",
    "decompose",
    "enforcing_tolls",
    "find_equilibrium",
    "from_networkx",
    "graph_flow",
    "merge_players",
    "plot",
    "price_of_anarchy",
    "read_game",
    "read_tntp",
    "read_tntp_flows",
    "sensitivity",
    "solve",
    "sweep",
    "system_optimum",
    "to_networkx",
    "wardrop",
    "write_game",
    "write_result",
]
