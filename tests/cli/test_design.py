"""`emo design`."""

import re

import numpy as np
import pytest

import emo
from emo.tables._matrix import read_matrix
from tests.support import rows
from tests.tables.test_tables import workbook

pytestmark = pytest.mark.slow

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
        (
            "--method fractional-factorial --resolution 3 --centre-runs 2",
            lambda: emo.design.fractional_factorial(3, 3, centre_runs=2),
        ),
        (
            "-n 6 --method pareto --effort quick --algorithm cesa --no-refine",
            lambda: emo.design.pareto(6, 3, method="cesa", effort="quick", refine=False).best(),
        ),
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
    made = cli("design", file, "-n", 12, "--effort", "quick", "-o", f"d.{ending}")
    assert "altered" not in made.err
    scores = {
        row["criterion"]: float(row["value"])
        for row in rows(cli("design", file, "--score", f"d.{ending}").out)
    }
    assert f"separation {scores['separation']:.4g}" in made.err
    more = rows(cli("design", file, "--augment", f"d.{ending}", "-n", 5, "--effort", "quick").out)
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


def test_the_front_is_exported_and_its_figures_go_to_one_offline_page(cli, file, tmp_path):
    options = "-n 8 --method pareto --effort quick --no-refine --figures f.html --front f.csv"
    made = cli("design", file, *options.split())
    chosen = re.search(r"choose design (\d+)", made.err)[1]
    front = rows((tmp_path / "f.csv").read_text(encoding="utf-8-sig"))
    assert f"has {len(front) // 8} design" in made.err
    own = [row for row in front if row["design"] == chosen]
    assert [{name: row[name] for name in "wnck"} for row in own] == rows(made.out)
    assert f"minimax (estimate) {float(own[0]['minimax (estimate)']):.4g}" in made.err
    assert f"separation {1 / float(own[0]['1 / separation']):.4g}" in made.err
    html = (tmp_path / "f.html").read_text(encoding="utf-8")
    assert html.count('class="plotly-graph-div"') == 5
    assert "<script src" not in html
    assert f"design {chosen}, delivered" in html


def test_a_classical_design_that_the_variables_alter_says_so_or_is_refused(cli, file, tmp_path):
    result = cli("design", file, "--method", "factorial", "--centre-runs", 4)
    assert "factorial design is altered, and has lost its balance: 2 of its 12" in result.err
    assert [row["c"] for row in rows(result.out) if row["w"] == "4.5"] == ["'=a", "b"] * 2
    assert "separation 0," not in result.err
    assert "repeated run" in cli("design", file, "--method", "factorial", "--levels", 5).err
    (tmp_path / file).write_text(VARIABLES.replace("<= 9", "== 6"))
    assert "rules out" in cli("design", file, "--method", "factorial").err


LEVELLED = """
constraints = ["x + y <= 1.5"]
[variables]
x = [0, 1]
mesh = { levels = ["coarse", "fine"] }
y = [0, 1]
"""


def test_a_level_is_no_factor_and_nested_designs_get_one_each(cli, tmp_path):
    def rows(name, *options):
        made = cli("design", tmp_path / name, *options)
        assert made.code == 0
        return [line.split(",") for line in made.out.splitlines()[1:]]

    (tmp_path / "a.toml").write_text(LEVELLED)
    (tmp_path / "b.toml").write_text(re.sub(r"mesh.*|constraints.*", "", LEVELLED))
    (tmp_path / "c.toml").write_text(re.sub(r"constraints.*", "", LEVELLED))
    for options in (["-n", 6, "--effort", "quick"], ["--method", "factorial"]):
        assert rows("c.toml", *options) == [[x, "fine", y] for x, y in rows("b.toml", *options)]
    nested = rows("a.toml", "-n", 6, "--nested", 2, "--effort", "quick")
    assert [row[1] for row in nested] == ["coarse"] * 6 + ["fine"] * 2
    assert [row[::2] for row in nested[6:]] == [row[::2] for row in nested[:2]]


def test_nested_designs_and_latin_extensions(cli, file, tmp_path):
    made = cli("design", "-d", 2, "-n", 12, "--nested", "2,6", "--effort", "quick", "-o", "d.csv")
    assert re.findall(r"The first (\d+) runs", made.err) == ["6", "2"]
    more = cli("design", "--augment", "d.csv", "-n", 24, "--latin", "--effort", "quick")
    both = np.vstack([numbers((tmp_path / "d.csv").read_text("utf-8-sig")), numbers(more.out)])
    assert (np.arange(36) == np.sort((36 * both).astype(int), axis=0).T).all()
    assert "no Latin" not in more.err
    (tmp_path / "e.csv").write_text("0.1,0.1\n0.11,0.9\n")
    assert (
        "no Latin"
        in cli("design", "--augment", "e.csv", "-n", 3, "--latin", "--effort", "quick").err
    )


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
        ("-d 2 -n 5 --front f.csv", "--method pareto"),
        ("-d 2 -n 5 --latin", "--augment"),
        ("-d 2 -n 5 --nested 6", "from 1 to 5"),
        ("-d 2 -n 5 --centre-runs 0", "classical"),
        ("-d 2 --method factorial --resolution 3", "fractional-factorial"),
        ("-d 2 -n 5 --method pareto --augment d.csv", "maxpro"),
        ("-d 2 -n 5 --method pareto --front f.csv -o f.csv", "two tables"),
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
