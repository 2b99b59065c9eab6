"""Catalogues and ordered choices."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import emo
from emo.space import Space
from tests.support import rows

ALLOYS = pd.DataFrame(
    {"density": [7.85, 2.7, 4.43, 1.8], "strength": [350, 276, 880, None], "family": [*"fala"]},
    index=["S355", "6061", "Ti 6-4", "AZ31"],
)
TABLE = "alloy,density [g/cm3],strength,family\nS355,7.85,350,f\n6061,2.7,276,a\n"
TABLE += "Ti 6-4,4.43,880,l\nAZ31,1.8,,a\n"


def random_table(count, seed=0):
    frame = pd.DataFrame(np.random.default_rng(seed).random((count, 4)), columns=[*"abcd"])
    return frame, (frame.a - 0.3) ** 2 + (frame.b - 0.6) ** 2


def test_rows_never_tried_are_predicted_and_the_best_is_found():
    frame, response = random_table(3000)
    frame = frame.assign(constant=1.0, again=32 + 1.8 * frame.a, text=frame.index.astype(str))
    study = emo.Study({"row": emo.Catalogue(frame)}, 1)
    study.run(lambda p: response[p["row"]], 20)
    assert study.best().params["row"] in response.nsmallest(5).index
    np.testing.assert_allclose(study.predict(range(50)).mean[:, 0], response[:50], atol=0.03)
    assert Space({"row": emo.Catalogue(frame)}).domain.modelled.sum() == 4


@pytest.mark.parametrize("columns", [{"a": [1, 1, 2, 2, 2]}, {"t": [*"xxyyz"]}, {}])
def test_rows_with_equal_features_keep_their_own_results(columns):
    values = [3.0, 1.0, 4.0, 9.0, 2.0]
    study = emo.Study({"row": emo.Catalogue(pd.DataFrame(columns, index=range(5)))}, 1)
    assert study.run(lambda p: values[p["row"]], 9) == "exhausted"
    np.testing.assert_allclose(study.predict(range(5)).mean[:, 0], values, atol=1e-3)


def test_columns_serve_as_objectives_in_formulas_and_in_constraints():
    study = emo.Study(
        {"alloy": emo.Catalogue(ALLOYS), "t": (1, 5)},
        {"mass": "min", "alloy.strength": "max"},
        ["stress <= alloy.strength", "alloy.family != 'f'", "alloy.strength > 0"],
        formulas={"mass": "alloy.density * t"},
    )
    study.run(lambda p: {"stress": 1000 / p["t"]}, 12)
    for trial in study.trials:
        row = ALLOYS.loc[trial.params["alloy"]]
        assert row.name in ("6061", "Ti 6-4")
        assert trial.y.tolist() == [row.density * trial.params["t"], row.strength]
        assert trial.feasible == (trial.values["stress"] <= trial.values["alloy.strength"])
    assert study.best({"mass": 1, "alloy.strength": 0}).y[0] == pytest.approx(4.43 / 0.88, rel=0.02)


def test_the_content_is_stored_and_rows_may_be_added_removed_or_edited(tmp_path):
    def opened(frame):
        return emo.Study({"alloy": emo.Catalogue(frame)}, 1, path=tmp_path / "a.emo")

    assert opened(ALLOYS[:3]).run(lambda p: ALLOYS.density[p["alloy"]], 9) == "exhausted"
    assert emo.Study.open(tmp_path / "a.emo").best().params == {"alloy": "6061"}
    with pytest.warns(UserWarning, match="3 rows .* is now a catalogue of 4 rows"):
        assert opened(ALLOYS[::-1]).ask().params == {"alloy": "AZ31"}
    with pytest.warns(UserWarning, match="1 of 3 results lie outside"):
        assert opened(ALLOYS.drop("6061")).best().params == {"alloy": "Ti 6-4"}
    with pytest.warns(UserWarning, match="the cells of 'S355' in 'alloy' differ"):
        opened(ALLOYS.replace(7.85, 7.9))


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        f"```csv\n{TABLE}```\n",
        TABLE.replace(",", ";").replace(".", ","),
        "# Our alloys\nStock of May\n" + TABLE.replace(",", "\t").replace("\t\t", "\tn/a\t"),
        TABLE.replace("alloy,", ",").replace("\n", "\r\n"),
        TABLE.replace(" [g/cm3],strength,family", ",strength,family\n,g/cm3,MPa,"),
    ],
)
def test_a_file_gives_the_frame(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    catalogue = emo.Catalogue(tmp_path / "a.csv")
    assert catalogue.labels == tuple(ALLOYS.index)
    assert [*map(catalogue.row, ALLOYS.index)] == [*map(emo.Catalogue(ALLOYS).row, ALLOYS.index)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "S355,1,2,f\n", "several rows have the label 'S355'"),
        (TABLE + "Total,16.78,1506,\n", "may sum up the others"),
        (TABLE + ",1,2,f\n", "row 6: it has no label"),
        (TABLE.partition("\n")[2], "no row of headings"),
        (TABLE.replace("880", "inf"), "infinite in row 'Ti 6-4'"),
        ("name;e\nA;1,234\nB;2\n", "could be 1.234 or 1234"),
        (TABLE.partition("\n")[0], "1 to 100,000 rows"),
    ],
)
def test_a_doubtful_file_is_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(emo.InputError, match=message):
        emo.Catalogue(tmp_path / "a.csv")


@pytest.mark.parametrize("text", [TABLE.replace("2.7", "ca. 2.7"), "n,density\nA,\nB,2.7 g/cm3\n"])
def test_text_where_numbers_are_meant_is_named(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(UserWarning, match="'density' has '.*2.7.*' in row 3"):
        emo.Catalogue(tmp_path / "a.csv")


def test_templates_get_cells_and_fallbacks(cli, tmp_path):
    (tmp_path / "alloys.csv").write_text(TABLE)
    (tmp_path / "deck.in").write_text(
        '{"rho": {{alloy.density}}, "s": {{alloy.strength:d}}, "n": {{ribs}}, "p": {{pitch}}, '
        '"t": {{thick}}, "kind": "{{alloy.family}}"}'
    )
    (tmp_path / "s.toml").write_text(
        """budget = 16
        [variables]
        alloy = { catalogue = "alloys.csv" }
        build = { choices = ["plain", "ribbed"] }
        ribs = { choices = [2, 4], when = "build == 'ribbed'", fallback = 0 }
        thick = { value = 3, when = "ribs == 4" }
        [formulas]
        pitch = "100 / (ribs + 1)"
        [objectives]
        rho = "min"
        [simulator]
        command = ["cp", "deck.json", "{results}"]
        templates = { "deck.json" = "deck.in" }"""
    )
    assert "the solver gets thick = 3. Set `fallback`" in cli("run", tmp_path / "s.toml").err
    trials = emo.Study.open(tmp_path / "s.emo").trials
    assert len(trials) == 12
    for trial in trials:
        row, ribs = ALLOYS.loc[trial.params["alloy"]], trial.params.get("ribs", 0)
        if row.name == "AZ31":
            assert "'{{alloy.strength:d}}' has no value" in trial.reason
            continue
        seen = [row.density, row.strength, ribs, pytest.approx(100 / (ribs + 1)), row.family]
        assert [trial.values[name] for name in ("rho", "s", "n", "p", "kind")] == seen
        given = tmp_path / "s.runs" / trial.origin["folder"] / "params.json"
        assert json.loads(given.read_text()) == trial.params
    plain = [row for row in rows(cli("export", tmp_path / "s.emo").out) if row["build"] == "plain"]
    assert {row["ribs"] + row["thick"] for row in plain} == {""}


@pytest.mark.parametrize(
    ("choices", "places"),
    [
        ([1, 10, 100, 1000], [0, 1 / 3, 2 / 3, 1]),
        ([10, 40, 20, 50], [0, 0.75, 0.25, 1]),
        ([0, 1, 10], [0, 0.1, 1]),
        (["low", "medium", "high"], [0, 0.5, 1]),
    ],
)
def test_ordered_choices_keep_their_spacing(choices, places):
    space = Space({"size": emo.Choice(choices, ordered=True)})
    encoded = space.encode([{"size": choice} for choice in choices])
    np.testing.assert_allclose(encoded[:, 0], places, atol=1e-12)
    assert [params["size"] for params in space.decode(encoded + 0.01)] == choices


def test_a_size_between_two_others_teaches_the_model():
    study = emo.Study({"size": emo.Choice([1, 2, 3, 4, 5], ordered=True)}, 1)
    for size in (0.5, 1.5, 2.5, 3.5, 4.5, 5.5):
        assert not study.add([size], size**2, outside=True).feasible
    np.testing.assert_allclose(study.predict([2, 3, 4]).mean[:, 0], [4, 9, 16], rtol=0.02)


def test_order_is_suggested_once(tmp_path):
    with pytest.warns(UserWarning, match="'size' are numbers.*`ordered`"):
        emo.Study({"size": emo.Choice([1, 2, 5])}, 1, path=tmp_path / "a.emo")
    with warnings.catch_warnings(action="error"):
        emo.Study({"size": emo.Choice([1, 2, 5])}, 1, path=tmp_path / "a.emo", seed=1).ask()
        emo.Study({"part": emo.Choice([1, 2, 5], ordered=False), "on": emo.Choice([0, 1])}, 1)
