"""Commands that put a study's models to use, and change nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emo.cli._arguments import Decimal, Encoding, File, Output, Sheet, assignments
from emo.cli._output import check_outputs, is_drawn, say, show
from emo.errors import InputError

if TYPE_CHECKING:
    from emo.study import Study


def predict(
    file: File,
    points: Annotated[
        list[str],
        typer.Argument(help="A table with a point in each row, or NAME=VALUE for each variable."),
    ],
    output: Output = None,
    curve: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Give this curve, with a row for each position."),
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fill a table of points with the models' predictions and their standard deviations."""
    from emo._checks import about, shown, suggestion, with_unit
    from emo.cli._files import preview_study
    from emo.study import cells_of, points_in, snapshot_of, typed_values
    from emo.tables import read_bytes

    snapshot = snapshot_of(preview_study(file, functions=True)[0])
    question, space, table = snapshot.question, snapshot.question.space, Path(points[0])
    check_outputs(None, output, table)
    if len(points) == 1 and ("=" not in points[0] or table.is_file()):
        data = read_bytes(table)
        reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        with about(str(table)):
            given = list(points_in(data, space, outside=True, **reading).values())
    else:
        params = space.as_truth(typed_values(assignments(points), space))
        given = [space.check(params, outside=True)]
    names = [name for name in question.predictable if name not in space.variables]
    if curve is not None and curve not in question.curves:
        raise InputError(f"{shown(curve)} is no curve. {suggestion(curve, question.curves)}")
    names = names if curve is None else [curve]
    mean, std = snapshot.predict(given, names, outside=True)
    # With headings of their own, so that the table cannot be told back as results.
    headings = [with_unit(name, question.unit(name)) for name in space.variables]
    cells = [cells_of(space, params) for params in given]
    if curve is not None:
        axis = question.curves[curve]
        headings.append(with_unit(axis.x_label or f"{curve} x", axis.x_unit))
        cells = [[*point, x] for point in cells for x in axis.x.tolist()]
        mean, std = mean.reshape(-1, 1), std.reshape(-1, 1)
    for name in names:
        unit = question.unit(name)
        headings += [with_unit(f"{name} {part}", unit) for part in ("predicted", "deviation")]
    rows = []
    for point, means, stds in zip(cells, mean.tolist(), std.tolist(), strict=True):
        values = (v if v == v else None for pair in zip(means, stds, strict=True) for v in pair)
        rows.append([*point, *values])
    show(headings, rows, output)


def surrogate(
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the models to this .py or .json.")
    ] = None,
) -> None:
    """List the models' errors, and save the models for use without emo."""
    from emo.cli._files import preview_study

    study = preview_study(file, functions=True)[0]
    if output is not None:
        say(f"Wrote the models to {study.surrogate().save(output)}.")
    show_accuracy(study, None)


def scatter(
    file: File,
    trial: Annotated[
        int | None, typer.Argument(help="The trial's id.  [default: the compromise]")
    ] = None,
    output: Output = None,
) -> None:
    """Show how a design's results spread, and how often it fails, by the models."""
    from emo.cli._files import preview_study

    show_scatter(preview_study(file, functions=True)[0], trial, output)


def show_scatter(study: "Study", trial: int | None, output: Path | None) -> None:
    """The quantities, and then the limits. A file or a pipe takes one table of both."""
    from emo.study import limit_table, scatter_table, scatter_verdict, snapshot_of

    question = (snapshot := snapshot_of(study)).question
    chosen = (
        None if trial is None and question.learns and question.random else snapshot.trial(trial)
    )
    found = snapshot.scatter(chosen)
    headings, rows = scatter_table(question, chosen, found)
    more, limits = limit_table(question, found)
    if is_drawn(output):
        show(headings, rows)
        if limits:
            show(more, limits)
    elif question.random and limits:
        rows = [[*row, *[None] * len(more[1:])] for row in rows]
        rows += [[row[0], *[None] * len(headings[1:]), *row[1:]] for row in limits]
        show([*headings, *more[1:]], rows, output)
    else:
        show(headings, rows, output)
    say(f"{f'Trial {chosen.id}: ' if chosen else ''}{scatter_verdict(question, found)}")


def show_accuracy(study: "Study", output: Path | None) -> None:
    """Each model's root mean square error, and how it was measured."""
    from emo.study import snapshot_of

    question, accuracy = snapshot_of(study).question, study.surrogate().accuracy
    rows: list[Any] = [[question.title(n), a["error"], a["method"]] for n, a in accuracy.items()]
    show(["quantity", "error", "measured"], rows, output)
