"""The sections that ask the models about a design: what-if sliders, and the expected front."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from emo._checks import listed
from emo.analysis import Expected, Margins, expected_front
from emo.errors import InputError
from emo.pareto import hypervolume
from emo.question import is_measured
from emo.report._designs import Designs, values_of
from emo.report._findings import LEAST_RESULTS, poor_models
from emo.report._parts import Context, Section, paragraph
from emo.study import Snapshot, value_of
from emo.tables import counted

_MOST_MEASURED = 5  # objectives, past which a hypervolume is slow or an estimate
_SLIDERS = """<div class="whatif" id="probe" data-scripted>
<div><h3 id="origin"></h3><div id="knobs"></div><p id="held" class="hint" role="status"></p>
<div class="tools" id="probe-actions"></div></div>
<div><div id="cautions" role="status"></div><div id="forecast" class="wide"></div></div></div>"""


def what_if(snapshot: Snapshot, context: Context) -> Section | None:
    """Its data also hold the expected front, and a baseline that has to be predicted."""
    from emo.export import for_page  # which loads SciPy and numba

    if not snapshot.done or snapshot.models.fewest < LEAST_RESULTS:
        return None
    question, designs, data = snapshot.question, Designs.of(snapshot), dict[str, Any]()
    starts = [trial.params for trial in snapshot.done]
    if not question.learns and len((expected := expected_front(snapshot)).y):
        starts += expected.designs
        data["expected"] = {
            "values": [values_of(snapshot, params) for params in expected.designs],
            "y": expected.y.tolist(),
            "std": np.nan_to_num(expected.std).tolist(),
            "note": _promise(snapshot, expected),
        }
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # the page says it
        if isinstance(baseline := snapshot.baseline_design(), dict):
            data["predictedBaseline"] = designs.predicted(baseline)

    names = [name for name in question.predictable if name not in question.space.variables]
    names = [name for name in names if not question.expression(name).calls]
    requirements = [each for each in Margins.of(snapshot).requirements if not each.truth.calls]
    models = for_page(snapshot.models, names, [(r.truth, r.margin) for r in requirements], starts)
    if models is None:
        which = (
            "of curves are too large for a page"
            if question.curves
            else "of this study are code, which a page cannot run"
        )
        note = f"The models {which}. Use emo predict."
        return Section("whatif", "What if", paragraph(note, "note"), data=data)
    poor = poor_models(snapshot)
    for name, quantity in zip(names, models["quantities"], strict=True):
        told = [value for trial in snapshot.done if is_measured(value := value_of(trial, name))]
        quantity |= {
            "title": question.title(name),
            "digits": designs.digits(name),
            "range": np.quantile(told or [0], [0.02, 0.98]).tolist(),
            "isPoor": bool(question.expression(name).among(poor)),
        }
    for each, condition in zip(requirements, models["conditions"], strict=True):
        condition |= {"text": each.text, "unit": each.unit}
    start = {"id": snapshot.trial().id, "values": values_of(snapshot, snapshot.trial())}
    html = paragraph(
        "Move a design to see what the models predict from "
        f"{counted(len(snapshot.done), 'result')}. A bar spans the results so far, and its band "
        "reaches two standard deviations.",
        "note",
    )
    if question.random:
        html += paragraph(
            "These are single runs, at the values that you give the random inputs. Reliability has "
            "a design's chance of failure.",
            "warning",
        )
    if question.calls:
        html += paragraph(
            f"The page cannot run the Python function of {listed(question.calls)}. So what rests "
            "on it is left out here, and a design that it rules out is not marked.",
            "warning",
        )
    return Section(
        "whatif", "What if", html + _SLIDERS, data=data | {"models": models | {"start": start}}
    )


def _promise(snapshot: Snapshot, expected: Expected) -> str:
    """What the expected front is, and how much more it holds."""
    question, note = snapshot.question, "The green circles are the front that the models expect."
    if len(question.objectives) == 1:
        value = Designs.of(snapshot).text(question.objectives[0], expected.y[0, 0].item())
        note = f"The green circle is the best value that the models expect, {value}."
    elif len(question.objectives) <= _MOST_MEASURED and snapshot.model_options.chance is None:
        both = np.vstack([snapshot.front_records[1], expected.y * question.signs])
        if (now := snapshot.hypervolume()) > 0:
            gain = hypervolume(both, snapshot.corner()) / now - 1
            share = f"{gain:.1%}" if gain >= 1e-3 else "under 0.1%"
            note += f" It would add {share} to the hypervolume."
    if question.tolerances:
        note += " It is of exact designs, without their tolerances."
    if poor := poor_models(snapshot):
        note += f" Do not rely on it: the model of {listed(map(question.label, poor))} is poor."
    return note
