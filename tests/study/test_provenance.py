"""What made a result: changed set-ups, reading folders again, and what the commands show of it."""

import os
import platform
import re
import subprocess
import sys
import time

import pytest

import emo
from tests.support import EMO, rows

pytestmark = pytest.mark.slow

SOLVER = """
import sys
a, t = map(float, open("deck.txt").read().split())
print("first mass =", 1 + a)
print("final mass =", 2 + a)
print("sag =", t / (1 + a))
print("stress =", 5 * a)
sys.exit(a > 0.85)
"""
STUDY = """budget = 4
constraints = ["a <= 0.95", "sag <= 0.01"]
[strategy]
kind = "space-filling"
[variables]
a = { range = [0, 1], unit = "m" }
[formulas]
t = "a / 50"
[objectives]
mass = { goal = "min", unit = "kg" }
a = "max"
[simulator]
command = ["{python}", "-S", "{here}/solve.py"]
templates = { "deck.txt" = "deck.tmpl" }
[simulator.patterns]
mass = 'first mass = (\\S+)'
sag = 'sag = (\\S+)'
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "solve.py").write_text(SOLVER)
    (tmp_path / "deck.tmpl").write_text("{{a}} {{t}}")
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def stored(file):
    return emo.Study.open(file.with_suffix(".emo"))


def folders(file):
    names = {path.name for path in file.with_suffix(".runs").iterdir()}
    return [trial.id for trial in stored(file).trials if trial.origin["folder"] in names]


def test_a_trial_knows_what_made_it(cli, file):
    start = time.time()
    cli("run", file)
    for trial in stored(file).trials:
        origin = trial.origin
        assert set(origin["setup"]) == {"command", "solve.py", "deck.tmpl", "formula t"}
        assert origin["host"] == platform.node()
        assert (
            start - 1
            <= origin["started"]
            <= origin["started"] + origin["seconds"]
            <= time.time() + 1
        )
        assert origin["command"][0].endswith("solve.py")
        deck = (file.with_suffix(".runs") / origin["folder"] / "deck.txt").read_text().split()
        assert (float(deck[0]), float(deck[1])) == (trial.x[0], pytest.approx(trial.x[0] / 50))
    quick = emo.minimize(lambda x: time.sleep(0.01) or 1, [(0, 1)], budget=1)
    assert quick.trials[0].origin["seconds"] >= 0.01


def test_an_edited_template_is_noticed_and_older_results_can_be_set_aside(cli, file):
    cli("run", file)
    assert "set-up" not in cli("run", file, "--budget", 5).err
    edit(file.with_name("deck.tmpl"), " ", "  ")
    assert cli("run", file, "--budget", 7).err.count("'deck.tmpl' changed before trial 5") == 1
    assert "'deck.tmpl' changed before trial 5" in cli("status", file).out
    cli("report", file)
    assert "different set-ups of the solver" in file.with_suffix(".html").read_text("utf-8")
    assert [trial.id for trial in stored(file).outdated()] == [0, 1, 2, 3, 4]
    assert "Withdrew 5 trials" in cli("withdraw", file, "--outdated").err
    assert "set-up" not in cli("status", file).out
    edit(file, '"-S"', '"-I"')
    assert "Withdrew 2 trials" in cli("withdraw", file, "--outdated").err


def test_a_formula_that_a_template_uses_is_part_of_the_set_up(cli, file):
    cli("run", file)
    edit(file, "[formulas]", '[formulas]\nunused = "2 * a"')
    assert "set-up" not in cli("run", file, "--budget", 5).err
    edit(file, "a / 50", "a / 60")
    assert "'formula t' changed before trial 5" in cli("run", file, "--budget", 6).err
    assert "Withdrew 5 trials" in cli("withdraw", file, "--outdated").err


def test_a_script_that_is_edited_during_a_run_is_noticed(tmp_path):
    (script := tmp_path / "solve.py").write_text("print('f1 = 1')")
    program = emo.Program([sys.executable, "-S", script], here=tmp_path, results="stdout.txt")
    study = emo.Study([(0, 1)], 1)

    def mend(trial):
        if trial.id == 1:
            script.write_text("print('f1 = 22')")

    with pytest.warns(UserWarning, match="'solve.py' changed before trial 2") as said:
        study.run(program, budget=4, callback=mend)
    assert len(said) == 1
    assert study.outdated(program) == study.trials[:2]


def test_folders_are_read_again_with_mended_and_new_patterns(cli, file):
    cli("run", file)
    file.with_name("solve.py").write_text("raise SystemExit('must not run')")
    study = stored(file)
    done = [trial.id for trial in study.trials if trial.state == "done"]
    assert len(done) == 3
    study.tell(done[0], {"mass": 7, "sag": 0}, replace=True)
    edit(file, "first mass", "final mass")
    edit(file, "[simulator]", "[simulator]\nexit_codes = [0, 1]")
    edit(file, '"sag <= 0.01"', '"stress <= 3"')
    file.write_text(file.read_text() + "stress = 'stress = (\\S+)'\n")
    assert "emo reread" in cli("status", file).err
    result = cli("reread", file)
    assert (result.code, "3 changed" in result.err) == (0, True)
    assert f"told by hand, and keep those results: {done[0]}" in result.err
    for trial in study.trials:
        a = trial.x[0]
        expected = (7, None) if trial.id == done[0] else (2 + a, 5 * a)
        assert (trial.values["mass"], trial.values.get("stress")) == expected
    assert "0 changed" in cli("reread", file).err


def test_a_result_whose_files_have_gone_stays(cli, file):
    cli("run", file)
    before = cli("export", file).out
    for path in file.with_suffix(".runs").glob("*/stdout.txt"):
        path.write_text("")
    assert "can no longer be read" in cli("reread", file).err
    assert [r["mass [kg]"] for r in rows(cli("export", file).out)] == [
        r["mass [kg]"] for r in rows(before)
    ]


def test_a_broken_pattern_takes_no_value_away(cli, file):
    cli("run", file)
    before = [trial.values for trial in stored(file).trials if trial.state == "done"]
    edit(file, "first mass", "no such mass")
    assert "can no longer be read" in cli("reread", file).err
    assert [trial.values for trial in stored(file).trials if trial.state == "done"] == before


def test_an_output_that_is_never_read_stops_the_run(cli, file):
    edit(file, "'sag = ", "'sagg = ")
    result = cli("run", file, "--budget", 20)
    assert (result.code, len(stored(file).trials)) == (1, 6)
    assert "emo reread" in result.err


def test_the_outputs_that_can_be_read_are_kept(cli, file):
    edit(file.with_name("solve.py"), 'print("sag', 'a < 0.5 and print("sag')
    cli("run", file)
    (partial,) = [t for t in stored(file).trials if 0.5 <= t.x[0] <= 0.85]
    assert (partial.state, partial.values["mass"], partial.values["sag"]) == (
        "done",
        1 + partial.x[0],
        None,
    )
    assert re.match("partial result: .*'sag'", partial.reason)
    assert partial not in stored(file).front()


@pytest.mark.parametrize("keep", ["all", "failed", "front", "none"])
def test_only_the_wanted_folders_are_kept(cli, file, keep):
    edit(file, "[simulator]", f'[simulator]\nkeep = "{keep}"')
    edit(file, 'a = "max"\n', "")
    cli("run", file)
    study = stored(file)
    failed = [trial for trial in study.trials if trial.state == "failed"]
    wanted = {"all": study.trials, "failed": failed, "front": study.front(), "none": []}[keep]
    assert (len(failed), len(study.front())) == (1, 1)
    assert folders(file) == [trial.id for trial in wanted]


def test_a_formula_that_counts_fills_a_field_for_an_integer(cli, file):
    edit(file, 't = "a / 50"', 't = "a / 50"\nnodes = "3 * 4 + 0 * a"')
    file.with_name("deck.tmpl").write_text("{{a}}{{nodes:5d}}")
    assert cli("check", file).code == 0
    (deck,) = file.with_suffix(".runs").glob("check/*/deck.txt")
    assert deck.read_text().endswith("   12")


def test_check_shows_where_each_value_came_from_and_which_constraints_hold(cli, file):
    edit(file, "0.01", "0.001")
    found = {row["name"]: row for row in rows(cli("check", file).out)}
    assert len(found["a"]["value"]) >= 8  # as long as a proposed value gets
    assert (found["sag"]["from"], found["t"]["from"]) == ("stdout.txt, line 3", "a / 50")
    assert found["mass"]["unit"] == "kg"
    assert (found["a <= 0.95"]["value"], found["sag <= 0.001"]["value"]) == ("holds", "broken")


def test_check_shows_a_variable_and_not_an_output_of_its_name(cli, file):
    edit(file, "[simulator.patterns]", "[simulator.patterns]\na = 'first mass = (\\S+)'")
    found = {row["name"]: row for row in rows(cli("check", file).out)}
    assert (found["a"]["from"], found["a <= 0.95"]["value"]) == ("variable", "holds")


def test_the_bar_and_the_status_count_alike(cli, file):
    assert "3/4 done · 1 failed" in cli("run", file).err
    assert "done,3\nfailed,1" in cli("status", file).out


def on_a_terminal(*arguments):
    reader, writer = os.openpty()
    environment = os.environ | {"COLUMNS": "80", "NO_COLOR": "1", "TERM": "xterm"}
    subprocess.run([*EMO, *map(str, arguments)], stdout=writer, stderr=writer, env=environment)
    text = os.read(reader, 100_000).decode()
    os.close(reader), os.close(writer)
    return re.sub(r"\x1b\[[\d;]*m", "", text).splitlines()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_front_on_a_terminal_has_the_objectives_first_and_fits(tmp_path):
    outputs = {"f1": emo.Output("kg", "Dry mass")}
    study = emo.Study([(0, 1)] * 20, 2, outputs=outputs, path=tmp_path / "s.emo")
    study.add([1 / 3] * 20, [1, 2])
    *table, hint = filter(None, on_a_terminal("front", study.path))
    assert table[0].split()[:6] == ["id", "Dry", "mass", "[kg]", "f2", "x1"]
    assert (len(table), max(map(len, table)) <= 80) == (3, True)
    hidden = 20 - table[0].count("x")
    assert hint.startswith(f"For {hidden} more columns: emo front")
    assert any("x20" in line for line in on_a_terminal("front", study.path, "--wide"))
