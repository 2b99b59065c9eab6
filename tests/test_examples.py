"""The examples, and the code in the README and the manual."""

import inspect
import re
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file
from typer.main import get_command

import emo
from emo.cli._app import app
from tests import manual
from tests.support import ROOT, rows

pytestmark = pytest.mark.slow

EVERY_PAGE = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in EVERY_PAGE if manual.blocks(page, "python")]
GUIDES = [page for page in EVERY_PAGE if page.parent.name != "tutorials"]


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


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_bracket_runs_under_random_loads(cli, tmp_path):
    cli("run", file := example("bracket", tmp_path) / "random.toml", "--budget", 6)
    trials = rows(cli("export", file).out)
    assert [row["state"] for row in trials] == ["done"] * 6
    assert len({row["down [N]"] for row in trials}) > 3
    assert all(10 < float(row["stress [MPa]"]) < 2000 for row in trials)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "emo" in manual.run_python(page)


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


def commands(page):
    return [words[1:] for words in manual.commands(page) if words[:1] == ["emo"]]


def write_inputs(folder):
    """The files that the manual's commands take for granted."""
    rng = np.random.default_rng(0)
    plant = re.search(r"```text\n(.*?)```", (ROOT / "docs/networks.md").read_text("utf-8"), re.S)
    (folder / "plant.csv").write_text(plant[1])
    (folder / "fixed.csv").write_text("id,mass,stiffness,stress\n0,9.5,800,120\n")
    np.savetxt(folder / "mine.csv", rng.random((8, 2)), delimiter=",")
    sites = ",".join(["north", "gate", *(f"pier {i}" for i in range(18))])
    np.savetxt(folder / "readings.csv", rng.random((30, 20)), "%g", ",", header=sites, comments="")
    for page, number, name in (("sensors", 0, "today.csv"), ("networks", 1, "meters.csv")):
        text = (ROOT / f"docs/{page}.md").read_text("utf-8")
        (folder / name).write_text(re.findall(r"```text\n(.*?)```", text, re.S)[number])
    np.save(folder / "cost.npy", rng.random((6, 7)) / 2)
    with netcdf_file(folder / "ocean.nc", "w") as file:
        for name, size in {"time": 30, "y": 6, "x": 7}.items():
            file.createDimension(name, size)
        file.createVariable("sst", "d", ("time", "y", "x"))[:] = rng.random((30, 6, 7))


@pytest.mark.parametrize("page", [*filter(commands, GUIDES)], ids=lambda page: page.name)
def test_the_commands_of_a_page_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    if ["init"] not in commands(page):
        cli("init")
    for words in commands(page):
        if {"--scheduler", "--paper", "dashboard"} & set(words):  # these take a cluster, or long
            get_command(app).commands[words[0]].make_context(words[0], words[1:])
            continue
        smaller = {
            "benchmark": ["--seeds", 1, "--budget", 8, "--workers", 1],
            "run": ["--budget", 8],
        }
        smaller["design"] = ["--effort", "quick"] if "--score" not in words else []
        result = cli(*words, *smaller.get(words[0], []))
        assert result.code == 0, (words, result.err)


def followed(page, cli):
    def run(*words):
        result = cli(*words)
        assert result.code == 0, (words, result.err)

    manual.follow(ROOT / "docs/tutorials" / page, run)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_solver_tutorial_finds_a_better_filter(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    followed("solver.md", cli)
    study = emo.Study.open("filter.emo")
    assert any((trial.y < study.baseline.y).all() for trial in study.front())
    # The direct voltage of a divider, whose source is on for half of the time.
    for trial in study.front():
        assert trial.values["level"] == pytest.approx(18 / (3 + trial.params["damping"]), rel=0.01)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_tutorial_on_curves_shows_the_examples_and_its_commands_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(example("diode", tmp_path))

    def run(*words):
        result = cli(*words, *["--budget", 8] * (words[0] == "run"))
        assert result.code == 0, (words, result.err)

    manual.follow(ROOT / "docs/tutorials/curves.md", run)
    for name in ("diode.cir", "diode.toml", "ladder.cir", "ladder.toml"):
        assert Path(name).read_bytes() == (ROOT / "examples" / Path(name).stem / name).read_bytes()


def test_the_spreadsheet_tutorial_goes_as_it_says(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(example("formulation", tmp_path))
    shipped = tomllib.loads(Path("coating.toml").read_text("utf-8"))
    followed("spreadsheet.md", cli)
    assert tomllib.loads(Path("coating.toml").read_text("utf-8")) == shipped
    trials = emo.Study.open("coating.emo").trials
    assert (len(trials), "pending" in {trial.state for trial in trials}) == (28, False)
    assert [trial.params["cure"] for trial in trials[24:]] == ["air"] * 4
    assert trials[24].params["resin"] == "AC-120"


def test_the_links_outside_the_site_lead_somewhere():
    """`make docs` checks those inside it."""
    for page in [*ROOT.glob("*.md"), *ROOT.glob("examples/*/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def public_names(module=emo):
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from public_names(found)
        else:
            yield f"{module.__name__}.{name}", found


def test_every_public_name_has_an_entry_with_an_example():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
    entries = dict(re.findall(r"^::: (\S+)\n(?:\n```python\n(.*?)```)?", pages, re.M | re.S))
    names = dict(public_names())
    assert entries.keys() == names.keys()
    assert [
        n for n, each in names.items() if n not in entries[n] and ">>>" not in each.__doc__
    ] == []


def test_no_docstring_gives_choices_as_a_set():
    """The site would show the first of them as the default."""
    for file in ROOT.glob("emo/**/*.py"):
        assert not re.findall(r"^ +\w+ : \{.*", file.read_text("utf-8"), re.M), file


def test_the_reference_lists_every_command_and_option():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    for name, command in get_command(app).commands.items():
        row = re.search(rf"^\| `emo {name}\b.*", reference, re.M)[0]
        row += " `--decimal` `--encoding` `--sheet`" * ("table options" in row)
        options = [p.opts for p in command.params if p.opts[0].startswith("-")]
        assert [o for o in options if not any(f"`{spelling}`" in row for spelling in o)] == []
