"""Results as solvers write them: the right number or a refusal, and never another number."""

import json
import math
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

import emo
from emo.simulators import _logs
from emo.simulators._logs import Log, explanation
from emo.simulators._patterns import OutputReader


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "out"


def findings(file, data, suffixes=None, needed=("mass",), **pattern):
    if data is not None:
        file.write_bytes(data if isinstance(data, bytes) else data.encode())
    patterns = {"mass": {"file": "out", **pattern}} if pattern else {}
    reader = OutputReader("none" if pattern else "out", patterns, [], suffixes)
    return reader.read(lambda name: file if name == "out" else None, needed)


def mass(file, data, **options):
    """The number, or the refusal with the lines that it quotes."""
    found = findings(file, data, **options)
    if error := found.problems.get("mass"):
        return "\n".join(map(str, [error, *getattr(error, "lines", ())]))
    return found.readings["mass"].value


def wide(text, encoding="utf-16-le"):
    return text.encode(encoding)


@pytest.mark.parametrize(
    "data",
    [
        "mass: 9.1\n",
        "Mass : 9.1 kg\n",
        "mass 9.1\n",
        "results:\n  mass: 9.1\ninputs:\n  mass: 1\n",
        "Step 1:\n  mass: 1\nStep 2:\n  mass: 9.1\n",
        "mass = 9.1\nunits:\n  mass: kg\n",
        "mass = 9.1 from= 0 to= 2",
        "mass: 1\nmass = 9.1",
        "mass = 9.1\nmass: 9.10",
        "iter = 1 mass = 1.0\niter = 50 mass = 9.1\n",
        "cost=3,mass=9.1,stress=4",
        "cost: 3, mass: 9.1; stress: 4",
        "mass = 9.1 stress = 120",
        "[12:00:01] INFO: mass = 9.1",
        "2024-05-01 12:00:01,123 - INFO - mass: 9.1",
        "\x1b[32mmass\x1b[0m = \x1b[1m9.1\x1b[0m",
        "mass = 1\rmass = 2\rmass = 9.1\r\n",
        "mass = 9.1 +/- 0.2",
        "mass = 9.1 ± 0.2 kg",
        "mass = 9.1 1/s",
        "mass = 9.1 # 2 parts",
        "mass = 9.1\nfuel mass = 3\nmass_flow = 4\nmass flow = 5\nwing.mass = 6\n# mass = 7\n",
        "mass = 9.1\nwriting mass\nmass is written to 2 files\nbiomass = 2\nmass(2) = 1",
        "******* mass\n9.1 mass\n",
        "mass = 9.1 (initial: mass = 1)\nt = 5, dry mass = 3\nr = thrust/mass = 2\nmass 2 parts",
        "mode=fast mass=9.1",
        "Maße ﬁx = 2, MASS = 9.1",
        "mass,stress\n9.1,120\n,\n",
        "mass = 9.1\n\0\0\0\0",
        b"mass = 1.0\r\n" + b"banner\r\n" * 400 + wide("mass = 9.1\r\n"),
        b"mass = 1.0\n" + wide("\r\nmass = 9.1\r\n"),
        b"mass = 1.0\n" + wide("\nmass = 9.1\n"),
        b"mass = 1.0\n" + wide("mass = 9.1", "utf-16-be"),
        b"mass = 1.0\n" + wide("mass = 9.1\n", "utf-16"),
        wide("mass = 1.0\r\n" * 9, "utf-16") + b"mass = 9.1\r\n",
        wide("mass = 1.0\r\n" * 9, "utf-16") + b"mass = 9.1\n",
        wide("mass = 1.0\r\n" * 9, "utf-16") + b"x\r\n" + wide("mass = 9.1\r\n", "utf-16"),
        wide("mass = 1.0\r\n" * 9, "utf-16") + b"bye\n" + wide("mass = 9.1\r\n"),
        wide("上限 = 3\n結果 “1”\nmass = 9.1\n", "utf-16"),
        wide("mass = 9.1\n", "utf-32"),
        "20 °C\nmass = 9.1\n".encode("cp1252"),
        '{"results": {"mass": 9.1}}',
        '{"inputs": {"mass": 1}, "runs": [{"totals": {"Mass": "9.1"}}]}',
        '{"mass": 9.1, "parts": {"mass": 1}}',
        '[{"mass": 9.1}]',
        "mass,stress\n9.1,120\n",
        "# run 7\nstep;mass;note\n1;1.0;\n2;9.1;all well\n",
        '"label","Mass [kg]"\n"a, b",9.1\n',
        "stress\tmass\nMPa\tkg\n120\t9.1\n",
        "name,value\nmass,9.1\nstress,120\n",
        '"mass";9.1;kg\n',
    ],
)
def test_an_output_is_found_by_its_name(file, data):
    assert mass(file, data) == 9.1


@pytest.mark.parametrize(
    "line",
    [
        "******* mass",
        "9,1 mass",
        "1.5 E+03 mass",
        "mass = 1.5 x 10^3",
        "mass = 1.5 × 10³ kg",
        "mass = 1.5 * 1000",
        "mass = 1.5 (x1000 kg)",
        "mass = 3 / 2",
        "mass = 1.5 + 2i",
        "mass = 1.5 2.5",
        "mass = 1.5, 2.5",
        "mass = 1.5 million",
        "mass = 8 -> 9.1",
        "mass = 8 to 9",
        "mass = 3 = 9.1",
        "mass = 1.5k",
        "mass = 9.1kg",
        "mass =",
        "mass: *****",
        "mass: 9.1",
        "mass 9.1",
        "mass ..... 9.1",
        "mass => 9.1",
        "mass (t) = 9.1",
        "iter = 50 mass = 9.1",
        "t = 5 s mass = 9.1",
        "iteration 50 mass = 9.1",
        "part 2: mass = 9.1",
        "Final mass = 9.1",
        "[wing] mass = 9.1",
        "mass ≈ 9.1",
        "Solving...mass = 9.1",
        "*** mass = 9.1",
        "x = 5mass = 9.1",
        "9.1 kg mass",
        "9.1 mass (kg)",
        "9.1mass",
        "*******mass",
        "error mass",
        "120 stress 9.1 mass",
        '{"mass": 9.1}',
    ],
)
def test_an_earlier_value_never_stands_in_for_a_later_line(file, line):
    assert f"out, line 3: {line}" in mass(file, f"mass = 1.0\n1.0 mass\n{line}\nbye\n")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("mass = 1.5k", "suffix 'k' .* suffixes = "),
        ("mass (kg) = 9.1", "regex"),
        ("mass,9,1", "decimal point"),
        ("wing:\n  mass: 9.1\ntail:\n  mass: 1\n", "several sections.*line 2.*line 4"),
        ("mass: 9.1\nparts:\n  - name: a\n    mass: 1\n", "several sections"),
        ("inputs:\n  mass: 1\nresults:\n", "lacks"),
        ('{"wing": {"mass": 1}, "tail": {"mass": 2}}', "'wing.mass', 'tail.mass'.*key = "),
        ('{"inputs": {"mass": 1}, "outputs": {}}', "lacks 'mass'"),
        ("mass;stress\n9,1;120\n", "decimal point"),
        ("mass,stress\n1.0,100\n,120\n", "line 3"),
        ("mass,mass\n1,2\n", "2 columns"),
        ("mass,stress\n", "lacks"),
        ("Computing mass\nStep 5\n", "lacks"),
    ],
)
def test_a_refusal_names_the_cause(file, data, message):
    assert re.search(message, mass(file, data), re.DOTALL)


@pytest.mark.parametrize("data", ['{"M": 2}', "M = 2", "M,x\n2,3"])
def test_one_value_never_serves_two_names_that_differ_in_case(file, data):
    found = findings(file, data, needed=("m", "M"))
    assert (found.readings["M"].value, list(found.problems)) == (2, ["m"])


def test_a_suffix_keeps_its_case_in_a_line_that_folds_longer(file):
    assert mass(file, "größe = 1, mass = 3M (Maß)", suffixes="si") == 3e6


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.5 kHz", 1500), ("1.5 k", 1500), ("950 Hz", 950), ("2 m", 2), ("2 kg", 2), ("2 k = 3", 2)],
)
def test_a_suffix_may_stand_apart(file, text, number):
    assert mass(file, f"mass = {text}", suffixes="si") == number


def test_colours_hide_no_line_from_a_regex(file):
    assert mass(file, "m = 1\nm = \x1b[32m2\x1b[0m\n", regex=r"m = ([\d.]+)") == 2


def test_other_outputs_are_kept_and_each_knows_its_line(file):
    found = findings(file, "title\nm = 1\nM = 2\nsteps: 7\n3.5 cost\n", needed=("m", "M"))
    assert {name: tuple(reading) for name, reading in found.readings.items()} == {
        name: (value, f"out, line {line}")
        for name, value, line in [("m", 1, 2), ("M", 2, 3), ("steps", 7, 4), ("cost", 3.5, 5)]
    }
    found = findings(file, "mass,cost\n9.1,3\n", needed=())
    assert {name: r.value for name, r in found.readings.items()} == {"mass": 9.1, "cost": 3}
    found = findings(file, json.dumps({"a": 1, "b": {"mass": 2}}, indent=1))
    assert found.readings["mass"].source == "out, line 4 (b.mass)"


@pytest.mark.parametrize(
    ("key", "take", "expected"),
    [("a.mass", None, 1), ("log.-1.m", None, 4), ("log.m", "max", 5), ("list", "sum", 6)],
)
def test_a_key_is_a_path_into_json(file, key, take, expected):
    data = {"a": {"mass": 1}, "b": {"mass": 2}, "log": [{"m": 5}, {"m": 4}], "list": [1, 2, 3]}
    assert mass(file, json.dumps(data), key=key, take=take) == expected


@pytest.mark.parametrize(
    ("text", "spice", "si"),
    [
        ("1.5k", 1500, 1500),
        ("100.K", 1e5, 1e5),
        ("2.2u", 2.2e-6, 2.2e-6),
        ("-3m", -3e-3, -3e-3),
        ("3M", 3e-3, 3e6),
        ("3Meg", 3e6, None),
        ("3MHz", None, 3e6),
        ("10pF", 1e-11, 1e-11),
        ("5V", 5, 5),
        ("9.1kg", None, None),
        ("2mm", None, None),
        ("4k7", None, None),
    ],
)
def test_suffixes_count_when_they_are_asked_for(file, text, spice, si):
    for suffixes, expected in {None: None, "spice": spice, "si": si}.items():
        found = mass(file, f"mass = {text}", suffixes=suffixes)
        assert isinstance(found, str) if expected is None else found == expected


@pytest.mark.parametrize(
    ("regex", "last"),
    [
        (r"mass = ([\d.]+)", "1.5e3"),
        (r"mass = ([\d.]+)", "1.5D-03"),
        (r"mass = ([\d.]+)", "1.5k"),
        (r"mass = ([\d.]+)", "1,5"),
        (r"mass = ([\d.]+)", "-1.5"),
        (r"mass = ([\d.]+)", "NaN"),
        (r"mass = ([\d.]+) kg", "******* kg"),
        (r"mass = (\d+)", "1.5"),
        (r"mass = (\S+)", "1.5 x 10^3"),
        (r"mass\D*([\d.]+)", "-1.5"),
        (r"mass.*(\d+) kg", "15 kg"),
    ],
)
def test_a_regex_gives_neither_a_part_of_a_number_nor_an_earlier_one(file, regex, last):
    assert f"line 2: mass = {last}" in mass(file, f"mass = 1 kg\nmass = {last}\n", regex=regex)


@pytest.mark.parametrize(
    ("regex", "text"),
    [
        (r"mass = ([\d.]+)", "mass = 9.1kg"),
        (r"mass = (\S+) kg", "mass = 9.1 kg\nmass = 20 lb"),
        (r"part-([\d.]+)", "part-9.1"),
        (r"^.{4}(.{4})", "1.009.102.00"),
        (r"(?i)MASS\s+([\d.]+)", "mass 9.1\nmass\n**********"),
        (r"(?s)Summary.*?m=(\S+)", "m=1\nSummary\n\nm=9.1\nm=2"),
    ],
)
def test_a_regex_that_means_it_is_left_alone(file, regex, text):
    assert mass(file, text, regex=regex) == 9.1


@pytest.mark.parametrize(
    "regex", [r"mass.*(\d\.\d+)", r"(?i)MASS.*?(\d+\.\d+)", r"mass[^=]*=?\s*(\d+\.\d+)"]
)
def test_a_label_may_reach_over_other_numbers(file, regex):
    assert mass(file, "mass of 2 parts = 1.0\nmass of 3 parts = 9.1\n", regex=regex) == 9.1
    assert "line 2" in mass(file, "mass of 2 parts = 1.0\nmass of 3 parts = NaN\n", regex=regex)


def test_a_regex_may_start_below_a_marker(file):
    text = "Summary\nm 1\nSummary   of all\nm 9.1\nm 2\n"
    assert mass(file, text, regex=r"m (\d\S*)", after="Summary of", take="first") == 9.1
    assert "no line with 'Totals'" in mass(file, text, regex=r"m (\S+)", after="Totals")


TWO_SETS = "a:\n\n 1 5.0\n 2 6.0\n\nb:\n\n 3 7.0\n 4 8.0\n"
PAGE = "A\nn m\n1 5\n2 9\n\n"
PARTS = "part,m\nwing,1\ntail,2\nSubtotal,3\nfin,4\nGrand total,7\n"
FORCES = "# Time\t(fx fy fz)\n1\t(1 2 3)\n2\t(4 5 6)\n"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (TWO_SETS, {"after": "a:", "column": 2}, 6),
        (TWO_SETS, {"after": "b:", "column": 2, "take": "sum"}, 15),
        (TWO_SETS, {"column": 2}, "several tables"),
        (TWO_SETS, {"after": "a:", "column": 3}, "the table has 2"),
        (TWO_SETS.replace("\n\n", "\n"), {"after": "a:", "column": 2}, "line 4: b:"),
        (TWO_SETS + "\na:\n 1 2.5\n", {"after": "a:", "column": 2, "take": "max"}, 2.5),
        ("A\nn m\n1 5\n2 6\nB\nn m\n3 7\n", {"after": "A", "column": "m"}, 6),
        ("A\nn m\n1 5\n2 6\nn m\n3 7\n", {"after": "A", "column": "m"}, 7),
        ("n m\n1 5\n2 6\n\nn q\n3 7\n", {"column": "m"}, 6),
        ("n m\n1 5\n2 6\nn q\n1 7\n", {"column": "m"}, 6),
        ("n m\n1 5\n\nn M\n1 7\n", {"column": "m"}, 5),
        ("n m\n1 5\n\nreversed flow in 3 faces\n\n2 6\n", {"column": "m"}, 6),
        ("n m\n1 5\n2 6\n\nforces at the nodes\n\n11 7\n", {"column": "m"}, 6),
        ("n m\n1 5\n2 6\n\nforces:\n\n3 7\n", {"column": "m"}, "line 5: forces"),
        ("#f v(a)\n1 5\n#t v(b) i(c)\n0 6 7\n", {"column": "v(a)"}, 5),
        ("n m\n1 5\n2 6\nTotal 11\nElapsed 3.5\n", {"column": "m"}, 6),
        ("n a b m\n1 5 5 5\nConverged in 12 iterations\n", {"column": "b"}, 5),
        ("n m\n1 5\n# 2 6\n", {"column": "m"}, 5),
        ("n a m\n1 - 5\n2 1.0E+00-2.0E+00\n", {"column": "m"}, -2),
        ("part m\nwing 5\ntail 6\n", {"column": "m", "take": "sum"}, 11),
        ("Mode no  max stress\n1  5\n", {"column": "max stress"}, 5),
        ("t (s) m (kg)\n1 5\n", {"column": "m"}, 5),
        ("n v(1,2)\n1 5\n", {"column": "v(1,2)"}, 5),
        ("Index time v\n-----\n0\t1e-3\t5\t\n", {"column": "v"}, 5),
        ("t (s) m (g)\n1 5\n", {"column": "m (kg)"}, "no rows"),
        ("Mode no m\n1 5\n", {"column": "m"}, "column's number"),
        ("n a m\n1 5 5\n2 6\n", {"column": "m"}, "line 3"),
        ("n a m\n1 5 5\n2\n", {"column": "m"}, "line 3"),
        ("n a m\n1 5 5\n\n2 6\n", {"column": "m"}, "line 4"),
        ("n a m\n1 5 5\n2 6.0*******\n", {"column": "m"}, "overflowed"),
        ("n a m\n1 5 5\n2 **************\n", {"column": "m"}, "line 3"),
        ("n m\n10 5\n20 6\n30 not converged\n", {"column": "m"}, "line 4"),
        ("n m\n1 5\n* 2 6\n", {"column": "m"}, "line 3"),
        ("n m\n1 5\nfinal 6\n", {"column": "m"}, "line 3"),
        ("n m\n1 5\n\nwriting m\nfile 2\n", {"column": "m"}, "several tables"),
        ("n m\n1 5\n2 broken\n", {"column": "m"}, "line 3"),
        ("n m\n1 *****\n2 6\n", {"column": "m", "take": "max"}, "line 2"),
        ("n m\n1 *****\n2 6\n", {"column": "m"}, 6),
        ("m\n5\n*****\n", {"column": "m"}, "line 3"),
        ("n m\n1 5\nnext case\nn m\n-----\n", {"column": "m"}, "no rows"),
        ("1,5 2,5\n", {"column": 1}, "decimal point"),
        ("A\nStep 3\n\n1 5 6\n", {"after": "A", "column": 2, "take": "first"}, "a title"),
        ("A\nStep 3\n1 2\n", {"after": "A", "column": 2, "take": "max"}, "a title"),
        ("A\nn q\n1 5\nB\nn m\n1 6\n", {"after": "A", "column": "m"}, "no rows"),
        ("part m\nwing 5\ntail 6\n\nElapsed 3.5\n", {"column": "m"}, "a remark"),
        ("part m\nwing 5\ntail 6\nTotal 11\n", {"column": "m", "take": "sum"}, 11),
        (PARTS, {"column": "m", "take": "sum"}, 7),
        (PARTS, {"column": "m", "take": "max"}, 4),
        (PARTS, {"column": "m"}, 7),
        ("part m\nwing 5\ntail 6\n\nTotal 11\n", {"column": "m"}, 11),
        ("part m\nwing 5\ntail 6\nmean 5.5\nmax 6\n", {"column": "m", "take": "sum"}, 11),
        (PAGE + "A\nn m\n3 7\n", {"after": "A", "column": "m", "take": "max"}, "earlier page"),
        (PAGE + "A\nn m\n3 7\n", {"after": "A", "column": 2, "take": "first"}, "earlier page"),
        (PAGE + "A\nn m\n3 7\n", {"column": "m", "take": "max"}, 9),
        (PAGE + "A\nn m\n1 7\n", {"after": "A", "column": "m", "take": "max"}, 7),
        (PAGE + "job 4 page 2\nn m\n3 7\n", {"after": "A", "column": "m", "take": "sum"}, 21),
        ("mode 1\n1 5\n\nmode 10\n1 6\n", {"after": "mode 1", "column": 2}, 5),
        ("stress\n1 5\n\nprestress\n1 6\n", {"after": "stress", "column": 2}, 5),
        ("at 0.100\n1 5\n", {"after": "at 0.1", "column": 2}, 5),
        (FORCES, {"column": "fy"}, 5),
        (FORCES + "3\t((7 8) 9)\n", {"column": 4}, 9),
        (FORCES + "3\t(7 *****)\n", {"column": 2}, "line 4"),
        ('"Iteration" "cd"\n("Iteration" "cd")\n1 0.5\n2 0.4\n', {"column": "cd"}, 0.4),
    ],
)
def test_a_column_ends_where_its_table_does(file, text, options, expected):
    found = mass(file, text, **options)
    assert expected in str(found) if isinstance(expected, str) else found == expected


def test_nan_is_not_passed_over(file):
    for take in ("min", "max", "absmax", "mean", "sum"):
        assert math.isnan(mass(file, "1\nNaN\n2\n", column=1, take=take))


REDUCTIONS = {
    "first": lambda v: v[0],
    "last": lambda v: v[-1],
    "min": np.min,
    "max": np.max,
    "absmax": lambda v: np.abs(v).max(),
    "mean": np.mean,
    "sum": np.sum,
}
NUMBERS = st.integers(-(10**6), 10**6).map(lambda n: n / 1000)
SPELLINGS = st.sampled_from([repr, "{:.6E}".format, lambda v: f"{v:+.6e}".replace("e", "D")])
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
ENDINGS = st.sampled_from(["\n", "\r\n", "\r"])
CHATTER = st.lists(
    st.sampled_from(["", "Solver 2.1 at 20 °C", "reading 12 files", "tol = 1e-6", "*" * 30]),
    max_size=3,
)


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=6),
    spell=SPELLINGS,
    gap=st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " | "]),
    mark=st.sampled_from(["", "#", "# ", "% "]),
    below=st.sampled_from([[], [""], ["-" * 20], ["[-]{0}[kg]{0}[m/s]"]]),
    pause=st.sampled_from([[], [""], ["Warning: step 3 was cut"], ["{1}"]]),
    chatter=st.tuples(CHATTER, CHATTER),
    by=st.sampled_from([{"column": "mass"}, {"column": 2}, {"column": "MASS"}]),
    take=st.sampled_from(list(REDUCTIONS)),
    saved=st.tuples(ENCODINGS, ENDINGS),
)
def test_a_known_table_is_read_in_any_dress(
    file, rows, spell, gap, mark, below, pause, chatter, by, take, saved
):
    header = mark + gap.join(["step", "mass", "speed"])
    body = [gap.join([str(i), spell(a), spell(b)]) for i, (a, b) in enumerate(rows)]
    if len(body) > 1 and not (by["column"] == 2 and pause == ["{1}"]):
        body[1:1] = pause
    other = ["", "Forces", gap.join("nxy"), gap.join("777")]
    lines = [*other, *chatter[0], "History", header, *below, *body, "", *chatter[1], *other]
    data = saved[1].join(line.format(gap, header) for line in lines).encode(saved[0])
    found = mass(file, data, take=take, after="History", **by)
    assert found == pytest.approx(REDUCTIONS[take]([a for a, _ in rows]), abs=1e-9)


@given(
    lines=st.lists(
        st.tuples(
            st.sampled_from(["mass = {}", "{} mass", "MASS: {} kg", "n = 3 mass = {}", "mass,{}"]),
            NUMBERS | st.sampled_from(["*****", "1,5", "2k", "1.5 x 10^3", "n/a"]),
            st.sampled_from(["utf-8", "utf-16-le"]),
            CHATTER,
        ),
        min_size=1,
        max_size=4,
    )
)
def test_a_name_gives_its_last_value_or_nothing(file, lines):
    data = b"".join(
        "\r\n".join([form.format(value), *chatter, ""]).encode(encoding)
        for form, value, encoding, chatter in lines
    )
    found, last = mass(file, data), lines[-1][1]
    assert isinstance(found, str) or found == last
    if len({form for form, *_ in lines}) == 1 and isinstance(last, float):
        assert found == last


@given(
    lines=st.lists(st.text("ab1é ", max_size=6), max_size=60),
    regex=st.sampled_from([r"a\w*", r"^b.*$", r"1\n\w", r"(?<=\n)a", r"\Aa?", r"\w\n?\Z"]),
    after=st.integers(0, 3),
    saved=st.tuples(st.sampled_from(["utf-8", "utf-16"]), ENDINGS),
)
def test_blocks_change_no_match_and_no_line_number(file, lines, regex, after, saved):
    lines = ["title", "", "", "", *lines]
    file.write_bytes(saved[1].join(lines).encode(saved[0]))
    text, pattern = "\n".join(lines[after:]), re.compile(regex, re.MULTILINE)
    expected = [(m[0], after + 1 + text.count("\n", 0, m.start())) for m in pattern.finditer(text)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_logs, "BLOCK", 64)
        found = [(m.found[0], m.line().number) for m in Log(file, "out").matches(pattern, after)]
    assert found == expected


@given(st.binary(max_size=60) | st.text('mas=:,;{}[]"*1.e- \n\0é', max_size=40))
def test_no_file_crashes_a_reader(file, data):
    for options in ({}, {"column": "mass"}, {"column": 1}, {"regex": "m(.*)"}):
        assert isinstance(mass(file, data, **options), str | float)


@pytest.mark.parametrize(
    "options", [{}, {"regex": r"mass = (\S+)"}, {"column": "m"}, {"after": "n m", "column": 2}]
)
def test_a_long_log_is_never_held_whole(file, monkeypatch, options):
    monkeypatch.setattr(_logs, "BLOCK", 2**14)
    file.write_text("mass = 1\n" + f"{'busy ' * 40}\n" * 20_000 + "n m\n1 9.1\nmass = 9.1")
    tracemalloc.start()
    try:
        reading = findings(file, None, **options).readings["mass"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reading == (9.1, f"out, line {20_003 if 'column' in options else 20_004}")
    assert peak < file.stat().st_size / 4


FRAMES = "".join(f"#{i}  0x7f9f24a218c2 in ???\n" for i in range(30))


@pytest.mark.parametrize(
    ("err", "out", "quoted", "left_out"),
    [
        (f"Program received signal SIGFPE\n\nBacktrace:\n{FRAMES}", "", "SIGFPE", "0x7f"),
        (f"At line 9 of a.f\nbad real number\n{FRAMES}", "", "bad real number", "0x7f"),
        ("", "*ERROR in mesh\n element 7\n" + "...\n" * 50 + "error: gave up", "element 7", "up"),
        ("no display", "rms error 0.1\n0 errors\n\n\nFATAL: no mesh", "line 5: FATAL", "rms"),
        ("", "error = 1e-3\nWARNING: error is high\nlicence expired", "licence", "line 1"),
        ('  File "a.py", line 3\n    raise Odd(error)\nOdd: too thin', "", "Odd: too", "raise"),
    ],
)
def test_the_first_error_explains_a_failure(tmp_path, err, out, quoted, left_out):
    (tmp_path / "err").write_text(err)
    (tmp_path / "out").write_text(out)
    lines = "\n".join(explanation([Log(tmp_path / n, n) for n in ("err", "out")], {}, True))
    assert quoted in lines
    assert left_out not in lines


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ({"colum": 2}, "Did you mean 'column'"),
        ({"column": 0}, "at least 1"),
        ({"column": 2, "regex": "(a)"}, "exclude"),
        ({"column": 2, "take": "median"}, "'absmax'"),
        ({"after": "a"}, "needs a column"),
        ({"column": " "}, "not empty"),
        ({"regex": "\b(a)"}, "single quotes"),
    ],
)
def test_a_bad_pattern_is_refused(pattern, message):
    with pytest.raises(emo.InputError, match=f"Pattern of 'mass'.*{message}"):
        emo.Program(["solver"], patterns={"mass": pattern})
