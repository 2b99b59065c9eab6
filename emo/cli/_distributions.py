"""The distribution of a random input or a tolerance, from its keys in a study file."""

from pathlib import Path
from typing import Any

from emo._checks import about, listed, shown
from emo._types import Floats
from emo.cli._schema import DistributionKeys
from emo.errors import InputError

KEYS = frozenset(DistributionKeys.model_fields)
_OF_A_FILE = {"column", "sheet", "decimal", "encoding"}


def as_distribution(keys: DistributionKeys, here: Path, unit: str) -> Any:
    """As `Random` takes it."""
    given = keys.model_dump(include={*KEYS}, exclude_none=True)
    is_file = isinstance(keys.samples, str)
    if not is_file and (odd := sorted(given.keys() & _OF_A_FILE)):
        raise InputError(f"{odd[0]} belongs to a file of samples. Name one, or leave it out.")
    if keys.samples is None:
        return given
    if odd := sorted(given.keys() - _OF_A_FILE - {"samples"}):
        raise InputError(f"the samples are the distribution. Leave out {odd[0]}, or the samples.")
    return _samples(here / keys.samples, keys, unit) if is_file else keys.samples


def _samples(path: Path, keys: DistributionKeys, unit: str) -> Floats:
    from emo.tables import read_bytes, read_columns, same_unit

    content = read_bytes(path)
    with about(str(path)):
        table = read_columns(
            content, sheet=keys.sheet, decimal=keys.decimal, encoding=keys.encoding
        )
        if keys.column is None and len(table.names) != 1:
            raise InputError(f"it has the columns {listed(table.names)}. Name one with `column`.")
        table.require(column := keys.column or table.names[0])
        if unit and (theirs := table.unit(column)) and not same_unit(theirs, unit):
            raise InputError(
                f"its samples are in {shown(theirs)}, and the variable in {shown(unit)}. emo "
                "converts nothing. Convert the samples, or correct the unit."
            )
        return table.numbers([column])[0]
