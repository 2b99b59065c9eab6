"""From a network to its best layouts: the checks, and the choice of method."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from emo._checks import as_count, as_flag, as_generator, as_number, check_option, listed, shown
from emo._progress import Report, progress_bar
from emo.errors import InputError
from emo.networks._enumeration import every_layout, layout_count
from emo.networks._ga import REFINED, SEVERAL, SINGLE, GeneticOptions, genetic
from emo.networks._network import Layout, Network, Stream
from emo.networks._objectives import Objectives
from emo.pareto import Population, Solutions

METHODS = ("ga", "greedy", "exact")
MAX_EXACT, MAX_EXACT_REDUNDANT = 20_000_000, 100_000  # layouts
_MOST_TIES = 100
_DEAR = 3e5  # for one layout; past this there are fewer generations


def design(
    network: Network,
    objectives: Iterable[str | Callable[[tuple[Any, ...]], float]] | Mapping[str, Any] = (
        "cost",
        "reliability",
    ),
    method: str = "ga",
    seed: int | None = 0,
    *,
    sensors: int | None = None,
    installed: Iterable[Stream] | None = None,
    forbidden: Iterable[Stream] | None = None,
    budget: float | None = None,
    precision: Mapping[Stream, float] | None = None,
    refine: bool = True,
    population: int | None = None,
    generations: int | None = None,
    crossover: float | None = None,
    mutation: float | None = None,
    evaluations: int | None = None,
    progress: bool = False,
) -> Solutions[Layout]:
    """The observable layouts that no other found is better than in every objective.

    Parameters
    ----------
    objectives : list, or dict by name
        Each is "cost", "reliability", "variance", "least_reliability", or a function of the
        measured streams' names to minimise.
    method : one of "ga", "greedy" or "exact"
        "greedy" gives each objective's optimum, and serves cost and reliability only. "exact" tries
        every layout if they are not too many, and returns up to 100 that tie.
    sensors : int, optional
        How many meters a layout has, installed ones included. By default it has the fewest that
        make it observable, or any number if there is a budget or a precision.
    installed : list of names
        The streams that have a meter already. These stay, and cost nothing.
    forbidden : list of names
        The streams that cannot have a meter.
    budget : float, optional
        The most that the new meters may cost.
    precision : dict, optional
        For some streams, the largest standard deviation that the flow's estimate may have.
    refine : bool
        False gives the paper's genetic algorithm, with the paper's settings as the defaults.
    population : int, optional
        The number of layouts in a generation.
    generations : int, optional
        The length of the search.
    crossover : float, optional
        The probability of a crossover.
    mutation : float, optional
        The probability of a mutation.
    evaluations : int, optional
        Stop once this many different layouts have been scored.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Solutions
        A list of `Layout`, the best in the first objective first, with ``.best(weights)``.

    Examples
    --------
    >>> from emo.networks import from_incidence
    >>> design(from_incidence([[1, -1, -1]], cost=[5, 2, 3]), "cost")[0].measured
    (2, 3)
    """
    if not isinstance(network, Network):
        raise InputError(f"network must come from read or from_incidence; got {shown(network)}.")
    check_option("method", method, METHODS)
    meters = {"installed": installed, "forbidden": forbidden}
    scorer = Objectives(network, objectives, sensors, budget=budget, precision=precision, **meters)
    refine, rng = as_flag("refine", refine), as_generator(seed)
    usual = REFINED if refine else SINGLE if len(scorer.named) == 1 else SEVERAL
    if refine and scorer.cost > _DEAR:
        usual = usual._replace(generations=max(round(usual.generations * _DEAR / scorer.cost), 3))
    settings = _settings(usual, population, generations, crossover, mutation)
    limit = np.inf if evaluations is None else as_count("evaluations", evaluations, 1)
    with progress_bar("Searching layouts", progress) as report:
        if method == "ga":
            front = genetic(scorer, settings, refine, limit, rng, report)
        else:
            front = _greedy(scorer) if method == "greedy" else _exact(scorer, report)
    if scorer.conditions.violation(front.members[:1])[0] > 0:
        raise scorer.conditions.unmet(front.members[0])
    layouts, values = scorer.network._layouts(front.members), front.values * scorer.signs
    return Solutions(layouts, list(scorer.named), values, front.values, "layout")


def _settings(
    usual: GeneticOptions, population: Any, generations: Any, crossover: Any, mutation: Any
) -> GeneticOptions:
    def chance(name: str, value: Any) -> float:
        if not 0 <= (number := as_number(name, value)) <= 1:
            raise InputError(f"{name} is a probability, from 0 to 1; got {number:g}.")
        return number

    return GeneticOptions(
        usual.population if population is None else as_count("population", population, 2, 2_000),
        usual.generations if generations is None else as_count("generations", generations),
        usual.crossover if crossover is None else chance("crossover", crossover),
        usual.mutation if mutation is None else chance("mutation", mutation),
    )


def _greedy(scorer: Objectives) -> Population:
    if others := [name for name in scorer.named if name not in scorer.solved()]:
        raise InputError(
            f"The greedy method cannot serve {listed(others)}: it is optimal only for cost, and "
            "for reliability without spare sensors or a budget, and it cannot keep to a precision. "
            "Use method='ga' or 'exact'."
        )
    burdens = np.array(list(scorer.burdens().values()))
    return scorer(scorer.conditions.operators().greedy(burdens)).front()


def _exact(scorer: Objectives, report: Report) -> Population:
    network, conditions = scorer.network, scorer.conditions
    fixed = conditions.installed, conditions.forbidden
    sizes = range(conditions.least, conditions.most + 1)
    most, count = MAX_EXACT if sizes[-1] == network.fewest_sensors else MAX_EXACT_REDUNDANT, 0.0
    for sensors in sizes:
        more, exact = layout_count(network, sensors, most, fixed)
        if (count := count + more) > most:
            number = f"{count:,.0f}" if count < 1e12 else f"{count:.2g}"
            raise InputError(
                f"The network has {'' if exact and sensors == sizes[-1] else 'at least '}{number} "
                f"such layouts, and the exact method takes up to {most:,}. Use method='ga'."
            )
    fronts, done = [], 0
    for sensors in sizes:
        for stack in every_layout(network, sensors, fixed):
            fronts.append(scorer(stack).front(_MOST_TIES))
            report((done := done + len(stack)) / count)
    return Population.stacked(*fronts).front(_MOST_TIES)
