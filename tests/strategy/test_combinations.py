"""Options work together or are refused by name, and no strategy or criterion changes the models."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import BayesianRidge

import emo
from emo.study import snapshot_of
from tests.support import points

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:This front comes from", "ignore:The question has"),
]

LOOSE = {"a": emo.Real(0, 1, tolerance=0.03), "b": (0, 1)}
PROBE = np.random.default_rng(1).random((6, 2))


class Holder:
    def __init__(self, **options):
        self.inner = emo.EMO(**options)

    def propose(self, observations, count, state):
        return self.inner.propose(observations, count, state)


class Caller:
    def __init__(self, **options):
        self.options = options

    def propose(self, observations, count, state):
        return emo.EMO(**self.options).propose(observations, count, state)


class Heir(emo.EMO):
    pass


def simulator(noise=0.05):
    rng = np.random.default_rng(0)
    return lambda p: [
        np.exp(5 * p["a"] * (1 + p["b"])) * (1 + noise * rng.normal()),
        (1 - p["a"]) ** 2 + p["b"] ** 2 + noise * rng.normal() + p.get("mesh", 0) / 4,
    ]


def filled(study, noise=0.05):
    f = simulator(noise)
    for a, b in np.random.default_rng(2).random((24, 2)):
        study.add([a, b], f({"a": a, "b": b}))
    return study


def answers(study, folder):
    exported = study.surrogate().save(folder / "model.json").read_text()
    front = [trial.id for trial in study.front()]
    return np.array(study.predict(PROBE)).tolist(), front, study.best().id, exported


@pytest.mark.parametrize("wrapper", [Holder, Caller, Heir])
@pytest.mark.parametrize("options", [{"noisy": True}, {"robust": True, "effort": "quick"}])
def test_a_strategy_that_hands_on_gives_the_same_points_and_answers(wrapper, options, tmp_path):
    plain = emo.Study(LOOSE, 2, strategy=emo.EMO(**options))
    wrapped = emo.Study(LOOSE, 2, strategy=wrapper(**options), path=tmp_path / "a.emo")
    for study in (plain, wrapped):
        study.run(simulator(), 12)
    np.testing.assert_array_equal(points(wrapped.trials), points(plain.trials))
    assert answers(wrapped, tmp_path) == answers(plain, tmp_path)
    assert answers(emo.Study.open(wrapped.path), tmp_path) == answers(plain, tmp_path)
    travelled = pickle.loads(pickle.dumps(snapshot_of(wrapped)))  # as to the dashboard's worker
    assert np.array(travelled.predict(PROBE)).tolist() == answers(plain, tmp_path)[0]


def test_a_held_strategy_sets_the_models_before_it_is_ever_asked(tmp_path):
    plain = filled(emo.Study(LOOSE, 2, strategy=emo.EMO(noisy=True)))
    wrapped = filled(emo.Study(LOOSE, 2, strategy=Holder(noisy=True), path=tmp_path / "a.emo"))
    assert answers(emo.Study.open(wrapped.path), tmp_path) == answers(plain, tmp_path)
    assert answers(filled(emo.Study(LOOSE, 2)), tmp_path) != answers(plain, tmp_path)


def test_a_held_strategy_with_other_options_changes_the_models_for_every_reader(tmp_path):
    filled(emo.Study(LOOSE, 2, strategy=Holder(), path=tmp_path / "a.emo")).ask()
    emo.Study(LOOSE, 2, strategy=Holder(noisy=True), path=tmp_path / "a.emo")
    plain = filled(emo.Study(LOOSE, 2, strategy=emo.EMO(noisy=True)))
    assert answers(emo.Study.open(tmp_path / "a.emo"), tmp_path) == answers(plain, tmp_path)


def test_a_regressor_that_a_strategy_hands_on_makes_the_predictions():
    kinds = (kind(surrogate=BayesianRidge()) for kind in (emo.EMO, Caller))
    plain, wrapped = (filled(emo.Study(LOOSE, 2, strategy=strategy)) for strategy in kinds)
    wrapped.ask()
    np.testing.assert_array_equal(wrapped.predict(PROBE), plain.predict(PROBE))


def test_inherited_options_give_way_to_a_question_that_rules_them_out(tmp_path):
    strategy = emo.EMO(surrogate=emo.Kriging(length_scale=[0.3, 0.3]), robust=True)
    filled(emo.Study(LOOSE, 2, strategy=strategy, path=tmp_path / "a.emo"))
    variables = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}
    study = emo.Study(variables, 2, strategy=emo.GA(), so_far={"c": 0}, path=tmp_path / "a.emo")
    assert np.isfinite(study.predict([0.5, 0.5, 0])).all()
    assert study.front()


def test_the_models_outlive_a_change_of_strategy(tmp_path):
    def under(strategy):
        return emo.Study(LOOSE, 2, strategy=strategy, path=tmp_path / "a.emo")

    (study := under(emo.EMO(noisy=True))).run(simulator(), 25)
    before = answers(study, tmp_path)
    for strategy in (emo.EMO("poi", noisy=True), emo.SpaceFilling(), emo.GA(), Caller()):
        assert answers(under(strategy), tmp_path) == before
    assert answers(under(emo.EMO()), tmp_path) != before


@pytest.mark.parametrize("criterion", ["ei", "poi"])
def test_a_criterion_does_not_change_the_models(criterion, tmp_path):
    default = filled(emo.Study(LOOSE, 2), noise=0)
    assert snapshot_of(default).models.of("f1").warp.shape.side
    other = filled(emo.Study(LOOSE, 2, strategy=emo.EMO(criterion)), noise=0)
    assert answers(other, tmp_path) == answers(default, tmp_path)


@pytest.mark.parametrize(
    "option", [{"robust": True}, {"criterion": "poi"}, {"level": 1}, {"xi": 0.01}], ids=str
)
def test_an_option_for_a_front_is_named_under_learn_and_kept_for_later(option, tmp_path):
    path, learn, match = (
        tmp_path / "a.emo",
        {"f1": "learn", "f2": "learn"},
        f"{next(iter(option))} =",
    )
    said = partial(
        *(pytest.raises, emo.InputError) if "robust" in option else (pytest.warns, Warning)
    )
    with said(match=f"{match}.*'learn'"):
        emo.Study(LOOSE, learn, strategy=emo.EMO(**option))
    with said(match=match):
        emo.Study(LOOSE, learn, strategy=Caller(**option)).ask()
    filled(emo.Study(LOOSE, 2, strategy=emo.EMO(**option), path=path))
    emo.Study(LOOSE, learn, path=path).ask()
    emo.Study.open(path).ask()
    assert snapshot_of(emo.Study(LOOSE, 2, path=path)).definition.strategy == emo.EMO(**option)


OPTIONS = [
    {"criterion": "ei", "weights": [1, 2]},
    {"level": 1, "xi": 0.01},
    {"noisy": True},
    {"robust": True},
    {"surrogate": BayesianRidge()},
    {"initial": [{"a": 0.5, "b": 0.5}]},
    {"without": ["own_search"]},
    {"levels": True},
]


@pytest.mark.parametrize(
    "options", [a | b for a, b in itertools.combinations(OPTIONS, 2)], ids=" ".join
)
def test_any_two_options_search_together(options):
    options, variables = dict(options), dict(LOOSE)
    if options.pop("levels", False):
        variables["mesh"] = emo.Fidelity([0.5, 0.0], costs=[1, 2])
        options["initial"] = [p | {"mesh": 0.0} for p in options.get("initial", [])] or None
    study = emo.Study(variables, 2, strategy=emo.EMO(effort="quick", **options))
    study.run(simulator(0.01 * options.get("noisy", 0)), 14)
    best = np.min([trial.y for trial in study.front()], axis=0)
    assert len(study.trials) == 14
    assert best[0] < 20 or best[1] < 0.1  # the middle of the space gives 43 and 0.5
