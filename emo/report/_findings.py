"""The sections that rest on the models: whether to trust them, and what matters."""

from typing import Any

import numpy as np

from emo import plot
from emo._checks import listed
from emo.analysis import Diagnostics, Validation
from emo.pareto import shares
from emo.plot import MOST_OUTPUTS, slice_lines, sliced_variables
from emo.report._parts import Context, Section, paragraph, place, plain, wide
from emo.study import Snapshot, Trial, html_table
from emo.tables import counted

LEAST_RESULTS = 4
_GOOD, _FAIR = 0.9, 0.7  # Q²
_OVERCONFIDENT = 0.8  # of the results within two deviations, where 0.95 is right
# Of slices, for all designs together: these bound the file's size, and the time.
_MOST_PANELS, _MOST_WORK = 2_400, 500_000_000  # the work of a panel is the samples squared
_TRUST = "Can the models be trusted?"


def trust(snapshot: Snapshot, context: Context) -> Section | None:
    """Each output's leave-one-out check, with a warning for a poor model."""
    if not snapshot.done or not snapshot.question.outputs:
        return None
    if snapshot.models.fewest < LEAST_RESULTS:
        wait = f"It takes {LEAST_RESULTS} results of each output to check the models."
        return Section("trust", _TRUST, paragraph(wait, "warning"))
    checks = Diagnostics.of(snapshot).validations
    rows = [
        [
            snapshot.question.title(name),
            len(c.actual),
            "" if np.isnan(c.explained) else f"{c.explained:.3f}",
            f"{c.covered:.0%}",
            _verdict(c),
        ]
        for name, c in checks.items()
    ]
    html = "".join(paragraph(warning, "warning") for warning in _warnings(snapshot))
    reliance = (
        "The front and the estimates above rest on these models."
        if snapshot.is_estimated
        else "The trials' values above come from the simulator, and do not depend on the models."
    )
    html += paragraph(
        "Each result is predicted from the others. Q² is the share of the variance that these "
        "predictions explain, and about 95% of the results should lie within the bars. " + reliance,
        "note",
    )
    html += wide(html_table(["output", "results", "Q²", "within the bars", "model"], rows))
    if any(
        len(c.actual) < np.isfinite(snapshot.results.outputs[n][snapshot.results.true]).sum()
        for n, c in checks.items()
    ):
        html += paragraph(f"The models use a part of the {len(snapshot.done):,} results.", "note")
    if len(checks) > MOST_OUTPUTS:
        html += paragraph(f"The figures show the first {MOST_OUTPUTS} outputs.", "note")
    figures = {"validation": plain(plot.validation(snapshot))}
    return Section("trust", _TRUST, html + place("validation"), figures)


def levels(snapshot: Snapshot, context: Context) -> Section | None:
    """How well the cheaper levels and the similar studies agree with the truth."""
    if (
        not snapshot.done
        or snapshot.models.fewest < 1
        or not (found := Diagnostics.of(snapshot).agreements)
    ):
        return None
    rows = [
        [
            snapshot.question.title(name),
            each.level,
            each.results,
            "" if np.isnan(each.correlation) else f"{each.correlation:.3f}",
            float(f"{np.hypot.reduce(each.cheap - each.true) / len(each.true) ** 0.5:.3g}"),
            f"{each.weight:.3g}" if each.weight else "0: not used",
        ]
        for name, agreements in found.items()
        for each in agreements
    ]
    html = paragraph(
        "Each true result is compared with what the model of a cheaper level says at its point. "
        "A level may be far off and still useful, if it rises and falls with the truth. Its weight "
        "is the factor with which it enters the model of the truth.",
        "note",
    )
    html += wide(
        html_table(
            ["output", "level", "results", "correlation", "typical difference", "weight"], rows
        )
    )
    figures = {"agreement": plain(plot.levels(snapshot))}
    return Section("levels", "Do the levels agree?", html + place("agreement"), figures)


def causes(snapshot: Snapshot, context: Context) -> Section | None:
    """The Sobol indices, and slices through the chosen design."""
    if not snapshot.done or snapshot.models.fewest < LEAST_RESULTS:
        return None
    html = paragraph(
        "The share of each output's variance that is due to each variable (Sobol indices), by the "
        "models and over the variables' whole ranges.",
        "note",
    )
    if tied := [c.text for c in snapshot.question.space.constraints if c.condition.equalities]:
        html += paragraph(
            f"Under {'; '.join(dict.fromkeys(tied))} no variable changes alone. Here and in the "
            "slices, the others of an equality give way.",
            "note",
        )
    if poor := poor_models(snapshot):
        question = snapshot.question
        resting = [n for n in Diagnostics.of(snapshot).names if question.expression(n).among(poor)]
        doubtful = listed(map(question.label, resting))
        html += paragraph(f"Do not rely on what is shown here for {doubtful}.", "warning")
    html += place("sensitivity")
    figures = {"sensitivity": plain(plot.sensitivity(snapshot))}
    if not (names := sliced_variables(snapshot)):
        return Section("causes", "What matters", html, figures)
    html += f'<h3 id="sliced" data-scripted>Slices through trial {snapshot.trial().id}</h3>'
    html += paragraph(
        "Each output as one variable changes and the others stay. The band reaches two standard "
        "deviations, a dashed line is a constraint's limit, and crosses mark forbidden designs. "
        "These follow the design that you choose above.",
        "note",
    )
    figures["slices"] = plain(plot.slices(snapshot))
    lines = {t.id: _changes(snapshot, t, names) for t in _worth_slicing(snapshot, len(names))}
    return Section("causes", "What matters", html + place("slices"), figures, {"slices": lines})


def poor_models(snapshot: Snapshot) -> list[str]:
    """Their outputs."""
    return [name for name, c in Diagnostics.of(snapshot).validations.items() if c.explained < _FAIR]


def likeliest_choices(snapshot: Snapshot) -> list[Trial]:
    """The compromise, the front by how many weightings choose a design, and the latest others."""
    front = snapshot.front
    if front:
        front = [
            front[row] for row in np.argsort(-shares(snapshot.front_records[1]), kind="stable")
        ]
    return list({t.id: t for t in (snapshot.trial(), *front, *snapshot.done[::-1])}.values())


def _verdict(check: Validation) -> str:
    if np.isnan(check.explained):
        return "constant so far"
    grade = "good" if check.explained >= _GOOD else "fair" if check.explained >= _FAIR else "poor"
    if left_out := int(check.outlier.sum()):
        return f"{grade.replace('good', 'fair')}, with {counted(left_out, 'outlier')} left out"
    return grade + (", too sure of itself" if check.covered < _OVERCONFIDENT else "")


def _warnings(snapshot: Snapshot) -> list[str]:
    from emo.models import caveats  # which loads SciPy and numba

    checks = Diagnostics.of(snapshot).validations
    warnings = [
        f"The model of {snapshot.question.label(name)} is poor: it explains "
        f"{max(checks[name].explained, 0):.0%} of the variance, so the search may have missed "
        "better designs. Run more trials, or look for noise or jumps in it."
        for name in poor_models(snapshot)
    ]
    warnings += [c for name in snapshot.question.outputs for c in caveats(snapshot.models, name)]
    warnings += filter(
        None, map(snapshot.models.noise_notice, snapshot.question.outputs[:MOST_OUTPUTS])
    )
    if snapshot.models.fewest < 2 * snapshot.question.space.domain.freedom + 4:
        warnings.append(
            "With so few results for so many variables, these checks flatter the models."
        )
    return warnings


def _worth_slicing(snapshot: Snapshot, variables: int) -> list[Trial]:
    """As many designs as there is room for."""
    diagnostics = Diagnostics.of(snapshot)
    panels = min(_MOST_PANELS, _MOST_WORK // diagnostics.samples**2)
    room = panels // (variables * min(len(diagnostics.sliced), MOST_OUTPUTS))
    return likeliest_choices(snapshot)[: max(room, 1)]


def _changes(snapshot: Snapshot, trial: Trial, names: list[str]) -> list[dict[str, Any]]:
    """What differs between designs: every trace's y, and the x of the design's own mark."""
    return [
        {axis: _short(line[axis]) for axis in ("xy" if len(line["x"]) == 1 else "y")}
        for line in slice_lines(snapshot, trial, names)
    ]


def _short(values: list[float | None]) -> list[float | None]:
    """With enough digits for the eye, however large their common part is."""
    finite = np.array([v for v in values if v is not None and np.isfinite(v)])
    span = np.ptp(finite) if len(finite) else 0.0
    digits = 17 if span == 0 else 4 + int(np.log10(max(np.abs(finite).max() / span, 1)))
    return [None if v is None or not np.isfinite(v) else float(f"{v:.{digits}g}") for v in values]
