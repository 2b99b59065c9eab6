"""Curves through the study file, the commands, the patterns and the report."""

import copy
import json
import shutil
import sys

import numpy as np
import pytest

import emo
from emo.study import snapshot_of
from tests.support import ROOT, rows

X = np.linspace(0, 1, 11)
STUDY = """
constraints = ["y[0.5:] <= 2"]
[variables]
a = [0, 1]
b = [0, 1]
[data]
"<b>seen" = { file = "seen.csv", error = 0.05 }
[outputs]
y = { x = { range = [0, 1], points = 11 }, unit = "V", label = "<i>volts" }
[formulas]
chi2 = "misfit(y, `<b>seen`)"
[objectives]
chi2 = "min"
"""


@pytest.fixture
def file(tmp_path):
    np.savetxt(tmp_path / "seen.csv", np.c_[X, 0.3 + 0.6 * X], delimiter=",", header="t,v")
    (tmp_path / "a.toml").write_text(STUDY)
    return tmp_path / "a.toml"


def told(cli, file):
    """Half of the curves are in files of their own."""
    lines = ["id,y"]
    for row in rows(cli("ask", file, "-n", 6).out):
        y, name = float(row["a"]) + float(row["b"]) * X, f"run {row['id']}.txt"
        np.savetxt(file.with_name(name), np.c_[X, y])
        lines.append(f'{row["id"]},"{name if int(row["id"]) % 2 else json.dumps(y.tolist())}"')
    file.with_name("results.csv").write_text("\n".join(lines))
    cli("tell", file, file.with_name("results.csv"))
    return emo.Study.open(file.with_suffix(".emo"))


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
def test_curves_are_told_by_hand_exported_and_told_again(cli, file, ending):
    study = told(cli, file)
    for trial in study.trials:
        a, b = trial.x
        assert trial.y == pytest.approx(np.sum(((a - 0.3 + (b - 0.6) * X) / 0.05) ** 2))
    cli("export", file, "-o", table := file.with_name(f"all{ending}"))
    cli("tell", file, table)
    assert len(study.trials) == 6
    text = file.with_name("new.csv")
    text.write_text(
        "\n".join(line.partition(",")[2] for line in cli("export", file).out.splitlines())
    )
    cli("tell", other := shutil.copy(file, file.with_name("b.toml")), text)
    assert [t.y for t in emo.Study.open(other.with_suffix(".emo")).trials] == [
        t.y for t in study.trials
    ]


@pytest.mark.filterwarnings("ignore:The models expect")
def test_a_calibration_is_listed_predicted_drawn_and_reported(cli, file):
    study, samples = told(cli, file), file.with_name("samples.csv")
    figures = file.with_name("figures.html")
    found = rows(cli("calibrate", file, "--samples", samples, "--figures", figures).out)
    assert "95% band" in figures.read_text()
    assert cli("calibrate", file, "-o", file.with_name("seen.csv")).code == 2
    assert [float(row["best"]) for row in found] == pytest.approx([0.3, 0.6], abs=0.01)
    assert np.loadtxt(samples, delimiter=",", skiprows=1).mean(axis=0) == pytest.approx(
        [0.3, 0.6], abs=0.01
    )
    predicted = rows(cli("predict", file, "a=0.5", "b=0.25", "--curve", "y").out)
    assert [float(row["y predicted [V]"]) for row in predicted] == pytest.approx(
        0.5 + X / 4, abs=2e-3
    )
    limit = emo.plot.curves(study).data[-1]
    assert (limit.name, limit.x[0], {*limit.y}) == ("limit", 0.5, {2})
    band, data, best = emo.plot.fit(study).data[:3]
    assert best.y == pytest.approx(data.y, abs=0.01)
    assert np.ptp(band.y[[5, -6]]) == pytest.approx(2 * 1.96 * 0.05 / 11**0.5, rel=0.3)
    page = emo.report.write(study, file.with_name("report.html")).read_text()
    assert all(f'id="{name}"' in page for name in ("calibration", "fit", "posterior", "traces"))
    snapshot = snapshot_of(study)  # which travels to another process for the dashboard
    assert copy.deepcopy(snapshot).calibration().intervals == snapshot.calibration().intervals
    assert "<b>seen" not in page
    assert "<i>volts" not in page


def test_a_design_and_a_benchmark_take_a_study_with_curves(cli, file):
    assert len(rows(cli("design", file, "-n", 4, "--effort", "quick").out)) == 4
    problem = emo.problems.Problem(
        "line",
        [(0, 1)],
        ["f"],
        [2],
        lambda p: p["x1"] * X,
        formulas={"f": "max(y)"},
        outputs={"y": emo.Curve(X)},
    )
    assert problem([0.5])["y"] == pytest.approx(X / 2)
    seen = []

    def solve(problem, evaluate, budget, seed):
        seen.append(evaluate({"x1": 0.25})["f"])

    emo.benchmark.run(
        [problem], {"own": solve}, budget=1, seeds=1, workers=1, path=file.parent / "kept"
    )
    assert seen == [0.25]


def solved(tmp_path, text, **pattern):
    """The trial of a solver that prints this text."""
    patterns = {"y": pattern} if pattern else {}
    command = [sys.executable, "-S", "-c", f"print(bytes({[*text.encode()]}).decode())"]
    program = emo.Program(command, folder=tmp_path, results="stdout.txt", patterns=patterns)
    study = emo.Study(
        {"a": (0, 1)}, ["f"], formulas={"f": "y[1.5]"}, outputs={"y": emo.Curve([1, 1.5, 2])}
    )
    study.run(program, 1)
    return study.trials[0]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("Solving\nt v\n1 2\n1 2\n\ft v\n2 4\nDone", {"x": "t", "column": "v"}),
        ("first\n1 0\n2 0\nsecond\n1 2\n2 4", {"x": 1, "column": 2, "after": "second"}),
        ('{"y": [[1, 2], [2, 4]]}', {}),
        ('{"y": [2, 3, 4]}', {}),
    ],
)
def test_a_pattern_reads_a_curve(tmp_path, text, pattern):
    assert solved(tmp_path, text, **pattern).y == 3


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("t v\n1 2\n2 4\n\nt v\n1 0\n2 0", "falls back to 1"),
        ("t v\n1 2\n1 3\n2 4", "repeats 1"),
        ("t v\n1 2\n1.5 *****\n2 4", "overflowed"),
        ("t v\n1 2\n1.5 nan\n2 4", "nan at x = 1.5"),
        ("t u\n1 7\n2 7\n\nt v\n1 2\n2 4", "several tables"),
        ("s v\n1 2\n2 4", "no rows with a column 't'"),
    ],
)
def test_a_table_that_is_no_curve_fails_its_trial(tmp_path, text, reason):
    trial = solved(tmp_path, text, x="t", column="v")
    assert trial.state == "failed"
    assert reason in trial.reason


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_examples_run_on_ngspice(cli, tmp_path):
    for name in ("diode", "ladder"):
        shutil.copytree(
            ROOT / "examples" / name,
            tmp_path / name,
            ignore=shutil.ignore_patterns("*.emo*", "*.runs"),
        )
    true = {"isat": 2.5e-13, "n": 1.15, "rs": 0.6, "isr": 8e-10, "nr": 2.05, "ikf": 0.04}
    coils, capacitors = 50 / (2 * np.pi), 1e3 / (2 * np.pi * 50)
    chebyshev = {"c1": 1.7058, "l2": 1.2296, "c3": 2.5408, "l4": 1.2296, "c5": 1.7058}
    scaled = {n: g * (coils if n[0] == "l" else capacitors) for n, g in chebyshev.items()}
    found = {}
    for name, design in (("diode", true), ("ladder", scaled)):
        cli(
            "enqueue",
            file := tmp_path / name / f"{name}.toml",
            *(f"{n}={v}" for n, v in design.items()),
        )
        cli("run", file, "--budget", 1)
        found |= emo.Study.open(file.with_suffix(".emo")).trials[0].values
    assert 25 < found["chi2"] < 80  # of 51 points
    assert found["attenuation"] == pytest.approx(
        10 * np.log10(1 + (10**0.05 - 1) * 362**2), abs=0.01
    )
    assert found["min(gain[:1000000])"] == pytest.approx(-0.5, abs=0.005)
