"""Solve one game by every method that applies, and compare."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from pyomo_asrg.algorithms import methods as table
from pyomo_asrg.algorithms.interior_point.decompose import decompose
from pyomo_asrg.algorithms.options import positive
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.certificate import DEFAULT_TOL
from pyomo_asrg.equilibrium.result import Equilibrium
from pyomo_asrg.errors import InputError, MethodError, SolveError, unknown
from pyomo_asrg.game.game import Game, GameLike, as_game, network_of
from pyomo_asrg.game.uniqueness import uniqueness_note, why_unique

_QP = "decompose"


@dataclass(frozen=True)
class Entry:
    """What one method did.

    `status` is ``"certified"``, ``"rejected"`` (its answer fails the certificate), ``"stopped"``
    (by a limit) or ``"left out"``; `note` says why.
    """

    method: str
    status: str
    seconds: float
    result: Equilibrium | None
    note: str = ""


@dataclass(frozen=True)
class CrossCheck(Printable):
    """The outcome of `cross_check`. It prints as a table.

    Attributes
    ----------
    entries : mapping
        For each method its `status`, `seconds`, `result` and `note`.
    distances : mapping
        For each pair of methods, the largest difference in any player's flow on any edge, as a
        share of the total demand.
    verdict : str
        ``"agree"``; ``"different equilibria"``, all certified but apart; ``"wrong answer"``, if
        some method's answer fails the certificate; or ``"unconfirmed"``, with under two answers.
    unique : str or None
        Why the equilibrium is known to be unique, or None if the game may have several.

    Examples
    --------
    >>> check = asrg.cross_check(asrg.Game.parallel(["x", "2*x + 1"], [6, 3]))
    >>> check.verdict, check.entries["ipopt"].status
    ('agree', 'certified')
    """

    entries: Mapping[str, Entry]
    distances: Mapping[tuple[str, str], float]
    verdict: str
    summary: str
    unique: str | None

    @property
    def agree(self) -> bool:
        """Whether two or more methods gave the same certified answer, and none gave another."""
        return self.verdict == "agree"

    def distance(self, method: str) -> float | None:
        """Return the distance from one method's answer to the farthest of the others."""
        return max((d for pair, d in self.distances.items() if method in pair), default=None)

    def _parts(self) -> list[Table | str]:
        rows = []
        for name, entry in self.entries.items():
            figures = ["-"] * 4
            if entry.status != "left out":
                figures[0] = f"{entry.seconds:.3f}"
            if entry.result is not None:
                found = entry.result.certificate
                values = (found.relative_gap, found.imbalance, self.distance(name))
                figures[1:] = ["-" if value is None else f"{value:.1e}" for value in values]
            rows.append([name, entry.status, *figures])
        header = ["method", "status", "seconds", "relative gap", "imbalance", "distance"]
        notes = [f"{name}: {entry.note}" for name, entry in self.entries.items() if entry.note]
        return [
            Table(header, rows),
            "\n".join([*notes, self.summary, uniqueness_note(self.unique)]),
        ]

    def __repr__(self) -> str:
        return f"<CrossCheck: {self.verdict}>"


def cross_check(
    game: GameLike,
    *,
    methods: Sequence[str] | None = None,
    tol: float = DEFAULT_TOL,
    flow_tol: float | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> CrossCheck:
    """Run every method that applies, each from scratch, then the QP on the best one's totals.

    Parameters
    ----------
    game : Game or RoutingGame
    methods : sequence of str, optional
        Only these; ``"decompose"`` is the QP.
    tol : float
        For each method's certificate.
    flow_tol : float, optional
        The distance up to which two answers are the same. The default is 1e-6, or
        ``100 * tol`` if that is more.
    time_limit : float, optional
        In seconds, for each method.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    CrossCheck

    Examples
    --------
    >>> asrg.cross_check(asrg.Game.parallel(["1 + x^2", "3 + x"], [2, 1])).agree
    True
    """
    game = as_game(game)
    known = [*table.METHODS, _QP]
    if isinstance(methods, str):
        raise InputError("methods must be a list of names")
    for name in methods or ():
        if name not in known:
            raise unknown("method", name, known)
    default = max(1e-6, 100 * positive(tol, "tol"))
    flow_tol = default if flow_tol is None else positive(flow_tol, "flow_tol")
    chosen = known if methods is None else methods
    entries = {
        name: _attempt(
            name, partial(solve, game, name, tol, time_limit=time_limit, progress=progress)
        )
        for name in chosen
        if name != _QP
    }
    if _QP in chosen:
        entries[_QP] = _decomposition(game, list(entries.values()), tol, time_limit)
    results = {name: entry.result for name, entry in entries.items() if entry.result is not None}
    distances = {(a, b): _distance(results[a], results[b]) for a, b in combinations(results, 2)}
    return CrossCheck(
        entries,
        distances,
        *_judge(entries, distances, flow_tol),
        why_unique(game),
    )


def _attempt(name: str, work: Callable[[], Equilibrium], note: str = "") -> Entry:
    started = time.perf_counter()
    try:
        status, result = "certified", work()
    except MethodError as error:
        return Entry(name, "left out", 0.0, None, str(error).removeprefix(f"{name} "))
    except SolveError as error:
        if error.reason == "interrupted":
            raise
        status = "rejected" if error.reason == "not converged" else "stopped"
        result, note = error.best, str(error).removeprefix(f"{name} ")
    return Entry(name, status, time.perf_counter() - started, result, note)


def _decomposition(game: Game, entries: list[Entry], tol: float, time_limit: float | None) -> Entry:
    answers = [e.result for e in entries if e.status == "certified" and e.result is not None]
    if not answers:
        return Entry(_QP, "left out", 0.0, None, "no method gave totals to decompose")
    source = min(answers, key=lambda answer: answer.certificate.relative_gap)
    work = partial(decompose, game, source.edge_flows, tol, time_limit=time_limit)
    return _attempt(_QP, work, f"splits the edge totals of {source.method}")


def _distance(first: Equilibrium, second: Equilibrium) -> float:
    total = network_of(first.game).total_demand or 1.0
    return float(np.abs(first.flows - second.flows).max()) / total


def _judge(
    entries: Mapping[str, Entry], distances: Mapping[tuple[str, str], float], flow_tol: float
) -> tuple[str, str]:
    certified = [name for name, entry in entries.items() if entry.status == "certified"]
    if rejected := [name for name, entry in entries.items() if entry.status == "rejected"]:
        return "wrong answer", f"WRONG ANSWER: the certificate rejects {', '.join(rejected)}."
    if len(certified) < 2:
        return "unconfirmed", f"UNCONFIRMED: {len(certified)} answer(s), so nothing to compare."
    apart, (first, second) = max((distances[pair], pair) for pair in combinations(certified, 2))
    if apart > flow_tol:
        return "different equilibria", (
            f"DIFFERENT EQUILIBRIA: {first} and {second} both pass the certificate, but are "
            f"{apart:.1e} of the total demand apart. The game has several equilibria, or its "
            "costs are too flat for tol to fix the flows."
        )
    return "agree", f"AGREE: {len(certified)} answers within {apart:.1e} of the total demand."
