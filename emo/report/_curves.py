"""The sections of a study that has curves."""

from emo import plot
from emo.errors import InputError
from emo.report._parts import Context, Section, paragraph, place, plain, wide
from emo.study import Snapshot, calibration_table, calibration_verdict, html_table


def curves(snapshot: Snapshot, context: Context) -> Section | None:
    """The results' curves, with their limits."""
    if not snapshot.question.curves or not snapshot.done:
        return None
    figures = {"traces": plain(plot.curves(snapshot))}
    return Section("curves", "The curves", place("traces"), figures)


def calibration(snapshot: Snapshot, context: Context) -> Section | None:
    """The parameters that fit the data, or why there are none to show."""
    question = snapshot.question
    if not snapshot.done or not any(each.data for each in question.functionals.values()):
        return None
    try:
        found = snapshot.calibration()
    except InputError as error:
        return Section("calibration", "Calibration", paragraph(str(error), "warning"))
    html = "".join(paragraph(note, "warning") for note in found.notes)
    html += paragraph(calibration_verdict(found))
    (headings, rows), first = calibration_table(question, found), -len(found.intervals)
    html += wide(html_table(headings[:first], (row[:first] for row in rows)))
    if len(rows) > 1:
        names = ["correlation", *map(question.label, found.intervals)]
        html += wide(html_table(names, ([row[0], *row[first:]] for row in rows)))
    html += paragraph(
        "The intervals and the band hold 95%, with the models' own error. If the data is "
        "explained, the residuals show no pattern, and 95% of them lie between the dotted lines.",
        "note",
    )
    figures = {"fit": plain(plot.fit(snapshot)), "posterior": plain(plot.parameters(snapshot))}
    return Section("calibration", "Calibration", html + place("fit") + place("posterior"), figures)
