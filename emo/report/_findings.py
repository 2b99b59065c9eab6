"""The sections that rest on the models: whether to trust them, and what matters."""

from typing import Any

import numpy as np

from emo import plot
from emo._checks import listed
from emo.pareto._choosing import shares
from emo.plot._columns import MOST_OUTPUTS
from emo.plot._slices import slice_lines, sliced_variables
from emo.report._parts import Section, paragraph, place, plain, wide
from emo.study._insight import Validation
from emo.study._moment import Moment
from emo.study._summary import html_table
from emo.study._trial import Trial

_LEAST_RESULTS = 4
_GOOD, _FAIR = 0.9, 0.7  # Q²
_OVERCONFIDENT = 0.8  # of the results within two deviations, where 0.95 is right
# Of slices, for all designs together: these bound the file's size, and the time.
_MOST_PANELS, _MOST_WORK = 2_400, 500_000_000  # the work of a panel is the samples squared
_TRUST = "Can the models be trusted?"


def trust(moment: Moment) -> Section | None:
    """Each output's leave-one-out check, with a warning for a poor model."""
    if not moment.done:
        return None
    if len(moment.done) < _LEAST_RESULTS:
        wait = f"It takes {_LEAST_RESULTS} results to check the models and to see what matters."
        return Section("trust", _TRUST, paragraph(wait, "warning"))
    checks = moment.insight.validations
    rows = [
        [
            name,
            "" if np.isnan(c.explained) else f"{c.explained:.3f}",
            f"{c.covered:.0%}",
            _verdict(c),
        ]
        for name, c in checks.items()
    ]
    html = "".join(paragraph(warning, "warning") for warning in _warnings(moment))
    html += paragraph(
        "Each result is predicted from the others. Q² is the share of the variance that these "
        "predictions explain, and about 95% of the results should lie within the bars. The "
        "values of the trials above come from the simulator, and do not depend on the models.",
        "note",
    )
    html += wide(html_table(["output", "Q²", "within the bars", "model"], rows))
    if (used := max(len(check.actual) for check in checks.values())) < len(moment.done):
        html += paragraph(f"The models use {used:,} of the {len(moment.done):,} results.", "note")
    if len(checks) > MOST_OUTPUTS:
        html += paragraph(f"The figures show the first {MOST_OUTPUTS} outputs.", "note")
    figures = {"validation": plain(plot.validation(moment))}
    return Section("trust", _TRUST, html + place("validation"), figures)


def causes(moment: Moment) -> Section | None:
    """The Sobol indices, and slices through the chosen design."""
    if len(moment.done) < _LEAST_RESULTS:
        return None
    html = paragraph(
        "The share of each output's variance that is due to each variable (Sobol indices), by the "
        "models and over the variables' whole ranges.",
        "note",
    )
    if poor := _poor(moment):
        html += paragraph(f"Do not rely on what is shown here for {listed(poor)}.", "warning")
    html += place("sensitivity")
    figures = {"sensitivity": plain(plot.sensitivity(moment))}
    if not (names := sliced_variables(moment)):
        return Section("causes", "What matters", html, figures)
    html += f'<h3 id="sliced">Slices through trial {moment.trial(None).id}</h3>'
    html += paragraph(
        "Each output as one variable changes and the others stay. The band reaches two standard "
        "deviations. These follow the design that you choose above.",
        "note",
    )
    figures["slices"] = plain(plot.slices(moment))
    lines = {t.id: _changes(moment, t, names) for t in _worth_slicing(moment, len(names))}
    return Section("causes", "What matters", html + place("slices"), figures, {"slices": lines})


def _verdict(check: Validation) -> str:
    if np.isnan(check.explained):
        return "constant so far"
    grade = "good" if check.explained >= _GOOD else "fair" if check.explained >= _FAIR else "poor"
    return grade + (", too sure of itself" if check.covered < _OVERCONFIDENT else "")


def _poor(moment: Moment) -> list[str]:
    return [name for name, c in moment.insight.validations.items() if c.explained < _FAIR]


def _warnings(moment: Moment) -> list[str]:
    warnings = [
        f"The model of {name} is poor: it explains "
        f"{max(moment.insight.validations[name].explained, 0):.0%} of the variance, so the "
        "search may have missed better designs. Run more trials, or look for noise or jumps in it."
        for name in _poor(moment)
    ]
    if len(moment.done) < 2 * moment.definition.space.domain.freedom + 4:
        warnings.append(
            "With so few results for so many variables, these checks flatter the models."
        )
    return warnings


def _worth_slicing(moment: Moment, variables: int) -> list[Trial]:
    """As many designs as there is room for: first those that most weightings choose."""
    panels = min(_MOST_PANELS, _MOST_WORK // moment.insight.samples**2)
    room = max(panels // (variables * min(len(moment.insight.names), MOST_OUTPUTS)), 1)
    front = moment.front
    if len(front) > room:
        order = np.argsort(-shares(moment.analysis.front_values()[1]), kind="stable")
        front = [front[row] for row in order]
    ranked = {trial.id: trial for trial in (moment.trial(None), *front, *moment.done[::-1])}
    return list(ranked.values())[:room]


def _changes(moment: Moment, trial: Trial, names: list[str]) -> dict[str, Any]:
    """What differs between designs: every trace's y, and where the design itself lies."""
    lines = slice_lines(moment, trial, names)
    return {"y": [_short(line["y"]) for line in lines], "own": [line["x"] for line in lines[2::3]]}


def _short(values: list[float | None]) -> list[float | None]:
    """With enough digits for the eye, however large their common part is."""
    finite = np.array([v for v in values if v is not None and np.isfinite(v)])
    span = np.ptp(finite) if len(finite) else 0.0
    digits = 17 if span == 0 else 4 + int(np.log10(max(np.abs(finite).max() / span, 1)))
    return [None if v is None or not np.isfinite(v) else float(f"{v:.{digits}g}") for v in values]
