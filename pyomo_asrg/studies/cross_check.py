"""Solve one game by every method that applies, and compare, to catch a method that is wrong.

Each answer must pass the *certificate*, which tests the equilibrium conditions apart from any
method. Methods that share code form a *family* and could share a fault, so it takes two families to
confirm an answer. A last row, *the QP*, splits the best answer's edge totals among the players
afresh (`decompose`). `slope_check` tests the derivatives on which all of them rely.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from pyomo_asrg.algorithms import methods as table
from pyomo_asrg.algorithms.interior_point.decompose import decompose
from pyomo_asrg.algorithms.methods import positive
from pyomo_asrg.algorithms.solve import solve
from pyomo_asrg.certificate.certificate import DEFAULT_TOL
from pyomo_asrg.display import Printable, Table
from pyomo_asrg.equilibrium.result import Equilibrium, flows_of
from pyomo_asrg.errors import InputError, MethodError, RejectedError, SolveError, unknown
from pyomo_asrg.game.game import Game, network_of
from pyomo_asrg.game.reading import GameLike, read
from pyomo_asrg.game.uniqueness import uniqueness_note, why_unique
from pyomo_asrg.machine import using_threads
from pyomo_asrg.network.features import Feature
from pyomo_asrg.network.network import Network
from pyomo_asrg.studies.distances import determined_distance, distance, summed_players

_QP = "decompose"
_APART = 1e-6  # flows, or a certificate's measures, that differ by this are plainly not the same
_TOLS_APART = 100  # the same as a multiple of `tol`, where that is more
_MOST_NAMED = 6
_ROUNDING = 1e-13  # the share of a flow that a long float computation may lose


@dataclass(frozen=True)
class Entry:
    """What one method did.

    `status` is ``"certified"``, ``"rejected"`` (it claims an answer that is plainly none),
    ``"stopped"`` (by a limit, or without converging) or ``"left out"``; `note` says why.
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
        For each pair of methods, the largest difference in any player's flow or amount, as a
        share of the total demand. Players who can trade flow at no change in any marginal cost
        because of an owner or of altruism are compared by their sum.
    verdict : str
        ``"agree"``; ``"different equilibria"``, all certified but apart; ``"wrong answer"``, if
        a method claims a point that is plainly none, or a cost's slope does not fit its values;
        or ``"unconfirmed"``, unless two families of methods that share no solver have answers.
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
        """Whether two or more families gave the same certified answer, and none gave another."""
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
        notes += [
            f"{name}: run by {library}"
            for name, entry in self.entries.items()
            if entry.result is not None and (library := entry.result.details.get("library"))
        ]
        ran = [name for name, entry in self.entries.items() if entry.status != "left out"]
        notes += [
            f"{', '.join(names)}: share code, and count as one family"
            for names in _families(ran)
            if len(names) > 1
        ]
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
    threads: int | None = None,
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
    threads : int, optional
        As for `solve`.

    Returns
    -------
    CrossCheck

    Examples
    --------
    >>> asrg.cross_check(asrg.Game.parallel(["1 + x^2", "3 + x"], [2, 1])).agree
    True
    """
    known = [*table.METHODS, _QP]
    if isinstance(methods, str):
        raise InputError("methods must be a list of names")
    for name in methods or ():
        if name not in known:
            raise unknown("method", name, known)
    default = max(_APART, _TOLS_APART * positive(tol, "tol"))
    flow_tol = default if flow_tol is None else positive(flow_tol, "flow_tol")
    chosen = known if methods is None else methods
    reading = read(game, tol)
    solve_linked = partial(solve, tol=tol, time_limit=time_limit, threads=threads)
    game = reading.game(solve_linked)
    run = partial(solve, game, tol=tol, time_limit=time_limit, progress=progress)
    with using_threads(threads):
        entries = {name: _attempt(name, partial(run, name), tol) for name in chosen if name != _QP}
        if _QP in chosen:
            entries[_QP] = _decomposition(game, entries, tol, time_limit)
    for answer in _certified(entries).values():
        reading.check(answer, solve_linked)
    results = {name: entry.result for name, entry in entries.items() if entry.result is not None}
    distances = {(a, b): distance(results[a], results[b]) for a, b in combinations(results, 2)}
    return CrossCheck(entries, distances, *_judge(entries, distances, flow_tol), why_unique(game))


def row_family(name: str) -> str:
    """Return the family of a row of the table."""
    module = decompose.__module__ if name == _QP else table.METHODS.get(name, name)
    return table.family_of(module)


def _families(names: Iterable[str]) -> list[list[str]]:
    members = defaultdict(list)
    for name in names:
        members[row_family(name)].append(name)
    return list(members.values())


def _attempt(name: str, work: Callable[[], Equilibrium], tol: float, note: str = "") -> Entry:
    started = time.perf_counter()
    try:
        status, result = "certified", work()
    except MethodError as error:
        return Entry(name, "left out", 0.0, None, str(error).removeprefix(f"{name} "))
    except SolveError as error:
        if error.reason == "interrupted":
            raise
        is_wrong = isinstance(error, RejectedError) and _is_plainly_wrong(error.best, tol)
        status = "rejected" if is_wrong else "stopped"
        result, note = error.best, str(error).removeprefix(f"{name} ")
    return Entry(name, status, time.perf_counter() - started, result, note)


def _is_plainly_wrong(point: Equilibrium, tol: float) -> bool:
    """Tell whether a point misses `tol` by more than rounding can explain."""
    totals = np.maximum(point.edge_flows, 0)
    with np.errstate(all="ignore"):
        cost, slope = flows_of(point).costs[
            :, slice(None if network_of(point.game).own_costs else 1)
        ]
        elasticity = totals * slope / cost  # how much a nearly full queue magnifies rounding
    magnified = _ROUNDING * elasticity[np.isfinite(elasticity)].max(initial=0)
    return point.certificate.error > max(_APART, _TOLS_APART * tol, magnified)


def _certified(entries: Mapping[str, Entry]) -> dict[str, Equilibrium]:
    return {name: e.result for name, e in entries.items() if e.status == "certified" and e.result}


def _decomposition(
    game: Game, entries: dict[str, Entry], tol: float, time_limit: float | None
) -> Entry:
    if not (answers := _certified(entries).values()):
        return Entry(_QP, "left out", 0.0, None, "no method gave totals to decompose")
    # The gap can round to zero while the totals are still off; epsilon follows their error.
    source = min(answers, key=lambda answer: answer.certificate.epsilon)
    work = partial(decompose, game, source.edge_flows, tol, time_limit=time_limit)
    return _attempt(_QP, work, tol, f"splits the edge totals of {source.method}")


def _judge(
    entries: Mapping[str, Entry], distances: Mapping[tuple[str, str], float], flow_tol: float
) -> tuple[str, str]:
    certified = _certified(entries)
    if fault := _slope_fault(certified, distances, flow_tol):
        return "wrong answer", f"WRONG ANSWER: {fault}."
    if rejected := [name for name, entry in entries.items() if entry.status == "rejected"]:
        return "wrong answer", f"WRONG ANSWER: the certificate rejects {', '.join(rejected)}."
    if len(certified) < 2:
        return "unconfirmed", f"UNCONFIRMED: {len(certified)} answer(s), so nothing to compare."
    pairs = list(combinations(certified, 2))
    apart, first, second = max((distances[a, b], a, b) for a, b in pairs)
    network = network_of(certified[first].game)
    if apart > flow_tol:
        is_regarding = network.features.keys() & {Feature.OWNER, Feature.ALTRUISM}
        rest = max(determined_distance(certified[a], certified[b]) for a, b in pairs)
        cause = (
            "The game has several equilibria, or its costs are too flat for tol to fix the flows"
        )
        if rest <= flow_tol:
            kept = "marginal cost" if is_regarding else "player's cost"
            cause = (
                "That is only on edges of flat cost, or between nonatomic players, and changes no "
                f"{kept}. All other flows match to {rest:.1e}"
            )
        elif network.nonconvex_owners:
            cause = f"An owner's cost is not convex, and may have several local optima. {cause}"
        return "different equilibria", (
            f"DIFFERENT EQUILIBRIA: {first} and {second} both pass the certificate, but are "
            f"{apart:.1e} of the total demand apart. {cause}."
        )
    # The QP starts from another row's totals, so it confirms nothing.
    families = len(_families(name for name in certified if name != _QP))
    if families < 2:
        return "unconfirmed", (
            f"UNCONFIRMED: {', '.join(certified)} share code or totals, so they are one answer."
        )
    return "agree", (
        f"AGREE: {len(certified)} answers from {families} independent families, within "
        f"{apart:.1e} of the total demand.{_sums_note(network)}"
    )


def _sums_note(network: Network) -> str:
    """Say whose flows were compared only as sums."""
    if not (groups := summed_players(network)):
        return ""
    names = [repr(network.names.player_name(player)) for player in np.concatenate(groups)]
    listed = ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
    return f" The flows of {listed} need not be unique one by one, and were compared as sums."


def _slope_fault(
    answers: Mapping[str, Equilibrium], distances: Mapping[tuple[str, str], float], flow_tol: float
) -> str | None:
    """Test the slopes at the first answer, and at each that lies apart from it."""
    from pyomo_asrg.studies.slope_check import slope_fault  # mpmath is slow to import

    for name, answer in answers.items():
        is_new = distances.get((next(iter(answers)), name), math.inf) > flow_tol
        if is_new and (fault := slope_fault(answer)):
            return fault
    return None
