"""pymoo's problems as ours."""

import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from emo._checks import about, as_number, needs_extra, shown
from emo.errors import InputError
from emo.problems._problem import Problem
from emo.space import Choice, Integer, Params, Real, Variable

_OF_PERMUTATIONS = {"TravelingSalesman", "FlowshopScheduling"}


def from_pymoo(problem: Any, *, reference: Any = None, tolerance: float = 1e-4) -> Problem:
    """A pymoo problem, to run in a study or a benchmark.

    The objectives are called f1, f2, ..., the inequalities g1, g2, ... and the equalities h1, h2,
    ... Mixed variables keep their names, and others are called x1, x2, ... The true front is not
    taken over, since pymoo downloads many of them. Problems of permutations are refused.

    Parameters
    ----------
    problem : pymoo.core.problem.Problem
        It is evaluated at one point at a time.
    reference : sequence, optional
        The worst value of each objective that is still of interest.
    tolerance : float
        How far from 0 an equality may be.

    Examples
    --------
    >>> from pymoo.problems import get_problem
    >>> problem = emo.problems.from_pymoo(get_problem("bnh"))
    >>> problem.constraints, problem({"x1": 1, "x2": 1})["f2"]
    (('g1 <= 0', 'g2 <= 0'), 32.0)
    """
    with needs_extra("baselines", "from_pymoo"):
        from pymoo.core.problem import Problem as Theirs

    if not isinstance(problem, Theirs):
        raise InputError(f"Give a pymoo problem, as from get_problem('bnh'); got {shown(problem)}.")
    with about(f"Problem {shown(problem.name())}"):
        simulator = _Simulator(problem)
        _check_independent(problem, list(simulator.variables.values()))
    objectives, below, zero = simulator.outputs
    constraints = [f"{name} <= 0" for name in below]
    constraints += [f"abs({name}) <= {as_number('tolerance', tolerance)!r}" for name in zero]
    name = f"{problem.name()} {len(simulator.variables)}x{len(objectives)}"
    return Problem(name, simulator.variables, objectives, reference, simulator, constraints)


def named_in_pymoo(name: str, sizes: list[int]) -> Problem:
    """One of pymoo's own, perhaps with its numbers of inputs and objectives."""
    with needs_extra("baselines", "A problem of pymoo's"):
        from pymoo.problems import get_problem

    try:
        problem = get_problem(name, **dict(zip(("n_var", "n_obj"), sizes, strict=False)))
    except Exception as error:  # pymoo raises the plain kind for an unknown name
        raise InputError(f"pymoo cannot make it ({error}). Check its name and its size.") from None
    return from_pymoo(problem)


class _Simulator:
    """pymoo takes a point either as a row of numbers, or with mixed variables as a dict."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._by_name = problem, isinstance(problem.xl, dict)
        self._options: dict[str, list[Any]] = {}  # of the choices that emo knows by their index
        if declared := getattr(problem, "vars", None):
            self.variables = {name: self._declared(name, each) for name, each in declared.items()}
        elif problem.xl is None or problem.xu is None:
            raise InputError("it has no bounds. Give it xl and xu.")
        else:
            bounds = enumerate(zip(problem.xl, problem.xu, strict=True), 1)
            self.variables = {f"x{i}": _number(problem.vtype, *pair) for i, pair in bounds}
        counts = {"f": problem.n_obj, "g": problem.n_ieq_constr, "h": problem.n_eq_constr}
        self.outputs = [_names(letter, count, self.variables) for letter, count in counts.items()]

    def __call__(self, params: Params) -> dict[str, float]:
        if self._by_name:
            chosen = {name: options[params[name]] for name, options in self._options.items()}
            X = np.array([params | chosen], dtype=object)
        else:
            kind = self._problem.vtype if self._problem.vtype in (int, bool) else float
            X = np.array([[params[name] for name in self.variables]], dtype=kind)
        found = np.hstack(self._problem.evaluate(X, return_values_of=["F", "G", "H"]))[0]
        return dict(zip((n for names in self.outputs for n in names), found.tolist(), strict=True))

    def _declared(self, name: str, variable: Any) -> Variable:
        if not hasattr(variable, "options"):
            return _number(variable.vtype, *variable.bounds)
        options = list(variable.options)
        if self._by_name:
            try:
                return Choice(options, ordered=False)
            except InputError:  # objects, which no study could store
                self._options[name] = options
        return Choice(range(len(options)), ordered=False)


def _check_independent(problem: Any, variables: list[Variable]) -> None:
    """pymoo leaves it to the operators to keep a permutation, so a problem does not declare one."""
    if {kind.__name__ for kind in type(problem).__mro__} & _OF_PERMUTATIONS:
        raise InputError(
            "its points are permutations, and emo would repeat and leave out items. Give each item "
            "a real variable, and sort the items by these in your own function."
        )
    count = len(variables)
    if count > 2 and all(variable == Integer(0, count - 1) for variable in variables):
        warnings.warn(
            f"The {count} whole numbers from 0 to {count - 1} of {problem.name()} may stand for a "
            "permutation. emo varies each on its own, so a value may come twice in a point.",
            stacklevel=3,
        )


def _number(kind: Any, low: Any, high: Any) -> Variable:
    if kind is bool:
        return Choice([False, True])
    ends = as_number("A lower bound", low), as_number("An upper bound", high)
    return Integer(math.ceil(ends[0]), math.floor(ends[1])) if kind is int else Real(*ends)


def _names(letter: str, count: int, taken: Collection[str]) -> list[str]:
    """A variable may well be called h1."""
    names = [f"{letter}{i}" for i in range(1, count + 1)]
    return _names(f"{letter}_", count, taken) if set(names) & set(taken) else names
