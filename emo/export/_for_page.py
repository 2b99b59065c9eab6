"""The models as JSON data for the report's page, which `report/assets/models.js` evaluates.

The page factorises each correlation matrix for itself, since the factors would take megabytes.
Things that have names come in lists, because JavaScript puts keys that look like numbers first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emo.export._description import (
    Only,
    SharedSamples,
    normals_of,
    process_of,
    steps_of,
    variable_of,
    variance_of,
)
from emo.formulas import Expression, any_of
from emo.models import Models, distribution_of
from emo.space import Catalogue, Params, SetAxis
from emo.surrogates import OutputModel

_MOST_ROWS = 500  # of a catalogue; a larger one keeps the rows of the given designs
_MOST_NEIGHBOURS = 2_000  # trials, among which the page looks for the nearest
_USUAL_GAP, _LEAST_GAP = 0.9, 0.15  # a quantile of the results' distances, and a floor for it


def for_page(
    models: Models,
    names: Sequence[str],
    conditions: Sequence[tuple[Expression, Expression]],
    designs: Sequence[Params],
) -> dict[str, Any] | None:
    """At the last level of fidelity; None if a model is a curve's, or is code as a regressor is.

    `conditions` are truths with their margins. `designs` are those that the page may start from.
    """
    question, space = models.question, models.question.space
    if any(map(models.through_curves, question.predicted)):
        return None
    if not all(model.binary or model.process for model in map(models.of, question.outputs)):
        return None
    only, points, (offset, scale) = (
        _only(models, designs),
        SharedSamples(),
        models.inputs.scaling(),
    )
    rules = [distribution_of(question.expression(name), models).describe() for name in names]
    uncertain = [truth.among(question.outputs) for truth, _ in conditions]
    counts = {len(rule["outputs"]) for rule in rules if rule["kind"] == "sampled"}
    found = {
        "variables": [
            variable_of(question, name, only) | {"name": name, "step": variable._axis().step}
            for name, variable in space.variables.items()
        ],
        "parentsFirst": space.parents_first,
        "inputs": {"offset": offset.tolist(), "scale": scale.tolist()},
        "outputs": [{"name": n} | _output(models.of(n), points) for n in question.outputs],
        "quantities": [
            {
                "name": name,
                "steps": steps_of(question.expression(name), space, only),
                "spread": rule,
            }
            for name, rule in zip(names, rules, strict=True)
        ],
        "conditions": [
            {"truth": steps_of(t, space, only), "margin": steps_of(m, space, only), "outputs": o}
            for (t, m), o in zip(conditions, uncertain, strict=True)
        ],
        "equalities": [
            {
                "truth": steps_of(any_of(c.unless, c.condition.truth), space, only),
                "miss": steps_of(miss, space, only),
                "names": miss.names,
                "text": c.text,
            }
            for c in space.constraints
            for miss in c.condition.equalities
            if not c.calls
        ],
        "draws": {k: normals_of(k) for k in counts | {*map(len, uncertain)} - {0}},
    }
    return found | _neighbours(models, points) | {"points": points.rows}


def _only(models: Models, designs: Sequence[Params]) -> Only:
    question, only = models.question, {}
    for name, variable in question.space.variables.items():
        used = dict.fromkeys(params[name] for params in designs if name in params)
        if isinstance(variable, Catalogue) and len(rows := variable._listed()) > _MOST_ROWS:
            found = {row for label in used if (row := variable._rows.find(label)) is not None}
            only[name] = [rows[row] for row in sorted(found or {0})]
        elif isinstance(variable._axis(), SetAxis):
            only[name] = list(used)
    return only


def _output(model: OutputModel, points: SharedSamples) -> dict[str, Any]:
    if (test := model.binary) is not None:
        return {
            "test": [test.no, test.yes],
            "variance": [process_of(test.classifier.latent, points) | {"weight": 1.0}],
        }
    return {"warp": model.warp.description(), "variance": variance_of(model, points)}


def _neighbours(models: Models, points: SharedSamples) -> dict[str, Any]:
    """The trials, and the distance from all results past which their checks say little."""
    from scipy.spatial import KDTree

    results, X = models.results, models.inputs.results
    rows = np.flatnonzero(results.true)[-_MOST_NEIGHBOURS:]
    distinct = np.unique(X[rows[results.done[rows]]], axis=0)
    gaps = KDTree(distinct).query(distinct, 2)[0][:, 1] if len(distinct) > 1 else [0.0]
    trials = zip(rows.tolist(), points.places(X[rows]), strict=True)
    return {
        "trials": [[results.records[r].id, place, bool(results.done[r])] for r, place in trials],
        "usualGap": max(float(np.quantile(gaps, _USUAL_GAP)), _LEAST_GAP),
    }
