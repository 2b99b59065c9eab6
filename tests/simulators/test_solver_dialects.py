"""Made-up files in the forms of Touchstone, Fluent, Abaqus, OpenFOAM, LTspice and XFOIL."""

import numpy as np
import pytest

from emo.simulators._patterns import OutputReader


@pytest.fixture
def read(tmp_path):
    """The value, or the refusal's text."""

    def value(text, file="out", **pattern):
        (tmp_path / file).write_bytes(text if isinstance(text, bytes) else text.encode())
        reader = OutputReader("none", {"y": {"file": file, **pattern}}, [], None)
        found = reader.read(lambda name: tmp_path / name if name == file else None, ["y"])
        return str(found.problems["y"]) if found.problems else found.readings["y"].value

    return value


def network(ports):
    parts = np.random.default_rng(ports).uniform(-0.7, 0.7, (2, 4, ports, ports))
    return parts[0] + 1j * parts[1]


def touchstone(S, form, remark=""):
    """Version 1: a two-port by columns in one line, and else each row in lines of four pairs."""
    first = {"DB": 20 * np.log10(abs(S)), "MA": abs(S), "RI": S.real}[form]
    pairs = np.stack([first, S.imag if form == "RI" else np.angle(S, deg=True)], axis=-1)
    text = f"! made up\n# MHz S {form} R 75\n"
    for k, matrix in enumerate(pairs):
        rows = [matrix.transpose(1, 0, 2).ravel()] if len(matrix) == 2 else map(np.ravel, matrix)
        lines = [" ".join(map(str, r[i : i + 8])) for r in rows for i in range(0, len(r), 8)]
        text += f"{100 * (k + 1)} " + "\n    ".join(lines) + f" ! point {k}\n{remark}"
    return text


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("form", ["DB", "MA", "RI"])
@pytest.mark.parametrize("named", [True, False])
def test_a_network_parameter_is_read_by_its_name(read, ports, form, named):
    S, file = network(ports), f"a.s{ports}p" if named else "a.txt"
    text = touchstone(S, form, "! Port Impedance 49.5 0.1\n\n")
    z, name = S[:, -1, 0], f"S{ports}1"
    parts = {"dB": 20 * np.log10(abs(z)), "mag": abs(z), "ang": np.angle(z, True), "im": z.imag}
    for part, expected in parts.items():
        x, y = read(text, file, column=f"{part}({name})", x="freq")
        assert (x, y) == ([100, 200, 300, 400], pytest.approx(expected))
    for way in ("column", "key"):
        bare = read(text, file, take="max", **{way: name})
        if form == "RI":
            assert f"Ask for dB({name})" in bare
        else:
            assert bare == pytest.approx(parts["dB" if form == "DB" else "mag"].max())
    assert read(text, file, after="# MHz", column=1, take="sum") == 1000
    assert "holds S11 to" in read(text, file, column=f"S{ports + 1}1")


def test_noise_a_cut_record_and_the_keywords_of_version_2(read):
    text = touchstone(S := network(2), "RI") + "! noise\n100 0.5 0.6 40 0.3\n200 0.9 0.5 60 0.3\n"
    assert read(text, "a.s2p", column="re(S21)") == S[-1, 1, 0].real
    assert read(text, "a.s2p", after="! noise", column=2, take="max") == 0.9
    cut = touchstone(network(3), "DB").rsplit("\n", 2)[0]
    assert "record of 13 numbers, not 19" in read(cut, "a.s3p", column="S11")
    head = "[Version] 2.0\n# GHz S DB R 50\n[Number of Ports] {}\n{}\n[Network Data]\n"
    two = (
        head.format(2, "[Two-Port Data Order] 12_21\n[Reference]\n50 75") + "1 -1 0 -2 0\n-3 0 -4 0"
    )
    assert [read(f"{two}\n[End]\n", column=name) for name in ("S12", "S(2,1)")] == [-2, -3]
    lower = head.format(3, "[Matrix Format] Lower") + "1 -1 0\n-2 0 -3 0\n-4 0 -5 0 -6 0\n[End]"
    assert [read(lower, column=name) for name in ("S13", "S32", "S22")] == [-4, -5, -3]


FOOTNOTES = "sweep\n1 7.5\n% residual 1e-6\n\n2 3.5\n% residual 2e-6\n\n3 9.5\n\n% other\n4 0.5\n"
SURFACES = """
                  Mass-Weighted Average
                         Total Pressure                 [Pa]
--------------------------------------- --------------------
                             duct-north                 1200
                             duct-south                 1800
                       ---------------- --------------------
                                    Net                 1710
"""
ITERATION = "  iter  continuity  x-velocity report-lift     time/iter\n"
RESIDUALS = f"""{ITERATION}    11  4.0000e-03  5.0000e-05  7.1000e-01  0:01:10   39
    12  3.0000e-03  4.0000e-05  7.4000e-01  0:01:02   38

 Reversed flow on 14 faces of pressure-outlet 6.
    13  2.0000e-03  3.0000e-05  7.3000e-01  0:00:58   37

{ITERATION}!   14 solution is converged
    14  9.0000e-04  2.0000e-05  7.2000e-01  0:00:55   36
"""
MODES = """
 MODE NO      EIGENVALUE              FREQUENCY         GENERALIZED MASS   COMPOSITE MODAL DAMPING
                             (RAD/TIME)   (CYCLES/TIME)


       1      35531.         188.50         30.000         2.5000         0.0000
       2     3.94784E+07     6283.2         1000.0         1.5000         0.0000
"""
FEW_MODES = "\n".join(line[:55].rstrip() for line in MODES.splitlines())
NODES = """
    NODE FOOT-   U1             U2
         NOTE

       5      1.5000E-03    -4.0000E-03
       6      2.5000E-03    -6.0000E-03

 MAXIMUM      2.5000E-03    -4.0000E-03
 AT NODE             6              5
"""
COEFFICIENTS = """forceCoeffs {} write:
    Coefficient\tTotal\tPressure\tViscous\tInternal
    Cd:\t{}\t0.25\t0.05\t0
    Cd(f):\t0.17\t0.14\t0.03\t0
    Cl:\t-0.6\t-0.61\t0.01\t0

"""
FOAM = "".join(
    f"Time = {t}s\n\nExecutionTime = 3 s  ClockTime = 4 s\n\n{COEFFICIENTS.format('body1', cd)}"
    for t, cd in ((0.5, 0.35), (0.75, 0.3))
)
SPICE = """Circuit: * made-up.asc

swing: PP(v(a))=0.75 FROM 0.001 TO 0.002
level: v(a)=2.25 at 0.003
cross: v(a)=1.5 AT 4e-05
ratio: swing/level=0.333
delay=2e-06 FROM 1e-06 TO 3e-06
peak: MAX(mag(v(a)))=(6.5dB,-12°) FROM 1 TO 1000
Measurement "never" FAIL'ed
Total Harmonic Distortion: 1.250000%(1.310000%)

Measurement: loss
  step\tAVG(v(a)*i(r1))\tFROM\tTO
     1\t0.5\t0\t0.002
     2\t0.8\t0\t0.002

Date: Mon Mar 03 10:00:00 2025
"""
POLAR = """ Calculated polar for: made up

 1 1 Reynolds number fixed          Mach number fixed

 Mach =   0.100     Re =     0.500 e 6     Ncrit =   9.000

   alpha    CL        CD       CDp       CM     Top_Xtr  Bot_Xtr
  ------ -------- --------- --------- -------- -------- --------
  -1.000   0.1500   0.00810   0.00210  -0.0500   0.8000   0.4000
   3.000   0.5900   0.00770   0.00230  -0.0510   0.5000   1.0000
"""


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        (FOOTNOTES, {"after": "sweep", "column": 2, "take": "min"}, 3.5),
        (SURFACES, {"column": 2, "take": "mean"}, 1500),
        (SURFACES, {"column": 2}, 1710),
        (RESIDUALS, {"column": "report-lift"}, 0.72),
        (RESIDUALS, {"column": "report-lift", "take": "mean"}, 0.725),
        (RESIDUALS, {"column": "time/iter"}, "does not name each"),
        (MODES, {"column": "CYCLES/TIME", "take": "first"}, 30),
        (MODES, {"column": "(RAD/TIME)"}, 6283.2),
        (MODES, {"column": "EIGENVALUE", "take": "first"}, 35531),
        (MODES, {"column": "GENERALIZED MASS", "take": "sum"}, 4),
        (MODES, {"column": "FREQUENCY"}, "does not name each"),
        (FEW_MODES, {"column": "EIGENVALUE", "take": "first"}, 35531),
        (NODES, {"after": "NOTE", "column": 3, "take": "mean"}, -0.005),
        (FOAM, {"key": "Cd"}, 0.3),
        (FOAM, {"key": "Cd(f)"}, 0.17),
        (FOAM, {"key": "Cl"}, -0.6),
        (FOAM, {"key": "Time"}, 0.75),
        (FOAM + COEFFICIENTS.format("body2", 0.9), {"key": "Cd"}, "several sections"),
        (FOAM.replace("Total", "Front"), {"key": "Cd"}, "not a number"),
        (
            "    Cl       : 0.4\t(pressure: 0.3\tviscous: 0.1)\n    Cl(r)    : 0.1",
            {"key": "Cl"},
            0.4,
        ),
        (SPICE, {"key": "swing"}, 0.75),
        (SPICE.encode("utf-16-le"), {"key": "Level"}, 2.25),
        (SPICE, {"key": "cross"}, '"cross.value" or "cross.at"'),
        (SPICE, {"key": "cross.at"}, 4e-5),
        (SPICE, {"key": "cross.value"}, 1.5),
        (SPICE, {"key": "ratio"}, 0.333),
        (SPICE, {"key": "delay"}, 2e-6),
        (SPICE, {"key": "peak"}, '"peak.db" or "peak.phase"'),
        (SPICE, {"key": "peak.dB"}, 6.5),
        (SPICE.encode("cp1252"), {"key": "peak.phase"}, -12),
        (SPICE, {"key": "never"}, "lacks 'never'"),
        (SPICE, {"key": "Total Harmonic Distortion"}, 1.25),
        (SPICE, {"after": "Measurement: loss", "column": 2, "take": "max"}, 0.8),
        ("mass: iterations=5", {"key": "mass"}, "not a number"),
        (POLAR, {"column": "CD", "take": "min"}, 0.0077),
        (POLAR, {"key": "Re"}, "not a number"),
    ],
    ids=lambda given: str(given)[:40] if isinstance(given, dict) else "",
)
def test_the_right_number_or_the_reason(read, text, pattern, expected):
    found = read(text, **pattern)
    assert expected in found if isinstance(expected, str) else found == pytest.approx(expected)
