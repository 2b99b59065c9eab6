"""Draws the manual's pictures, those of the tutorials from their own code. Run `make pictures`.

It needs Chromium and ngspice. `benchmarks/suite.py` draws the picture of its results.
"""

import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from playwright.sync_api import Page, sync_playwright
from plotly.subplots import make_subplots

import emo
from tests.manual import follow, run_python

DOCS = Path(__file__).parent.absolute()
EMO = [sys.executable, "-m", "emo"]
BLUE, PALE, GREY, ORANGE = "#1f77b4", "rgba(31, 119, 180, 0.18)", "#9aa3ad", "#ff7f0e"
ABOVE = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}


def command(*words: str) -> None:
    subprocess.run([*EMO, *words], check=True, stdout=subprocess.DEVNULL)


def shoot(page: Page, selector: str, name: str) -> None:
    page.evaluate("scrollTo(0, 0)")
    box, path = page.locator(selector).bounding_box(), DOCS / "pictures" / f"{name}.png"
    wider = {"x": -8, "y": -8, "width": 16, "height": 16}
    page.screenshot(path=path, full_page=True, clip={k: box[k] + wider[k] for k in box})


def save(
    page: Page, figure: go.Figure, name: str, height: int | None = None, width: int = 760
) -> None:
    figure.update_layout(template="plotly_white", title=None, width=width, font_size=14)
    figure.update_layout(height=height or figure.layout.height, margin={"t": 40, "b": 20, "r": 30})
    figure.write_html(path := Path("figure.html").absolute(), config={"staticPlot": True})
    page.goto(path.as_uri())
    shoot(page, ".svg-container", name)


def opened(page: Page, report: str) -> None:
    page.goto(Path(report).absolute().as_uri())
    page.wait_for_selector("body[data-ready]")


def front(page: Page) -> None:
    mass, sag = [1.5, 2.2, 3.3, 5, 7.5], [8, 5.2, 3.4, 2.2, 1.4]
    figure = go.Figure()
    outline = {"x": [1.5, *mass, 9, 9], "y": [9, *sag, 1.4, 9], "line": {"shape": "hv", "width": 0}}
    figure.add_scatter(**outline, fill="toself", fillcolor=PALE, mode="lines", name="hypervolume")
    groups = {
        "front": (mass, sag, {"color": BLUE, "size": 12}),
        "dominated": (
            [3, 4.4, 5.6, 6.2, 7.9],
            [7.2, 4.6, 6.5, 3.3, 4.9],
            {"color": GREY, "size": 10},
        ),
        "reference point": ([9], [9], {"color": "black", "size": 12, "symbol": "x"}),
    }
    for name, (x, y, marker) in groups.items():
        figure.add_scatter(x=x, y=y, mode="markers", marker=marker, name=name)
    axes = {
        "xaxis": {"title": "mass", "range": [0, 10]},
        "yaxis": {"title": "sag", "range": [0, 10]},
    }
    save(page, figure.update_layout(legend=ABOVE, **axes), "front", 420)


def kriging(page: Page) -> None:
    def truth(x: np.ndarray) -> np.ndarray:
        return np.sin(7 * x) - 0.8 * x

    x, X = np.linspace(0, 1, 300), np.array([0.03, 0.2, 0.35, 0.5, 0.97])
    model = emo.Kriging("matern52", length_scale=0.25).fit(X[:, np.newaxis], truth(X))
    mean, std = model.predict(x[:, np.newaxis], return_std=True)
    boxes = emo.pareto.decompose(truth(X)[:, np.newaxis])
    gain = emo.acquisition.ei(mean[:, np.newaxis], std[:, np.newaxis], boxes)
    figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[0.7, 0.3], vertical_spacing=0.05)
    band = {"x": [*x, *x[::-1]], "y": [*(mean - 2 * std), *(mean + 2 * std)[::-1]], "mode": "none"}
    figure.add_scatter(**band, fill="toself", fillcolor=PALE, name="uncertainty")
    figure.add_scatter(x=x, y=truth(x), line={"color": GREY, "dash": "dash"}, name="truth")
    figure.add_scatter(x=x, y=mean, line_color=BLUE, name="prediction")
    figure.add_scatter(
        x=X, y=truth(X), mode="markers", marker={"color": "black", "size": 9}, name="results"
    )
    figure.add_scatter(x=x, y=gain, line_color=ORANGE, showlegend=False, row=2, col=1)
    peak = {"x": [x[gain.argmax()]], "y": [gain.max()], "mode": "markers", "name": "next design"}
    figure.add_scatter(
        **peak, marker={"color": ORANGE, "size": 13, "symbol": "diamond"}, row=2, col=1
    )
    titles = {"yaxis_title": "output to minimise", "yaxis2_title": "expected<br>improvement"}
    figure.update_layout(legend=ABOVE | {"traceorder": "normal"}, xaxis2_title="variable", **titles)
    save(page, figure, "kriging", 500)


def weights(page: Page) -> None:
    angles = np.linspace(0, np.pi / 2, 9)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    figure = make_subplots(1, 2, subplot_titles=["A front that bulges", "A hollow front"])
    for column, values in enumerate((1 - arc, arc), 1):
        won = emo.pareto.shares(values) > 0
        for name, rows, shade in (("some weights choose it", won, ORANGE), ("none do", ~won, GREY)):
            look = {
                "mode": "markers",
                "marker": {"color": shade, "size": 12},
                "showlegend": column == 2,
            }
            figure.add_scatter(
                x=values[rows, 0], y=values[rows, 1], name=name, row=1, col=column, **look
            )
    figure.update_xaxes(title="mass", showticklabels=False).update_yaxes(
        title="sag", showticklabels=False
    )
    save(page, figure.update_layout(legend={"orientation": "h", "y": -0.15}), "weights", 400)


def function(page: Page) -> None:
    names = run_python(DOCS / "tutorials/function.md")
    study, choice = names["study"], names["choice"]
    save(page, emo.plot.trials(study, choice), "function-front", 440)
    save(page, emo.plot.history(study), "function-progress", 300)
    save(page, emo.plot.slices(study, choice), "function-slices", width=900)
    opened(page, "beam.html")
    page.add_style_tag(content="#trials, #choose > .note { display: none; }")
    shoot(page, "#choose", "report")


def solver(page: Page) -> None:
    follow(DOCS / "tutorials/solver.md", command)
    study = emo.Study.open("filter.emo")
    better = [trial for trial in study.front() if (trial.y < study.baseline.y).all()]
    opened(page, "filter.html")
    page.click(f"#table tr[data-id='{better[len(better) // 2].id}']")
    page.evaluate("comparison.drawSheet()")
    page.emulate_media(media="print")
    page.add_style_tag(content="#sheet { width: 740px; padding: 20px; border: 1px solid #ccc; }")
    shoot(page, "#sheet", "solver-sheet")
    page.emulate_media(media="screen")

    deck = Path("filter.cir")  # finer steps, so that there is something to watch
    deck.write_text(deck.read_text().replace("tran 0.2u", "tran 0.002u"))
    Path("filter.emo").unlink()
    serving = [*EMO, "dashboard", "filter.toml", "--port", "0", "--no-browser"]
    with (
        subprocess.Popen([*EMO, "run", "filter.toml"]) as run,
        subprocess.Popen(serving, stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            page.goto(server.stdout.readline())
            page.wait_for_selector("#pending-11", timeout=180_000)
            page.wait_for_timeout(2_000)
            page.add_style_tag(content=".pending td small { display: none; }")  # the host's name
            for log in page.locator("#now details").all()[1:]:
                log.evaluate("log => (log.open = false)")
            page.screenshot(path=DOCS / "pictures/dashboard.png")
        finally:
            run.terminate()
            server.terminate()


def spreadsheet(page: Page) -> None:
    shutil.copytree(DOCS.parent / "examples/formulation", ".", dirs_exist_ok=True)
    follow(DOCS / "tutorials/spreadsheet.md", command)
    opened(page, "coating.html")
    shoot(page, "#results", "spreadsheet-front")
    page.get_by_role("slider", name="silica").fill("600")
    shoot(page, "#probe", "spreadsheet-what-if")


def curves(page: Page) -> None:
    shutil.copytree(DOCS.parent / "examples/diode", ".", dirs_exist_ok=True)
    command("run", "diode.toml")
    save(page, emo.plot.fit(emo.Study.open("diode.emo")), "fit", 560)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (front, kriging, weights, function, solver, spreadsheet, curves)
    }
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                parts[name](browser.new_page(viewport={"width": 1100, "height": 900}))
