"""The keys of a study file, and what is said when one is wrong."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import pydantic

from emo._checks import near, shown, suggestion
from emo.errors import InputError


class TomlTable(pydantic.BaseModel):
    """A table of the file. Values of type Any are checked where Python's arguments are."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, defer_build=True)
    heading: ClassVar[str] = ""  # of a section that stands once in the file


class CaptionKeys(TomlTable):
    unit: str = ""
    label: str = ""


class DistributionKeys(TomlTable):
    distribution: str | None = None
    mean: float | int | None = None
    std: float | int | None = None
    cov: float | int | None = None
    parameters: dict[str, Any] | None = None
    samples: Any = None
    column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class VariableKeys(CaptionKeys, DistributionKeys):
    range: list[float | int] | None = pydantic.Field(None, min_length=2, max_length=2)
    log: bool = False
    integer: bool = False
    step: float | int | None = None
    choices: list[Any] | None = None
    tolerance: Any = 0.0
    correlation: dict[str, Any] | None = None
    measured: bool = False
    levels: list[Any] | None = None
    costs: list[float | int] | None = None
    ordered: bool | None = None
    catalogue: str | None = None
    index: str | None = None
    block: int | None = None
    when: str | None = None
    fallback: Any = None
    value: Any = None
    sites: int | None = None
    choose: int | None = None
    forbidden: list[int] = []
    required: list[int] = []
    network: str | None = None
    sensors: int | None = None


class OutputKeys(CaptionKeys):
    new: bool = False
    cases: list[str] = []
    x: Any = None
    log_x: bool = False
    x_unit: str = ""
    x_label: str = ""


class GridKeys(TomlTable):
    range: list[float | int] = pydantic.Field(min_length=2, max_length=2)
    points: int


class DataKeys(TomlTable):
    file: str | None = None
    x: list[float | int] | None = None
    y: list[float | int] | None = None
    error: Any = None
    columns: list[str] | None = None
    unit: str = ""
    x_unit: str = ""
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class ObjectiveKeys(CaptionKeys):
    goal: str | None = None
    risk: Any = None
    target: float | None = None
    reference: float | None = None


class StrategyKeys(TomlTable):
    heading = "strategy"

    kind: str = "emo"
    size: int | None = None
    population: int | None = None
    criterion: str = "ehvi"
    level: int = 0
    xi: float = 0.0
    weights: Any = None
    initial: Any = None
    noisy: bool = False
    surrogate: str = "kriging"
    device: str = "cpu"
    kernel: str = "auto"
    trend: str = "constant"
    without: list[str] = []
    effort: str = "normal"
    robust: bool = False
    chance: float = 0.95


class TopKeys(TomlTable):
    budget: int | None = None
    time_limit: Any = None
    plateau: int | None = None
    tolerance: float = 1e-4
    cost_limit: float | int | None = None
    accuracy: Any = None
    expected_gain: Any = None
    stop_early: bool = True
    seed: int = 0
    baseline: Any = None
    constraints: list[str] = []
    variables: dict[str, Any]
    objectives: dict[str, Any]
    formulas: dict[str, Any] = {}
    outputs: dict[str, Any] = {}
    data: dict[str, Any] = {}
    so_far: dict[str, Any] = {}
    renamed: dict[str, Any] = {}
    strategy: dict[str, Any] = {}
    simulator: dict[str, Any] | None = None


Keys = TypeVar("Keys", bound=TomlTable)

_EXPECTED = {
    "int": "a whole number without quotes",
    "float": "a number without quotes",
    "bool": "true or false, without quotes",
    "string": "text in quotes",
    "list": 'a list, as in ["first", "second"]',
    "dict": "a table",
    "model": "a table",
    "too": "a pair [low, high]",
}


def validated(section: type[Keys], data: Any, where: str = "") -> Keys:
    """The section's values. `where` is its dotted name in the file."""
    try:
        return section.model_validate(data)
    except pydantic.ValidationError as error:
        # A misspelt key is also a missing one, and the typo is the better clue.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explained(first, section, where)) from None


def misplaced(key: str) -> str | None:
    """The remedy for a key that belongs in another part of the file."""
    if key in _keys(TopKeys):
        return "Move it to the top of the file, above every [section]."
    for section in TomlTable.__subclasses__():
        if section.heading and key in _keys(section):
            return f"Move it under [{section.heading}]."
    return None


def _keys(section: type[TomlTable]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def _explained(problem: Mapping[str, Any], section: type[TomlTable], where: str) -> str:
    key = str(problem["loc"][0]) if problem["loc"] else ""
    dotted = shown(".".join(filter(None, (where, key))))
    if problem["type"] == "extra_forbidden":
        elsewhere = None if near(key, _keys(section)) else misplaced(key)
        return f"{dotted} is not a known key. {elsewhere or suggestion(key, _keys(section))}"
    if problem["type"] == "missing":
        return f"{dotted} is missing. Add it; `emo init` writes an example."
    expected = _EXPECTED.get(problem["type"].split("_")[0], "another kind of value")
    item = "an item of " if len(problem["loc"]) > 1 else ""
    return f"{item}{dotted} must be {expected}; got {shown(problem['input'])}."
