"""Small studies in which every two features meet. A new feature joins `FEATURES`."""

import itertools
import math
import re
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest

import emo

pytestmark = pytest.mark.slow

FEATURES = {
    "variable": ["real", "integer", "choice", "catalogue", "conditional", "mixture", "measured"],
    "constraint": ["none", "on variables", "on an output", "logic", "pass or fail"],
    "formula": ["none", "sum", "ratio", "partly undefined", "function"],
    "curve": ["none", "mask", "misfit"],
    "noise": ["none", "estimated", "told"],
    "levels": ["one", "two", "a cheap one lacks an output"],
    "tolerance": ["none", "given", "robust"],
    "random": ["none", "a load", "a load and a quantile"],
    "stages": ["one", "cases", "two, with stopping"],
    "goal": ["one", "front", "target", "learn"],
    "trouble": ["none", "failures", "partial results", "outlier", "huge values"],
    "batch": [1, 3, "shared"],
    "change": ["none", "narrowed", "new variable", "new constraint"],
}
PARTS = pd.DataFrame({"name": [*"pqrs"], "size": [1, 2, 4, 5]})
X = np.linspace(0, 1, 21)
REFUSED = [{"tolerance": "robust", "goal": "learn"}]
SAID = ("The question has", "This front comes", "The model of", "Some results of", "The results of")
SAID += ("Some runs failed or gave no whole result",)


def wave(x, a, b):
    return 1 + b + np.exp(-(((x - 0.3 - a / 2) / 0.2) ** 2))


def pairs_of(study):
    return {*itertools.combinations(study.items(), 2)}


def is_refused(features):
    return any(pair.items() <= features.items() for pair in REFUSED)


def covering_array():
    """Greedily, from random studies."""
    rng, pool = np.random.default_rng(0), []
    while len(pool) < 3000:
        study = {name: kinds[rng.integers(len(kinds))] for name, kinds in FEATURES.items()}
        pool += [] if is_refused(study) else [(study, pairs_of(study))]
    left, chosen = set().union(*(pairs for _, pairs in pool)), []
    while left:
        study, pairs = max(pool, key=lambda each: len(each[1] & left))
        chosen.append(study)
        left -= pairs
    return chosen


STUDIES = covering_array()


def question(
    variable, constraint, formula, noise, levels, tolerance, goal, curve, random, stages, **_
):
    variables = {"a": emo.Real(0, 1, tolerance=0.02 * (tolerance != "none"))}
    variables |= {
        "real": {"b": emo.Real(0.1, 1, log=True)},
        "integer": {"b": emo.Integer(0, 4)},
        "choice": {"b": emo.Choice([0, 0.5, 1], ordered=False)},
        "catalogue": {"b": (0, 1), "part": emo.Catalogue(PARTS)},
        "conditional": {"kind": emo.Choice(["p", "q"]), "b": emo.Real(0, 1, when="kind == 'p'")},
        "measured": {"b": emo.Real(0, 1, measured=True)},
        "mixture": {"b": (0, 1), "rest": (0, 1)},
    }[variable]
    if random != "none":
        variables["load"] = emo.Random("lognormal", mean=1, cov=0.05)
    if levels != "one":
        variables["mesh"] = emo.Fidelity(["coarse", "fine"], [1, 4])
    constraints = ["a + b + rest == 1"] * (variable == "mixture") + {
        "none": [],
        "on variables": ["a * a <= 0.8"],
        "on an output": ["g <= 0.7"],
        "logic": ["a == 0 or a >= 0.1", "a <= 0.3 or g <= 0.7"],
        "pass or fail": ["ok >= 1"],
    }[constraint]
    text = {"sum": "u + 2 * v", "ratio": "u / v", "partly undefined": "u * sqrt(a - 0.05)"}
    text["function"] = "u + square"
    first = "f" if formula in text else "u"
    formulas, curves = {"f": text[formula]} if formula in text else {}, {}
    if formula == "function":
        formulas = {"square": lambda p: p["a"] ** 2} | formulas
    if curve != "none":
        data = {"wanted": emo.Data(X[2:], wave(X[2:], 0.4, 0.3), error=0.05)}
        curves = {"outputs": {"wave": emo.Curve(X)}, "data": data}
        part = {"mask": "max(wave[0.5:])", "misfit": "misfit(wave, wanted) / 100"}[curve]
        formulas, first = formulas | {"h": f"{first} + {part}"}, "h"
        constraints += ["wave[0.2:] <= wanted + 1.5"] * (curve == "mask")
    if stages == "cases":
        curves["outputs"] = curves.get("outputs", {}) | {"g": emo.Output(cases=["hot", "cold"])}
        constraints += ["g <= 2"] * (not any("g" in each for each in constraints))
    least = emo.Risk(0.9) if "quantile" in random else "min"
    objectives = {
        "one": {first: least},
        "front": {first: least, "v": "max"},
        "target": {first: emo.Target(1.2), "v": least},
        "learn": {first: "learn", "v": "learn"},
    }[goal]
    return curves | {
        "variables": variables,
        "objectives": objectives,
        "constraints": constraints,
        "formulas": formulas,
        "strategy": emo.EMO(
            noisy=noise == "estimated", robust=tolerance == "robust", effort="quick"
        ),
    }


def changed(asked, change):
    if change == "narrowed":
        a = emo.Real(0, 0.7, tolerance=asked["variables"]["a"].tolerance)
        return asked | {"variables": asked["variables"] | {"a": a}}
    if change == "new variable":
        return asked | {"variables": asked["variables"] | {"c": (0, 1)}, "so_far": {"c": 0.5}}
    return asked | {"constraints": asked["constraints"] + ["v >= 1.1"] * (change != "none")}


def advance(study, count, rng, fixed, variable, noise, levels, trouble, batch, curve, stages, **_):
    size, shared = (2, ["a"]) if batch == "shared" else (batch, [])
    batches = (study.ask(size, fixed=fixed, shared=shared) for _ in range(max(count // size, 1)))
    for trial in itertools.chain.from_iterable(batches):
        p = trial.params | ({"b": rng.random()} if variable == "measured" else {})
        a, b = p["a"], p.get("b", 0.5) / 2 + p.get("c", 0.5) / 9 + (p.get("mesh") == "coarse") / 9
        values = {"u": 1 + (a - 0.4) ** 2 + b, "v": 1.5 + math.sin(3 * a) - b / 2, "g": a * (1 + b)}
        values = {n: y * p.get("load", 1) for n, y in values.items()}
        values = {n: y + 0.02 * rng.normal() * (noise != "none") for n, y in values.items()}
        values |= {"b": p["b"]} if variable == "measured" else {}
        values["ok"] = float(a + b < 1.2)
        if trouble == "huge values":
            values["u"] *= 1e300
        if trouble == "outlier" and trial.id == 7:
            values["u"] = values["g"] = 1e12
        if curve != "none":
            x = np.linspace(0, 0.6 if trouble == "partial results" and trial.id % 4 == 3 else 1, 41)
            y = wave(x, a, b) + 0.02 * rng.normal(size=41) * (noise != "none")
            values["wave"] = x, y * (1e12 if values["g"] == 1e12 else 1)
        lacks = levels.endswith("an output") and p["mesh"] == "coarse"
        if lacks or (trouble == "partial results" and trial.id % 4 == 1):
            values["v"] = None
        if stages == "cases":
            values["g"] = {"hot": values["g"], "cold": values["g"] / 2}
        if is_staged := stages.startswith("two"):
            study.tell(trial, {n: values.pop(n) for n in ("g", "ok")}, final=False)
        if is_staged and study.should_stop(trial):
            study.stop(trial)
        elif trouble == "failures" and trial.id % 4 == 2:
            study.fail(trial, "diverged")
        else:
            errors = {"u": abs(values["u"]) / 50} if noise == "told" and trial.id % 3 else None
            study.tell(trial, values, errors=errors)


def test_every_two_features_meet():
    met = set().union(*map(pairs_of, STUDIES))
    for names in itertools.combinations(FEATURES, 2):
        for kinds in itertools.product(*map(FEATURES.get, names)):
            pair = tuple(zip(names, kinds, strict=True))
            assert pair in met or is_refused(dict(pair))


@pytest.mark.parametrize("features", STUDIES, ids=lambda each: "-".join(map(str, each.values())))
def test_a_study_runs_reopens_predicts_reports_and_exports(features, tmp_path):
    path, rng, asked = tmp_path / "a.emo", np.random.default_rng(0), question(**features)
    with warnings.catch_warnings(record=True, action="always") as said:
        warnings.simplefilter("ignore", ResourceWarning)  # of any earlier test's garbage
        start = emo.Study(**asked | {"strategy": emo.SpaceFilling()}, path=path)
        for mesh in ("fine", "coarse")[: 1 + (features["levels"] != "one")]:
            advance(
                start, 9, rng, {"mesh": mesh} if "mesh" in asked["variables"] else None, **features
            )
        for each in (asked, changed(asked, features["change"])):
            advance(emo.Study(**each, path=path), 2, rng, None, **features)
        has_code = features["formula"] == "function"  # which no stored study loads
        study = emo.Study(**each, path=path) if has_code else emo.Study.open(path)
        point = next(t.params for t in study.trials[::-1] if t.params["a"] > 0.05 and not t.reason)
        prediction = study.predict(point)
        assert np.isfinite(prediction).all()
        assert (prediction.std >= 0).all()
        saved = runpy.run_path(study.surrogate().save(tmp_path / "model.py"))
        names = [name for name in prediction.names if name in saved["predict"](point)]
        assert {*prediction.names} - {*names} == {*prediction.names} & (
            {"f", "h"} if has_code else set()  # a saved model leaves out what rests on a function
        )
        prediction = study.predict(point, names=names or ["u"])
        for part, wanted in zip(("predict", "deviation"), prediction, strict=True):
            found = np.array([saved[part](point)[name] for name in prediction.names])
            assert (
                np.abs(found - wanted) <= 1e-3 * np.abs(prediction.mean) + 0.05 * prediction.std
            ).all()
        if features["curve"] != "none":
            mean, std = study.predict(point, names=["wave"])
            assert saved["predict"](point)["wave"] == pytest.approx(mean[0], rel=1e-4)
            assert saved["deviation"](point)["wave"] == pytest.approx(std[0], rel=0.05, abs=1e-3)
        if features["tolerance"] != "none" or features["random"] != "none":
            found = study.scatter(point)
            assert np.isfinite([*found.mean.values(), *found.std.values(), found.chance]).all()
        assert all(trial.feasible for trial in study.front())
        page = emo.report.write(study, tmp_path / "report.html").read_text()
    text = page[page.index("<main>") : page.index("</main>")]
    assert not re.findall(r".{0,80}(?<!gives )\b(?:nan|inf)\b", text, re.IGNORECASE)
    assert [str(each.message) for each in said if not str(each.message).startswith(SAID)] == []
