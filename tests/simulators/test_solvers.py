"""The recipes of the manual, and the examples that drive real solvers."""

import re
import shutil
import sys

import numpy as np
import pytest
from scipy import signal

import emo
from tests.support import ROOT

pytestmark = pytest.mark.slow

MANUAL = (ROOT / "docs/solvers.md").read_text("utf-8")
RECIPES = {part.split("\n")[0]: part for part in re.split("\n#+ ", MANUAL) if "```toml" in part}
STUDY = '[variables]\nwidth = { value = 1.5 }\n[objectives]\nmass = "min"\nstress = "min"\n'

# Stand-ins, which give the right results only if the width has reached them.
SOLVE = """import json, sys
width = json.load(open(sys.argv[1]))["width"]
json.dump({"mass": 7.6 + width, "stress": 80 * width}, open(sys.argv[2], "w"))
"""
MESHER = "import sys\nopen(sys.argv[2], 'w').write(sys.argv[1])"
SOLVER = """import sys
given = sys.argv[1] if sys.argv[1:] else input()
width = float((given if "=" in given else open(given).read()).split("=")[1])
log = {log!r} or f"mass = {{7.6 + width}} kg\\nstress = {{80 * width}}"
print(log)
open("solver.log", "w").write(log)
sys.exit({code})
"""


def block(kind, text):
    return "".join(re.findall(rf"```{kind}\n(.*?)```", text, re.DOTALL))


def trials(cli, file, budget):
    result = cli("run", file, "--budget", budget)
    assert result.code == 0, result.err
    found = emo.Study.open(file.with_suffix(".emo")).trials
    assert [trial.state for trial in found] == ["done"] * budget
    return found


def example(name, folder):
    ignored = shutil.ignore_patterns("*.emo*", "*.runs")
    copy = shutil.copytree(ROOT / "examples" / name, folder / name, ignore=ignored)
    return copy / f"{name}.toml"


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are executable scripts")
@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_of_the_manual_gives_the_solvers_results(title, cli, tmp_path):
    keys = block("toml", RECIPES[title])
    solver = SOLVER.format(log=block("text", RECIPES[title]), code=int("exit_codes" in keys))
    for name, code in {"solver": solver, "mesher": MESHER, "solve.py": SOLVE}.items():
        (tmp_path / name).write_text(f"#!{sys.executable} -S\n{code}")
        (tmp_path / name).chmod(0o755)
    for name in ("input.tmpl", "materials.dat", "mesh.bin"):
        (tmp_path / name).write_text("width = {{width}}")
    (tmp_path / "study.toml").write_text(STUDY + keys)
    (trial,) = trials(cli, tmp_path / "study.toml", 1)
    assert [trial.values["mass"], trial.values["stress"]] == pytest.approx([9.1, 120])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("timeout = 5", "'simulator.command' is missing"),
        ('steps = [["a"]]', '{ command = ["solver", "input.dat"] }'),
        ('steps = [{ command = ["a"], stdn = "b" }]', "Did you mean 'stdin'?"),
        ('steps = [{ command = ["c:\\tools"] }]', "lost a backslash"),
        ('command = ["a"]\nkeep = "best"', "'front'"),
        ('command = ["a"]\nfail_if = { file = "log" }', "'simulator.fail_if.regex' is missing"),
        ('command = ["a"]\npatterns.f = { colum = 2 }', "'simulator.patterns.f.colum'"),
        ('command = ["a"]\npatterns.f = { optional = "yes" }', "true or false"),
    ],
)
def test_a_wrong_key_is_named_as_the_study_file_has_it(cli, tmp_path, keys, message):
    (tmp_path / "study.toml").write_text(f"{STUDY}[simulator]\n{keys}")
    result = cli("check", tmp_path / "study.toml")
    assert result.code == 2
    assert message in " ".join(result.err.split())


needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx"), reason="CalculiX is not installed (Debian: calculix-ccx)"
)


def volume(params):
    """Of three trapezia, 40 mm long, whose depth falls from 60 to 24 mm."""
    return 40 * (54 * params["root"] + 42 * params["middle"] + 30 * params["tip"])


@needs_calculix
def test_the_bracket_gives_what_calculix_wrote(cli, tmp_path):
    file = example("bracket", tmp_path).with_stem("simple")
    for trial in trials(cli, file, 4):
        text = (file.with_suffix(".runs") / f"{trial.id:04}-1/bracket.dat").read_text()
        parts = text.split("\n\n")

        def table(title, skip, columns, parts=parts):
            start = next(i for i, part in enumerate(parts) if title in part)
            return np.loadtxt(parts[start + skip].splitlines(), usecols=columns, ndmin=1)

        assert len(table("stresses", 1, 2)) == 12 * 8  # elements, and integration points in each
        assert trial.values == {
            "mass": table("total mass for", 1, 0)[0],
            "deflection": -table("displacements", 1, 2).min(),
            "frequency": table("E I G E N V A L U E", 2, 3).min(),
            "stress": np.abs(table("stresses", 1, 2)).max(),
        }
        assert trial.values["mass"] == pytest.approx(7.85e-9 * volume(trial.params), rel=1e-6)


@needs_calculix
def test_the_bracket_runs_its_load_cases_until_one_breaks_a_limit(cli, tmp_path):
    file = example("bracket", tmp_path)
    for design in ("root=2 middle=2 tip=2", "root=7 middle=6 tip=4.5"):
        cli("enqueue", file, *design.split())
    assert cli("run", file, "--budget", 2).code == 0
    thin, thick = emo.Study.open(file.with_suffix(".emo")).trials
    assert (thin.state, list(thin.values["stress"]), thick.feasible) == ("stopped", ["down"], True)
    assert not (file.with_suffix(".runs") / "0000-1/modal.dat").exists()
    assert thick.values["mass"] == pytest.approx(7.85e-3 * volume(thick.params))
    # M / W at the wall, and F / A at the tip, beside which the corners stand out.
    assert thick.values["stress"]["down"] >= 2000 * 120 / (7 * 60**2 / 6)
    assert thick.values["stress"]["pull"] >= 6000 / (4.5 * 24)


@needs_calculix
def test_a_tiny_density_reaches_calculix_whole(cli, tmp_path):
    file = example("bracket", tmp_path).with_stem("simple")
    deck = file.with_suffix(".inp")
    deck.write_text(deck.read_text().replace("7.85e-9", "{{rho}}"))
    text = file.read_text().replace("\nroot =", "\nrho = [2e-9, 8e-9]\nroot =")
    file.write_text(text.replace("baseline = {", "baseline = { rho = 7.85e-9,"))
    for trial in trials(cli, file, 14):
        mass = trial.params["rho"] * volume(trial.params)
        assert trial.values["mass"] == pytest.approx(mass, rel=2e-6)


@pytest.mark.skipif(not shutil.which("gnucap"), reason="Gnucap is not installed (Debian: gnucap)")
def test_the_filter_follows_its_transfer_function(cli, tmp_path):
    for trial in trials(cli, example("filter", tmp_path), 5):
        r, inductance, c = (trial.params[name] for name in "rlc")
        load = [c, 1 / 100]  # its admittance, as a polynomial in s
        denominator = np.polyadd(np.polymul([inductance, r], load), [1])
        gains = -20 * np.log10(np.abs(np.polyval(denominator, 2j * np.pi * np.array([1e3, 1e5]))))
        times = np.linspace(0, 2e-3, 1001)
        steps = [signal.step((top, denominator), T=times)[1].max() for top in ([1], load)]
        values = [trial.values[name] for name in ("passband", "ripple", "peak", "inrush")]
        assert values[:2] == pytest.approx(gains, abs=1e-3)
        assert values[2:] == pytest.approx(steps, rel=0.03)
