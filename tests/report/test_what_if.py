"""The models in the page, against those in Python."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect
from sklearn.gaussian_process import GaussianProcessRegressor

import emo
from emo.export import javascript_tables
from emo.report import Context, asset
from emo.report._what_if import what_if
from emo.study import snapshot_of
from tests.export.test_export import RESPONSES, filled, study_of_every_kind
from tests.pages import opened

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def blank(browser):
    page = browser.new_page()
    page.add_script_tag(content=javascript_tables() + asset("dom.js") + asset("models.js"))
    return page


def assert_agree(blank, study, points):
    """The means to a millionth of their range, and the deviations to rounding in a variance."""
    snapshot = snapshot_of(study)
    models = what_if(snapshot, Context()).data["models"]
    designs = [[params.get(v["name"], {}) for v in models["variables"]] for params in points]
    script = """(text) => {
        const [data, designs] = JSON.parse(text);
        const models = new Models(data);
        return designs.map((x) => models.predict(x).quantities.map((q) => [q.mean, q.std]));
    }"""
    found = np.array(blank.evaluate(script, json.dumps([models, designs], allow_nan=False)))
    mean, std = study.predict(points, names=[each["name"] for each in models["quantities"]])
    span = np.nanmax(mean, axis=0) - np.nanmin(mean, axis=0)
    np.testing.assert_allclose(found[..., 0] / span, mean / span, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found[..., 1] / span, std / span, rtol=1e-3, atol=2e-5)
    return models, std / span


def test_every_kind_of_variable_formula_and_level(blank):
    study, points = study_of_every_kind()
    models, std = assert_agree(blank, study, [params | {"mesh": "fine"} for params in points])
    assert any(output["variance"][0]["cheaper"] for output in models["outputs"])
    assert any("test" in output for output in models["outputs"])
    assert np.nanmax(std) > 0.05


@pytest.mark.parametrize("part", RESPONSES)
def test_every_part_of_a_model(part, blank):
    study = emo.Study([(0.3, 4)] * 3, 1)
    assert_agree(
        blank, study, filled(study, lambda p: RESPONSES[part](np.array([*p.values()])), 45)
    )


@pytest.mark.parametrize(
    "strategy", [emo.EMO(noisy=True), emo.EMO(surrogate=emo.Kriging("gaussian", "quadratic"))]
)
def test_noise_trends_and_names_that_javascript_treats_apart(strategy, blank):
    variables = {"2": (0, 1), "1": (0, 2), "__proto__": emo.Choice([True, False, 3])}
    formulas = {"sum": "3 * f - g", "twice": "2 * f + 1"}
    study = emo.Study(variables, ["f", "g"], strategy=strategy, formulas=formulas)
    rng = np.random.default_rng(0)

    def f(p):
        return np.array([np.sin(5 * p["2"]) + p["1"], p["1"] + p["__proto__"]]) + rng.normal(
            0, 0.05, 2
        )

    models, std = assert_agree(blank, study, filled(study, f, 30))
    assert {each["spread"]["kind"] for each in models["quantities"]} == {"one", "linear"}
    assert std.max() > 0.005


def test_a_regressor_is_named_as_code():
    study = emo.Study([(0, 1)], 1, strategy=emo.EMO(surrogate=GaussianProcessRegressor()))
    filled(study, lambda p: p["x1"], 6)
    assert "which a page cannot run" in what_if(snapshot_of(study), Context()).html


def test_the_sliders_keep_a_mixture_whole_and_warn_far_from_the_data(browser, tmp_path):
    variables = {"a": (0, 1), "b": (0, 1), "c": emo.Real(0, 1, step=0.05), "heat": (0, 100)}
    study = emo.Study(variables, {"f": "min"}, ["a + b + c == 1", "g <= 1"])
    for a, c, heat in np.random.default_rng(0).random((20, 3)) * [0.5, 10, 20]:
        params = {"a": a, "b": 1 - a - round(c) / 20, "c": round(c) / 20, "heat": heat}
        study.add(params, [np.sin(4 * a) + c / 10 + heat / 50, a + heat / 30])
    with opened(browser, study, tmp_path) as page:
        expect(page.locator("#origin")).to_have_text(f"At trial {study.best().id}")
        assert page.locator("#cautions p").count() == 0
        page.get_by_role("slider", name="a", exact=True).fill("370")
        page.get_by_role("slider", name="heat").fill("900")
        values = [float(box.input_value()) for box in page.get_by_role("spinbutton").all()]
        assert (values[0], values[3]) == (0.37, 90)
        mean, std = study.predict(values)  # which refuses a value off its steps
        assert sum(values[:3]) == pytest.approx(1, abs=1e-12)
        for j, line in enumerate(page.locator("#forecast [data-mean]").all()):
            assert float(line.get_attribute("data-mean")) == pytest.approx(mean[0, j], rel=1e-6)
            assert float(line.get_attribute("data-std")) == pytest.approx(std[0, j], rel=1e-2)
            assert float(line.locator("td").nth(1).inner_text()) == pytest.approx(
                mean[0, j], rel=1e-3
            )
        expect(page.locator("#cautions")).to_contain_text("far from all results")
        expect(page.locator("#forecast .infeasible")).to_contain_text("g <= 1")
        page.get_by_role("button", name="Back to the chosen design").click()
        assert page.locator("#cautions p").count() == 0
