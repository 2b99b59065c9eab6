"""What the tests in Chromium share."""

from contextlib import contextmanager

import emo

# In one step, since a figure that is drawn anew gets new elements.
_BROUGHT_INTO_VIEW = """(selector) => {
    const node = document.querySelector(selector);
    node.scrollIntoView({ block: "center", behavior: "instant" });
    return node.getBoundingClientRect().toJSON();
}"""


@contextmanager
def visited(browser, address, own, width=1280):
    """The page. It and its further tabs must log no error, and ask only for `own` addresses."""
    context, trouble = browser.new_context(viewport={"width": width, "height": 1800}), []
    context.set_default_timeout(90_000)
    context.on("console", lambda m: m.type == "error" and trouble.append(m.text))
    context.on("weberror", lambda error: trouble.append(str(error.error)))
    context.on("request", lambda r: r.url.startswith((own, "blob:")) or trouble.append(r.url))
    page = context.new_page()
    page.trouble = trouble
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    yield page
    context.close()
    assert trouble == []


def opened(browser, study, folder, width=1280):
    """The study's report."""
    address = emo.report.write(study, folder / "report.html").as_uri()
    return visited(browser, address, address, width)


def listed_ids(page):
    return [int(text) for text in page.locator("#table td:first-child").all_text_contents()]


def set_weights(page, weights):
    for slider, weight in zip(page.locator(".weight").all(), weights, strict=True):
        slider.fill(str(weight))


def wait_for_mark(page, id_):
    """The figure follows a choice a moment after the text."""
    page.wait_for_function(f"() => results.data.at(-1).customdata[0] === {id_}")


def choose(page, id_):
    page.click(f"#table tr[data-id='{id_}']")
    wait_for_mark(page, id_)


def drag(page, selector, start, end):
    """Between two points, given as shares of an element's width and height."""
    box = page.evaluate(_BROUGHT_INTO_VIEW, selector)
    first, last = (
        (box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)
    )
    page.mouse.move(*first)
    page.mouse.down()
    page.mouse.move(*last, steps=4)
    page.mouse.up()


def tab_to(page, selector, most=150):
    """Press Tab until this control has the focus, and check that it shows."""
    for _ in range(most):
        page.keyboard.press("Tab")
        if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
            assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
            return
    raise AssertionError(f"Tab never reaches {selector}")


def brush(page, top, bottom):
    """Along the first of the parallel axes."""
    drag(page, "#parallel .axis", (0.5, top), (0.5, bottom))
