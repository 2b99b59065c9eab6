"""The examples, and the code in the README and the manual."""

import re
import runpy
import shutil

import numpy as np
import pytest

from tests.support import ROOT, rows

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


def example(name, folder):
    return shutil.copytree(
        ROOT / "examples" / name, folder / name, ignore=shutil.ignore_patterns("*.emo*", "*.runs")
    )


def test_the_truss_reproduces_the_lightest_design_in_the_literature():
    analyse = runpy.run_path(str(ROOT / "examples/truss/truss.py"))["analyse"]
    areas = [30.522, 0.1, 23.2, 15.223, 0.1, 0.551, 7.457, 21.036, 21.528, 0.1]
    expected = {"mass": 5060.85, "displacement": 2.0, "stress": 25.0}
    assert analyse(np.array(areas)) == pytest.approx(expected, rel=2e-4)


def test_the_truss_study_runs(cli, tmp_path):
    front = rows(cli("run", example("truss", tmp_path) / "truss.toml", "--budget", 9).out)
    assert front
    assert all(float(row["stress"]) <= 25 for row in front)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_circuit_study_runs(cli, tmp_path):
    front = rows(cli("run", example("circuit", tmp_path) / "amplifier.toml", "--budget", 24).out)
    assert len(front) >= 3
    for row in front:
        rc, re_, gain = (float(row[name]) for name in ("rc", "re", "gain"))
        assert float(row["swing"]) >= 1
        assert rc >= 2 * re_
        # The emitter resistor bounds the gain, at the collector's load over its own value.
        assert 0.2 < 10 ** (gain / 20) / (1 / (1 / rc + 1e-4) / re_) < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    assert "emo" in runpy.run_path("page.py")


def test_the_comparison_of_designs_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["compare.py", str(tmp_path), "--effort", "quick"])
    runpy.run_path(str(ROOT / "examples/designs/compare.py"), run_name="__main__")
    assert capsys.readouterr().out.count("mean squared error") == 7
    assert len(list(tmp_path.glob("*.html"))) == 2


def test_the_ocean_example_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["ocean.py", str(tmp_path / "ocean.html")])
    fronts = runpy.run_path(str(ROOT / "examples/sensors/ocean.py"))["fronts"]
    assert fronts["nmg"][-1].cost == 0
    assert len(fronts["nmg"]) >= len(fronts["gamma"]) > 1
    assert (tmp_path / "ocean.html").exists()
