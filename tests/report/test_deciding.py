"""What a decision rests on: clicks, marks, the comparison, the download, the sheet and the keys."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import norm

import emo
from emo.report import Context, Designs
from emo.report._bounds import wider_ranges
from emo.study import snapshot_of, tell_table
from tests.pages import choose, listed_ids, opened, tab_to, wait_for_mark
from tests.support import rows

pytestmark = pytest.mark.slow

LONG = "load + " + " + ".join(["0*first_natural_frequency_of_the_frame"] * 5) + " <= 0.95"
# As the browser has drawn them, and so apart from the page's own search.
CENTRES = """() => [...document.querySelectorAll("#results .scatterlayer .point")]
    .filter((point) => point.style.fill === "rgb(31, 119, 180)")
    .map((point) => point.getBoundingClientRect())
    .map(({ x, y, width, height }) => [x + width / 2, y + height / 2])"""


def crowded(m):
    """A front of 12 designs, each with a dominated and an infeasible one a hair away."""
    variables = {"x": (0, 1), "first_natural_frequency_of_the_frame": (0, 1)}
    study = emo.Study(variables, m, [LONG])
    for x in np.linspace(0, 1, 12):
        y = np.array([x, (1 - x) ** 2, np.sin(3 * x)][:m])
        for z, shift, load in ((0.5, 0, 0.5), (0.6, 0.002, 0.6), (1, -0.002, 1)):
            study.add([x, z], [*(y + shift), load])
    return study


@pytest.fixture(scope="module")
def study():
    study = crowded(2)
    study.baseline = {"x": 0.4, "first_natural_frequency_of_the_frame": 0.1}
    return study


@pytest.fixture(scope="module")
def report(browser, study, tmp_path_factory):
    with opened(browser, study, tmp_path_factory.mktemp("report")) as page:
        yield page


@pytest.fixture
def page(report):
    report.reload()
    report.wait_for_selector("body[data-ready]")
    return report


def misses_among_clicks(page, study):
    """The page's timers stand still for 25 clicks at a time, since a redraw after each is slow."""
    ids, rng, misses = [trial.id for trial in study.front()], np.random.default_rng(0), []
    page.clock.install(time=0)
    for round_ in range(1, 5):
        page.clock.pause_at(3600 * round_)
        centres = page.evaluate(CENTRES)  # of each panel in turn
        for i in rng.integers(len(centres), size=25):
            page.mouse.click(*(centres[i] + rng.uniform(-2, 2, 2)))
            if (chosen := page.text_content("#chosen")) != f"Trial {ids[i % len(ids)]}":
                misses.append((i, chosen))
        page.clock.resume()
        wait_for_mark(page, int(chosen.split()[1]))
    return misses


@pytest.mark.parametrize(("m", "panels"), [(2, 1), (3, 3)])
def test_a_click_chooses_the_fronts_point_under_the_pointer(browser, m, panels, tmp_path):
    with opened(browser, study := crowded(m), tmp_path) as page:
        assert len(page.evaluate(CENTRES)) == 12 * panels
        assert misses_among_clicks(page, study) == []
        page.mouse.move(*page.evaluate(CENTRES)[3])
        expect(page.locator("#tip")).to_contain_text(f"Trial {study.front()[3].id} (front)")


def test_the_baseline_follows_the_choice_and_no_kept_design_is_dropped(page):
    warning, labels = page.get_by_text("The baseline has no result"), page.locator(".annotation")
    expect(warning).to_be_visible()
    expect(labels.filter(has_text="baseline, predicted")).to_have_count(1)
    choose(page, 15)
    page.get_by_role("button", name="Use as baseline").click()
    expect(warning).to_be_hidden()
    for id_ in (3, 6, 9, 12, 18):
        choose(page, id_)
        page.get_by_role("button", name="Keep").click()
    titles = [f"Trial {id_}" for id_ in (15, 18, 12, 9, 6, 3, 0, 33)]
    expect(page.locator("#comparison thead th:not(:first-child)")).to_contain_text(titles)
    expect(page.locator("#results .annotation")).to_have_text(
        ["baseline: trial 15", "chosen: trial 18"]
    )
    expect(page.locator("#parallel .marks text")).to_have_text(["baseline", "chosen"])

    page.pdf(format="A4")  # which draws the sheet
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 690, "height": 1800})
    assert LONG in page.locator("#sheet td").all_inner_texts()
    assert "has no result" not in page.inner_text("#sheet")
    assert page.evaluate("document.documentElement.scrollWidth") == 690
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1280, "height": 1800})


def test_the_download_says_where_each_design_stands_and_reads_back(page, study):
    page.check("#everything")
    with page.expect_download() as download:
        page.click("#download")
    data = download.value.path().read_bytes()
    for row, trial in zip(rows(data.decode()), study.trials, strict=True):
        assert row["feasible"] == str(trial.values["load"] <= 0.95)
        assert row["on the front"] == str(trial.id % 3 == 0)
        assert float(row[f"margin of {LONG}"]) == 0.95 - trial.values["load"]
    assert tell_table(study, data, replace=False, outside=False) == {"known": 36}


def test_the_keyboard_reaches_and_works_every_control(page):
    keys = page.keyboard
    tab_to(page, "#results .legendtoggle")
    keys.press("Enter")
    page.wait_for_function("() => results.data[0].visible === 'legendonly'")
    tab_to(page, "#results .modebar-btn")
    tab_to(page, ".weight")
    keys.press("End")
    tab_to(page, "#actions button")
    keys.press("Enter")
    expect(page.locator(":focus")).to_have_text("Drop")
    tab_to(page, ".grip")
    for key in ["ArrowUp"] * 4 + ["Shift+ArrowDown"] * 10:
        keys.press(key)
    assert listed_ids(page) == [9, 12, 15]  # x from 0.2 to 0.5
    keys.press("ArrowRight")
    expect(page.locator(".grip").nth(1)).to_be_focused()
    tab_to(page, "#table th button")
    for _ in range(2):
        keys.press("Enter")
    assert listed_ids(page) == [15, 12, 9]
    tab_to(page, "#table tr")
    for key in ("Home", "ArrowDown", "Enter"):
        keys.press(key)
    expect(page.locator("#chosen")).to_have_text("Trial 12")
    tab_to(page, "#comparison button")
    tab_to(page, "#next-expected")
    keys.press("Enter")
    expect(page.locator("#origin")).to_have_text("From the expected front")


def test_a_noisy_mixture_stays_whole_and_has_one_account(browser, tmp_path):
    variables = {
        "a": (0, 1),
        "b": emo.Real(0.2, 0.8, step=0.1),
        "c": emo.Real(0.15, 0.6, step=0.05),
    }
    study = emo.Study(variables, {"f": "min"}, ["a + b + c == 1", "g <= 1"])
    for b in (0.2, 0.3, 0.4):
        for c in (0.15, 0.25, 0.35):
            study.add([1 - b - c, b, c], [2 + b + c, b], errors=[0.01, 0.01])
    study.add([0.1, 0.5, 0.4], [1.0, 0.5], errors=[3, 0.01])  # measured best, by luck
    best = study.best()
    with opened(browser, study, tmp_path, width=390) as page:
        estimate = f"{study.predict(best.params)[0][0, 0]:.4g}"
        expect(page.locator("#summary tbody")).to_contain_text(
            f"{estimate} estimated (2.35 measured)"
        )
        expect(page.locator("#design")).to_contain_text(f"estimate of f{estimate}")
        choose(page, 9)
        page.get_by_role("button", name="Use as baseline").click()
        expect(page.locator("#gains")).to_contain_text(
            "beats the baseline. That goes by the models"
        )

        def values():
            return [float(box.input_value()) for box in page.get_by_role("spinbutton").all()]

        for name, notch in [("a", 1000), ("a", 333), ("b", 1000), ("c", 1000), ("a", 0), ("b", 0)]:
            page.get_by_role("slider", name=name, exact=True).focus()
            if notch in (0, 1000):
                page.keyboard.press("End" if notch else "Home")
            else:
                page.locator(":focus").fill(str(notch))
            assert sum(values()) == pytest.approx(1, abs=1e-12)
            shown = float(page.get_attribute("#forecast [data-mean]", "data-mean"))
            assert shown == pytest.approx(study.predict(values())[0][0, 0])  # which checks steps
            if (name, notch) == ("a", 1000):
                assert values() == [0.65, 0.2, 0.15]
                expect(page.locator("#held")).to_contain_text("meets a + b + c == 1 with a = 1")
        page.get_by_role("spinbutton", name="a").press_sequentially("e")
        page.keyboard.press("Enter")
        expect(page.locator("#held")).to_have_text("Check the field a: it holds no number.")
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_wider_range_is_advised_only_where_the_models_show_a_gain():
    names = ["pays", "idle", "settled", "twin", "sibling"]
    study = emo.Study(dict.fromkeys(names, (0, 1)), {"f": "min"})
    for pays, idle, settled, twin in [*np.random.default_rng(0).random((30, 4)), np.ones(4)]:
        study.add([pays, idle, settled, twin, twin], 3 * (1 - settled) ** 2 - pays - twin)
    advice, rest = wider_ranges(snapshot_of(study), Context()).html.split("no clear gain")
    assert [name for name in names if f"bound {name} = 1" in advice] == ["pays"]
    assert [name for name in names if f"bound {name} = 1" in rest] == names[1:]


def test_with_a_random_input_the_page_ranks_and_shows_the_same_value():
    study = emo.Study({"x": (0, 1), "w": emo.Random(norm(0, 1))}, {"f": "min"})
    for x, w in np.random.default_rng(0).uniform([0, -2], [1, 2], (14, 2)):
        study.add([x, w], x + w)
    table = Designs.of(snapshot_of(study)).table()
    (j,) = table["objectives"]
    for row in table["rows"]:
        assert row["keys"][j] == row["y"][0] == pytest.approx(row["values"][0], abs=0.02)
