"""Tables as programs export them: comments, units, states, and columns parted by spaces."""

import csv
import io
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import emo
from emo.tables._matrix import read_matrix
from emo.tables._reader import read_table
from emo.tables._writer import write_table
from tests.support import rows
from tests.tables.test_tables import workbook

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

NAMES = ["width", "height", "mass", "stress"]
UNITS = dict(zip(NAMES, ["mm", "mm", "kg", "MPa"], strict=True))
ONE, TWO = [1.5, 2.5, 9.1, 120], [12.5, 3.5, 19.1, 121]
STUDY = """\
[variables]
width = [1.0, 8000.0]
height = [0.0, 8.0]
[objectives]
mass = "min"
stress = "min"
"""
HEADER, SPACED = ",".join(NAMES), " ".join(NAMES)


@pytest.fixture
def tell(cli, tmp_path):
    """Tells a text, after asking for some points. The result also has the study's trials."""

    def with_text(text, asked=0):
        (study := tmp_path / "s.toml").write_text(STUDY)
        if asked:
            cli("ask", study, "-n", asked)
        (path := tmp_path / "t.txt").write_bytes(text.encode() if isinstance(text, str) else text)
        result = cli("tell", study, path)
        result.trials = emo.Study.open(study.with_suffix(".emo")).trials
        result.done = [[*t.x, *t.y] for t in result.trials if t.state == "done"]
        return result

    return with_text


ANSYS = """\
# \n# 10/12/2024 10:00:00
# The parameters defined in the project are:
# ,P7 - height [mm],P1 - width [mm],P10 - mass [kg],P4 - stress [MPa],P5 - Flux [W m^-2]
#
# The following header line defines the name of the columns by reference to the parameters.
Name,P1,P7,P10,P4,P5
DP 0,1.5,2.5,9.1,120,3
DP 1,2,2,,,
"""
COMSOL = """\
% Model:              beam.mph
% Date:               Mar 3 2024, 10:00
% Table:              Table 1 - mass and stress
"""
OPTUNA = """\
,number,values_0,values_1,datetime_start,duration,params_height,params_width,state
0,0,9.1,120,2024-01-01 10:00:00.1,0 days 00:00:01,2.5,1.5,COMPLETE
1,1,,,2024-01-01 10:00:00.1,0 days 00:00:01,3.5,12.5,FAIL
2,2,4,5,2024-01-01 10:00:00.1,0 days 00:00:01,3.5,13.5,PRUNED
3,3,,,,,,,WAITING
"""
READ = {
    "a commented row": f"{SPACED}\n1.5 2.5 9.1 120\n# 12.5 3.5 19.1 121\n",
    "one without a space": f"{HEADER}\n#12.5,3.5,19.1,121\n1.5,2.5,9.1,120\n%2,2,2,2",
    "a comma in a comment": f"# Run 3, coarse mesh\n{SPACED}\n1.5 2.5 9.1 120\n",
    "a quote in a comment": f'{HEADER}\n# pipes,"2 inch\n1.5,2.5,9.1,120\n# the 3" one\n',
    "a remark after a row": f"{SPACED}\n1.5 2.5 9.1 120 # fine mesh\n",
    "every name in a comment": f"# stress mass height width\n{SPACED}\n1.5 2.5 9.1 120\n",
    "a sentence with every name": f"# mass and stress by width and height\n# {SPACED}\n"
    "1.5 2.5 9.1 120\n",
    "one at the end": f"#case {SPACED}\na 1.5 2.5 9.1 120\n# mass and stress by width and height",
    "a long preamble": "# a remark\n" * 400 + f"{HEADER}\n1.5,2.5,9.1,120\n",
    "a percent header": "% width   height   mass  stress  iterations\n1.5  2.5  9.1  120  17\n",
    "a hash header": f"#{SPACED}\n1.5 2.5 9.1 120\n",
    "a mark in its own cell": "#\twidth\theight\tmass\tstress\tn\n1.5\t2.5\t9.1\t120\t17\n",
    "a hash over numbers of runs": f"#,{HEADER}\n7,1.5,2.5,9.1,120\n",
    "numbered labels": f"run,{HEADER}\n#7,1.5,2.5,9.1,120\n",
    "commas over spaces": "# width, height, mass, stress\n1.5 2.5 9.1 120\n",
    "spaces over commas": f"# {SPACED}\n1.5,2.5,9.1,120\n",
    "tabs that line up": "width\t\theight\tmass\tstress\tn\n1.5\t\t2.5\t\t9.1\t120\t17\n",
    "tabs and spaces": f"{SPACED}\n1.5\t2.5  9.1\t120\n",
    "decimal commas and spaces": f"{SPACED}\n1,5 2,5 9,1 120\n",
    "a rule": f"{SPACED}\n----- ------ ---- ------\n1.5 2.5 9.1 120\n",
    "units and a state": "width,height,mass [kg],stress [MPa],state\n1.5,2.5,9.1,120,done\n",
    "units under": f"{HEADER}\nmm,mm,kg,MPa\n1.5,2.5,9.1,120\n",
    "units in a comment": f"# {SPACED}\n# [mm] [mm] [kg] [MPa]\n1.5 2.5 9.1 120\n",
    "units in a workbook": workbook(a=[NAMES, list(UNITS.values()), ONE, ["# a remark"]]),
    "an inner diameter": f"ID [mm],{HEADER}\n0,1.5,2.5,9.1,120\n",
    "ANSYS Workbench": ANSYS,
    "ANSYS with semicolons": ANSYS.replace(",", ";").replace(".5", ",5").replace("9.1", "9,1"),
    "ANSYS in a workbook": workbook(a=list(csv.reader(io.StringIO(ANSYS)))),
    "ANSYS's table": "Name,P1 - width,P2 - height,P3 - mass,P4 - stress\nUnits,mm,mm,kg,MPa\n"
    "DP 0 (Current),1.5,2.5,9.1,120\n",
    "COMSOL's CSV": f'% Model,beam.mph\n% Date,"Mar 3 2024, 10:00"\n% {HEADER}\n1.5,2.5,9.1,120\n',
    "COMSOL's text": f"{COMSOL}% width (mm)   height (mm)   Total strain energy (J)   mass (kg) "
    "stress (MPa), Point: (0.5, 1)\n1.5    2.5    7    9.1    120\n",
    "COMSOL without units": "% Version: COMSOL 6.1\n% width   height   Solid volume   mass   "
    "stress\n1.5 2.5 7 9.1 120\n",
    "Dakota": f"%eval_id interface {SPACED} \n4   NO_ID   1.5   2.5   9.1   120 \n",
    "Dakota without descriptors": "%eval_id interface width height obj_fn_1 obj_fn_2\n"
    "1 NO_ID 1.5 2.5 9.1 120\n",
    "Optuna": OPTUNA,
    "Optuna with names": "number,values_stress,values_mass,params_height,params_width,state\n"
    "0,120,9.1,2.5,1.5,COMPLETE\n",
    "a status": f"{HEADER},Status\n1.5,2.5,9.1,120,OK\n2,2,0,0,TIMED_OUT\n3,3,0,0,running\n",
    "an error that is not known": f"{HEADER},mass_stderr\n1.5,2.5,9.1,120,nan\n",
    "a status of another kind": f"{HEADER},status\n1.5,2.5,9.1,120,checked\n",
}


@pytest.mark.parametrize("form", READ)
def test_an_export_gives_its_one_result(tell, form):
    result = tell(READ[form])
    assert (result.code, result.done) == (0, [ONE])


REFUSED = [
    (f"{SPACED} iterations\n1.5 2.5 9.1 120\n", "row 2 has 4 cells for the 5 headings of row 1"),
    (f"* {SPACED} n\n1.5 2.5 3.1 120 17\n", "row 2 has 5 cells"),
    (f"{SPACED} n\n1.5 2.5 9.1 120 3\n1.5 2.5 120 17\n", "row 3 has 4 cells"),
    (f"run,{HEADER},n\n1.5,2.5,3.1,120,17\n", "row 1 has 6 headings"),
    (f"% {HEADER},n\n1.5,2.5,120,17\n", "row 1 has 5 headings"),
    (f"#,{HEADER},n\n2,3,4,120,17\n", "'#' may or may not head a column"),
    (f"name,{HEADER}\na,1.5,2.5,9.1,120\n#b,2,2,2,2\n", "row 3 starts with '#b'"),
    (f"# {SPACED}\n1 2 3 4\n# height width mass stress\n2 1 3 4\n", "rows 1 and 3"),
    (f"# height width mass stress\n# {SPACED}\n1 2 3 4\n", "rows 1 and 2"),
    (f"{HEADER}\nmm,mm,kg,MPa\n1,2,3,4\n{HEADER}\nmm,mm,g,MPa\n1,2,3,4\n", "row 5 gives 'mass'"),
    ("width,height,mass [kg],stress\nmm,mm,g,MPa\n1,2,3,4\n", "row 2 gives 'mass' in 'g'"),
    ("width,height,mass [kg],mass [lb],stress\n1,2,3,4,5\n", "'mass' twice"),
    (ANSYS + ANSYS.replace("P10 - mass [kg]", "P10 - mass [g]"), "row 16"),
    ("width,height,weight,stress,state\n1.5,2.5,9.1,120,done\n", "no column 'mass'"),
    ("width,height,weight,load,state\n1.5,2.5,9.1,120,\n2,2,,,failed", "no column 'mass'"),
    (f"{HEADER},state\n1.5,2.5,9.1,120,done\n2,2,0,0,odd\n", "'odd' is not a known state"),
    (f"{HEADER},status\n1.5,2.5,9.1,120,ok\n2,2,0,0,odd\n", "row 3, column 'status'"),
    (f"case,{HEADER}\na,2,2,2,2\nb,4,4,4,4\nMean,3,3,3,3\n", "row 4 starts with 'Mean'"),
    (f"case,{HEADER}\na,2,2,2,2\nb,4,4,4,4\nAvg,3,3,3,3\nStd,1,1,1,1\n", "row 5 starts with 'Std'"),
    (f"case,{HEADER}\na,2,4,2,4\nb,4,2,4,2\nMin,2,2,2,2\n", "row 4 starts with 'Min'"),
    (f"{HEADER}\n1.5,2.5,9.1,120\n2.5,2.5,9.", "row 3: it ends before 'stress'"),
    (f"{HEADER}\n9000,2.5,9.1,120\n", "With --outside"),
    ("mm,mm,g,MPa\nwidth,height,mass [kg],stress\n1,2,3,4\n", "row 1 gives 'mass' in 'g'"),
    ("\twidth\theight\tmass\tstress\n1\t2\t3\t4\n", "the rows below have 4 cells"),
    ("width\t\theight\tmass\tstress\n1\t2\t\t3\t4\n", "row 2 has a value under no heading"),
    (OPTUNA.replace("duration", "values_2"), "cannot be paired"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_file_with_two_readings_is_refused(tell, text, message):
    result = tell(text)
    assert (result.code, result.trials) == (2, [])
    assert message in result.err


def test_optunas_states_and_order_are_told(tell):
    result = tell(OPTUNA)
    assert [trial.state for trial in result.trials] == ["done", "failed"]
    assert "values_0 as 'mass', values_1 as 'stress'" in result.err
    assert "row 4" in result.err


def test_only_a_run_that_is_done_gives_a_result(tell):
    states = ["error", "withdrawn", "pending", "Cancelled"]
    result = tell(f"{HEADER},state\n" + "".join(f"2,2,0,0,{state}\n" for state in states))
    assert [(t.state, t.reason) for t in result.trials] == [("failed", "reported as error")]
    assert "row 3, 4, 5" in result.err


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("id,state\n0,failed\n1,", ["failed", "pending"]),
        ("id mass stress\n0 fail\n1 2 3", ["failed", "done"]),
        ("id mass stress\n0\n1 2 3", ["pending", "done"]),
        ("id,mass,stress,state\n0,0,0,pending\n1,2,3,", ["pending", "done"]),
        ("id,mass,stress,state,feasible\n0,,,pending,False\n1,2,3,pending,", ["pending", "done"]),
        ("id,mass,stress,note\n1,1,1,m\n0,2,3,kg", ["done", "done"]),
        ("mass,stress,id\n#N/A,1,0\n#DIV/0!,2,1", ["failed", "failed"]),
    ],
)
def test_trials_by_their_ids(tell, text, states):
    assert [trial.state for trial in tell(text, asked=2).trials] == states


def test_a_run_at_a_corner_may_be_called_max(tell):
    assert tell(f"case,{HEADER}\nmin,1.5,2.5,9.1,120\nmax,12.5,3.5,19.1,121\n").done == [ONE, TWO]


def test_doubtful_rows_are_pointed_out(tell):
    result = tell(f"{HEADER},Converged,n\n1.5,2.5,9.1,120,True,7\n2,2,0,0,False,9\n3,3,1,1,1\n")
    assert "'Converged' says no in row 3, and" in result.err
    assert "fewer cells than headings in row 4." in result.err


@pytest.mark.parametrize(
    ("asked", "first", "then"),
    [
        (1, "id,mass,stress\n0,9.1,", "id,stress,noise\n0,120,3"),
        (1, "id,mass,stress\n0,9.1,120", "id,mass,stress,noise\n0,9.1,120,3"),
        (0, f"{HEADER}\n2,2,9.1,", f"{HEADER},noise\n2,2,9.1,120,3"),
        (0, f"{HEADER}\n2,2,9.1,120", f"{HEADER},noise\n2,2,9.1,,3"),
    ],
)
def test_a_later_row_adds_what_a_result_lacks(tell, asked, first, then):
    tell(first, asked)
    assert "1 told" in tell(then).err
    for again in (tell(first), tell(then)):
        assert "1 already stored" in again.err
        assert [t.values for t in again.trials] == [{"mass": 9.1, "stress": 120, "noise": 3}]


def test_what_is_not_read_is_told(tell):
    result = tell(f"mass,stress\n1,2\n\n{HEADER},note\n1.5,2.5,9.1,120\n# 2,2,2,2,x\n")
    assert result.done == [ONE]
    assert all(part in result.err for part in ("from row 2", "in row 6", "heading 'note'"))


def test_a_table_past_the_limit_is_refused_before_any_row_is_stored(tell, monkeypatch):
    monkeypatch.setattr("emo.study._ledger.Ledger.add", None)
    assert "100,001 rows" in tell(HEADER + "\n2,2,3,4" * 100_001).err


@pytest.mark.parametrize("study", [[], ["s.toml"]])
def test_too_many_points_are_not_augmented(cli, tmp_path, monkeypatch, study):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    (tmp_path / "d.csv").write_text("width,height" + "\n2,3" * 50_001)
    assert "limit is 50,000" in cli("design", *study, "--augment", "d.csv", "-n", 1).err


@pytest.mark.parametrize(
    ("heading", "unit", "agrees"),
    [
        ("x [mm^2]", "mm²", True),
        ("x (µm)", "um", True),
        ("x [N m]", "N*m", True),
        ("x [°C]", "degC", True),
        ("x [-]", "1", True),
        ("x / kg", "kg", True),
        ("x_kg", "kg", True),
        ("x", "kg", True),
        ("x [mPa]", "MPa", False),
        ("x (g)", "kg", False),
        ("x in g", "kg", False),
        ("x [-]", "%", False),
        ("x\nm", "mm", False),
        ("x\n[furlong]", "mm", False),
        ("P1 - x [m]", "mm", False),
    ],
)
def test_a_unit_must_be_the_expected_one(heading, unit, agrees):
    data = f"{heading}\n3".encode()
    if agrees:
        assert read_table(data, ["x"], units={"x": unit}).rows[0].cells == {"x": "3"}
    else:
        with pytest.raises(emo.InputError, match=f"'x' in .* must be in '{unit}'"):
            read_table(data, ["x"], units={"x": unit})
        assert "x" in read_table(data, ["x"]).units


def test_a_name_comes_before_a_unit():
    names = ["mass (kg)", "mass", "drag", "drag_error", "#cells"]
    data = b"#cells,mass (kg),mass [g],drag (peak),drag [N],drag error [N]\n1,2,3,4,5,6"
    table = read_table(data, names, units={"drag": "N"})
    assert table.headings == ["#cells", "mass (kg)", "mass", "drag (peak)", "drag", "drag_error"]
    assert table.units == {"mass": "g", "drag": "N", "drag_error": "N"}


def test_a_choice_is_neither_a_comment_nor_a_unit():
    data = b"size,mass\nA,\n#10,2\n# 12,3\n"
    table = read_table(data, ["size", "mass"], words=["A", "#10"])
    assert [row.cells["size"] for row in table.rows] == ["A", "#10"]


TEXT = st.text('ab/ []()#%,;"^°-1', min_size=1, max_size=6).map(str.strip).filter(bool)


@given(name=TEXT, unit=TEXT, ending=st.sampled_from(["csv", "tsv", "xlsx"]))
def test_emos_own_headings_read_back(tmp_path_factory, name, unit, ending):
    path = tmp_path_factory.getbasetemp() / f"own.{ending}"
    write_table(path, [f"{name} [{unit}]", "y [s]"], [[0.5, 0.25]])
    table = read_table(path.read_bytes(), [name, "y"], units={name: unit, "y": "s"})
    assert [table.number(table.rows[0].cells[n]) for n in (name, "y")] == [0.5, 0.25]
    assert table.units == {name: unit, "y": "s"}


REMARKS = [
    "Run 3, coarse mesh",
    "made on 2024-03-01; checked",
    "mass and stress against width and height",
    'the 2" pipe,"open',
    "time step 0.5",
    "",
]


@st.composite
def written(draw, names, units, faults):
    """Some rows, and a text that holds them. A fault may make the text unreadable."""
    number = st.integers(1, 9999).map(lambda n: n / 100) | st.integers(1, 9)
    values = draw(st.lists(st.tuples(*[number] * len(names)), min_size=1, max_size=4))
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   "]))
    mark = draw(st.sampled_from(["#", "# ", "%", "% "]))
    form = draw(st.sampled_from(["{}", "{} [{}]", "{} ({})", "{}[{}]"]))
    columns = [
        [form.format(name, unit), unit, *(str(row[j]) for row in values)]
        for j, (name, unit) in enumerate(zip(names, units, strict=True))
    ]
    if faults is not None:
        for heading, cell in draw(st.sets(st.sampled_from([("n", "17"), ("case", "a")]))):
            columns.append([heading, "-", *[cell] * len(values)])
        columns = draw(st.permutations(sorted(columns)))
    if delimiter in (";", "\t", "   ") and draw(st.booleans()):
        columns = [[cell.replace(".", ",") for cell in column] for column in columns]
    header, under, *body = (list(row) for row in zip(*columns, strict=True))
    if faults:
        fault = draw(st.sampled_from(["heading", "gap", "mark", "block", "words"]))
        at = draw(st.integers(0, len(header) - 1))
        if fault == "heading":
            header.insert(at, "spare")
        elif fault == "words":
            header[at] = f"total {header[at]}"
        elif fault == "mark":
            header.insert(0, mark.strip())
        elif fault == "gap" and not delimiter.strip(" "):
            del body[-1][at]
        elif fault == "block":
            body[-1:] = [[mark + header[-1], *header[-2::-1]], body[-1][::-1]]
    lines = [delimiter.join(row) for row in body]
    for _ in range(draw(st.integers(0, 2))):
        withdrawn = delimiter.join("a" if cell == "a" else "77" for cell in body[0])
        text = draw(st.sampled_from([*REMARKS, withdrawn]))
        lines.insert(draw(st.integers(0, len(lines))), (mark if faults else f"{mark} ") + text)
    top = [draw(st.sampled_from(["", mark])) + delimiter.join(header)]
    if draw(st.booleans()):
        top.append(draw(st.sampled_from(["", mark])) + delimiter.join(under))
    preamble = [mark + text for text in draw(st.lists(st.sampled_from(REMARKS), max_size=3))]
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    return [list(row) for row in values], ending.join(preamble + top + lines).encode()


def results(data):
    """The rows of the expected columns, or None if a column is missing, which callers refuse."""
    with warnings.catch_warnings(action="ignore"):
        table = read_table(data, NAMES, units=UNITS, objectives=NAMES[2:])
    if not all(name in row.cells for row in table.rows for name in NAMES):
        return None
    return [[table.number(row.cells[name]) for name in NAMES] for row in table.rows]


def readings(data):
    with warnings.catch_warnings(action="ignore"):
        names, values = read_matrix(data, gaps=True, snapshots=True)
    return names, values.tolist()


@settings(max_examples=200)
@given(written(NAMES, UNITS.values(), faults=False))
def test_any_mixture_of_forms_gives_the_table(case):
    assert results(case[1]) == case[0]


@settings(max_examples=200)
@given(written(NAMES, UNITS.values(), faults=True))
def test_a_faulty_mixture_gives_the_table_or_a_refusal(case):
    with suppress(emo.InputError):
        assert results(case[1]) in (case[0], None)


@given(written(NAMES, ["mm", "mm", "kg", "mPa"], faults=False))
def test_another_unit_is_never_ignored(case):
    if b"mPa" in case[1]:
        with pytest.raises(emo.InputError, match="'mPa'"):
            results(case[1])


PIECES = [*'#%,; \t\n\n"[]()1-', "mass", "time", "kg", "2.5", "P1 - ", "values_0"]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_is_read_or_refused(text):
    for read in (results, readings):
        with suppress(emo.InputError):
            read(text.encode())


SITES = ["north", "south", "gate"]


@settings(max_examples=200)
@given(written(["time", *SITES], ["s", "degC", "bar", "m/s"], faults=None))
def test_any_mixture_of_forms_gives_the_sites(case):
    assert readings(case[1]) == (SITES, [row[1:] for row in case[0]])


FIELD = np.random.default_rng(5).normal([10, 0, 20], [1, 3, 2], (10, 3)).round(2)


def snapshots(header, delimiter=",", times=range(0, 600, 60)):
    lines = [delimiter.join(map(str, [t, *row])) for t, row in zip(times, FIELD, strict=True)]
    return "\n".join([header, *lines]).encode()


@pytest.mark.parametrize(
    "data",
    [
        *(
            snapshots(f"{time},north,south,gate")
            for time in ("time_s", "t_ms", "Time/s", "ElapsedTime", "Zeit [s]", "T (s)", "step")
        ),
        snapshots("time,north,south,gate") + b"\nEnd of data",
        snapshots("time (s) north south gate", " "),
        snapshots("time,north,south,gate\ns,degC,bar,m/s"),
        snapshots("time,north,south,gate\nticks,widgets,gadgets,things"),
        snapshots("logger,7,v2,x\nTIMESTAMP,north,south,gate\nTS,degC,bar,m/s\n,Avg,Avg,Smp"),
        snapshots("month,north,south,gate", times=[*range(7, 13), *range(1, 5)]),
        snapshots(f"{COMSOL}% Time (s)    north (K)    south (K)    gate (K)", "    "),
    ],
    ids=lambda data: data.decode()[:28],
)
def test_times_are_no_site(data):
    assert readings(data) == (SITES, FIELD.tolist())


@pytest.mark.parametrize(
    "names", [["T1", "T2", "T3"], ["A", "B", "C"], ["T_s", "Tank(A)", "Tank(B)"]], ids=str
)
@pytest.mark.parametrize("title", ["# three steel probes", "Three steel probes"])
def test_names_that_look_like_units(names, title):
    assert readings(f"{title}\n{' '.join(names)}\n1 5 2\n2 4 3".encode())[0] == names


def test_a_site_may_be_named_like_a_time():
    for heading in ("residence time [s]", "t [degC]"):
        data = snapshots(f"{heading},north,south,gate", times=[3, 1, 4, 1, 5, 9, 2, 6, 5, 3])
        assert len(readings(data)[0]) == 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (snapshots("scan,north,south,gate"), "'scan', rises in even steps"),
        (snapshots("", " "), "'x1', rises in even steps"),
        (snapshots("# time north south gate weir", " "), "row 1 has 5 headings"),
        (snapshots("time north side south gate", " "), "row 1 has 5 headings"),
        (snapshots("time,north,south,gate,weir"), "row 1 has 5 headings"),
    ],
    ids=range(5),
)
def test_unclear_snapshots_are_refused(data, message):
    with pytest.raises(emo.InputError, match=message):
        readings(data)


@pytest.mark.parametrize(
    "text",
    [
        "# Run with\n0.5 200\n1.5 400",
        "# Run 3, coarse\n0.5 200\n# 7 7\n1.5 400 # last",
        "# Time series\n0.5 200\n1.5 400",
        "run,a,b\n#1,0.5,200\n#2,1.5,400",
        "name;a;b\nDP 0;0,5;200\nDP 1;1,5;400",
        "# 7,7\n0.5,200\n1.5,400",
        "%eval_id interface a b\n1 NO_ID 0.5 200\n2 NO_ID 1.5 400",
        "# ,P1 - a [m],P2 - b\nName,P1,P2\nDP 0,0.5,200\nDP 1,1.5,400",
    ],
)
def test_a_design_among_comments_and_labels(text):
    assert read_matrix(text.encode())[1].tolist() == [[0.5, 200], [1.5, 400]]


def test_commas_inside_headings_part_no_columns():
    probes = [f"Temperature (K), Point: {n}" for n in (1, 2)]
    text = f"% Version: COMSOL 6\n% Time (s)   {'   '.join(probes)}\n0   7   8\n1   5   6\n"
    names, values = read_matrix(text.encode(), gaps=True)
    assert (names, values.tolist()) == (probes, [[7, 8], [5, 6]])


def test_a_ramp_among_the_sites_is_pointed_out():
    text = "a,b,scan\n" + "".join(f"{i % 2},{i % 3},{60 * i}\n" for i in range(6))
    with pytest.warns(UserWarning, match="'scan' rises in even steps"):
        read_matrix(text.encode(), gaps=True, snapshots=True)


def test_depths_in_a_comment_are_headings():
    with pytest.warns(UserWarning, match="read as headings"):
        assert read_matrix(b"# 10 20\n0.5 2")[0] == ["10", "20"]
    assert read_matrix(b"# 2.5 1.5\n3 1", header=True)[1].tolist() == [[3, 1]]


def test_brackets_that_hold_no_unit_are_pointed_out():
    with pytest.warns(UserWarning, match=r"'x \(mean\)' is read as 'x'"):
        read_table(b"x (mean)\n1", ["x"])


def test_spaces_between_whole_numbers_part_columns():
    assert read_matrix(b"300 200\n100 400")[1].tolist() == [[300, 200], [100, 400]]


def test_the_command_answers_in_the_sites_own_names(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.dat").write_bytes(snapshots("# time_s north (K) south (K) gate (K)", " "))
    (tmp_path / "c.dat").write_text("# costs\nsite cost [EUR]\ngate 1\nsouth 1\nnorth 1")
    options = ["-n", 2, "--modes", 2, "--forbidden", "south (K)", "--cost", "c.dat"]
    chosen = rows(cli("sensors", "r.dat", *options).out)
    assert {row["column"] for row in chosen} == {"north", "gate"}


PLANT = "#1,env,A,300,0.1,2.0\n#2,A,env,120,0.05,0.5\n#3,A,env,150,0.2,1.0\n"


@pytest.mark.parametrize(
    "header",
    [
        "stream,from,to,cost [EUR],failure_probability [-],sigma [kg/s]",
        "# a splitter\n% stream,from,to,cost,failure probability,sigma\n,,,EUR,1,kg/s",
    ],
)
def test_a_network_with_units(tmp_path, header):
    (path := tmp_path / "n.csv").write_text(f"{header}\n{PLANT}")
    layout = emo.networks.read(path).score(["#2", "#3"])
    assert (layout.cost, layout.reliability) == (270, pytest.approx(0.95 * 0.8))
    assert layout.variance == pytest.approx(2 * (0.5**2 + 1))


@pytest.mark.parametrize(
    "ending", ["failure_probability [%],sigma", "failure_probability,sigma (%)"]
)
def test_percent_is_not_taken_for_a_plain_number(tmp_path, ending):
    (path := tmp_path / "n.csv").write_text(f"stream,from,to,cost,{ending}\n{PLANT}")
    with pytest.raises(emo.InputError, match=r"'%'|percent"):
        emo.networks.read(path)
