"""The commands, and the study file."""

import os
import re
import sys

import openpyxl
import pytest

import emo
from emo.cli._output import show
from tests.support import emo_process, rows, write_study

pytestmark = pytest.mark.slow

BY_HAND = """\
constraints = ["stress <= 5"]
[variables]
"größe" = [1, 8]
ribs = { range = [2, 12], integer = true }
alloy = { choices = ["6061", "7075", "=cmd"] }
[objectives]
mass = "min"
stiffness = { goal = "max", reference = 0 }
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "s.toml").write_text(BY_HAND, encoding="utf-8")
    return tmp_path / "s.toml"


@pytest.fixture
def tell(cli, file):
    def with_text(text, *options):
        file.with_name("t.csv").write_text(text, encoding="utf-8")
        return cli("tell", file, file.with_name("t.csv"), *options)

    return with_text


def trials(file):
    return emo.Study.open(file.with_suffix(".emo")).trials


def status(cli, file):
    return {row["item"]: row["value"] for row in rows(cli("status", file).out)}


def test_a_brief_front_is_drawn_from_end_to_end_also_in_a_pipe(cli, tmp_path):
    study = emo.Study([(0, 1)], 2, path=tmp_path / "s.emo")
    for i in range(13):
        study.add([i / 12], [i, -i])
    lines = cli("front", study.path, "--brief").out.strip().splitlines()
    assert lines[0].split() == ["id", "f1", "f2", "x1"]
    assert [line.split()[0] for line in lines[2:]] == [str(i) for i in range(0, 13, 2)]
    assert len(rows(cli("front", study.path).out)) == 13


def test_from_init_to_a_front(cli, tmp_path):
    file = tmp_path / "new" / "study.toml"
    assert cli("init", file.parent).code == 0
    assert cli("init", file).code == 2
    assert "stiffness" in cli("check", file).out
    assert status(cli, file)["done"] == "0"
    assert not file.with_suffix(".emo").exists()
    ran = cli("run", file, "--budget", 12, "--workers", 2)
    assert "12/12 done · front" in ran.err
    assert ran.out == cli("front", file).out == cli("front", file.with_suffix(".emo")).out
    assert [int(row["id"]) for row in rows(ran.out)] == [
        trial.id for trial in emo.Study.open(file.with_suffix(".emo")).front()
    ]
    assert cli("run", file, "--budget", 14).code == 0
    assert status(cli, file).items() >= {"done": "14", "stopped by": "budget"}.items()


def test_a_broken_simulator_shows_its_output_and_folder(cli, tmp_path):
    file = write_study(tmp_path, "sys.exit('no licence \\x1b[2J')", budget=30)
    for command, folder in {"check": "check/0000-1", "run": "0005-1"}.items():
        result = cli(command, file)
        assert result.code == 1
        assert f"{tmp_path / 'study.runs' / folder}\nno licence ?[2J" in result.err
    assert "Withdrew 6" in cli("withdraw", file, "--failed").err


def test_results_by_hand(cli, file, tell):
    asked = rows(cli("ask", file, "-n", 5).out)
    assert list(asked[0]) == ["id", "größe", "ribs", "alloy"]
    result = tell(
        "ID;Mass;stiffness;stress;größe;ribs;alloy;note\n"
        "0;1,5;2;3;;;;007\n1;fail\n2;#N/A;2;3\n3\n;2;9;4;2,5;4;6061,0;old\n"
    )
    assert "1 told, 1 added as earlier data, 2 failed, 1 without a result" in result.err
    assert trials(file)[0].values == {"mass": 1.5, "stiffness": 2, "stress": 3, "note": "007"}
    assert trials(file)[5].params == {"größe": 2.5, "ribs": 4, "alloy": "6061"}
    assert "4 already stored" in cli("tell", file, file.with_name("t.csv")).err
    assert rows(cli("pending", file).out) == asked[3:]
    assert "--replace" in tell("id,mass,stiffness,stress\n0,7,2,3").err
    assert tell("id,mass,stiffness,stress\n0,7,2,3", "--replace").code == 0
    assert cli("withdraw", file, 5, 99).code == 2
    assert cli("withdraw", file, 5, "--pending").code == 0
    assert [(row["id"], row["mass"]) for row in rows(cli("front", file).out)] == [("0", "7.0")]
    assert status(cli, file).items() >= {"pending": "0", "failed": "2", "best mass": "7.0"}.items()


def test_a_workbook_goes_out_and_comes_back(cli, file):
    path = file.with_name("batch.xlsx")
    cli("ask", file, "-n", 8, "-o", path)
    book = openpyxl.load_workbook(path)
    for row in book.active.iter_rows(min_row=2):
        row[1].value = round(row[1].value, 2)
        row[4].value, row[5].value, row[6].value = row[0].value, 1 / 3, 0
    book.save(path)
    assert "exists" in cli("ask", file, "-o", path).err
    assert "8 told" in cli("tell", file, path).err
    assert [trial.y.tolist() for trial in trials(file)] == [[i, 1 / 3] for i in range(8)]


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx"])
def test_an_export_can_be_told_again_harmlessly(cli, file, tell, ending):
    cli("ask", file, "-n", 7)
    tell("id,mass,stiffness,stress,state,reason\n0,0.30000000000000004,2,3\n1,,,,failed,=no mesh")
    before = trials(file)
    cli("export", file, "-o", path := file.with_name(f"all.{ending}"))
    assert "2 already stored, 5 without" in cli("tell", file, path).err
    assert trials(file) == before
    assert before[1].reason == "=no mesh"


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("9,1,2,3", "row 3, column 'id': there is no trial 9"),
        ("1,1,x,3", "row 3, column 'stiffness'"),
        ("0,5,2,3", "another result in row 2"),
        ("1,1,2,3,99", "row 3, column 'größe': trial 1 has"),
        (",1,2,3,99,4,6061", "row 3, column 'größe': 99.0 lies outside"),
        (",1,2,3,2,4.5,6061", "row 3, column 'ribs'"),
        (",1,2,3,2,4,6062", "Did you mean '6061'"),
        (",1,2,3,2", "row 3: The point lacks 'ribs'"),
        (",1,2,3", "neither an id nor variables"),
    ],
)
def test_an_import_is_all_or_nothing(cli, file, tell, last_row, message):
    cli("ask", file, "-n", 2)
    result = tell(f"id,mass,stiffness,stress,größe,ribs,alloy\n0,1,2,3\n{last_row}\n")
    assert result.code == 2
    assert message in result.err
    assert [trial.state for trial in trials(file)] == ["pending"] * 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_study_file_as_windows_saves_it(cli, file, encoding):
    file.write_bytes(BY_HAND.replace("\n", "\r\n").encode(encoding))
    assert cli("ask", file).out.startswith("id,größe,")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "constraints",
            "contraints",
            "'contraints' is not a known key. Did you mean 'constraints'?",
        ),
        ("[variables]", "[variable]", "Did you mean 'variables'?"),
        (
            "integer",
            "intger",
            "'variables.ribs.intger' is not a known key. Did you mean 'integer'?",
        ),
        ("reference", "ref", "'objectives.stiffness.ref' is not a known key"),
        ("0 }", "0 }\n[simulator]\ncomand = ['x']", "Did you mean 'command'?"),
        ("0 }", "0 }\n[simulator]\ncommand = 'x y'", "'simulator.command' must be a list"),
        ("0 }", '0 }\n[simulator]\ncommand = ["c:\\tools"]', "lost a backslash"),
        ("0 }", '0 }\n[simulator]\ncommand = ["c:\\my"]', "single quotes"),
        ("0 }", "0 }\n[simulator]\ncommand = ['x']\ntimeout = 'long'", "duration"),
        ("0 }", "0 }\n[simulator]\ncommand = ['x']\nworkers = 0", "workers"),
        ("0 }", "0 }\n[strategy]\nkernel = 'rbf'", "matern32"),
        ("0 }", "0 }\nbudget = 5", "top of the file"),
        ("constraints", "workers = 2\nconstraints", "under [simulator]"),
        ("constraints", "budget = '5'\nconstraints", "whole number"),
        ("[1, 8]", "[8, 1]", "'variables.größe': The range runs"),
        ("[1, 8]", "[1,5, 8,5]", "[low, high]"),
        ("[2, 12]", "[2]", "a pair"),
        ("true", "true, choices = [1]", "one of range"),
        ('"min"', "“min”", "straight quotes"),
        ('"min"', '"low"', "'min', 'max'"),
        ('"größe"', "größe", "in quotes"),
        ("<= 5", "= 5", "Constraint 'stress = 5'"),
    ],
)
def test_a_mistake_in_the_study_file_is_named(cli, file, old, new, message):
    file.write_text(BY_HAND.replace(old, new), encoding="utf-8")
    result = cli("check", file)
    assert result.code == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "s.toml"], "no [simulator]"),
        (["status", "other.toml"], "Cannot read"),
        (["ask", "s.toml", "-o", "points.txt"], ".csv"),
        (["tell", "s.toml", "none.csv"], "Cannot read"),
        (["withdraw", "s.toml"], "which trials"),
        (["status", "huge.toml"], "larger than 10 MB"),
    ],
)
def test_a_mistaken_command_creates_nothing(cli, file, monkeypatch, arguments, message):
    monkeypatch.chdir(file.parent)
    file.with_name("huge.toml").touch()
    os.truncate("huge.toml", 11 * 2**20)
    result = cli(*arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert not file.with_suffix(".emo").exists()


def test_a_terminal_gets_whole_numbers_and_plain_text_however_narrow(monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    show(["id", "[bold]x[/]", *"abcdefgh"], [[7, "\x1b[2J:cat:", *[123.4567] * 8]])
    out = re.sub("\x1b.\\d+m", "", capsys.readouterr().out)  # bold headings
    assert out.count("123.457") == 8
    assert "[bold]x[/]" in out
    assert "?[2J:cat:" in out
    assert max(map(len, out.splitlines())) <= 40


@pytest.mark.parametrize("row", ["0,-999,2,3", "0,fail", ",-999,2,3,2,4,6061"])
def test_a_growing_sheet_does_not_bring_back_a_withdrawn_result(cli, file, tell, row):
    cli("ask", file)
    sheet = f"id,mass,stiffness,stress,größe,ribs,alloy\n{row}"
    tell(sheet)
    cli("withdraw", file, trials(file)[-1].id)
    left = trials(file)
    assert (tell(sheet).code, trials(file)) == (0, left)
    assert (tell(sheet, "--replace").code, len(trials(file))) == (0, len(left) + 1)


def test_no_correction_is_dropped_silently(cli, file, tell):
    cli("ask", file, "-n", 2)
    heading = "id,mass,stiffness,stress,state,note\n"
    tell(heading + "0,1,2,3\n1,,,,failed")
    assert "column 'state'" in tell(heading + "1,1,2,3,failed", "--replace").err
    tell(heading + "0,1,2,3,,checked", "--replace")
    assert trials(file)[0].values["note"] == "checked"
    assert "exists" in cli("pending", file, "-o", file.with_name("t.csv")).err


def test_earlier_data_is_known_again_after_a_spreadsheets_rounding(file, tell):
    for size, mass in [("1.2345678901234567", "0.30000000000000004"), ("1.23456789012346", "0.3")]:
        tell(f"größe,ribs,alloy,mass,stiffness,stress\n{size},4,6061,{mass},1,1")
    assert len(trials(file)) == 1


def test_the_help_does_not_wait_for_numpy():
    loaded = emo_process("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "typer" in loaded
    assert "numpy" not in loaded
