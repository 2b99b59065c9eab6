"""`emo calibrate`: the parameters that fit the data."""

from pathlib import Path
from typing import Annotated

import typer

from emo.cli._arguments import File, Output
from emo.cli._output import check_outputs, draw, say, show


def calibrate(
    file: File,
    output: Output = None,
    samples: Annotated[
        Path | None, typer.Option(help="Write the posterior's samples to this table.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(help="Draw the fit and the parameters in this .html file.")
    ] = None,
) -> None:
    """List the parameters that fit the data best, with their 95% intervals and correlations."""
    from emo._checks import with_unit
    from emo.cli._files import data_files, preview_study
    from emo.study import calibration_table, calibration_verdict, snapshot_of

    snapshot = snapshot_of(preview_study(file, functions=True)[0])
    for table in (output, samples):
        check_outputs(figures, table, file, *data_files(file))
    question, found = snapshot.question, snapshot.calibration()
    show(*calibration_table(question, found), output)
    if samples is not None:
        headings = [with_unit(name, question.unit(name)) for name in found.samples]
        show(
            headings, list(zip(*(v.tolist() for v in found.samples.values()), strict=True)), samples
        )
    if figures is not None:
        from emo import plot

        draw(figures, "Calibration", [plot.fit(snapshot), plot.parameters(snapshot)])
    say(calibration_verdict(found))
    for note in found.notes:
        say(f"Note: {note}")
