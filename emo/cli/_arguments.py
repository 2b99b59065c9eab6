"""Arguments that several commands share.

The command modules import the rest of emo inside their functions, which keeps ``emo --help`` quick.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from emo.errors import InputError

File = Annotated[Path, typer.Argument(help="The study file, or the .emo file with its trials.")]
Toml = Annotated[Path, typer.Argument(help="The study file.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write the table to this .csv, .tsv or .xlsx.")
]
Decimal = Annotated[str | None, typer.Option(help="The table's decimal mark: . or ,")]
Encoding = Annotated[str | None, typer.Option(help="The table's code page, such as cp1251.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Header = Annotated[
    bool | None,
    typer.Option("--header/--no-header", help="Whether a first row of numbers holds headings."),
]
Baseline = Annotated[
    int | None, typer.Option(metavar="ID", min=0, help="Compare the designs with this trial.")
]
Functions = Annotated[
    bool, typer.Option("--functions", help="Load the Python functions that the study file names.")
]
Figures = Annotated[Path | None, typer.Option(help="Draw the figures to this .html.")]
Weights = Annotated[
    str | None, typer.Option(help="Choose one by these weights, as in 2,1 or NAME=2,NAME=1.")
]

_SQLITE = b"SQLite format 3\0"


def is_store(path: Path) -> bool:
    """Whether the file keeps trials, or is named so."""
    try:
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) == _SQLITE or path.suffix.lower() == ".emo"
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}). Check the path, or start with `emo init`."
        ) from None


def parse_weights(text: str | None) -> list[float] | dict[str, float] | None:
    """The weights in order, or by name."""
    if text is None:
        return None
    parts = [part.rpartition("=") for part in text.split(",")]
    names = [name.strip() for name, _, _ in parts]
    try:
        numbers = [float(number) for _, _, number in parts]
    except ValueError:
        numbers = []
    if not numbers or (any(names) and len(set(names) - {""}) < len(names)):
        raise InputError(f"--weights must look like 0.7,0.3 or mass=2,stiffness=1; got {text!r}.")
    return dict(zip(names, numbers, strict=True)) if any(names) else numbers


def assignments(words: list[str]) -> dict[str, str]:
    """Words such as span=12.5, by name."""
    found: dict[str, str] = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value or name in found:
            raise InputError(f"Give each variable once, as in span=12.5; got {word!r}.")
        found[name] = value
    return found


def items(text: str) -> list[str]:
    """The words between commas, also of a list as emo prints it."""
    return [word for part in text.strip("[] ").split(",") if (word := part.strip().strip('"'))]


def refuse_options(reason: str, options: Mapping[str, object]) -> None:
    """Refuse the first of these options that is given."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} {reason}. Leave it out.")
