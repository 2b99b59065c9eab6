"""Models of a simulator, written by emo. This file needs only NumPy.

    predict({"name": value, ...})     each quantity's value, by name
    predict([{...}, {...}])           the same as arrays
    deviation(...)                    the standard deviations of these predictions, likewise

MODEL holds the variables and quantities with their units, ranges and measured accuracy. A value
outside its range gives a warning. Leave out a variable that is inactive. A curve is an array of its
values at MODEL["curves"][name]["x"].
"""

import json
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from emo.formulas import REDUCTIONS, interpolate

MODEL: dict[str, Any] = json.loads("{}")

_KERNELS: dict[str, Any] = {}
_OPERATIONS: dict[str, Any] = {}
_FACTORISED: dict[int, Any] = {}  # each process, from its first use


def predict(params: Any, model: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """At one point, or at each of a list or a data frame. `model` may come from a JSON file."""
    return _each(_medians, params, MODEL if model is None else model)


def deviation(params: Any, model: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """As `predict`. What is not normal gives half its central 68%."""
    model = MODEL if model is None else model
    if "points" not in model:
        raise ValueError("This model was saved without deviations. Save it again.")
    return _each(_deviations, params, model)


def _each(at: Callable[..., Any], params: Any, model: Mapping[str, Any]) -> dict[str, Any]:
    if hasattr(params, "columns"):
        params = params.to_dict("records")
    found = []
    with np.errstate(all="ignore"):
        for point in [params] if hasattr(params, "items") else params:
            values = at(*_read(dict(point.items()), model), model)
            found.append({n: np.where(np.isfinite(v), v, np.nan) for n, v in values.items()})
    if hasattr(params, "items"):
        return {name: v if v.ndim else float(v) for name, v in found[0].items()}
    names = [*model["quantities"], *model.get("curves", {})]
    return {name: np.array([each[name] for each in found]) for name in names}


def _medians(values: dict[str, Any], x: Any, level: int, model: Mapping[str, Any]) -> Any:
    values = values | {name: _output(each[level], x) for name, each in model["outputs"].items()}
    curves = {name: _CurveAt(each, level, x) for name, each in model.get("curves", {}).items()}
    for name, functional in model.get("functionals", {}).items():
        values[name] = _functional(functional, lambda n, at: curves[n].mean(at))
    quantities = model["quantities"].items()
    found = {name: _evaluated(q["steps"], values, model["variables"]) for name, q in quantities}
    return found | {name: curve.mean(curve.x) for name, curve in curves.items()}


def _deviations(values: dict[str, Any], x: Any, level: int, model: Mapping[str, Any]) -> Any:
    outputs = {
        n: _quantiles(each[level], x, model["points"]) for n, each in model["outputs"].items()
    }
    curves = {name: _CurveAt(each, level, x) for name, each in model.get("curves", {}).items()}
    found = {name: curve.std() for name, curve in curves.items()}
    for name, functional in (functionals := model.get("functionals", {})).items():
        y = _functional(functional, lambda n, at: curves[n].mean_and_draws(at))
        outputs[name] = lambda z, y=y: np.append(y[0], np.resize(y[1:], len(z) - 1))  # type: ignore[misc]
    for name, quantity in model["quantities"].items():
        kind, names = (quantity["spread"][level][key] for key in ("kind", "outputs"))
        # For each output, the deviations from its median at which the formula is evaluated.
        steps = {"one": [[-1, 1]], "linear": 1e3 * np.eye(len(names))}
        Z = np.array(steps[kind] if kind in steps else model["draws"][str(len(names))])
        moved = {n: outputs[n](np.append(0, z)) for n, z in zip(names, Z, strict=True)}
        y = np.atleast_1d(_evaluated(quantity["steps"], values | moved, model["variables"]))
        median, y = y[0], y[1:]
        if functionals.keys() & set(names):  # whose draws may all lie to one side
            y = np.sort(np.abs(y - median)[np.isfinite(y)])
            found[name] = y[int(0.6827 * len(y))] if len(y) else np.nan
            continue
        if kind == "sampled" and len(y := np.sort(y[np.isfinite(y)])):
            y = y[(len(y) * np.array([0.158655, 0.841345])).astype(int)]
        spread = np.hypot.reduce((y - median) / 1e3, initial=0.0)
        found[name] = (np.ptp(y) / 2 if kind != "linear" and len(y) else spread) + 0 * median
    return found


def _read(params: dict[str, Any], model: Mapping[str, Any]) -> tuple[dict[str, Any], Any, int]:
    """The variables as formulas take them, the models' inputs, and the level of fidelity."""
    variables = model["variables"]
    if unknown := [name for name in params if name not in variables]:
        raise ValueError(f"{unknown[0]!r} is no variable. They are {list(variables)}.")
    values: dict[str, Any] = {}  # a number, or for a listed variable its place in the list
    columns, level = {}, -1
    for name in model["parents_first"]:
        variable = variables[name]
        if "when" in variable and _evaluated(variable["when"], values, variables) != 1:
            values[name], columns[name] = None, variable["inactive"]
            continue
        if name not in params and "default" not in variable:
            raise ValueError(f"The point lacks {name!r}.")
        given = params.get(name, variable.get("default"))
        values[name], columns[name] = _encoded(name, given, variable)
        level = values[name] if variable["kind"] == "fidelity" else level
    for text, steps in model["constraints"]:
        if _evaluated(steps, values, variables) != 1:
            warnings.warn(f"The point breaks {text!r}, so the models extrapolate.", stacklevel=4)
    inputs = model["inputs"]
    x = np.concatenate([*(columns[name] for name in variables), np.zeros(inputs["zeros"])])
    return values, (x - inputs["offset"]) / inputs["scale"], level


def _encoded(name: str, value: Any, variable: Mapping[str, Any]) -> tuple[Any, Any]:
    """The value as formulas take it, and the variable's inputs."""
    if variable["kind"] == "number":
        number, (low, high) = np.float64(value), variable["range"]
        if not np.isfinite(number) or (variable["log"] and number <= 0):
            raise ValueError(f"{name!r} cannot be {value!r}.")
        if not low <= number <= high:
            message = f"{name!r} = {value} lies outside {low} to {high}, so the models extrapolate."
            warnings.warn(message, stacklevel=5)
        scale = np.log if variable["log"] else np.float64
        start, end = variable["scale"]
        return number, [(scale(number) - start) / (end - start)] if start != end else []
    if variable["kind"] == "set":
        if len(set(value)) != variable["size"] or not set(value) <= set(variable["values"]):
            raise ValueError(f"{name!r} takes {variable['size']} different members; got {value!r}.")
        rows = [variable["inputs"][i] for i in sorted(map(variable["values"].index, value))]
        return None, np.minimum(sum(np.array(rows)), 1.0)
    plain = json.loads(json.dumps(value, default=lambda item: item.tolist()))
    if plain not in variable["values"]:
        raise ValueError(f"{name!r} has no value {value!r}.")
    return (place := variable["values"].index(plain)), variable["inputs"][place]


def _evaluated(
    steps: list[list[Any]], values: Mapping[str, Any], variables: Mapping[str, Any]
) -> Any:
    """Each step is a leaf, or an operation on earlier steps."""
    results: list[Any] = []
    for operation, *rest in steps:
        if operation in ("name", "lookup"):
            found = values[rest[0]]
            if operation == "lookup":
                found = rest[1][-1 if found is None else found]
            elif found is not None and "values" in variables.get(rest[0], {}):
                found = variables[rest[0]]["values"][found]
            results.append(np.float64(np.nan if found is None else found))
        elif operation == "number":
            results.append(np.float64(np.nan if rest[0] is None else rest[0]))
        else:
            results.append(_OPERATIONS[operation](*(results[i] for i in rest)))
    return results[-1]


def _output(model: Mapping[str, Any], x: Any) -> Any:
    total = sum(_term(term, x) for term in model["terms"])
    if "test" in model:  # a pass or a fail: the chance of passing, between the two values
        return _test(model["test"], model["terms"][0], total, x)
    return _unwarped(model.get("warp"), total)


def _quantiles(model: Mapping[str, Any], x: Any, points: Any) -> Callable[[Any], Any]:
    """An output's values so many deviations from its median."""
    if test := model.get("test"):
        mean, step = _output(model, x), test["yes"] - test["no"]
        chance = (mean - test["no"]) / step
        return lambda z: mean + z * abs(step) * (chance * (1 - chance) + 1e-12) ** 0.5
    mean, std = sum(_term(term, x) for term in model["terms"]), 0.0
    for data in model["variance"]:
        if id(data) not in _FACTORISED:
            _FACTORISED[id(data)] = _Process(data, np.array(points))
        std = np.hypot(std, data["weight"] * _FACTORISED[id(data)].std(x))
    return lambda z: _unwarped(model["warp"], mean + z * std)


def _unwarped(warp: Mapping[str, Any] | None, value: Any) -> Any:
    if not warp:
        return value
    side, power = warp["side"], warp["power"]
    bent = np.clip(side * value, 0, warp["top"])
    inside = np.expm1(np.log1p(np.maximum(power * bent, 1e-16 - 1)) / power if power else bent)
    beyond = (side * value - bent) / (1 + inside) ** (power - 1)
    return side * (warp["end"] + warp["gap"] * (inside + beyond))


def _functional(functional: Mapping[str, Any], curves: Callable[[str, Any], Any]) -> Any:
    """A number that is taken from curves, given their values at any positions."""
    x = np.array(functional["positions"])
    values = {name: np.array(each, dtype=float) for name, each in functional["constants"].items()}
    values |= {name: curves(name, x) for name in functional["curves"]}
    for name, inner in functional["inner"].items():
        values[name] = np.expand_dims(_functional(inner, curves), -1)
    y = _evaluated(functional["steps"], values, {})
    return REDUCTIONS[functional["kind"]](y, x, functional["log"])


class _CurveAt:
    """A curve at one point: Kriging of a basis's coefficients, perhaps of registered curves."""

    def __init__(self, curve: Mapping[str, Any], level: int, x: Any) -> None:
        self.x, self._log, data = np.array(curve["x"]), curve["log_x"], curve["levels"][level]
        self._data = data
        if data is None:  # no result of this level holds it
            return
        if id(data) not in _FACTORISED:
            arrays = {
                key: np.array(v, dtype=float) for key, v in data.items() if isinstance(v, list)
            }
            _FACTORISED[id(data)] = data | arrays, data  # which keeps the id its own
        self._data = data = _FACTORISED[id(data)][0]
        t, samples = _inputs(data, x) - 0.5, _inputs(data, data["points"]) - 0.5
        squares = np.sum(((samples - t) / data["length_scales"]) ** 2, axis=1)
        v = data["whiten"] @ (_KERNELS[data["kernel"]](squares) + data["trend"] * (1 + samples @ t))
        self._features = data["centre"] + v @ data["weights"] @ data["basis"]
        nearness = ((squares + 1e-24).min() / (squares + 1e-24)) ** 2
        share = max(1 + data["trend"] * (1 + t @ t) - v @ v, 1e-15) ** 0.5
        self._scale = (
            data["caution"] * share * np.exp(nearness @ data["log_sizes"] / nearness.sum())
        )
        self._weights = v @ data["whiten"]

    def mean(self, at: Any) -> Any:
        if (data := self._data) is None:
            return np.full(len(at), np.nan)
        y = self._features[-len(self.x) :]
        if data["registration"]:
            places = self._places(self.x, self._features[0])
            i = np.minimum(places.astype(int), data["registration"]["size"] - 3)
            t, (a, b, c, d) = places - i, (self._features[i + k] for k in range(4))
            y = (
                y
                + b
                + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
            )
        y = data["sign"] * np.exp(np.minimum(y, 300)) if data["sign"] else y
        return interpolate(data["size"] * y, self.x, at, self._log)

    def mean_and_draws(self, at: Any) -> Any:
        return self.mean(at) + np.vstack([np.zeros(len(at)), self._errors(at)])

    def std(self) -> Any:
        errors = self._errors(self.x)
        return np.hypot.reduce(errors) / len(errors) ** 0.5 + 0 * self.mean(self.x)

    def _errors(self, at: Any) -> Any:
        if (data := self._data) is None:
            return np.full((1, len(at)), np.nan)
        m, scale = len(self.x), self._scale

        def paired(key: str) -> Any:
            return np.stack([data[key], -data[key]], axis=1).reshape(2 * len(data[key]), -1)

        if data["gap_scales"] is not None:
            filled = interpolate(data["gap_scales"], self.x, at, self._log)
            scale = np.sqrt(scale**2 + self._weights**2 @ filled**2)
        errors = scale * interpolate((draws := paired("draws"))[:, -m:], self.x, at, self._log)
        if data["lost"] is not None:
            errors += interpolate(paired("lost"), self.x, at, self._log)
        if data["registration"]:
            rows = self._features[:-m] + np.vstack([0 * draws[0], self._scale * draws])[:, :-m]
            grid = np.arange(rows.shape[1] - 1)
            moved = np.array([np.interp(self._places(at, row[0]), grid, row[1:]) for row in rows])
            errors += moved[1:] - moved[0]
        return (
            self.mean(at) * np.expm1(np.minimum(errors, 50))
            if data["sign"]
            else data["size"] * errors
        )

    def _places(self, at: Any, landmark: float) -> Any:
        """On the grid of the registered curves."""
        grid, scale = self._data["registration"], np.log if self._log else np.asarray
        u = (scale(at) - scale(self.x[0])) / np.ptp(scale(self.x))
        v = u * np.exp(-landmark) if grid["stretches"] else u - landmark
        return np.clip((v - grid["start"]) / grid["step"], 1, grid["size"] - 2)


class _Process:
    """A Gaussian process given its samples: Kriging, or co-Kriging over a cheaper process."""

    def __init__(self, data: Mapping[str, Any], points: Any) -> None:
        self.data, self._points, self._X = data, points, points[data["samples"]]
        self._cheaper = data["cheaper"] and _Process(data["cheaper"], points)
        prior = self._prior(self._X, self._X)
        for boost in 10.0 ** np.arange(12):  # rounding may need more noise here than it did in emo
            with suppress(np.linalg.LinAlgError):
                factor = np.linalg.cholesky(prior + boost * np.diag(data["noise"]))
                break
        self._whiten = np.linalg.inv(factor)
        self._trends = self._whiten @ self._basis(self._X)

    def std(self, x: Any) -> Any:
        least = 1e-15 * (self._prior(x[None], x[None]) if self._cheaper else 1)
        return (
            self.data["scale"] * np.maximum(self.covariance(x[None], x[None]), least).item() ** 0.5
        )

    def covariance(self, A: Any, B: Any) -> Any:
        v, u = (self._prior(X, self._X) @ self._whiten.T for X in (A, B))
        trends = (v @ self._trends - self._basis(A)) @ (u @ self._trends - self._basis(B)).T
        return self._prior(A, B) - v @ u.T + trends

    def mean(self, X: Any) -> Any:
        terms = [
            term | {"samples": _along(term, _inputs(term, self._points[term["samples"]])).T}
            for term in self.data["terms"]
        ]
        return np.array([sum(_term(term, x) for term in terms) for x in X])

    def _prior(self, A: Any, B: Any) -> Any:
        data, (rho, tau, centre) = self.data, self.data["link"]
        a, b = _inputs(data, A), _inputs(data, B)
        columns = zip(_along(data, a).T, _along(data, b).T, strict=True)
        squares = sum(np.subtract.outer(p, q) ** 2 for p, q in columns)
        found = data["rest"] * _KERNELS[data["kernel"]](squares)
        if data["polynomial"]:
            kind, weights = data["polynomial"]
            found += (
                _features(kind, a, len(weights))
                * np.square(weights)
                @ _features(kind, b, len(weights)).T
            )
        if not (cheaper := self._cheaper):
            return data["variance"] * found
        slopes = tau**2 * np.outer(cheaper.mean(A) - centre, cheaper.mean(B) - centre)
        carried = (rho * cheaper.data["scale"]) ** 2 * cheaper.covariance(A, B)
        return data["variance"] * found + data["offsetVariance"] + slopes + carried

    def _basis(self, X: Any) -> Any:
        if not (trends := self.data["trends"]):
            return X[:, :0]
        return _features("trend", _inputs(self.data, X), len(trends[0])) @ np.transpose(trends)


def _term(term: Mapping[str, Any], x: Any) -> Any:
    """Σ w_i ψ(x, x_i), a trend and a polynomial."""
    value, inputs = (_correlations(term, x) * term["weights"]).sum(), _inputs(term, x[None])
    for kind in ("trend", "chebyshev", "quadratic"):
        if kind in term:
            value += _features(kind, inputs, len(term[kind]))[0] @ term[kind]
    return value


def _features(kind: str, X: Any, count: int) -> Any:
    """The first terms of a trend or a polynomial, for each row of inputs."""
    (n, d), t = X.shape, 2 * X - 1
    if kind == "trend":
        i, k = np.triu_indices(d * (count > 1 + d))
        return np.c_[np.ones(n), X, X[:, i] * X[:, k]][:, :count]
    if kind == "chebyshev":
        return np.polynomial.chebyshev.chebvander(t, count // d)[..., 1:].reshape(n, count)
    squares, (i, k) = t * t - 1 / 3, np.tril_indices(d * (count > 2 * d + 2), -1)
    return np.c_[t, squares.sum(axis=1) / d**0.5, squares, t[:, i] * t[:, k], np.ones(n)]


def _inputs(term: Mapping[str, Any], X: Any) -> Any:
    """After any logarithms."""
    return np.log1p(X * term["ratios"]) / np.log1p(term["ratios"]) if "ratios" in term else X


def _along(term: Mapping[str, Any], inputs: Any) -> Any:
    """On the kernel's axes, in units of its length scales."""
    return (inputs @ np.array(term["axes"]) if "axes" in term else inputs) / term["length_scales"]


def _correlations(term: Mapping[str, Any], x: Any) -> Any:
    along = _along(term, _inputs(term, x))
    return _KERNELS[term["kernel"]](sum(np.square(along[:, np.newaxis] - term["samples"])))


def _test(test: Mapping[str, Any], term: Mapping[str, Any], mean: float, x: Any) -> float:
    psi = np.append(_correlations(term, x), 1.0)
    z = mean / np.sqrt(1 + max(test["variance"] + psi @ np.array(test["form"]) @ psi, 0.0))
    return test["no"] + (test["yes"] - test["no"]) * math.erfc(-z / 2**0.5) / 2
