"""From a candidate matrix to sensor sets: the checks, the choice of method and the report."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_count, as_flag, as_floats, as_generator, check_option
from emo._progress import Report, part, progress_bar
from emo._types import Floats, Ints
from emo.errors import InputError
from emo.pareto import Own, Population, Solutions, named_objectives
from emo.sensors._gamma import fitted_sweep, gamma_greedy
from emo.sensors._nmg import BUILT_IN, GreedySearch, uses_least_squares
from emo.sensors._pod import POD, USELESS
from emo.sensors._sites import CandidateSites
from emo.sensors._spectrum import Spectrum
from emo.sensors._truncation import TRUNCATIONS

METHODS = ("nmg", "greedy", "group-greedy", "gamma")
MAX_KEEP = 100_000
_FOR_GAMMA = ({"D"}, {"D", "cost"}, {"D", "A", "E"})  # the last is the default for a matrix


@dataclass(frozen=True)
class SensorSet:
    """Sites, and the criteria of their rows C: of CC' up to the number of modes, and of C'C beyond.

    Attributes
    ----------
    indices : tuple of int
        Rows of the user's matrix, in the order of their choice.
    log_det : float
        D-optimality. It is −∞ if some sites only repeat others.
    trace_inverse : float
        A-optimality, which is then ∞.
    min_eigenvalue : float
        E-optimality, which is then 0.
    cost : float
        The total cost of the sites.
    expected_error : float or None
        The error that the `POD` expects, if one was given in place of a matrix.
    """

    indices: tuple[int, ...]
    log_det: float
    trace_inverse: float
    min_eigenvalue: float
    cost: float
    expected_error: float | None = field(default=None, kw_only=True)


def select(
    U: ArrayLike | POD,
    count: int,
    method: str = "nmg",
    criteria: Iterable[str | Callable[[Ints], float]] | Mapping[str, Any] | None = None,
    keep: int = 20,
    cost: ArrayLike | None = None,
    budget: float | None = None,
    forbidden: Any = None,
    required: Any = None,
    seed: int | None = 0,
    *,
    truncation: str = "spread",
    exchange: bool | None = None,
    gamma: ArrayLike | None = None,
    progress: bool = False,
) -> Solutions[SensorSet]:
    """Sets of `count` sites from which a field, or its modes' amplitudes, are best estimated.

    Parameters
    ----------
    U : POD, or array of shape (sites, modes)
        Rows that hold NaN, or only zeros, are never chosen.
    method : one of "nmg", "greedy", "group-greedy" or "gamma"
        "nmg" returns the non-dominated sets. "greedy" returns one set for each criterion, and
        "group-greedy" `keep` of them. "gamma" returns the front of D and cost over a sweep of γ.
    criteria : list, or dict by name
        Each is "error", "D", "A", "E", "cost", or a function of an array of sites to minimise.
        That must also accept sets that are not yet complete. "error" is the reconstruction's
        expected error; it needs a POD, and is then the default. For a matrix that is D, A and E.
    keep : int
        How many sets each step keeps.
    cost : array of shape (sites,), optional
        For "nmg", this makes cost an objective. A site of infinite or NaN cost is forbidden.
    budget : float, optional
        The most that a set may cost.
    forbidden : site numbers or a mask, optional
        No set holds one of these sites.
    required : site numbers or a mask, optional
        Every set holds all of these.
    seed : int
        For the random truncation; nothing else is random.
    truncation : either "spread" or "random"
        How the last front is cut to size: keeping its spread, or as in the papers.
    exchange : bool, optional
        Improve the final sets by replacing one sensor at a time. Up to six times the work.
        By default only for "nmg" with the criterion "error".
    gamma : number or numbers, optional
        The price of cost for "gamma". By default a sweep whose steps fit the costs.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Solutions
        A list of `SensorSet`, the best by the first criterion first, with ``.best(weights)``.

    Examples
    --------
    >>> select([[1, 0], [2, 0], [0, 3], [1, 1]], 2)[0].indices
    (2, 1)
    """
    check_option("method", method, METHODS)
    check_option("truncation", truncation, TRUNCATIONS)
    objectives = _objectives(method, criteria, isinstance(U, POD), cost is not None, gamma)
    if exchange is None:
        exchange = method == "nmg" and "error" in objectives.values()
    keep, exchange = as_count("keep", keep, 1, MAX_KEEP), as_flag("exchange", exchange)
    sites, rng = CandidateSites(U, count, cost, budget, forbidden, required), as_generator(seed)
    items = list(objectives.values())
    groups = [items] if method in ("nmg", "gamma") else [[item] for item in items]
    found = []
    with progress_bar("Searching sensor sets", progress) as report:
        for i, group in enumerate(groups):
            search = GreedySearch(sites, group, 1 if method == "greedy" else keep, truncation, rng)
            share = part(report, i / len(groups), (i + 1) / len(groups))
            first, later = part(share, 0, 0.2 if exchange else 1), part(share, 0.2, 1)
            sets = _sweep(sites, gamma, first) if method == "gamma" else search.run(first)
            scored = _scored(sites, search.exchanged(sets, later) if exchange else sets, items)
            if method in ("nmg", "gamma"):
                found.append(scored.front(ties=MAX_KEEP))
            else:
                order = np.argsort(scored.values[:, i], kind="stable")
                found.append(scored.take(order[: len(sets)]))
    return _report(sites, _scored(sites, np.vstack([f.members for f in found]), items), objectives)


def _objectives(
    method: str, criteria: Any, modelled: bool, priced: bool, gamma: Any
) -> dict[str, str | Own]:
    if criteria is None:
        criteria = "error" if modelled and method != "gamma" else ("D", "A", "E")
    objectives = named_objectives("criterion", criteria, BUILT_IN)
    if method == "gamma":
        if set(objectives) not in _FOR_GAMMA:
            raise InputError("method='gamma' weighs D against cost. Leave out the criteria.")
        objectives = {"D": "D", "cost": "cost"}
    if "cost" in objectives.values() and not priced:
        raise InputError("Cost cannot count without a cost for each site. Give cost.")
    if "error" in objectives.values() and not modelled:
        raise InputError(
            "The criterion 'error' needs the modes' variances, which a matrix of modes lacks. "
            "Start from snapshots, and in Python give their pod itself."
        )
    if gamma is not None and method != "gamma":
        raise InputError("gamma belongs to method='gamma'. Add that.")
    if method == "nmg" and priced and "cost" not in objectives.values():
        objectives["cost"] = "cost"
    return objectives


def _sweep(sites: CandidateSites, gamma: ArrayLike | None, report: Report) -> Ints:
    if gamma is None:
        sets = fitted_sweep(sites, report)
    else:
        prices, sets = as_floats("gamma", gamma).ravel(), []
        if len(prices) == 0 or (prices < 0).any():
            raise InputError("gamma must hold one or more numbers >= 0.")
        for done, price in enumerate(prices, 1):
            sets.append(gamma_greedy(sites, price).members)
            report(done / len(prices))
    rank = np.array([Spectrum(sites.U[members]).rank for members in sets])
    return np.array(sets)[rank == rank.max()]  # a set that wastes a sensor loses to all others


def _scored(sites: CandidateSites, sets: Ints, objectives: list[str | Own]) -> Population:
    """Each set once, with losses from its own factorisation."""
    sets = sets[np.sort(np.unique(np.sort(sets), axis=0, return_index=True)[1])]
    values = []
    for members in sets:
        built_in = dict(zip(BUILT_IN, _losses(sites, members)[0], strict=True))
        values.append([f(sites.rows[members]) if callable(f) else built_in[f] for f in objectives])
    return Population(sets, np.array(values))


def _losses(sites: CandidateSites, members: Ints) -> tuple[Floats, bool]:
    """BUILT_IN in the user's units from the positive eigenvalues, and whether all are so."""
    spectrum, log_unit = Spectrum(sites.U[members]), 2 * np.log(sites.unit)
    values = spectrum.eigenvalues if spectrum.rank else np.ones(1)
    logs = -np.log(values).sum() - len(values) * log_unit, np.log((1 / values).sum()) - log_unit
    error = np.nan if sites.pod is None else sites.pod.expected_error(sites.rows[members])
    losses = np.array([*logs, -np.log(values[0]) - log_unit, sites.cost[members].sum(), error])
    return losses, spectrum.rank == min(len(members), sites.U.shape[1])


def _report(
    sites: CandidateSites, found: Population, objectives: dict[str, str | Own]
) -> Solutions[SensorSet]:
    sets, values = [], []
    for members, losses in zip(*found, strict=True):
        (d, a, e, cost, error), regular = _losses(sites, members)
        with np.errstate(over="ignore"):
            scores = (-d, np.exp(a), np.exp(-e)) if regular else (-np.inf, np.inf, 0.0)
        indices = tuple(sites.rows[members].tolist())
        expected = None if sites.pod is None else float(error)
        sets.append(SensorSet(indices, *map(float, (*scores, cost)), expected_error=expected))
        built_in = dict(zip(BUILT_IN, (*scores, cost, error), strict=True))
        pairs = zip(objectives.values(), losses, strict=True)
        values.append([v if callable(f) else built_in[f] for f, v in pairs])
    if uses_least_squares(list(objectives.values())) and any(s.log_det == -np.inf for s in sets):
        warnings.warn(
            "A set has sensors that only repeat others. Raise the budget, or require fewer.",
            stacklevel=3,
        )
    if poor := [e for s in sets if (e := s.expected_error) is not None and e >= USELESS]:
        which = "The set is" if len(sets) == 1 else f"{len(poor)} of the {len(sets)} sets are"
        warnings.warn(
            f"{which} of little use: an error of {min(poor):.2f} or more is to be expected, and "
            "guessing the mean gives 1. Allow more sensors or better sites.",
            stacklevel=3,
        )
    return Solutions(sets, list(objectives), np.array(values), found.values, "set")
