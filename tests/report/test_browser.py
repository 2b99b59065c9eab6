"""The report in headless Chromium, used as a person would use it."""

import itertools

import numpy as np
import pytest
from playwright.sync_api import expect

import emo
from tests.pages import brush, choose, listed_ids, opened, set_weights, wait_for_mark
from tests.support import rows, wait_for

pytestmark = pytest.mark.slow

NAME, CHOICE, GOAL = "</script><b>x", "=<img src=x>&amp;", "<!-- $a$ %{y} é"
REASON = "<script>document.title = 'run'</script>"


@pytest.fixture(scope="module")
def study():
    variables = {
        NAME: (0, 1),
        "gap": emo.Real(1e-3, 1, log=True),
        "alloy": emo.Choice(["a", CHOICE]),
    }
    study = emo.Study(variables, {"mass": "min", GOAL: "max"}, ["stress <= 0.9"])
    for i, x in enumerate(np.linspace(0, 1, 30)):
        values = [x + (i % 4 == 1), np.sqrt(x) if i % 4 != 1 else 0.1, x]
        study.add([x, 10 ** -(i % 3), ["a", CHOICE][i % 2]], values)
    study.fail(study.ask(), REASON)
    return study


@pytest.fixture(scope="module")
def page(browser, study, tmp_path_factory):
    with opened(browser, study, tmp_path_factory.mktemp("report")) as page:
        yield page


def test_names_choices_and_errors_show_as_typed(page):
    for selector, typed in [
        ("#table th", NAME),
        ("#table th", f"{GOAL} (max)"),
        ("#table td", CHOICE),
        ("#design dt", NAME),
        ("#results text", f"{GOAL} (max)"),
        ("#parallel text", NAME),
        ("#parallel text", CHOICE),
        ("#sensitivity text", NAME),
        ("#slices text", CHOICE),
        ("#failed text", REASON),
        ("pre", REASON),
    ]:
        assert typed in page.locator(selector).all_text_contents(), selector
    assert page.title() == "Study · emo report"
    assert page.locator("main img").count() == 0


def test_the_sliders_choose_as_the_study_does_and_the_figures_follow(page, study):
    chosen = set()
    for weights in [(100, 0), (0, 100), (0, 0), (50, 50), (70, 45), (30, 45)]:
        set_weights(page, weights)
        shown = [int(text[:-1]) for text in page.locator("#weights output").all_text_contents()]
        expect(page.locator("#command")).to_have_text(f"study.best({shown})")
        trial = study.best(shown)
        assert trial == study.best(weights if any(weights) else None)
        expect(page.locator("#chosen")).to_have_text(f"Trial {trial.id}")
        chosen.add(trial.id)
    assert len(chosen) == 5
    expect(page.locator("#sliced")).to_have_text(f"Slices through trial {trial.id}")
    wait_for_mark(page, trial.id)
    assert page.evaluate("results.data.at(-1).x") == [trial.values["mass"]]
    expected = emo.plot.slices(study, trial).data[1].y
    np.testing.assert_allclose(page.evaluate("slices.data[1].y"), expected, atol=1e-3)


def test_brushing_selects_the_rows_which_sort_and_download(page, study):
    assert listed_ids(page) == [trial.id for trial in study.front()]
    brush(page, 0.29, 0.71)
    inside = [trial for trial in study.front() if 0.29 < trial.params[NAME] < 0.71]
    expect(page.locator("#count")).to_have_text(f"{len(inside)} of {len(study.front())} selected")
    assert listed_ids(page) == [trial.id for trial in inside]
    page.wait_for_function("() => Array.isArray(results.data.at(-2).marker.color)")
    assert page.evaluate("results.data.at(-2).marker.color").count("#1f77b4") == len(inside)

    for _ in range(2):
        page.get_by_role("button", name="mass (min)").click()
    with page.expect_download() as download:
        page.click("#download")
    table = rows(download.value.path().read_text(encoding="utf-8-sig"))
    assert [float(row[GOAL]) for row in table] == [trial.values[GOAL] for trial in inside[::-1]]
    assert {row["alloy"] for row in table} == {"a", f"'{CHOICE}"}  # no formula

    page.click("#clear")
    expect(page.locator("#table tbody tr")).to_have_count(len(study.front()))
    page.check("#everything")
    expect(page.locator("#table tbody tr")).to_have_count(30)
    page.click("#table tr[data-id='28']")
    expect(page.locator("#chosen")).to_have_text("Trial 28 (infeasible)")
    expect(page.locator("#verdict")).to_have_text("It breaks stress <= 0.9.")
    cells = page.locator("#table tr[data-id='28'] td").all_text_contents()
    assert cells[-2:] == [f"{0.9 - 28 / 29:.3g}", "breaks stress <= 0.9"]


@pytest.mark.parametrize("m", [3, 4])
def test_a_space_and_a_matrix_follow_the_sliders(browser, m, tmp_path):
    study = emo.Study([(0, 1)], m)
    for x, y in enumerate(np.random.default_rng(0).dirichlet(np.ones(m), 12) ** 2):
        study.add([x / 12], y)
    weights = [0, 100, 5, 5][:m]
    trial = study.best(weights)
    assert trial != study.best()
    with opened(browser, study, tmp_path) as page:
        if m == 3:
            assert page.evaluate("results.data.every(({ type }) => type === 'scatter')")
            assert page.locator("#results .subplot").count() == 3
            page.get_by_label("in space").check()
        set_weights(page, weights)
        wait_for_mark(page, trial.id)
        mark = page.evaluate("results.data.at(-1)")
        found = [d["values"] for d in mark["dimensions"]] if m > 3 else [mark[a] for a in "xyz"]
        assert np.ravel(found).tolist() == trial.y.tolist()
        label = page.locator("#results .annotation-text", has_text=f"trial {trial.id}")
        arrow = page.evaluate("(results.layout.scene ?? results.layout).annotations[0]")

        def is_under_its_arrow():  # which Plotly places by its own projection
            if (box := label.bounding_box()) is None:  # while it is drawn anew
                return False
            x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
            page.mouse.move(x - arrow["ax"], y - arrow["ay"])
            return f"Trial {trial.id} " in page.text_content("#tip")

        wait_for(is_under_its_arrow)


def test_the_chosen_line_is_bold_and_the_tools_cover_no_legend(page, study):
    choose(page, study.front()[0].id)
    corners = page.locator("#parallel .bold").get_attribute("points").split()
    assert corners[0].split(",")[1] == "340"  # the foot of the first axis
    page.hover("#results")
    tools, legend = (
        page.locator(f"#results {s}").first.bounding_box() for s in (".modebar", ".legend")
    )
    assert tools["x"] > legend["x"] + legend["width"]


def test_designs_are_compared_with_the_baseline_also_on_paper(browser, tmp_path):
    units = {"mass": emo.Output("kg"), "heat": emo.Output("°C")}
    objectives = {"mass": "min", "heat": "min", "pitch": emo.Target(50, unit="Hz")}
    study = emo.Study({"x": emo.Real(0, 1, unit="m")}, objectives, outputs=units)
    for x, values in {0.5: [8, 40, 46], 0.123456789: [6, 50, 51], 1: [9, 30, 50]}.items():
        study.add([x], values)
    study.baseline = {"x": 0.5}
    with opened(browser, study, tmp_path) as page:
        choose(page, 1)
        gains = page.locator("#comparison tbody:first-of-type td:nth-child(3) small")
        expect(gains).to_have_text(["2 kg (25%) better", "10 °C worse", "3 Hz nearer"])
        assert page.evaluate("results.data.at(-1).y") == [1]  # the distance, and not the pitch
        page.get_by_role("button", name="Keep").click()
        page.click("#table tr[data-id='2']")
        page.get_by_role("button", name="Use as baseline").click()
        expect(page.locator("#comparison thead th")).to_contain_text(["Trial 2", "Trial 1"])
        expect(gains.first).to_have_text("3 kg (33.3%) better")

        choose(page, 1)
        assert page.pdf(format="A4").count(b"/Type /Page\n") == 1
        page.emulate_media(media="print")
        expect(page.locator("main")).to_be_hidden()
        assert "0.123456789" in page.locator("#sheet td").all_inner_texts()
        assert page.locator("#sheet .point").count() >= 9


def test_on_a_phone_nothing_overflows_and_no_titles_overlap(browser, study, tmp_path):
    with opened(browser, study, tmp_path, width=390) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        for selector in (
            "#parallel .axis-title",
            "#validation .annotation",
            "#sensitivity .annotation",
        ):
            boxes = [title.bounding_box() for title in page.locator(selector).all()]
            assert len(boxes) >= 3
            for a, b in itertools.combinations(boxes, 2):
                assert a["x"] + a["width"] <= b["x"] or a["y"] + a["height"] <= b["y"], selector


def test_the_scatter_follows_the_chosen_design(browser, tmp_path):
    study = emo.Study({"x": emo.Real(0, 1, tolerance=0.05)}, {"f": "min", "g": "max"})
    for x in np.linspace(0, 1, 8):
        study.add([x], [x**2, x])
    with opened(browser, study, tmp_path) as page:
        page.click("#table tr[data-id='6']")
        expect(page.locator("#scatter p")).to_contain_text("Trial 6, as it would be built")
        deviation = page.locator("#scatter tbody td").nth(3).inner_text()
        assert float(deviation) == pytest.approx(2 * 6 / 7 * 0.05, abs=1e-3)
