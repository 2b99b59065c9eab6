"""`emo design`."""

import numpy as np
import pytest

import emo
from emo.tables._matrix import read_matrix
from tests.support import rows
from tests.test_tables import workbook

VARIABLES = """\
constraints = ["w + n <= 9", "stress <= 1"]
[variables]
w = [1, 8]
n = { range = [1, 4], integer = true }
c = { choices = ["=a", "b"] }
k = { value = 2.5 }
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "v.toml").write_text(VARIABLES)
    return "v.toml"


def numbers(text):
    return np.array([[float(value) for value in row.values()] for row in rows(text)])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("-n 9 --seed 2", lambda: emo.design.maximin(9, 3, 2)),
        ("-n 9 --method maxpro --levels ends", lambda: emo.design.maxpro(9, 3, levels="ends")),
        ("--method factorial --levels 3", lambda: emo.design.factorial(3, 3)),
        ("--method central-composite", lambda: emo.design.central_composite(3)),
        (
            "-n 9 --method pareto --effort quick --criteria phi,maxpro --weights maxpro=3,phi=1",
            lambda: emo.design.pareto(9, 3, ["phi", "maxpro"], effort="quick").best([1, 3]),
        ),
    ],
)
def test_the_command_gives_the_functions_design(cli, options, expected):
    np.testing.assert_array_equal(numbers(cli("design", "-d", 3, *options.split()).out), expected())


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_design_from_a_study_file_is_made_extended_and_scored(cli, file, ending):
    made = cli("design", file, "-n", 12, "-o", f"d.{ending}")
    assert "replaced by allowed points" in made.err
    scores = {
        row["criterion"]: float(row["value"])
        for row in rows(cli("design", file, "--score", f"d.{ending}").out)
    }
    assert f"separation {scores['separation']:.4g}" in made.err
    more = rows(cli("design", file, "--augment", f"d.{ending}", "-n", 5).out)
    assert len(more) == 5
    assert all(
        float(r["w"]) + int(r["n"]) <= 9 and r["c"] in ("'=a", "b") and r["k"] == "2.5"
        for r in more
    )
    assert "exists" in cli("design", file, "-n", 3, "-o", f"d.{ending}").err


def test_a_design_in_unknown_units_is_scaled_and_says_so(cli, file, tmp_path):
    (tmp_path / "d.csv").write_text("run;T;p\n1;300;1,5\n2;400;2,5\n")
    result = cli("design", "--score", "d.csv")
    assert "scaled by its own range" in result.err
    assert float(rows(result.out)[0]["value"]) == pytest.approx(2**0.5)
    new = sorted(numbers(cli("design", "--augment", "d.csv", "-n", 2).out).tolist())
    np.testing.assert_allclose(new, [[300, 2.5], [400, 1.5]], rtol=0.02)


def test_figures_go_to_one_offline_page(cli, file, tmp_path):
    assert (
        cli(
            "design",
            file,
            "-n",
            8,
            "--method",
            "pareto",
            "--effort",
            "quick",
            "--figures",
            "f.html",
        ).code
        == 0
    )
    html = (tmp_path / "f.html").read_text(encoding="utf-8")
    assert html.count('class="plotly-graph-div"') == 5
    assert "<script src" not in html


@pytest.mark.parametrize(
    "data",
    [
        b"0.5,0.25\n1,0.75\n",
        b"0,5;0,25\n1;0,75\n",
        b"  0.5   0.25\n  1.0   0.75\n",
        b"# x1 x2\n5e-01 2.5e-01\n1 0.75\n",
        b"My design of 2026\n\n0.5\t0.25\n1\t0.75\n",
        b",x1,x2\n0,0.5,0.25\n1,1,0.75\n",
        "Title\nID,x1,x2\n7,0.5,0.25\n8,1,0.75".encode("utf-16"),
        workbook(a=[["Title"], [None, 0.5, 0.25], [None, 1, 0.75]]),
    ],
    ids=range(8),
)
def test_numbers_are_read_with_or_without_headings(data):
    names, values = read_matrix(data)
    assert (names, values.tolist()) == (["x1", "x2"], [[0.5, 0.25], [1, 0.75]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a,b\n1,2\n3\n", "row 3, column 'b'"),
        (b"a,b,c\n1,x,y\n3,4,5\n6,7,8", "row 2, column 'b'"),
        (b"0.1,x\n0.3,0.4\n", "row 1"),
        (b"a,b\n", "no rows"),
    ],
)
def test_no_row_of_numbers_is_dropped_silently(data, message):
    with pytest.raises(emo.InputError, match=message):
        read_matrix(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-n 5", "-d"),
        ("-d 2", "-n"),
        ("v.toml -d 2 -n 5", "Leave out -d"),
        ("-d 2 -n 5 --method sobol", "'box-behnken'"),
        ("-d 2 -n 5 --method factorial", "Leave out -n"),
        ("-d 2 -n 5 --weights 1,2", "--method pareto"),
        ("-d 2 -n 5 --method pareto --weights 1;2", "must look like"),
        ("-d 2 -n 5 --figures f.png", ".html"),
    ],
)
def test_a_mistaken_command_is_named(cli, file, options, message):
    result = cli("design", *options.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_numbers_as_headings():
    with pytest.warns(UserWarning, match="read as headings"):
        assert read_matrix(b"0,1\n0.5,0.25")[1].tolist() == [[0.5, 0.25]]
    with pytest.warns(UserWarning, match="read as values"):
        assert len(read_matrix(b"0,1\n1,0")[1]) == 2
    assert len(read_matrix(b"0,1\n0.5,0.25", header=False)[1]) == 2
    assert read_matrix(b"2.5,1.5\n1,0", header=True)[0] == ["2.5", "1.5"]
    assert read_matrix(b"time,101,102\n0,1,2", gaps=True)[0] == ["101", "102"]


def test_a_factorial_design_takes_every_choice(cli, tmp_path):
    (file := tmp_path / "v.toml").write_text(
        '[variables]\nw = [0, 1]\nc = { choices = ["a", "b", "c"] }'
    )
    assert sorted(
        row["c"] for row in rows(cli("design", file, "--method", "factorial").out)
    ) == list("aabbcc")
    assert "leaves out" in cli("design", file, "--method", "factorial", "--levels", "3,2").err
