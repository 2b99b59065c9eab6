"""The models as JSON data, which `_standalone` evaluates. docs/learning.md describes the form."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emo._checks import shown
from emo._types import Floats
from emo._version import __version__
from emo.errors import InputError
from emo.export._curves import curve_of, listed
from emo.formulas import Expression, Functional, apply
from emo.models import BaseSamples, Models, distribution_of
from emo.question import Question
from emo.space import Fidelity, SetAxis, Space
from emo.surrogates import Correlation, Expansion, GaussianProcess, OutputModel

FORMAT = 1

Only = Mapping[str, Sequence[Any]]  # the values to describe, of variables that have too many
_ALL: Only = {}


def described(models: Models, accuracy: Mapping[str, Any]) -> dict[str, Any]:
    """Of every quantity that is `portable`."""
    question, space = models.question, models.question.space
    names = portable(question)
    offset, scale = models.inputs.scaling()
    levels = [models.at_level(level) for level in range(len(space.levels))]
    points = SharedSamples()
    spreads = {
        name: [distribution_of(question.expression(name), each).describe() for each in levels]
        for name in names
    }
    sampled = (rule for rules in spreads.values() for rule in rules if rule["kind"] == "sampled")
    return {
        "format": FORMAT,
        "emo": __version__,
        "results": int((models.results.done & models.results.true).sum()),
        "variables": {name: variable_of(question, name) for name in space.variables},
        "parents_first": space.parents_first,
        "constraints": [
            [c.text, steps_of(apply("or", c.unless, c.condition.truth), space)]
            for c in space.constraints
            if not c.calls
        ],
        "quantities": {
            name: _caption(question, name)
            | ({"formula": question.formula_text(name)} if name in question.formulas else {})
            | {"accuracy": accuracy.get(name), "steps": steps_of(question.expression(name), space)}
            | {"spread": spreads[name]}
            for name in names
        },
        "inputs": {
            "zeros": int(len(offset) - space.domain.modelled.sum()),
            "offset": offset.tolist(),
            "scale": scale.tolist(),
        },
        "outputs": {
            name: [_model(name, each.of(name), points) for each in levels]
            for name in question.outputs
            if not models.through_curves(name)
        },
        **_curves(models),
        "points": points.rows,
        "draws": {
            str(k): normals_of(k) for k in sorted({len(rule["outputs"]) for rule in sampled})
        },
    }


def portable(question: Question) -> list[str]:
    """The quantities that the models can predict without calling a Python function."""
    return [name for name in question.predictable if not question.expression(name).calls]


def _curves(models: Models) -> dict[str, Any]:
    """Those that have results, with None for a level of fidelity that has none."""
    question, results, curves = models.question, models.results, {}
    for name, curve in question.curves.items():
        having = results.levels[~np.isnan(results.curves[name]).all(axis=1)]
        levels = range(len(question.space.levels))
        found = [curve_of(models.curve(name, i).model) if i in having else None for i in levels]
        curves[name] = _caption(question, name) | {
            "x": curve.x.tolist(),
            "log_x": curve.log_x,
            "levels": found,
        }
    functionals = {
        name: _functional(question.functionals[name], question.space)
        for name in question.predicted
        if models.through_curves(name)
    }
    return {"curves": curves, "functionals": functionals} if curves else {}


def _functional(functional: Functional, space: Space) -> dict[str, Any]:
    return {
        "kind": functional.kind,
        "steps": steps_of(functional.body, space),
        "positions": functional.positions.tolist(),
        "log": functional.log,
        "curves": functional.curves,
        "constants": {name: listed(values) for name, values in functional.constants.items()},
        "inner": {name: _functional(each, space) for name, each in functional.inner.items()},
    }


def _caption(question: Question, name: str) -> dict[str, Any]:
    return {"label": question.label(name), "unit": question.unit(name)}


def variable_of(question: Question, name: str, only: Only = _ALL) -> dict[str, Any]:
    """Its values, and the models' inputs for them."""
    space, variable = question.space, question.space.variables[name]
    axis = variable._axis()
    seen = axis.modelled() & (name in space.free)
    found = _caption(question, name)
    if name in space.conditions:
        found |= {
            "when": steps_of(space.conditions[name], space, only),
            "inactive": axis.idle()[0, seen].tolist(),
        }
    if isinstance(axis, SetAxis):
        members, inputs, size = axis.members()
        if name in only:
            used = {member for value in only[name] for member in value}
            rows = [row for row, member in enumerate(members) if member in used]
            members, inputs = [members[row] for row in rows], inputs[rows]
        return found | {
            "kind": "set",
            "size": size,
            "values": members,
            "inputs": inputs[:, : seen.sum()].tolist(),
        }
    if (line := axis.line) is not None:
        ends = [math.log(end) if line.log else end for end in (line.low, line.high)]
        found |= {"kind": "number", "range": [line.low, line.high], "log": line.log, "scale": ends}
        return found | ({"default": line.low} if axis.size == 1 else {})
    values = only.get(name) or variable._listed()
    found |= {"kind": "list", "values": values, "inputs": axis.encode(values)[:, seen].tolist()}
    if isinstance(variable, Fidelity):
        found["kind"] = "fidelity"
    return found | (
        {"default": values[-1]} if axis.size == 1 or found["kind"] == "fidelity" else {}
    )


def steps_of(expression: Expression, space: Space, only: Only = _ALL) -> list[list[Any]]:
    """A lookup lists a number for each of the variable's values, and last for being inactive."""
    places, steps = {step: i for i, step in enumerate(expression.steps)}, list[list[Any]]()
    for step in expression.steps:
        if step.operation == "lookup":
            values = (
                *(only.get(name := step.leaf.name) or space.variables[name]._listed()),
                math.nan,
            )
            steps.append(["lookup", step.leaf.name, [_number(step.leaf.number(v)) for v in values]])
        elif step.operation == "number":
            steps.append(["number", _number(step.leaf)])
        else:
            steps.append([step.operation, *([places[o] for o in step.operands] or [step.leaf])])
    return steps


def _number(value: float) -> float | str | None:
    """JSON has no infinity, but Python and JavaScript both read the word."""
    if math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if math.isnan(value) else float(value)


def _model(name: str, model: OutputModel, points: "SharedSamples") -> dict[str, Any]:
    if (binary := model.binary) is not None:
        latent = binary.classifier.latent
        test = {"no": binary.no, "yes": binary.yes, "variance": latent.sigma**2}
        return {
            "terms": [*map(term_of, latent.expansion())],
            "test": test | {"form": latent.variance_form().tolist()},
        }
    if (process := model.process) is None:
        raise InputError(
            f"The model of {shown(name)} is a regressor of your own, which is code. Open the study "
            "with the default surrogate to save its models."
        )
    return {
        "terms": [*map(term_of, process.expansion())],
        "warp": model.warp.description(),
        "variance": variance_of(model, points),
    }


def term_of(term: Expansion) -> dict[str, Any]:
    """One part of a model's mean."""
    found = kernel_of(term.correlation) | {
        "samples": term.samples.columns.tolist(),
        "weights": term.weights.tolist(),
        "trend": term.trend.tolist(),
    }
    if (polynomial := term.correlation.polynomial) is not None:
        found[polynomial.kind] = np.multiply(polynomial.amplitudes, term.effects).tolist()
    return found


def kernel_of(correlation: Correlation) -> dict[str, Any]:
    """Without its polynomial."""
    theta = correlation.theta
    found: dict[str, Any] = {"kernel": theta.kernel, "length_scales": theta.length_scale}
    if theta.axes is not None:
        found["axes"] = theta.axes
    if correlation.ratios is not None:
        found["ratios"] = correlation.ratios.tolist()
    return found


def variance_of(model: OutputModel, points: "SharedSamples") -> list[dict[str, Any]]:
    """The processes whose weighted deviations add up in squares. The first also has the mean."""
    assert model.calibrated is not None
    process, factor, discrepancy, weight = model.calibrated
    found = [process_of(process, points) | {"weight": factor}]
    if discrepancy is not None:
        found.append(process_of(discrepancy, points) | {"weight": weight, "terms": []})
    return found


def process_of(process: GaussianProcess, points: "SharedSamples") -> dict[str, Any]:
    """All that its posterior rests on."""
    parts, terms = process.conditioning(), process.expansion()
    polynomial = parts.correlation.polynomial
    return kernel_of(parts.correlation) | {
        "terms": [term_of(t) | {"samples": points.places(t.samples.rows)} for t in terms],
        "rest": parts.correlation.rest,
        "polynomial": polynomial and [polynomial.kind, polynomial.amplitudes.tolist()],
        "samples": points.places(parts.points),
        "noise": parts.noise.tolist(),
        "trends": parts.to_basis.T.tolist(),
        "scale": parts.scale,
        "variance": parts.variance,
        "offsetVariance": parts.offset_variance,
        "link": parts.link,
        "cheaper": parts.cheaper and process_of(parts.cheaper, points),
    }


class SharedSamples:
    """The models share most of their samples, so each is listed once and known by its place."""

    def __init__(self) -> None:
        self.rows: list[list[float]] = []
        self._places: dict[bytes, int] = {}

    def places(self, X: Floats) -> list[int]:
        for x in X:
            if self._places.setdefault(x.tobytes(), len(self.rows)) == len(self.rows):
                self.rows.append(x.tolist())
        return [self._places[x.tobytes()] for x in X]


def normals_of(count: int) -> list[list[float]]:
    """Those with which a prediction samples a formula of so many outputs."""
    return [z.tolist() for z in BaseSamples([*map(str, range(count))]).normals.values()]
