"""The section on the ranges whose ends the front touches."""

from contextlib import suppress

from emo._checks import listed
from emo.analysis import Margins, gains_beyond
from emo.errors import InputError
from emo.report._designs import Designs
from emo.report._findings import LEAST_RESULTS, poor_models
from emo.report._parts import Context, Section, paragraph
from emo.study import Snapshot

_MOST_BOUNDS = 8


def wider_ranges(snapshot: Snapshot, context: Context) -> Section | None:
    """Advice to widen a range, only where models that can be trusted show a gain."""
    question = snapshot.question
    if not snapshot.front or question.absent or snapshot.models.fewest < LEAST_RESULTS:
        return None
    margins = Margins.of(snapshot)
    if not (bounds := sorted(margins.bounds, key=lambda bound: -len(bound.ids))[:_MOST_BOUNDS]):
        return None
    poor, unidentified = poor_models(snapshot), _unidentified(snapshot)
    expressions = dict(zip(question.objectives, question.losses, strict=True))
    expressions |= {each.text: each.margin for each in margins.requirements}
    html, others = "", []
    for bound in bounds:
        where = f"the {bound.side} bound {Designs.of(snapshot).settings({bound.name: bound.value})}"
        found = [] if bound.name in unidentified else gains_beyond(snapshot, bound)
        if gains := [question.label(name) for name in found if not expressions[name].among(poor)]:
            html += paragraph(
                f"The models show a gain in {listed(gains)} beyond {where}. Widening that range "
                "may pay, and keeps all results.",
                "hint",
            )
        else:
            others.append(where)
    if others:
        html += paragraph(f"The models show no clear gain beyond {', or '.join(others)}.")
    return Section("bounds", "Would wider ranges pay?", html)


def _unidentified(snapshot: Snapshot) -> list[str]:
    """The parameters that a calibration's data does not fix."""
    if any(each.data for each in snapshot.question.functionals.values()):
        with suppress(InputError):
            return list(snapshot.calibration().unidentified)
    return []
