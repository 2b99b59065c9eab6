"""What a study's figures show, against closed forms, refitting and the study's own answers."""

import moocore
import numpy as np
import pytest

import emo
from emo import plot
from emo.analysis import Diagnostics, by_reason
from emo.study import Gains, snapshot_of
from tests.support import step, two_bowls

pytestmark = pytest.mark.slow


def diagnostics(study):
    return Diagnostics.of(snapshot_of(study))


def filled(f, bounds, objectives, count, **options):
    study = emo.Study(bounds, objectives, **options)
    low, high = np.transpose(bounds)
    for x in low + (high - low) * emo.design.maximin(count, len(bounds), effort="quick"):
        study.add(x, f(x))
    return study


def test_sobol_indices_of_ishigamis_function_have_their_closed_form():
    def ishigami(x):
        return [np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2, 3.0]

    sobol = diagnostics(filled(ishigami, [(-np.pi, np.pi)] * 3, 2, 200)).sobol
    np.testing.assert_allclose(sobol.first, [[0.3139, 0.4424, 0], [0, 0, 0]], atol=0.02)
    np.testing.assert_allclose(sobol.total, [[0.5576, 0.4424, 0.2437], [0, 0, 0]], atol=0.02)


def test_sobol_indices_of_a_choice_a_set_and_a_single_variable():
    variables = {"kind": emo.Choice(["a", "b"]), "sites": emo.Subset(4, 2), "x": (0, 1), "fixed": 2}
    study = emo.Study(variables, 1, strategy=emo.EMO(initial=40))
    step(study, lambda x: (x[0] == "a") + 3**0.5 * x[2], 40)  # each with variance 1/4
    np.testing.assert_allclose(diagnostics(study).sobol.total, [[0.5, 0, 0.5]], atol=0.03)
    alone = filled(lambda x: 1e200 * x[0], [(0, 1)], 1, 6)
    np.testing.assert_allclose(diagnostics(alone).sobol.total, [[1]], atol=0.02)


def test_a_pole_of_a_ratio_does_not_swamp_its_sobol_indices():
    study = filled(
        lambda x: [1 + x[0] / 100, x[1] - 0.001],
        [(0, 1)] * 2,
        {"ratio": "min"},
        12,
        formulas={"ratio": "a / b"},
    )
    sobol = diagnostics(study).sobol
    np.testing.assert_allclose([sobol.first[0], sobol.total[0]], [[0, 1], [0, 1]], atol=0.05)


def test_validation_tells_a_smooth_output_from_noise_in_the_users_directions():
    rng = np.random.default_rng(0)
    goals = {"gain": "max", "noise": "min"}
    study = filled(
        lambda x: [5 + x[0] * x[1], rng.normal(), x[0]],
        [(0, 1)] * 2,
        goals,
        30,
        constraints=["g <= 1"],
    )
    checks = diagnostics(study).validations
    assert checks["gain"].explained > 0.99 > 0.3 > checks["noise"].explained
    dots = plot.validation(study).data[1]
    np.testing.assert_array_equal(dots.x, [trial.values["gain"] for trial in study.trials])
    np.testing.assert_allclose(dots.y, dots.x, atol=0.01)
    assert list(checks) == ["gain", "noise", "g"]


def test_slices_are_the_studys_predictions_through_the_trial():
    variables = {
        "w": emo.Real(1, 100, log=True),
        "n": emo.Integer(1, 4),
        "kind": emo.Choice(["a", "b"]),
    }
    study = emo.Study(variables, {"gain": "max"})
    step(study, lambda x: np.log(x[0]) * x[1] + (x[2] == "a"), 9)
    band, mean, own, _, by_n, _ = plot.slices(study, 3, ["w", "n"]).data
    trial = study.trials[3]
    expected = study.predict([trial.params | {"w": w} for w in mean.x])
    np.testing.assert_allclose(mean.y, expected.mean[:, 0])
    np.testing.assert_allclose(band.y[:25], (expected.mean - 2 * expected.std)[:, 0])
    assert (own.x, own.y) == ((trial.params["w"],), (trial.values["gain"],))
    assert (mean.x[0], mean.x[12], by_n.x) == (1, pytest.approx(10), (1, 2, 3, 4))


def test_the_history_follows_the_order_of_finishing_and_ends_at_the_hypervolume():
    study = emo.Study([(0, 1)], {"cost": "min", "gain": "max"}, ["g <= 0"], reference=[9, 0])
    trials = study.ask(5)
    for id_, values in [(4, [5, 1, 0]), (0, [np.nan] * 3), (2, [1, 9, 1]), (1, [6, 3, 0])]:
        study.tell(trials[id_], values)
    (line,) = plot.history(study).data
    assert list(line.y) == [4, 4, 4, moocore.hypervolume([[5, -1], [6, -3]], ref=[9, 0])]
    assert line.y[-1] == study.hypervolume()
    groups = {trace.name: list(trace.customdata) for trace in plot.trials(study, 1).data}
    assert groups == {"infeasible": [2], "front": [4, 1], "chosen": [1]}


def test_the_outlook_tells_rising_from_level():
    def after(gains):
        study = emo.Study([(0, 1)], 2, reference=[1, 1])
        for gain in gains:
            study.add([0.5], [1 - gain, 0])
        return Gains.of(snapshot_of(study)).history()

    assert "too early" in after([0.1] * 5)
    assert "still rising: the last 10 trials brought 50.0%" in after([0.4] * 15 + [0.8] * 10)
    assert "levelled off" in after([0.4] * 25)


def test_one_objectives_gain_counts_from_the_best_of_the_start():
    def after(values):
        outputs = {"f1": emo.Output("<u>")}
        study = emo.Study([(0, 1)], 1, strategy=emo.EMO(initial=4), outputs=outputs)
        for value in [1e9, 90, 70, 80, *values]:
            study.add([0.5], value)
        assert "<u>" not in study._repr_html_()
        return Gains.of(snapshot_of(study)).history()

    assert "trials brought 50.0% of the gain, namely 10 <u>." in after([60, *range(59, 49, -1)])
    assert "levelled off" in after(5 + 1e-6 / np.arange(1, 30))


def test_the_criterions_peak_is_where_the_next_point_falls():
    study = step(emo.Study([(0, 1)] * 2, 2, reference=[0.5, 0.5]), two_bowls, 8)
    contour = plot.criterion(study, ["x1", "x2"]).data[0]
    x1, x2 = study.ask().x
    at_next = contour.z[np.abs(np.subtract(contour.y, x2)).argmin()][
        np.abs(np.subtract(contour.x, x1)).argmin()
    ]
    assert at_next > np.max(contour.z) - 0.02 > np.median(contour.z)


def test_the_drawn_boxes_cover_what_the_front_leaves():
    boxes = emo.pareto.decompose([[1, 3], [2, 2], [3, 1]], reference=[4, 4])
    outline = plot.boxes(boxes).data[0]
    x, y = (np.reshape(values, (-1, 6))[:, :5] for values in (outline.x, outline.y))
    assert (np.ptp(x, axis=1) * np.ptp(y, axis=1)).sum() == pytest.approx(
        (4 - x.min()) * (4 - y.min()) - 6
    )


def test_failures_are_grouped_by_reason_and_drawn_where_they_differ():
    study = emo.Study(dict.fromkeys("abcd", (0, 1)), 1)
    for trial in study.ask(7) + study.ask(23):
        if trial.params["c"] > 0.7:
            study.fail(trial, f"diverged at step {1000 + trial.id}\ndetails")
        elif trial.id < 2:
            study.fail(trial, f"exit code {trial.id}")
        else:
            study.tell(trial, 1.0)
    reasons = list(by_reason(snapshot_of(study).failed))
    assert reasons[0] == "diverged at step …"
    assert all(reason.startswith("exit code") for reason in reasons[1:])
    assert plot.failures(study).layout.xaxis.title.text == "c"


def test_looking_changes_no_later_point():
    watched, unwatched = (step(emo.Study([(0, 1)] * 2, 2), two_bowls, 9) for _ in range(2))
    for figure in (plot.criterion, plot.validation, plot.slices):
        figure(watched)
    watched.predict([0.5, 0.5])
    assert watched.ask(2) == unwatched.ask(2)


def test_a_notebook_shows_a_summary_in_which_names_stay_text():
    study = emo.Study({"<b>w": (0, 1)}, {"<i>cost": "min", "gain": "max"})
    assert "no trial has a feasible result" in study._repr_html_()
    study.add([0.25], [1.5, 7])
    html = study._repr_html_()
    assert "&lt;b&gt;w" in html
    assert "<i>" not in html
    assert "<td>compromise</td><td>0</td><td>0.25</td><td>1.5</td><td>7</td>" in html


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: plot.trials("bracket.emo"), "Give a Study"),
        (lambda study: plot.history(emo.Study([(0, 1)], 2)), "No trial has a result"),
        (lambda study: plot.failures(study), "No trial has failed"),
        (lambda study: plot.validation(study), "at least 3"),
        (lambda study: plot.slices(study, 9), "no trial 9"),
        (lambda study: plot.slices(study, variables=["x_1"]), "Did you mean 'x1'"),
        (lambda study: plot.criterion(study, ["x1", "x1"]), "two different"),
        (lambda study: plot.boxes(emo.pareto.decompose([[1] * 4])), "2 or 3"),
        (lambda study: plot.convergence(study), "emo.benchmark.run"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call(step(emo.Study([(0, 1)] * 2, 2), two_bowls, 2))
