"""The report in headless Chromium, used as a person would use it."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import emo
from tests.support import rows

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

NAME, CHOICE, GOAL = "</script><b>x", "=<img src=x>&amp;", "<!-- $a$ %{y} é"
REASON = "<script>document.title = 'run'</script>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, "--disable-quic"])


@contextmanager
def opened(browser, study, folder):
    """The page, which must log no error and ask for nothing while it is used."""
    address, trouble = emo.report.write(study, folder / "report.html").as_uri(), []
    page = browser.new_page(viewport={"width": 1280, "height": 1800}, offline=True)
    page.set_default_timeout(60_000)
    page.on("console", lambda m: m.type == "error" and trouble.append(m.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request", lambda r: r.url == address or r.url.startswith("blob:") or trouble.append(r.url)
    )
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    yield page
    page.close()
    assert trouble == []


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


def listed_ids(page):
    return [int(text) for text in page.locator("#table td:first-child").all_text_contents()]


def set_weights(page, weights):
    for slider, weight in zip(page.locator(".weight").all(), weights, strict=True):
        slider.fill(str(weight))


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
        trial = study.best(weights if any(weights) else None)
        expect(page.locator("#chosen")).to_have_text(f"Trial {trial.id}")
        chosen.add(trial.id)
    assert len(chosen) == 5
    expect(page.locator("#sliced")).to_have_text(f"Slices through trial {trial.id}")
    assert page.evaluate("results.data.at(-1).x") == [trial.values["mass"]]
    expected = emo.plot.slices(study, trial).data[1].y
    np.testing.assert_allclose(page.evaluate("slices.data[1].y"), expected, atol=1e-3)


def test_brushing_selects_the_rows_which_sort_and_download(page, study):
    assert listed_ids(page) == [trial.id for trial in study.front()]
    axis = page.locator("#parallel .axis-brush .background").first.bounding_box()
    x, top, height = axis["x"] + axis["width"] / 2, axis["y"], axis["height"]
    page.mouse.move(x, top + 0.29 * height)
    page.mouse.down()
    page.mouse.move(x, top + 0.71 * height, steps=4)
    page.mouse.up()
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


@pytest.mark.parametrize("m", [3, 4])
def test_a_space_and_a_matrix_follow_the_sliders(browser, m, tmp_path):
    study = emo.Study([(0, 1)], m)
    for x, y in enumerate(np.random.default_rng(0).dirichlet(np.ones(m), 12) ** 2):
        study.add([x / 12], y)
    weights = [0, 100, 5, 5][:m]
    trial = study.best(weights)
    assert trial != study.best()
    with opened(browser, study, tmp_path) as page:
        set_weights(page, weights)
        page.wait_for_function(f"() => results.data.at(-1).customdata[0] === {trial.id}")
        mark = page.evaluate("results.data.at(-1)")
        found = [d["values"] for d in mark["dimensions"]] if m > 3 else [mark[a] for a in "xyz"]
        assert np.ravel(found).tolist() == trial.y.tolist()
