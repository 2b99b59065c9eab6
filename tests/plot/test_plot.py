import numpy as np
import pytest

import emo
from emo import plot
from emo.plot._style import page
from tests.pareto.test_boxes import sphere

VALUES = [[0, 10], [3, 3], [10, 0], [6, 2]]


@pytest.mark.parametrize(
    ("m", "kind"), [(1, "scatter"), (2, "scatter"), (3, "scatter3d"), (5, "splom")]
)
def test_a_front_shows_each_point_once(m, kind):
    traces = plot.front(sphere(30, m)).data
    assert {trace.type for trace in traces} == {kind}
    assert sorted(label for trace in traces for label in trace.text) == sorted(
        f"point {i}" for i in range(30)
    )


def test_the_bar_gives_each_point_its_weights():
    bars = {trace.name[:7]: [trace.base[0], trace.x[0]] for trace in plot.mixture(VALUES).data}
    assert list(bars) == ["point 0", "point 1", "point 2"]
    np.testing.assert_allclose(list(bars.values()), [[0.7, 0.3], [0.3, 0.4], [0, 0.3]], atol=2e-3)


def test_the_triangle_colours_each_weighting_by_its_choice():
    values = sphere(6, 3) ** 4
    for trace in plot.mixture(values).data:
        weights = trace.a[0], trace.b[0], trace.c[0]
        assert trace.name.startswith(f"point {emo.pareto.best(values, weights)} ")


def test_a_study_is_drawn_in_its_own_directions_and_its_names_stay_text():
    name = "</script><b>$x$ %{y}"
    study = emo.Study([(0, 1)], {name: "min", "gain": "max"})
    for a, b in VALUES:
        study.add([0.5], [a, -b])
    figure = plot.tradeoff(study)
    assert figure.data[1].name == "gain: 1 is 0, 0 is -10"
    np.testing.assert_allclose(figure.data[1].y, [0, 0.7, 1])
    assert figure.data[0].name.startswith("&lt;/script&gt;&lt;b&gt;&#36;x&#36; &#37;{y}")
    assert "<b>$x" not in page(name, [plot.front(study), plot.mixture(study), figure])


def test_a_good_design_has_the_lower_curve():
    designs = {
        "good": emo.design.minimax(16, 2, effort="quick"),
        "line": np.linspace([0, 0], [1, 1], 16),
    }
    for options in ({}, {"f": lambda x: np.sin(x[0]) * x[1], "bounds": [(-2, 2)] * 2}):
        good, line = (trace.y for trace in plot.design_space(designs, **options).data)
        assert (np.diff(good) >= 0).all()
        assert (good[100:] < line[100:] / 5).all()


@pytest.mark.parametrize("d", [1, 2, 4])
def test_projections_hold_the_design(d):
    X = emo.design.maximin(7, d, effort="quick")
    trace = plot.projections(X).data[0]
    np.testing.assert_array_equal(trace.dimensions[0].values if d > 2 else trace.x, X[:, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.mixture(sphere(5, 4)), "2 or 3"),
        (lambda: plot.front(VALUES, ["one"]), "2 names"),
        (lambda: plot.front(emo.Study([(0, 1)], 2)), "empty"),
        (lambda: plot.projections([1, 2]), "shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


@pytest.mark.parametrize("m", [2, 3, 5])
def test_a_front_names_its_colours_and_marks_the_chosen_point(m):
    *groups, mark = plot.front(sphere(30, m), chosen=7).data
    assert (mark.name, mark.text) == ("chosen: point 7", ("point 7",))
    assert all(trace.showlegend and trace.name for trace in groups)
    assert len({trace.marker.color for trace in groups}) == len(groups)


def test_a_solver_that_ends_early_goes_on_as_a_level_line():
    problem = emo.problems.sensor_network()
    results = emo.benchmark.run([problem], ["random", "greedy"], budget=9, seeds=1, workers=1)
    (level,) = (trace for trace in plot.convergence(results).data if trace.line.dash == "dot")
    assert (level.name, level.x) == ("greedy", (2, 9))
    assert level.y == (results.table()["hypervolume"][1],) * 2
