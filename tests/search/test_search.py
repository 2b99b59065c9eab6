"""The search on small problems with known answers, in ordinary and in awkward situations."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import emo
from emo.models import _fitting
from emo.search import _improvement
from emo.search._criteria import bound_probability
from emo.search._feasibility import Barrier
from emo.search._optimiser import EFFORTS, best_from, local_search
from emo.space import Space, as_variables
from emo.strategy._emo import PARTS
from emo.study import snapshot_of
from emo.surrogates import FitOptions, OutputModel, Samples
from emo.surrogates._outliers import beyond_a_gap
from tests.support import BOWLS_REFERENCE, BOWLS_VOLUME, finite_differences, points, step, two_bowls

pytestmark = pytest.mark.slow

SQUARE = [(0, 1)] * 2


def share(study):
    return study.hypervolume(BOWLS_REFERENCE) / BOWLS_VOLUME


@pytest.mark.parametrize(
    ("strategy", "least"),
    [
        (emo.EMO(), 0.97),
        (emo.EMO("ei"), 0.9),
        (emo.EMO("ei", xi=1e-5, weights=[1, 1], surrogate=emo.Kriging("matern32", "linear")), 0.93),
        (emo.EMO("poi"), 0.7),
        (emo.EMO(level=1), 0.8),
        (emo.EMO("ei", level=50, xi=1.0), 0.7),
        (emo.EMO(effort="quick"), 0.97),
        (emo.EMO(without=PARTS), 0.9),
    ],
    ids=["ehvi", "ei", "paper", "poi", "level", "coarsest", "quick", "as published"],
)
def test_every_criterion_approaches_the_true_front(strategy, least):
    study = emo.minimize(two_bowls, [(0, 1)] * 4, 2, budget=35, strategy=strategy)
    assert least < share(study) < 1


@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1e9, 1e100])
def test_units_do_not_matter(unit):
    def f(x):
        return (np.array(two_bowls(x / unit - 1000)) + 1000) * [unit, 1 / unit]

    study = emo.minimize(f, [(1000 * unit, 1001 * unit)] * 3, 2, budget=30)
    assert study.hypervolume(1000.4 * np.array([unit, 1 / unit])) / BOWLS_VOLUME > 0.97


def test_maximising_the_negative_gives_the_same_points_and_a_rising_hypervolume():
    def history(goal, sign):
        study, volumes = emo.Study(SQUARE, {"a": "min", "b": goal}), []
        for _ in range(16):
            volumes.append(
                step(study, lambda x: np.multiply(two_bowls(x), [1, sign])).hypervolume()
            )
        return points(study.trials).tolist(), volumes

    x, volumes = history("min", 1)
    assert (x, volumes) == history("max", -1)
    assert volumes == sorted(volumes)


@pytest.mark.parametrize("criterion", ["ehvi", "ei", "poi"])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: [1, 0],
        lambda x: [5, x[0]],
        lambda x: [x[0], x[0]],
        lambda x: [x[0] > 0.5, x[1] > 2],
    ],
    ids=["constant", "one constant", "converged at a face", "step"],
)
def test_degenerate_outputs_still_give_new_valid_points(f, criterion):
    study = emo.Study([*SQUARE, (3, 3)], 2, strategy=emo.EMO(criterion, initial=1))
    x = points(step(study, f, 20).trials)
    assert pdist(x).min() > 0
    assert ((x >= [0, 0, 3]) & (x <= [1, 1, 3])).all()


def test_a_converged_search_never_repeats_a_point():
    study = emo.minimize(lambda x: x[0], [(0, 1)], budget=60)
    assert len(np.unique(points(study.trials))) == 60
    assert study.front()[0].x[0] == 0


def test_repeated_and_dense_results_are_modelled():
    study, x = emo.Study(SQUARE, 2), np.random.default_rng(0).random((780, 2))
    for point in (*x, *x[:10], *(x[:10] + 1e-14)):
        study.add(point, two_bowls(point))
    assert abs(np.diff(study.ask().x)[0]) < 0.05
    np.testing.assert_allclose(study.predict([0.3, 0.6]).mean[0], two_bowls([0.3, 0.6]), atol=1e-4)


def test_a_front_of_one_point_widens():
    study = emo.Study(SQUARE, 2)
    for x in ([0.5, 0.5], [0, 1], [1, 0], [0.02, 0.9], [0.9, 0.02], [0.95, 0.1]):
        study.add(x, two_bowls(x))
    assert len(study.front()) == 1
    assert share(step(study, two_bowls, 16)) > 0.96


def test_an_unreachable_reference_point_does_not_stall_the_search():
    assert share(emo.minimize(two_bowls, [(0, 1)] * 3, 2, budget=36, reference=[-1, -1])) > 0.93


def test_a_tight_reference_point_focuses_the_search():
    study = emo.minimize(two_bowls, [(0, 1)] * 3, 2, budget=30, reference=[0.1, 0.1])
    assert sum((trial.y < 0.1).all() for trial in study.trials) > 10


def test_feasibility_is_sought_first_and_then_kept():
    def f(x):
        return [*two_bowls(x), np.linalg.norm(x - [0.9, 0.15, 0.6])]

    trials = emo.minimize(f, [(0, 1)] * 3, 2, budget=40, constraints=["distance <= 0.12"]).trials
    feasible = [trial.feasible for trial in trials]
    assert not any(feasible[:8])
    assert any(feasible[:20])
    assert sum(feasible[20:]) >= 7


def test_later_points_fail_less_often_than_random_ones():
    def f(x):
        return [np.nan] * 2 if x[0] > 2 / 3 else two_bowls(x)

    study = emo.minimize(f, [(0, 1)] * 3, 2, budget=60)
    assert sum(trial.state == "failed" for trial in study.trials[30:]) < 30 / 5
    # No penalty has reached the models, so they are right even where nothing succeeds.
    np.testing.assert_allclose(study.predict([0.8] * 3).mean[0], [0.36, 0], atol=0.01)


def test_failures_at_random_do_not_derail_the_search():
    rng = np.random.default_rng(0)
    study = emo.minimize(
        lambda x: [np.nan] * 2 if rng.random() < 0.25 else two_bowls(x), SQUARE, 2, 45
    )
    assert share(study) > 0.96


@pytest.mark.parametrize("wild", [1e4, 1e300, -1e12])
def test_a_wild_outlier_leaves_the_rest_well_modelled(wild):
    study = step(emo.Study(SQUARE, 2), two_bowls, 12)
    study.add([0.9, 0.1], [wild, 0.25])
    assert step(study, two_bowls, 12).predict([0.4, 0.7]).mean[0] == pytest.approx(
        two_bowls([0.4, 0.7]), abs=2e-3
    )
    study.withdraw(12)
    assert share(study) > (0.96 if wild > 0 else 0.85)


def test_a_solvers_own_penalty_is_avoided_like_a_failure():
    study = emo.minimize(
        lambda x: [1e30] * 2 if x[0] > 2 / 3 else two_bowls(x), SQUARE, 2, budget=50
    )
    assert sum(trial.y[0] == 1e30 for trial in study.trials[25:]) < 25 / 4


def test_steep_values_are_not_outliers():
    assert not beyond_a_gap(10.0 ** np.arange(0, 40, 2), minimised=True).any()
    wild = beyond_a_gap(np.array([1e9, 3, 1, 4, 1.5, 9, 2.6, 5, 1e9, -1e9]), minimised=True)
    assert np.flatnonzero(wild).tolist() == [0, 8, 9]


def test_pending_points_are_spread_and_results_may_come_in_any_order():
    study = emo.Study(SQUARE, 2)
    first = study.ask(20)
    assert pdist(points(first)).min() > 0.1
    for trial in first[::-2] + first[::2]:
        study.tell(trial, two_bowls(trial.x))
    batch = [study.ask() for _ in range(10)]
    assert pdist(points(batch)).min() > 0.03
    assert np.abs(np.diff(points(batch))).max() < 0.1  # all near the Pareto set


def test_a_noisy_front_is_judged_by_the_means():
    rng = np.random.default_rng(0)
    study = emo.Study(SQUARE, 2, strategy=emo.EMO(noisy=True))
    step(study, lambda x: two_bowls(x) + rng.normal(0, 0.02, 2), 50)
    lucky = study.add([0.1, 0.9], [0.07, 0.07])  # truly 0.25 in both
    for _ in range(5):
        study.add([0.1, 0.9], 0.25 + rng.normal(0, 0.02, 2))
    assert lucky not in study.front()
    assert 0.9 < share(study) < 1.08


def test_a_noisy_study_repeats_points():
    rng = np.random.default_rng(0)
    study = emo.Study([emo.Integer(0, 2)], 1, strategy=emo.EMO(noisy=True))
    assert study.run(lambda p: p["x1"] + rng.normal(0, 0.2), budget=15) == "budget"
    assert {trial.params["x1"] for trial in study.front()} == {0}


def test_many_objectives_are_approximated_and_the_user_is_told_once(monkeypatch):
    monkeypatch.setattr(_improvement, "MOST_BOXES", 2000)
    centres = np.random.default_rng(0).uniform(0.3, 0.7, (10, 3))
    with pytest.warns(emo.ApproximationWarning, match="boxes") as said:
        study = emo.minimize(lambda x: ((x - centres) ** 2).sum(axis=1), [(0, 1)] * 3, 10, 45)
    assert len(said) == 1
    assert np.abs(points(study.trials[25:]) - 0.5).max() < 0.25


def test_a_large_study_is_modelled_by_a_subset_and_says_so():
    study = emo.Study([(0, 1)] * 4, 2)
    for x in np.random.default_rng(0).random((_fitting.MOST_SAMPLES + 200, 4)):
        study.add(x, two_bowls(x))
    with pytest.warns(emo.ApproximationWarning, match="most useful") as said:
        trials = study.ask(2)
    assert len(said) == 1
    assert np.ptp(points(trials), axis=1).max() < 0.05


def model_of(f, n=40):
    X = emo.design.maximin(n, 2)
    X[: n // 2, 0] = 0  # as a search would, once it has found that face
    return OutputModel(Samples(X, f(X)), n, FitOptions(parts={"warps"}))


def test_a_minimum_met_again_and_again_is_taken_for_a_bound():
    at_face = model_of(lambda X: np.sin(2 * X[:, 0]) * (1 + X[:, 1]))
    bowl = model_of(lambda X: ((X - 0.6) ** 2).sum(axis=1))
    assert bound_probability(at_face, 0.0) > 0.9
    assert bound_probability(bowl, bowl.values.min()) < 0.1


def test_only_a_steep_output_is_warped():
    assert model_of(lambda X: 1 / (0.02 + X.sum(axis=1))).warp.shape.side == 1
    assert model_of(lambda X: -np.exp(9 * X.sum(axis=1))).warp.shape.side == -1
    assert model_of(lambda X: np.sin(5 * X.sum(axis=1))).warp.shape.side == 0


def test_the_acquisition_functions_gradient_agrees_with_finite_differences():
    study = emo.Study([(0, 1)] * 3, 2, ["g <= 0.7"])
    step(
        study,
        lambda x: [
            np.exp(5 * x[0] * x[1] + 2 * x[2]),
            np.sin(7 * x).sum(),
            np.cos(9 * x[0]) * x[1],
        ],
        12,
    )
    study.fail(study.ask())
    study.ask()
    score = snapshot_of(study).acquisition()
    x = np.random.default_rng(0).uniform(0.1, 0.9, (8, 3))
    score._tails = True
    value, gradient = score.value_and_gradient(x)
    np.testing.assert_allclose(value, score(x), rtol=1e-6)
    np.testing.assert_allclose(gradient, finite_differences(score, x, 1e-4), rtol=2e-3, atol=1e-3)


def test_the_barriers_gradient_agrees_with_finite_differences():
    barrier = Barrier(Space.within(SQUARE, ["x1 + 2 * x2 <= 1"]).domain)
    x = np.array([[0.6, 0.199], [0.1, 0.452]])
    expected = finite_differences(lambda rows: barrier.with_gradient(rows)[:, 0], x, 1e-5)
    np.testing.assert_allclose(barrier.with_gradient(x)[:, 1:], expected, rtol=1e-3)


def test_a_local_search_finds_maxima_inside_and_on_faces():
    top, steepness = np.array([0.3, 1.4, 0.5]), np.array([400.0, 5.0, 1.0])
    domain = Space(as_variables([(0, 1)] * 3)).domain
    starts = domain.sample(5, np.random.default_rng(0))
    found, _ = local_search(
        lambda x: (-((x - top) ** 2) @ steepness, -2 * steepness * (x - top)),
        starts,
        domain,
        np.array([True, True, False]),
        rounds=20,
    )
    np.testing.assert_allclose(found[:, :2], [[0.3, 1.0]] * 5, atol=5e-3)
    np.testing.assert_array_equal(found[:, 2], starts[:, 2])


def test_samples_piled_on_a_face_do_not_decide_the_length_scales():
    def f(X):
        return np.sin(1.5 * X[:, 0]) * (1 + ((X[:, 1:] - 0.5) ** 2).sum(axis=1))

    X, tests = np.random.default_rng(0).random((2, 90, 6))
    X[20:, 0] = 0
    model = OutputModel(Samples(X, f(X)), len(X), FitOptions())
    assert np.std(model.median(tests) - f(tests)) < np.std(f(tests)) / 2


def test_a_local_search_starts_from_a_candidate_that_just_misses_a_constraint():
    study, rng = emo.Study([(0, 1)] * 2, 1, ["gap <= 0"]), np.random.default_rng(0)
    for x in rng.random((30, 2)) * [0.85, 1]:
        study.add(x, [(x[1] - 0.5) ** 2 - x[0], (x[0] - 0.3) * (0.9 - x[0])])  # holds past 0.9 too
    score, nothing = snapshot_of(study).acquisition(), np.empty((0, 2))
    feasible = [[0.299, x2] for x2 in np.linspace(0.35, 0.65, 6)]
    candidates = np.array([*feasible, [0.88, 0.5]])
    domain = snapshot_of(study).question.space.domain
    best, _ = best_from(score, candidates, domain, nothing, rng, EFFORTS["quick"])
    assert score(candidates).argmin() == 6
    assert best[0] > 0.9
