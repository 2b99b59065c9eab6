"""Arguments that several commands share.

The command modules import the rest of emo inside their functions, which keeps ``emo --help`` quick.
"""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[Path, typer.Argument(help="The study file, or the .emo file with its trials.")]
Toml = Annotated[Path, typer.Argument(help="The study file.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write the table to this .csv, .tsv or .xlsx.")
]
