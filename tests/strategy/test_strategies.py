"""What every strategy must do, and how a study treats one."""

import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial.distance import pdist

import emo
from emo.study import snapshot_of
from tests.support import bowls_of, points, step, two_bowls, wait_for

pytestmark = pytest.mark.slow


class Counting:
    """A user's own: random points, and in its state the number that it has given."""

    def propose(self, observations, count, state):
        points = observations.params(observations.sample(count))
        return points, {"given": len(points) + (state["given"] if state else 0)}


class Answering:
    def __init__(self, answer):
        self.answer = answer

    def propose(self, observations, count, state):
        self.seen, self.state = observations, state
        return self.answer


VARIABLES = [(-2, 5), emo.Real(1e-3, 10, log=True), emo.Real(0, 1, step=0.25), emo.Integer(1, 4)]
QUESTIONS = [
    {"objectives": {"a": "min", "b": "max"}},
    {"objectives": {"a": emo.Target(1), "x1": "min"}, "constraints": ["abs(b) <= 3", "x1 >= 0.2"]},
    {"objectives": {"r": "max"}, "formulas": {"r": "a / b"}},
]


@pytest.mark.parametrize("make", [emo.EMO, emo.SpaceFilling, partial(emo.GA, 3), Counting])
@settings(max_examples=5)
@given(
    st.lists(st.sampled_from(VARIABLES), min_size=1, max_size=3),
    st.sampled_from(QUESTIONS),
    st.lists(
        st.sampled_from(["tell", "tell", "part", "error", "fail", "wait", "drop"]),
        min_size=12,
        max_size=12,
    ),
)
def test_every_strategy_gives_new_valid_points_and_resumes(
    tmp_path_factory, make, kinds, question, fates
):
    def drive(get):
        for first, second in zip(fates[::2], fates[1::2], strict=True):
            try:
                batch = get().ask(2)
            except emo.Exhausted:
                break
            for trial, fate in zip(batch, (first, second), strict=False):
                x = np.array(trial.x[:-1], dtype=float)
                values = {"a": np.sin(x).sum(), "b": None if fate == "part" else 1 + x[0]}
                if fate in ("tell", "part", "error"):
                    get().tell(trial, values, errors={"a": 0.1} if fate == "error" else None)
                elif fate != "wait":
                    (get().fail if fate == "fail" else get().withdraw)(trial)
        return get().trials

    variables, path = [*kinds, emo.Choice(["p", "q"])], tmp_path_factory.mktemp("s") / "s.emo"
    steady = emo.Study(variables, **question, strategy=make())
    trials = drive(lambda: steady)
    assert trials == drive(lambda: emo.Study(variables, **question, strategy=make(), path=path))
    assert len({tuple(trial.x) for trial in trials}) == len(trials)
    for trial in trials:
        assert snapshot_of(steady).question.space.check(trial.params) == trial.params
        assert "constraints" not in question or trial.params["x1"] >= 0.2


@pytest.mark.parametrize("make", [emo.EMO, emo.SpaceFilling, Counting])
def test_every_strategy_ends_a_finite_space_and_has_models(make, tmp_path):
    study = emo.Study([emo.Integer(0, 2)] * 2, 1, strategy=make())
    assert study.run(lambda p: p["x1"] + 2 * p["x2"], budget=20) == "exhausted"
    assert len(study.trials) == 9
    assert study.predict([1, 2]).mean[0, 0] == pytest.approx(5, abs=1e-3)
    assert emo.report.write(study, tmp_path / "report.html").exists()


def test_space_filling_is_a_latin_hypercube_of_the_budget():
    x = points(emo.minimize(two_bowls, [(0, 1)] * 3, 2, 20, strategy=emo.SpaceFilling()).trials)
    np.testing.assert_allclose(np.sort(x, axis=0).T, [(np.arange(20) + 0.5) / 20] * 3)
    assert pdist(x).min() > 0.3


def test_a_strategy_sees_the_facts_and_its_own_state(tmp_path):
    own = Answering(([{"x": 3}], {"any": [np.float64(1.5), "thing"]}))
    arguments = {"x": (2, 4)}, {"a": "max"}, ["b <= 1"], None, own, tmp_path / "s.emo"
    study = emo.Study(*arguments)
    study.add([2], [5, None], errors=[0.5, None])
    study.fail(study.ask())
    study.add([4], [7, 0])
    study.ask()
    emo.Study(*arguments).ask()
    assert own.state == {"any": [1.5, "thing"]}
    assert (own.seen.points.tolist(), own.seen.pending.tolist()) == ([[0], [0.5], [1]], [[0.5]])
    np.testing.assert_array_equal(own.seen.outputs["b"], [np.nan, np.nan, 0])
    np.testing.assert_array_equal(own.seen.objectives[:, 0], [-5, np.nan, -7])
    assert own.seen.errors["a"].tolist() == [0.5, 0, 0]
    assert (own.seen.failed.tolist(), own.seen.feasible.tolist()) == ([0, 1, 0], [0, 0, 1])
    with pytest.raises(ValueError, match="read-only"):
        own.seen.points[0] = 1


def test_a_users_strategy_may_wrap_the_default():
    class Wrapping:
        def propose(self, observations, count, state):
            return emo.EMO("ei", weights=[1, 2]).propose(observations, count, state)

    studies = (
        emo.Study([(0, 1)] * 2, 2, strategy=s) for s in (Wrapping(), emo.EMO("ei", weights=[1, 2]))
    )
    assert len({tuple(step(study, two_bowls, 8).trials) for study in studies}) == 1


def test_a_study_reopened_without_its_strategy_is_read_but_not_asked(tmp_path):
    emo.Study([(0, 1)], 1, strategy=Counting(), path=tmp_path / "s.emo").ask()
    study = emo.Study.open(tmp_path / "s.emo")
    assert [study.tell(0, [1])] == study.front()
    with pytest.raises(emo.InputError, match="'Counting', is code"):
        study.ask()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([{"x": 1}], r"must return \(points, state\)"),
        (([{"x": 9}], None), "'x'.*outside the range"),
        (([{"x": 0}], None), "breaks 'x >= 0.5'"),
        (([[1]], None), "observations.params"),
        (([{"x": 1}] * 2, None), "2 points where 1"),
        (([{"x": 1}], object()), "its state must be"),
    ],
)
def test_a_faulty_strategy_is_named_and_stores_nothing(answer, message):
    study = emo.Study({"x": (0, 1)}, 1, ["x >= 0.5"], strategy=Answering(answer))
    with pytest.raises(emo.InputError, match=f"The strategy Answering: .*{message}"):
        study.ask()
    assert study.trials == []


def test_a_tell_does_not_wait_for_another_processs_ask_and_both_asks_differ(tmp_path):
    script = (
        "import emo, pathlib, time\n"
        "class Slow:\n"
        "    def propose(self, observations, count, state):\n"
        "        pathlib.Path('thinking').touch()\n"
        "        while not pathlib.Path('go').exists(): time.sleep(0.01)\n"
        "        return observations.params(observations.sample(count)), None\n"
        "emo.Study([(0, 1)], 1, strategy=Slow(), path='s.emo').ask()\n"
    )
    quick = type("Slow", (Counting,), {})()
    study = emo.Study([(0, 1)], 1, strategy=quick, path=tmp_path / "s.emo")
    first = study.ask()
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        try:
            wait_for((tmp_path / "thinking").exists)
            study.tell(first, [1])
            study.ask()  # with the same random numbers as the other process has
        finally:
            (tmp_path / "go").touch()
    assert process.returncode == 0
    assert len({trial.x[0] for trial in study.trials}) == 3


def test_a_tell_does_not_wait_for_another_threads_ask():
    thinking, go = threading.Event(), threading.Event()

    class Slow(Counting):
        def propose(self, *arguments):
            thinking.set()
            assert go.wait(60)
            return super().propose(*arguments)

    study = emo.Study([(0, 1)], 1, strategy=Slow())
    (thread := threading.Thread(target=study.ask)).start()
    assert thinking.wait(60)
    assert [study.add([0.5], [1])] == study.front()
    go.set()
    thread.join()
    assert [trial.state for trial in study.trials] == ["done", "pending"]


def test_each_part_can_be_switched_off(tmp_path):
    def f(x):
        return [
            np.exp(6 * x[0] + 2 * x[1] * x[2]),
            np.sin(7 * x).sum(),
            np.sin(2 * x[0]) * (1 + x[1]),
        ]

    def filled(*without):
        path = tmp_path / f"{without}.emo"
        study = emo.Study([(0, 1)] * 3, 3, strategy=emo.EMO(without=without), path=path)
        X = emo.design.maximin(30, 3, effort="quick")
        X[:6, 0] = 0
        for x in X:
            study.add(x, f(x))
        study.add([0.5] * 3, [*f(np.full(3, 0.5))[:2], 1e6])
        return snapshot_of(emo.Study.open(path))

    def traits(snapshot):
        steep, sum_ = snapshot.models.of("f1"), snapshot.models.of("f2")
        return {
            "warps": steep.warp.shape.side == 1,
            "main_effects": len(sum_.fit.theta.effects or []) == 2,
            "outlier_removal": snapshot.models.fitted("f3").outliers.tolist() == [30],
            "calibration": steep.calibrated.discrepancy is not None,
            "priors": snapshot.models._fitter.fit_options("f1").prior.alike > 0,
            "hard_bounds": snapshot.acquisition()._integral.criterion._factors[:, 0].any(),
        }

    default = traits(filled())
    assert all(default.values())
    for part in default:
        assert not traits(filled(part))[part]
    with pytest.raises(emo.InputError, match="'warps'"):
        emo.EMO(without=["warp"])


def test_a_noisy_surrogate_means_a_noisy_study():
    def run(strategy):
        rng, study = np.random.default_rng(0), emo.Study([(0, 1)] * 2, 2, strategy=strategy)
        study.run(lambda p: bowls_of(p) + rng.normal(0, 0.05, 2), budget=14)
        return study.trials, study.front()

    assert run(emo.EMO(surrogate=emo.Kriging(noisy=True))) == run(emo.EMO(noisy=True))


@given(st.floats(-12, 12), st.floats(-3, 3), st.booleans())
@settings(max_examples=25)
def test_proposed_values_are_short_and_are_what_is_stored(size, offset, log):
    low = 10**size * (1 if log else round(offset, 1))
    low, high = (float(f"{end:.2g}") for end in (low, low + 10**size * 7))
    study = emo.Study([emo.Real(low, high, log), (0, 1)], 1)
    study.run(lambda p: np.cos(4 * (p["x1"] - low) / (high - low)) + (p["x2"] - 1 / 3) ** 2, 8)
    for value in points(study.trials)[:, 0].tolist():
        assert low <= value <= high
        assert float(f"{value:.8g}") == value


def test_a_point_keeps_the_digits_that_a_constraint_needs():
    study = emo.Study([(0, 1)] * 2, 1, ["abs(x1 - 0.123456789) <= 2e-8"])
    x = points(step(study, lambda x: x[1] ** 2, 8).trials)
    assert np.abs(x[:, 0] - 0.123456789).max() <= 2e-8
    assert len(np.unique(x, axis=0)) == 8
