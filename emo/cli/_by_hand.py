"""Commands for results that come back by hand or through a queue."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emo.cli._arguments import Decimal, Encoding, File, Output, Sheet, assignments, is_store
from emo.cli._look import show_trials
from emo.cli._output import check_new, say, typed
from emo.errors import InputError, StorageError
from emo.tables import counted

if TYPE_CHECKING:
    from emo.study import Study

Similar = Annotated[
    bool,
    typer.Option("--similar", help="Let these results teach the models, but not count as true."),
]
_KINDS = {
    "told": "told",
    "stage": "stored as a stage",
    "added": "added as earlier data",
    "failed": "failed",
    "similar": "added to teach the models",
    "known": "already stored",
    "withdrawn": "skipped as withdrawn",
    "empty": "without a result",
}


def ask(
    file: File,
    n: Annotated[int, typer.Option("-n", "--count", min=1, help="How many points.")] = 1,
    fixed: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold a variable at this value. May be repeated."),
    ] = None,
    shared: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Choose one value for all points. May be repeated."),
    ] = None,
    output: Output = None,
) -> None:
    """Propose points to evaluate, each with its id."""
    from emo.cli._files import open_study
    from emo.study import point_table, snapshot_of, typed_values

    check_new(output)
    study = open_study(file)
    space = snapshot_of(study).question.space
    held = typed_values(assignments(fixed), space) if fixed else None
    trials = study.ask(n, fixed=held, shared=shared or ())
    try:
        show_trials(point_table(snapshot_of(study).question, trials, output), output)
    except StorageError as error:
        raise StorageError(f"{error} The points are stored: `emo pending` lists them.") from None
    if len(trials) < n:
        say(f"The space had only {counted(len(trials), 'point')} left.")


def tell(
    file: File,
    table: Annotated[
        Path,
        typer.Argument(
            help="A CSV, TSV or xlsx file, another study's .emo file, or - for standard input."
        ),
    ],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite earlier results.")] = False,
    outside: Annotated[
        bool, typer.Option("--outside", help="Also add rows from outside the variables' ranges.")
    ] = False,
    similar: Similar = False,
    final: Annotated[
        bool,
        typer.Option("--final/--no-final", help="Whether these are each trial's last results."),
    ] = True,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Store results from a table or another study. Rows without an id are added as earlier data."""
    from emo.cli._files import open_study
    from emo.study import Study, tell_study, tell_table
    from emo.tables import MAX_BYTES, read_bytes

    piped = str(table) == "-"
    other = Study.open(table) if not piped and table.is_file() and is_store(table) else None
    data = b""
    if other is None:
        data = typer.get_binary_stream("stdin").read(MAX_BYTES + 1) if piped else read_bytes(table)
    study, reading = open_study(file), {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    try:
        if len(data) > MAX_BYTES:
            raise InputError(f"it is larger than {MAX_BYTES >> 20} MB. Split it.")
        if other is None:
            level = ("a table" if piped else table.stem) if similar else None
            counts = tell_table(
                study,
                data,
                replace=replace,
                outside=outside,
                similar=level,
                folder=table.parent,
                final=final,
                **reading,
            )
        elif not final:
            raise InputError("--no-final takes a table, and not another study.")
        else:
            counts = tell_study(study, other, replace, similar)
    except InputError as error:
        source = "The table" if piped else table
        raise InputError(f"{source}: {error} Nothing was imported.") from None
    parts = [f"{counts[kind]} {text}" for kind, text in _KINDS.items() if counts[kind]]
    total = counted(counts.total(), "row" if other is None else "trial")
    say(f"Read {total}{': ' if parts else ''}{', '.join(parts)}.")
    if counts["stage"]:
        _advise(study, file)


def _advise(study: "Study", file: Path) -> None:
    """What to do next with each trial that is halfway."""
    from emo._checks import listed

    halfway = [trial for trial in study.trials if trial.state == "pending" and trial.values]
    if ruled_out := [trial.id for trial in halfway if study.should_stop(trial)]:
        ids = " ".join(map(str, ruled_out))
        say(f"The rest cannot matter for trial {listed(ruled_out)}: emo stop {typed(file)} {ids}")
    for trial in halfway:
        if trial.id not in ruled_out and (cases := study.cases_to_run(trial)):
            say(f"Trial {trial.id} lacks the cases {listed(cases)}, best run in this order.")


def stop(file: File, ids: Annotated[list[int], typer.Argument(help="The trials' ids.")]) -> None:
    """End pending trials with what their stages have given. The models learn from that."""
    from emo.cli._files import open_study
    from emo.study import for_each

    for trial in for_each(study := open_study(file, functions=False), study.stop, ids):
        say(f"Trial {trial.id} is {trial.reason or trial.state}.")


def finish(
    file: File,
    ids: Annotated[list[int] | None, typer.Argument(help="The trials' ids.")] = None,
    stopped: Annotated[bool, typer.Option("--stopped", help="Every stopped trial.")] = False,
) -> None:
    """Queue stopped trials, so that the next `emo run` or `emo ask` takes up their other stages."""
    from emo.cli._files import open_study
    from emo.study import for_each

    if not ids and not stopped:
        raise InputError("Say which trials to finish: give their ids, or --stopped.")
    study = open_study(file, functions=False)
    every = [trial.id for trial in study.trials if stopped and trial.state == "stopped"]
    say(f"Queued {counted(len(for_each(study, study.finish, [*(ids or []), *every])), 'trial')}.")


def restore(file: File, ids: Annotated[list[int], typer.Argument(help="The trials' ids.")]) -> None:
    """Undo `emo withdraw`."""
    from emo.cli._files import open_study
    from emo.study import for_each

    study = open_study(file, functions=False)
    say(f"Restored {counted(len(for_each(study, study.restore, ids)), 'trial')}.")


def enqueue(
    file: File,
    design: Annotated[
        list[str],
        typer.Argument(help="NAME=VALUE for each variable, or a table with a design in each row."),
    ],
    like: Annotated[
        int | None, typer.Option(metavar="ID", help="Take the other values from this trial.")
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Queue designs of your own. The next `emo ask`, or a running `emo run`, takes them first."""
    from emo._checks import about, listed
    from emo.cli._files import open_study
    from emo.study import enqueue_all, points_in, snapshot_of, typed_values
    from emo.tables import read_bytes

    snapshot = snapshot_of(study := open_study(file))
    space, table = snapshot.question.space, Path(design[0])
    if len(design) == 1 and like is None and ("=" not in design[0] or table.is_file()):
        data = read_bytes(table)
        with about(str(table)):
            points = points_in(data, space, decimal=decimal, encoding=encoding, sheet=sheet)
            trials = enqueue_all(study, points)
    else:
        earlier = {} if like is None else snapshot.trial(like).params
        trials = [study.enqueue(earlier | typed_values(assignments(design), space))]
    ids = f": trial {listed(trial.id for trial in trials)}" if trials else ""
    say(f"Queued {counted(len(trials), 'design')}{ids}.{snapshot_of(study).repeats_notice(trials)}")


def withdraw(
    file: File,
    ids: Annotated[list[int] | None, typer.Argument(help="The trials' ids.")] = None,
    pending: Annotated[bool, typer.Option("--pending", help="Every pending trial.")] = False,
    failed: Annotated[bool, typer.Option("--failed", help="Every failed trial.")] = False,
    outdated: Annotated[
        bool, typer.Option("--outdated", help="Every trial that another set-up of the solver made.")
    ] = False,
    similar: Similar = False,
) -> None:
    """Give up pending trials, or take back wrong results."""
    from emo.cli._files import open_study, program_of
    from emo.study import withdraw_all

    states = [state for state, wanted in {"pending": pending, "failed": failed}.items() if wanted]
    if not ids and not states and not outdated:
        raise InputError(
            "Say which trials to withdraw: give their ids, --pending, --failed or --outdated."
        )
    study, chosen = open_study(file, functions=False), list(ids or [])
    if outdated:
        chosen += [trial.id for trial in study.outdated(program_of(file))]
    count = withdraw_all(study, chosen, states, similar)
    say(f"Withdrew {counted(count, 'trial')}.")
