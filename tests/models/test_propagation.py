"""Formulas in a study: each path against Monte Carlo, and each gradient against differences."""

import moocore
import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from scipy import integrate, stats

import emo
from emo.acquisition._integral import BoxIntegral
from emo.acquisition._normal import PROBABILITY, VOLUME, log_folded_cdf, log_folded_gain
from emo.formulas import Scope, bands
from emo.models._propagation import Linear, OneOutput, Sampled
from emo.search import _acquisition
from emo.study import snapshot_of
from tests.support import finite_differences, points, step, two_bowls

pytestmark = pytest.mark.slow

VARIABLES = {"x": (0, 1), "w": emo.Real(1, 3, log=True)}


def simulate(p):
    x, w = p["x"], p["w"]
    return {
        "a": 2 + np.sin(7 * x) * np.cos(3 * w),
        "b": 3 + np.cos(6 * x + 2 * w),
        "steep": np.exp(7 * x + np.sin(4 * w)),
    }


def filled(objectives, constraints=(), count=11, strategy=None, **options):
    strategy = strategy or emo.EMO(without=["hard_bounds"])
    study = emo.Study(VARIABLES, objectives, constraints, strategy=strategy, **options)
    for params in emo.design.in_units(emo.design.maximin(count, 2, effort="quick"), VARIABLES):
        study.add(params, simulate(params))
    return study


def expression(text):
    return Scope({}, {"f": text}).formulas["f"].value


leaves = st.sampled_from(["a", "b", "c", "2", "0.5"])
texts = st.recursive(
    leaves,
    lambda t: (
        st.tuples(t, st.sampled_from(["+", "-", "*", "/"]), t).map(lambda p: f"({' '.join(p)})")
        | st.tuples(st.sampled_from(["-", "abs", "sin", "cos", "exp"]), t).map(
            "{0[0]}({0[1]})".format
        )
        | st.tuples(st.sampled_from(["min", "max"]), t, t).map("{0[0]}({0[1]}, {0[2]})".format)
    ),
    max_leaves=6,
)
SAMPLES = dict(zip("abc", np.random.default_rng(0).uniform(-2, 2, (3, 200)), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "a * b - a / b + -a",
        "a ** b + b ** 2 + 2 ** a + (7 * a) % b",
        "sqrt(a) * exp(b) + log(a) * log10(b)",
        "sin(a) * cos(b) + tan(a * b)",
        "abs(a - b) + min(a, b, 0.5) * max(a, b)",
    ],
)
def test_partials_agree_with_finite_differences(text):
    formula, X = expression(text), np.random.default_rng(1).uniform(0.2, 1.1, (20, 2))
    _, partials = formula.value_and_partials({"a": X[:, 0], "b": X[:, 1]})
    expected = finite_differences(lambda x: formula.value({"a": x[:, 0], "b": x[:, 1]}), X)
    np.testing.assert_allclose(np.transpose([partials["a"], partials["b"]]), expected, atol=1e-6)


@given(texts)
def test_peeling_keeps_the_value_and_a_linear_formula_is_linear(text):
    formula = expression(text)
    assume(formula.among("ab") and np.abs(value := formula.value(SAMPLES)).max() < 1e6)
    scale, core, offset = formula.peeled("ab")
    assert not offset.among("ab")
    np.testing.assert_allclose(
        scale * core.value(SAMPLES) + offset.value(SAMPLES), value, atol=1e-7
    )
    if formula.is_linear_in("ab"):
        moved = [SAMPLES | {"a": SAMPLES["a"] + k, "b": SAMPLES["b"] - 3 * k} for k in (-1, 1)]
        np.testing.assert_allclose(sum(map(formula.value, moved)) / 2, value, atol=1e-7)


@given(texts, texts, texts)
def test_bands_are_the_region_of_their_inequalities(low, middle, high):
    assume(expression(middle).among("ab"))
    inequalities = Scope().constraints(f"{low} <= {middle} <= {high}")
    slacks = np.array([inequality.slack(SAMPLES) for inequality in inequalities])
    inside = np.ones(200, dtype=bool)
    for quantity, lower, upper, _ in bands(inequalities, "ab"):
        value = quantity.value(SAMPLES)
        inside &= True if lower is None else value >= lower.value(SAMPLES)
        inside &= True if upper is None else value <= upper.value(SAMPLES)
    clear = (np.isfinite(slacks) & (np.abs(slacks) > 1e-9)).all(axis=0)
    np.testing.assert_array_equal(inside[clear], (slacks >= 0).all(axis=0)[clear])


def test_formulas_that_double_at_every_level_stay_cheap():
    formulas = {"f0": "y"} | {f"f{i}": f"max(f{i - 1}, f{i - 1} + 1)" for i in range(1, 300)}
    study = emo.Study([(0, 1)], {"f299": "min"}, formulas=formulas)
    assert study.add([0.5], [2]).y[0] == 301


@pytest.mark.parametrize("a", [0.0, 0.7, 3.0, 30.0])
@pytest.mark.parametrize("w", [1e-9, 2e-4, 2e-3, 0.5, 40.0])
def test_the_folded_forms_agree_with_quadrature(w, a):
    def density(u):  # of |Z + a|, over its peak between 0 and w
        return np.exp(stats.norm.logpdf([u - a, u + a]) - peak).sum()

    peak = stats.norm.logpdf(max(a - w, 0))
    for form, weight in ((log_folded_cdf, lambda u: 1), (log_folded_gain, lambda u: w - u)):
        area = integrate.quad(
            lambda u, f=weight: f(u) * density(u), 0, w, points=[min(a, w)], epsabs=0
        )
        value, *slopes = form(np.array([w]), np.array([a]))[:, 0]
        assert value == pytest.approx(np.log(area[0]) + peak, abs=1e-6)
        at = np.array([[np.log(w), a]])
        expected = finite_differences(
            lambda x, f=form: f(np.exp(x[:, 0]), np.abs(x[:, 1]))[0], at, 1e-4
        )
        np.testing.assert_allclose(slopes, expected[0], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("f", [PROBABILITY, VOLUME])
def test_a_folded_criterions_slopes_hold_where_it_underflows(f):
    boxes = emo.pareto.decompose([[0.2, 3], [0.6, 2], [1.5, 1]], reference=[2, 4])
    criterion = BoxIntegral(boxes, f, folded=[0])
    moments = np.array([[-0.4, 2, 0.3, 0.5], [9, 2, 0.1, 0.5], [-30, 9, 0.5, 0.1]])
    value, by_mean, by_std = criterion.log_with_slopes(moments[:, :2], moments[:, 2:])
    expected = finite_differences(lambda m: criterion.log(m[:, :2], m[:, 2:]), moments)
    assert value[1:].max() < -1000
    np.testing.assert_allclose(np.hstack([by_mean, by_std]), expected, rtol=1e-4, atol=1e-4)


# The objectives, formulas and constraints; then the same in NumPy, and the path that each takes.
PATHS = {
    "known": (
        ({"k": "min", "a": "min"}, {"k": "x + w**2 / 4"}, []),
        lambda x, w, a, b, steep: ([x + w**2 / 4, a], True),
        [Linear, OneOutput],
    ),
    "a variable": (
        ({"w": "max", "a": "min"}, {}, []),
        lambda x, w, a, b, steep: ([-w, a], True),
        [Linear, OneOutput],
    ),
    "scaled": (
        ({"k": "max", "b": "max"}, {"k": "5 - 2 * a"}, []),
        lambda x, w, a, b, steep: ([2 * a - 5, -b], True),
        [OneOutput, OneOutput],
    ),
    "linear": (
        ({"k": "min"}, {"k": "w * a - b / 2 + x"}, []),
        lambda x, w, a, b, steep: ([w * a - b / 2 + x], True),
        [Linear],
    ),
    "target": (
        ({"a": emo.Target(2.9), "b": "min"}, {}, []),
        lambda x, w, a, b, steep: ([abs(a - 2.9), b], True),
        [OneOutput, OneOutput],
    ),
    "linear target": (
        ({"k": emo.Target(0.2)}, {"k": "a - b"}, []),
        lambda x, w, a, b, steep: ([abs(a - b - 0.2)], True),
        [Linear],
    ),
    "warped target": (
        ({"steep": emo.Target(40)}, {}, []),
        lambda x, w, a, b, steep: ([abs(steep - 40)], True),
        [Sampled],
    ),
    "squares": (
        ({"k": "min"}, {"k": "(a - 3.5)**2 + (b - 1)**2"}, []),
        lambda x, w, a, b, steep: ([(a - 3.5) ** 2 + (b - 1) ** 2], True),
        [Sampled],
    ),
    "shared": (
        ({"a": "min", "k": "max"}, {"k": "a + b / 9"}, []),
        lambda x, w, a, b, steep: ([a, -a - b / 9], True),
        [Sampled, Sampled],
    ),
    "partly undefined": (
        ({"k": "min", "x": "min"}, {"k": "sqrt(a - 1)"}, []),
        lambda x, w, a, b, steep: ([np.sqrt(a - 1), x], a >= 1),
        [Sampled, Linear],
    ),
    "band": (
        ({"a": "min"}, {}, ["abs(b - 3) <= w / 3"]),
        lambda x, w, a, b, steep: ([a], abs(b - 3) <= w / 3),
        [OneOutput],
    ),
    "warped limit": (
        ({"a": "min"}, {}, ["20 <= steep <= 90 * w"]),
        lambda x, w, a, b, steep: ([a], (steep >= 20) & (steep <= 90 * w)),
        [OneOutput],
    ),
    "linear constraint": (
        ({"x": "max"}, {}, ["a * w + b <= 6"]),
        lambda x, w, a, b, steep: ([-x], a * w + b <= 6),
        [Linear],
    ),
    "sampled constraint": (
        ({"k": "min"}, {"k": "a * b"}, ["a**2 / b >= 1.1"]),
        lambda x, w, a, b, steep: ([a * b], a**2 / b >= 1.1),
        [Sampled],
    ),
}


def path_study(name, **options):
    (objectives, formulas, constraints), _, _ = PATHS[name]
    probe = filled(objectives, constraints, formulas=formulas)
    signs = snapshot_of(probe).question.signs
    worst = np.nanmax([t.y * signs for t in probe.trials], axis=0) + 1
    return filled(objectives, constraints, formulas=formulas, reference=worst * signs, **options)


def monte_carlo(study, params, truth, criterion="ehvi"):
    """The expected gain in hypervolume, from the models' own marginals and the formula in NumPy."""
    snapshot, rng = snapshot_of(study), np.random.default_rng(0)
    X, outputs = snapshot.question.space.encode([params]), dict.fromkeys(["a", "b", "steep"], 0)
    for name in snapshot.question.outputs:
        model = snapshot.models.of(name)
        outputs[name] = model.warp.backward(rng.normal(*model.predictor.predict(X), 20_000))
    with np.errstate(invalid="ignore"):
        objectives, holds = truth(**params, **outputs)
    rows = np.column_stack(np.broadcast_arrays(*objectives, holds, np.zeros(20_000)))
    front, corner = snapshot.front_records[1], snapshot.question.corner()
    better = (rows[:, -2] == 1) & (rows[:, np.newaxis, :-2] < front).any(axis=2).all(axis=1)
    better &= (rows[:, :-2] < corner).all(axis=1)
    gains = np.zeros(len(rows))
    if criterion == "poi":
        gains[better] = 1
    elif len(corner) == 1:
        gains[better] = front.min() - rows[better, 0]
    else:
        volume = moocore.Hypervolume(ref=corner)
        gains[better] = [volume(np.vstack([front, y])) for y in rows[better, :-2]]
        gains[better] -= volume(front)
    return gains.mean(), gains.std() / len(gains) ** 0.5


@pytest.mark.parametrize(
    ("name", "criterion"),
    [*((name, "ehvi") for name in PATHS), ("target", "poi"), ("shared", "poi")],
)
def test_each_path_agrees_with_monte_carlo(name, criterion, monkeypatch):
    monkeypatch.setattr(_acquisition, "_MOST_DRAWS", 2048)
    study = path_study(name, strategy=emo.EMO(criterion, without=["hard_bounds"]))
    acquisition = snapshot_of(study).acquisition()
    kinds = [type(getattr(each, "distribution", each)) for each in acquisition._integral.objectives]
    assert kinds == PATHS[name][2]
    X = np.random.default_rng(0).random((60, 2))
    values = np.exp(acquisition(X))
    for row in np.argsort(-values)[[0, 2, 4]]:
        params = snapshot_of(study).question.space.decode(X[[row]])[0]
        expected, error = monte_carlo(study, params, PATHS[name][1], criterion)
        assert error < expected / 10
        assert values[row] == pytest.approx(expected, abs=4 * error + 0.02 * expected)


def test_the_steep_output_of_these_paths_is_warped():
    assert snapshot_of(path_study("warped limit")).models.of("steep").warp.shape.side == 1


def test_a_ratio_is_tempered_only_past_the_best_result(monkeypatch):
    monkeypatch.setattr(_acquisition, "_MOST_DRAWS", 2048)
    study = filled({"k": "max"}, formulas={"k": "a / b"}, reference=[0])
    ratios = np.array([trial.y[0] for trial in study.trials])
    scale = 0.02 * np.ptp(ratios)

    def tempered(x, w, a, b, steep):
        beyond = np.maximum(a / b - ratios.max() - scale, 0)
        return [-(a / b - beyond + scale * np.log1p(beyond / scale))], True

    snapshot, X = snapshot_of(study), np.random.default_rng(0).random((60, 2))
    values = np.exp(snapshot.acquisition()(X))
    expected, error = monte_carlo(
        study, snapshot.question.space.decode(X)[values.argmax()], tempered
    )
    assert values.max() == pytest.approx(expected, abs=4 * error + 0.02 * expected)


@pytest.mark.parametrize("criterion", ["ehvi", "poi", "ei"])
@pytest.mark.parametrize("name", [*PATHS, "ratio", "warped, scaled and outside"])
def test_each_paths_gradient_agrees_with_finite_differences(name, criterion):
    strategy = emo.EMO(criterion)
    if name in PATHS:
        study = path_study(name, strategy=strategy)
    elif name == "ratio":
        study = filled({"k": "max"}, formulas={"k": "a / b"}, strategy=strategy)
    else:
        study = filled({"k": "min", "a": "min"}, formulas={"k": "3 - steep / 2"}, strategy=strategy)
        study.add({"x": 1.2, "w": 0.8}, simulate({"x": 1.2, "w": 0.8}), outside=True)
    study.fail(study.ask())
    acquisition = snapshot_of(study).acquisition()
    acquisition._tails = True
    X = np.random.default_rng(0).uniform(0.05, 0.95, (80, 2))
    X = X[np.argsort(-acquisition(X))[:6]]
    value, gradient = acquisition.value_and_gradient(X)
    np.testing.assert_allclose(value, acquisition(X), rtol=1e-6, atol=1e-6)
    expected = finite_differences(acquisition, X, 1e-6)
    np.testing.assert_allclose(gradient, expected, rtol=2e-3, atol=1e-3 * np.abs(expected).max())


def test_predictions_of_formulas_agree_with_monte_carlo():
    formulas = {"known": "x * w", "sum": "w * a - b", "ratio": "a / b"}
    study = filled({"ratio": "max", "sum": emo.Target(1), "known": "min"}, formulas=formulas)
    point = {"x": 0.31, "w": 2.9}
    (mean,), (std,) = study.predict(point)  # ratio, sum, known, a, b
    a, b = np.random.default_rng(0).normal(mean[3:], std[3:], (200_000, 2)).T
    low, middle, high = np.quantile(a / b, stats.norm.cdf([-1, 0, 1]))
    np.testing.assert_allclose(mean[:3], [middle, (2.9 * a - b).mean(), 0.31 * 2.9], rtol=1e-2)
    np.testing.assert_allclose(std[:3], [(high - low) / 2, (2.9 * a - b).std(), 0], rtol=3e-2)
    assert study.predict(point, names=["b", "known"]).mean.tolist() == [[mean[4], mean[2]]]


def test_a_band_gives_the_same_points_however_it_is_written():
    def run(*constraints):
        study = emo.Study([(0, 1)] * 3, 2, constraints, strategy=emo.EMO(effort="quick"))
        return step(study, lambda x: [*two_bowls(x), x[0] + x[1] ** 2], 24).trials

    trials = run("abs(y - 0.9) <= 0.02")
    assert trials == run("0.88 <= y <= 0.92") == run("max(0.88 - y, y - 0.92) <= 0")
    assert sum(trial.feasible for trial in trials) >= 12


def test_a_fit_to_measurements_is_found_far_closer_than_if_the_formula_were_hidden():
    times, bounds = np.linspace(0.2, 4, 6), [(0.5, 3), (0.1, 2)]
    measured = 1.7 * np.exp(-0.6 * times)

    def f(x):
        return x[0] * np.exp(-x[1] * times)

    text = " + ".join(f"(y{i} - {value})**2" for i, value in enumerate(measured))
    study = emo.minimize(f, bounds, ["misfit"], 12, formulas={"misfit": text})
    hidden = emo.minimize(lambda x: ((f(x) - measured) ** 2).sum(), bounds, 1, 12)
    assert study.best().y[0] < hidden.best().y[0] / 10
    np.testing.assert_allclose(study.best().x, [1.7, 0.6], atol=0.01)


def test_a_trial_holds_outputs_formulas_and_distances():
    study = emo.Study(
        {"span": (8, 20)},
        {"mass": "min", "glide": "max", "span": "min", "frequency": emo.Target(50)},
        ["stress <= 2 * area", "area <= 30"],
        formulas={"area": "2 * span", "mass": "3 * area", "glide": "lift / drag", "spare": "z + 1"},
    )
    trial = study.add([10], [9, 3, 47, 40])
    told = {"lift": 9, "drag": 3, "frequency": 47, "stress": 40}
    assert trial.values == told | {"area": 20, "mass": 60, "glide": 3, "spare": None}
    assert (trial.y.tolist(), trial.feasible) == ([60, 3, 10, 3], True)
    assert study.tell(trial, trial.values) == trial
    assert points(study.ask(9)).max() <= 15  # a constraint through a known formula always holds


def test_an_undefined_formula_keeps_the_facts_and_gives_the_reason():
    study = emo.Study([(0, 1)], {"glide": "max"}, formulas={"glide": "lift / drag"})
    trial, other = study.add([0.1], [2, 0]), study.add([0.9], [2, 4])
    assert (trial.state, trial.feasible, study.front()) == ("done", False, [other])
    assert trial.reason == "undefined formula: glide = lift / drag gives inf"
    assert study.predict([0.1], names=["lift", "drag"]).mean[0] == pytest.approx([2, 0], abs=1e-6)
    step(study, lambda x: [2, 0 if x[0] < 0.3 else 1 + x[0]], 16)
    assert study.best().x[0] < 0.45


def test_a_study_may_have_no_output_at_all(tmp_path):
    study = emo.Study([(0, 1)] * 2, {"f": "min"}, formulas={"f": "(x1 - 0.3)**2 + (x2 - 0.6)**2"})
    study.run(lambda params: {}, budget=8)
    np.testing.assert_allclose(study.best().x, [0.3, 0.6], atol=0.01)
    assert emo.report.write(study, tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"f": "g + y", "g": "y"}, "'g', which comes later"),
        ({"f": "f / 2"}, "names itself"),
        ({"f": "y", "x": "y"}, "a variable has that name"),
        ({"f": "y <= 1"}, "among the constraints"),
        ({"f": "y * kind"}, "'kind' has values that are not numbers"),
        ({"f": "2 * 3"}, "is a constant"),
        ({"f": "__import__('os')"}, "only numbers"),
        ({"f": "lift drag"}, "backticks"),
        ({"f": [1]}, "must be text"),
        (["y"], "must be a dict"),
    ],
)
def test_a_bad_formula_is_named(formulas, message):
    with pytest.raises(emo.InputError, match=message):
        emo.Study({"x": (0, 1), "kind": emo.Choice(["a", "b"])}, ["f"], formulas=formulas)
