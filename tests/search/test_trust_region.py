"""Local steps: where they lie, how many there are, and what their models see."""

import numpy as np

import emo
from emo.space import Space
from emo.study import snapshot_of
from tests.support import finite_differences, points, step


def sector(x):
    z = (np.asarray(x, dtype=float) - [0.3, 0.6, 0.45]) @ [[1, 2, 0], [-1, 1, 1], [0.5, 0, -2]]
    return ((z * np.where(z > 0, 4, 1)) ** 2).sum() ** 0.9


def rough_afar(x):
    return np.sum((x - [0.3, 0.6, 0.45]) ** 2 * [1, 2, 3]) + (
        np.abs(x - 0.45).max() > 0.2
    ) * 99 * np.sin(999 * x[0])


def region_of(study):
    return snapshot_of(study).state["trust region"]


def test_a_neighbourhood_keeps_to_its_box_its_choices_and_the_constraints():
    variables = {"a": (0, 1), "n": emo.Integer(0, 100), "kind": emo.Choice([*"pqr"]), "b": (0, 1)}
    space, rng = Space.within(variables, ["a + b <= 1"]), np.random.default_rng(0)
    centre = space.encode([{"a": 0.02, "n": 50, "kind": "q", "b": 0.95}])
    domain = space.around(centre, 0.05).domain
    sample = domain.sample(200, rng)
    assert space.domain.allowed(sample).all()
    for X in (sample, domain.neighbours(sample, np.ones(200), rng)):
        found = space.decode(X)
        assert {p["kind"] for p in found} == {"q"}
        assert {p["n"] for p in found} == {*range(45, 56)}
        assert 0.06 < max(p["a"] for p in found) <= 0.07 + 1e-12
    assert space.domain.sample(200, rng)[:, 0].max() > 0.8


def test_the_steps_that_gain_get_the_larger_share():
    def share(kind):
        study, kinds = emo.Study([(0, 1)] * 2, 1, strategy=emo.EMO(effort="quick")), []
        step(study, np.sum, 5)
        for _ in range(20):
            trial = study.ask()
            kinds.append(region_of(study)["waiting"][str(trial.id)] is not None)
            study.tell(trial, study.best().y[0] - 0.01 if kinds[-1] == kind else 1.0)
        return np.mean(kinds[6:])

    assert share(True) > 0.7 > 0.35 > share(False)


def test_a_local_model_is_closer_near_its_centre_and_has_the_right_gradient():
    rng, centre = np.random.default_rng(0), np.array([[0.3, 0.6, 0.45]])
    study, near = emo.Study([(0, 1)] * 3, 1), centre + rng.uniform(-0.01, 0.01, (80, 3))
    for x in np.vstack([rng.random((30, 3)), near[:25]]):
        study.add(x, rough_afar(x))
    whole = snapshot_of(study).models
    local = whole.near(centre, centre + np.array([[-0.01], [0.01]]), np.ones(55, dtype=bool))
    errors = [
        np.abs(m.of("f1").median(near[25:]) - [*map(rough_afar, near[25:])]) for m in (whole, local)
    ]
    assert errors[1].mean() < errors[0].mean() / 3
    predictor, X = local.of("f1").predictor, centre + (near[25:30] - centre) / 2
    slopes = finite_differences(lambda rows: predictor.predict(rows)[0], X, 1e-6)
    found = predictor.predict_with_gradients(X)[0, :, 1:]
    np.testing.assert_allclose(found, slopes, atol=1e-3 * np.abs(slopes).max())


def test_a_region_that_has_converged_starts_again_elsewhere():
    study = step(emo.Study([(0, 1)] * 2, 1), lambda x: np.sum((x - 0.3) ** 2), 30)
    assert region_of(study)["converged"]
    assert np.abs(points(study.trials[-8:]) - 0.3).max() > 0.25


def test_a_reopened_study_goes_on_alike_with_results_in_any_order(tmp_path):
    def advanced(study):
        for trial in study.ask(3)[::-1]:
            study.tell(trial, sector(trial.x))
        return study

    steady, stopped = (
        emo.Study([(0, 1)] * 3, 1),
        emo.Study([(0, 1)] * 3, 1, path=tmp_path / "a.emo"),
    )
    for _ in range(10):
        steady, stopped = advanced(steady), advanced(emo.Study.open(stopped.path))
    np.testing.assert_array_equal(points(stopped.trials), points(steady.trials))
    assert len(region_of(stopped)["waiting"]) <= 3


def test_a_limit_that_spans_decades_is_modelled_by_its_logarithm():
    X = np.random.default_rng(0).uniform(0.05, 10, (160, 12))
    study = emo.Study([(0.05, 10)] * 12, 1, ["g <= 0"])
    for x in X[:60]:
        study.add(x, [x.sum(), 0.75 - x.prod()])
    predicted = np.log(np.maximum(0.75 - study.predict(X[60:])["g"], 1))
    assert np.median(np.abs(predicted - np.log(X[60:].prod(axis=1)))) < 0.3
