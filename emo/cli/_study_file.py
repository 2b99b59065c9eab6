"""A study file: from its keys to a study and its simulator."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from emo._checks import about, check_option, is_number, shown
from emo.cli._arguments import is_store
from emo.cli._curves import as_curve, as_data
from emo.cli._distributions import KEYS as DISTRIBUTION_KEYS, as_distribution
from emo.cli._functions import with_functions
from emo.cli._schema import (
    DistributionKeys,
    ObjectiveKeys,
    OutputKeys,
    StrategyKeys,
    TopKeys,
    VariableKeys,
    misplaced,
    validated,
)
from emo.cli._simulator import as_program, simulator_keys
from emo.cli._toml import read_toml
from emo.errors import InputError
from emo.models import ModelOptions
from emo.question import Curve, Data, Output, Risk, Target, cases_of, symbols_of
from emo.simulators import Program
from emo.space import (
    Catalogue,
    Choice,
    Fidelity,
    Fixed,
    Integer,
    Random,
    Real,
    Space,
    Subset,
    Variable,
    as_variable,
)
from emo.strategy import Strategy, declared_options, stored_strategy
from emo.study import (
    Definition,
    Limits,
    Study,
    as_baseline,
    example_point,
    preview,
    snapshot_of,
    with_baseline,
)
from emo.surrogates import KERNELS, TRENDS

if TYPE_CHECKING:
    from emo.problems import Problem

_CAPTIONS = {"unit", "label"}
_READING = {"index", "block", "sheet", "decimal", "encoding"}  # how a catalogue's file is read


class StudyFile:
    """A checked study file. Its Python `functions` are loaded only if that is asked for."""

    def __init__(self, path: Path, functions: bool = True) -> None:
        if is_store(path):
            raise InputError(f"{path} holds trials only. Give the study file, which ends in .toml.")
        self._path = path
        self.store = path.absolute().with_suffix(".emo")
        with about(str(self._path)):
            self.keys = keys = validated(TopKeys, read_toml(path))
            objectives = {name: _objective(name, entry) for name, entry in keys.objectives.items()}
            variables = _variables(keys, path.parent)
            goals = {name: _goal(name, entry) for name, entry in objectives.items()}
            reference = {n: e.reference for n, e in objectives.items() if e.reference is not None}
            data = {name: as_data(name, entry, path.parent) for name, entry in keys.data.items()}
            self.arguments: dict[str, Any] = {
                "variables": variables,
                "objectives": goals,
                "formulas": with_functions(keys.formulas, path.parent, functions),
                "outputs": _outputs(keys.outputs, objectives, data),
                "data": data,
                "so_far": keys.so_far,
                "renamed": keys.renamed,
                "constraints": keys.constraints,
                "reference": reference,
                "strategy": _strategy(keys.strategy),
                "seed": keys.seed,
            }
            self.question = Definition(**self.arguments).question
            Limits(
                self.question,
                declared_options(self.arguments["strategy"]) or ModelOptions(),
                keys.budget,
                keys.time_limit,
                keys.plateau,
                keys.tolerance,
                keys.cost_limit,
                keys.accuracy,
                keys.expected_gain,
            )
            with about("baseline"):
                named = keys.baseline
                self.baseline = None if named is None else as_baseline(self.question, named)
            self.simulator = None if keys.simulator is None else simulator_keys(keys.simulator)

    @property
    def data_files(self) -> list[Path]:
        """Those that hold its measurements."""
        files = (e if isinstance(e, str) else e.get("file") for e in self.keys.data.values())
        return [self._path.parent / file for file in files if file]

    def study(self) -> Study:
        """The study, created or brought up to date."""
        with about(str(self._path)):
            return with_baseline(Study(**self.arguments, path=self.store), self.baseline)

    def preview(self) -> Study:
        """The same in memory, so that looking never writes."""
        with about(str(self._path)):
            return with_baseline(preview(self.store, self.arguments), self.baseline)

    def problem(self, folder: Path) -> "Problem":
        """The study as a problem to benchmark on. Its simulator works inside the folder."""
        from emo.problems import Problem

        keys = (
            "variables",
            "objectives",
            "reference",
            "constraints",
            "formulas",
            "outputs",
            "data",
        )
        given = {name: self.arguments[name] for name in keys}
        program = self.program(folder.absolute() / self.store.stem)
        return Problem(str(self._path), simulate=program, **given)

    def program(self, subfolder: str | Path = "") -> Program:
        """The simulator, which works in the folder of runs, or in another relative to that."""
        with about(str(self._path)):
            if (keys := self.simulator) is None:
                raise InputError("it has no [simulator]. Add one, or use `emo ask` and `emo tell`.")
            folder = self.store.with_suffix(".runs") / subfolder
            program = as_program(keys, folder, self.store.parent)
            program._check(example_point(self.question))
            program._check_cases(cases_of(self.question.declared))
        return program


def read_space(path: Path) -> Space:
    """The variables of either kind of file, and the constraints on them. It needs no objective."""
    if is_store(path):
        (question := snapshot_of(Study.open(path)).question).require_functions("A design")
        return question.space
    with about(str(path)):
        keys = validated(TopKeys, {"objectives": {}} | read_toml(path))
        data = {name: as_data(name, entry, path.parent) for name, entry in keys.data.items()}
        outputs, variables = _outputs(keys.outputs, {}, data), _variables(keys, path.parent)
        formulas = with_functions(keys.formulas, path.parent, load=True)
        named = symbols_of(outputs, data), cases_of(outputs)
        return Space.within(variables, keys.constraints, formulas, *named)


def _variables(keys: TopKeys, here: Path) -> dict[str, Variable]:
    return {name: _variable(name, entry, here) for name, entry in keys.variables.items()}


def _variable(name: str, entry: Any, here: Path) -> Variable:
    where = f"variables.{name}"
    if not isinstance(entry, dict):
        if not isinstance(entry, list) or len(entry) != 2 or not all(map(is_number, entry)):
            raise InputError(
                f"{shown(where)} must be [low, high], {{ choices = [...] }} or {{ value = ... }}; "
                f"got {shown(entry)}. {misplaced(name) or ''}".strip()
            )
        with about(shown(where)):
            return as_variable(entry)
    keys = validated(VariableKeys, entry, where)
    common = keys.model_dump(include={"unit", "label", "when", "fallback"}, exclude_defaults=True)
    kind, tolerance = set(entry) - {"unit", "label", "when", "fallback"}, keys.tolerance
    if isinstance(tolerance, dict):
        tolerance = validated(DistributionKeys, tolerance, f"{where}.tolerance")
    elif not is_number(tolerance):
        raise InputError(
            f"{shown(f'{where}.tolerance')} must be a number without quotes, or a table such as "
            f'{{ distribution = "uniform", std = 0.1 }}; got {shown(tolerance)}.'
        )
    with about(shown(where)):
        if isinstance(tolerance, DistributionKeys):
            keys.tolerance = as_distribution(tolerance, here, keys.unit)
        if kind & {"distribution", "samples"} and kind - {"correlation"} <= DISTRIBUTION_KEYS:
            distribution = as_distribution(keys, here, keys.unit)
            return Random(distribution, correlation=keys.correlation, **common)
        if keys.range is not None and kind - {"measured"} <= {
            "range",
            "log",
            "integer",
            "step",
            "tolerance",
        }:
            return _range(keys.range[0], keys.range[1], keys, common)
        if kind - {"ordered"} == {"choices"}:
            return Choice(entry["choices"], ordered=keys.ordered, **common)
        if kind - {"costs"} == {"levels"}:
            if keys.when is not None or keys.fallback is not None:
                raise InputError(
                    "every trial has a level of fidelity. Leave out when and fallback."
                )
            return Fidelity(entry["levels"], keys.costs, **common)
        if kind == {"value"}:
            return Fixed(entry["value"], **common)
        if keys.unit and kind & {"sites", "network", "catalogue"}:
            raise InputError("a set or a catalogue has no unit. Leave it out.")
        if kind - _READING == {"catalogue"}:
            reading = keys.model_dump(include=_READING)
            return Catalogue(here / entry["catalogue"], **reading, **common)
        if kind - {"forbidden", "required"} == {"sites", "choose"}:
            rules = keys.model_dump(include={"forbidden", "required"})
            return Subset(entry["sites"], entry["choose"], **rules, **common)
        if kind - {"sensors"} == {"network"}:
            from emo import networks

            network = networks.read(here / entry["network"])
            return networks.Observable(network, keys.sensors, **common)
        raise InputError(
            "give one of range (with log, integer, step or tolerance), choices (with ordered), "
            "catalogue, levels (with costs), value, distribution or samples (with correlation), "
            "sites with choose (and forbidden or required), and network (with sensors)."
        )


def _range(low: Any, high: Any, keys: VariableKeys, common: dict[str, Any]) -> Variable:
    if not keys.integer:
        options = {"tolerance": keys.tolerance, "measured": keys.measured}
        return Real(low, high, keys.log, keys.step, **options, **common)
    if keys.measured:
        raise InputError("a measured variable may have any value. Leave out integer.")
    if keys.step is not None:
        raise InputError("integer and step exclude each other. Keep one.")
    if not is_number(keys.tolerance) or keys.tolerance:
        raise InputError("a whole number has no tolerance. Give it step = 1 in place of integer.")
    return Integer(low, high, keys.log, **common)


def _objective(name: str, entry: Any) -> ObjectiveKeys:
    where = f"objectives.{name}"
    if not isinstance(entry, str | dict):
        remedy = misplaced(name) or 'Write "min" or "max".'
        raise InputError(f"{shown(where)} is not an objective; got {shown(entry)}. {remedy}")
    keys = validated(ObjectiveKeys, {"goal": entry} if isinstance(entry, str) else entry, where)
    if (keys.goal is None) == (keys.target is None):
        raise InputError(
            f'{shown(where)} needs either goal = "min", "max" or "learn", or target = a number.'
        )
    return keys


def _goal(name: str, keys: ObjectiveKeys) -> Any:
    with about(shown(f"objectives.{name}")):
        if keys.risk is None:
            return keys.goal if keys.target is None else Target(keys.target)
        if keys.goal not in ("min", "max"):
            raise InputError('a risk measure goes with goal = "min" or "max".')
        return Risk(keys.risk, keys.goal)


def _outputs(
    entries: dict[str, Any], objectives: dict[str, ObjectiveKeys], data: dict[str, Data]
) -> dict[str, Output | Curve]:
    """A unit and a label may stand here, or with the objective."""
    given = {
        n: e.model_dump(include=_CAPTIONS, exclude_defaults=True) for n, e in objectives.items()
    }
    for name, entry in entries.items():
        keys = validated(OutputKeys, entry, f"outputs.{name}").model_dump(exclude_defaults=True)
        earlier = given.get(name, {})
        if twice := [key for key, value in earlier.items() if keys.get(key, value) != value]:
            raise InputError(
                f"[objectives] and [outputs] differ on the {twice[0]} of {shown(name)}. Keep one."
            )
        given[name] = earlier | keys
    return {name: _output(name, keys, data) for name, keys in given.items() if keys}


def _output(name: str, keys: dict[str, Any], data: dict[str, Data]) -> Output | Curve:
    if keys.keys() - {*_CAPTIONS, "new", "cases"} and "cases" not in keys:
        return as_curve(name, keys, data)
    with about(shown(f"outputs.{name}")):
        if keys.keys() - {*_CAPTIONS, "new", "cases"}:
            raise InputError("a curve takes no cases. Declare one curve for each case.")
        return Output(**keys)


def _strategy(entry: dict[str, Any]) -> Strategy:
    options = validated(StrategyKeys, entry, "strategy").model_dump(exclude_defaults=True)
    with about("[strategy]"):
        check_option("kind", kind := options.pop("kind", "emo"), ("emo", "space-filling", "ga"))
        owners = {"size": "space-filling", "population": "ga"}
        if alien := [key for key in options if owners.get(key, "emo") != kind]:
            raise InputError(f"the kind {kind!r} has no {alien[0]}. Leave it out.")
        return _emo(options) if kind == "emo" else stored_strategy(options | {"kind": kind})


def _emo(options: dict[str, Any]) -> Strategy:
    kind = options.pop("surrogate", "kriging")
    given = {name: options.pop(name) for name in ("kernel", "trend", "device") if name in options}
    check_option("surrogate", kind, ("kriging", "gpytorch"))
    if (alien := "device" if kind == "kriging" else "trend") in given:
        raise InputError(f"the surrogate {kind!r} has no {alien}. Leave it out.")
    for name, known in (("kernel", KERNELS), ("trend", TRENDS)):
        if name in given:
            check_option(name, given[name], known)
    surrogate = given | {"kind": kind} if given or kind != "kriging" else None
    return stored_strategy(options | {"surrogate": surrogate})
