"""Commands for results that come back by hand or through a queue."""

from pathlib import Path
from typing import Annotated

import typer

from emo.cli._arguments import Decimal, Encoding, File, Output, Sheet
from emo.cli._output import check_new, say, show
from emo.errors import InputError, StorageError
from emo.tables._writer import counted

_KINDS = {
    "told": "told",
    "added": "added as earlier data",
    "failed": "failed",
    "known": "already stored",
    "withdrawn": "skipped as withdrawn",
    "empty": "without a result",
}


def ask(
    file: File,
    n: Annotated[int, typer.Option("-n", "--count", min=1, help="How many points.")] = 1,
    output: Output = None,
) -> None:
    """Propose points to evaluate, each with its id."""
    from emo.cli._files import for_changing
    from emo.study._rows import point_table

    check_new(output)
    study = for_changing(file)
    trials = study.ask(n)
    try:
        show(*point_table(study._ledger.definition, trials, output), output)
    except StorageError as error:
        raise StorageError(f"{error} The points are stored: `emo pending` lists them.") from None
    if len(trials) < n:
        say(f"The space had only {counted(len(trials), 'point')} left.")


def tell(
    file: File,
    table: Annotated[
        Path, typer.Argument(help="A CSV, TSV or xlsx file, or - for standard input.")
    ],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite earlier results.")] = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Store results from a table. Rows without an id are added as earlier data."""
    from emo.cli._files import for_changing
    from emo.study._import import import_results
    from emo.tables._text import MAX_BYTES, read_bytes

    piped = str(table) == "-"
    data = typer.get_binary_stream("stdin").read(MAX_BYTES + 1) if piped else read_bytes(table)
    ledger = for_changing(file)._ledger
    try:
        if len(data) > MAX_BYTES:
            raise InputError(f"it is larger than {MAX_BYTES >> 20} MB. Split it.")
        counts = import_results(
            ledger, data, replace, decimal=decimal, encoding=encoding, sheet=sheet
        )
    except InputError as error:
        source = "The table" if piped else table
        raise InputError(f"{source}: {error} Nothing was imported.") from None
    parts = [f"{counts[kind]} {text}" for kind, text in _KINDS.items() if counts[kind]]
    say(f"Read {counted(counts.total(), 'row')}{': ' if parts else ''}{', '.join(parts)}.")


def withdraw(
    file: File,
    ids: Annotated[list[int] | None, typer.Argument(help="The trials' ids.")] = None,
    pending: Annotated[bool, typer.Option("--pending", help="Every pending trial.")] = False,
    failed: Annotated[bool, typer.Option("--failed", help="Every failed trial.")] = False,
) -> None:
    """Give up pending trials, or take back wrong results."""
    from emo.cli._files import for_changing

    states = [state for state, wanted in {"pending": pending, "failed": failed}.items() if wanted]
    if not ids and not states:
        raise InputError("Say which trials to withdraw: give their ids, --pending or --failed.")
    study = for_changing(file)
    with study._ledger.session(write=True):  # all or none
        chosen = {*(ids or []), *(record.id for record in study._ledger.having(*states))}
        for id_ in sorted(chosen):
            study.withdraw(id_)
    say(f"Withdrew {counted(len(chosen), 'trial')}.")
