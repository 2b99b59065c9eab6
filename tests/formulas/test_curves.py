"""Formulas on curves, against NumPy, SciPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.interpolate import interp1d

import emo
from emo.formulas import REDUCTIONS, interpolate

X = np.linspace(0, 4, 401)
MASK = emo.Data([1, 3], [0, 2])
DATA = {"mask": MASK, "seen": emo.Data([3, 0.505, 0.505], [1, 2, 3], error=[1, 2, 4])}
ROWS = st.lists(st.tuples(st.floats(0.01, 1), st.floats(-9, 9)), min_size=2, max_size=12)


def study(formula="g[1]", constraints=(), **formulas):
    return emo.Study(
        {"a": (0, 1)},
        {"f": "min"},
        constraints,
        formulas=formulas | {"f": formula},
        outputs={"g": emo.Curve(X), "h": emo.Curve([0, 4])},
        data=DATA,
    )


def trial(y, *arguments, **formulas):
    return study(*arguments, **formulas).add({"a": 0.5}, {"g": y, "h": [0, 4]})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("g[1.234]", np.sin(1.234)),
        ("max(g)", 1),
        ("max(g[2.005:])", np.sin(2.005)),  # an end that is no point of x
        ("min(g[1:3])", np.sin(3)),
        ("integral(g[:2])", 1 - np.cos(2)),
        ("mean(g[1:3])", (np.cos(1) - np.cos(3)) / 2),
        ("rms(g)", (0.5 - np.sin(8) / 16) ** 0.5),
        ("argmax(g)", np.pi / 2),
        ("argmin(g)", 4),
        ("crossing(g, 0.5)", np.pi / 6),
        ("crossing(g[1:], max(g) / 2)", 5 * np.pi / 6),
        ("crossing(g[0.1:], h / 2)", 1.895494),
        ("max(abs(g - h))", 4 - np.sin(4)),
        ("max(max(g, 2))", 2),
        ("max(g - mask)", np.sin(1)),
        ("a * (2 * g)[1] + mask[2]", np.sin(1) + 1),
        ("misfit(g, seen[1:])", (np.sin(3) - 1) ** 2),
        ("misfit(h, seen)", 4 + (1.495 / 2) ** 2 + (2.495 / 4) ** 2),
        ("misfit(h[:1], seen)", (1.495 / 2) ** 2 + (2.495 / 4) ** 2),
        ("misfit(h, mask)", 2),
    ],
)
def test_a_functional_has_its_value(formula, expected):
    assert trial(np.sin(X), formula).values["f"] == pytest.approx(expected, abs=5e-5)


def test_a_formula_may_be_a_curve_that_later_ones_use():
    values = trial(1 + X, "max(db[:3])", db="20 * log10(g)").values
    assert values["f"] == pytest.approx(20 * np.log10(4))
    assert "db" not in values


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("g[:3] >= 0", True),
        ("g[:3.2] >= 0", False),
        ("0.8 <= g[1:2] <= 1", True),
        ("0.85 <= g[1:2] <= 1", False),
        ("g[1:2] == 0.9 +- 0.11", True),
        ("g[1:2] == 0.9 +- 0.09", False),
        ("g <= mask", False),
        ("g[2:] <= mask", True),
        ("h >= g", True),
        ("g <= 2 * a", True),
        ("g <= a or a > 0.6", False),
    ],
)
def test_a_limit_holds_at_every_point_of_its_stretch(constraint, holds):
    assert trial(np.sin(X), "g[1]", [constraint]).feasible == holds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g", "must name one number"),
        ("g[5]", "position 5 lies outside 'g', whose x runs from 0 to 4"),
        ("g[-1]", "not indices"),
        ("max(g[3:2])", "is empty"),
        ("max(g[::2])", "no step"),
        ("g[a]", "must be a constant"),
        ("max(g * a)", "'a' is no curve"),
        ("mean(a)", "takes a curve"),
        ("a[1]", "only numbers"),
        ("integral(g if g > 0 else 0)", "no comparison of a curve"),
        ("misfit(g, h)", "names measurements"),
        ("misfit(g, 2 * seen)", "names measurements"),
        ("misfit(g, seen + seen)", "names measurements"),
        ("misfit(g, seen[1:2])", "no point of 'seen'"),
        ("max(g - seen)", "each at its own x"),
        ("max(g[:1] - h[2:])", "no part in common"),
    ],
)
def test_a_formula_that_makes_no_sense_is_refused(text, message):
    with pytest.raises(emo.InputError, match=message):
        study(text)


@pytest.mark.parametrize("text", ["not g <= 1", "g == 1", "g != 1 +- 0.1"])
def test_a_comparison_that_could_mean_two_things_is_refused(text):
    with pytest.raises(emo.InputError, match="on a curve"):
        study("g[1]", [text])


def test_data_outside_the_curve_is_refused():
    for formula in ("misfit(g, far)", "max(g - far)"):
        with pytest.raises(emo.InputError, match="the data 'far' at 5 lies outside 'g'"):
            emo.Study(
                {"a": (0, 1)},
                {"f": "min"},
                formulas={"f": formula},
                outputs={"g": emo.Curve(X)},
                data={"far": emo.Data([1, 5], [0, 0])},
            )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(ROWS, st.floats(0, 1), st.booleans())
def test_interpolation_and_reductions_agree_with_scipy(rows, share, log):
    steps, y = np.transpose(rows)
    x, scale = steps.cumsum(), np.log if log else np.asarray
    at = np.clip([x[0] + share * np.ptp(x)], x[0], x[-1])
    assert interpolate(y, x, at, log) == pytest.approx(interp1d(scale(x), y)(scale(at)), abs=1e-7)
    assert REDUCTIONS["integral"](y, x, log) == pytest.approx(np.trapezoid(y, x), abs=1e-9)
    with np.errstate(all="ignore"):
        root, peak = (REDUCTIONS[kind](y, x, log) for kind in ("crossing", "argmax"))
    assert x[max(y.argmax() - 1, 0)] - 1e-9 <= peak <= x[min(y.argmax() + 1, len(x) - 1)] + 1e-9
    assert np.isnan(root) == ((y > 0).all() or (y < 0).all())
    if not np.isnan(root):
        assert interpolate(y, x, np.array([root]), log) == pytest.approx(0, abs=1e-6)
        assert len({*np.sign(y[x < root - 1e-9])}) <= 1


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*"gha[]:(),-*12", "max(", "misfit(", "seen", "mask"]), max_size=9))
def test_any_text_is_read_or_refused(parts):
    for arguments in (["".join(parts)], ["g[1]", ["".join(parts) + " <= 1"]]):
        try:
            study(*arguments)
        except emo.InputError as error:
            assert str(error)  # noqa: PT017
