"""Campaigns in a laboratory: shared values, measured inputs, wide catalogues, and the start."""

import numpy as np
import pandas as pd
import pytest

import emo
from tests.support import points, rows

OVEN = {"heat": (100, 200), "time": (1, 9), "flour": emo.Choice(["rye", "wheat"])}
DAMP = {"glue": (0, 1), "humidity": emo.Real(20, 80, measured=True)}


def bake(p):
    return (p["heat"] - 170) ** 2 / 900 + (p["time"] - 4) ** 2 / 9 + (p["flour"] == "rye")


def bond(glue, humidity):
    return (glue - humidity / 100) ** 2 + humidity / 200


@pytest.mark.parametrize("strategy", [None, emo.SpaceFilling(), emo.GA()], ids=str)
def test_a_batch_shares_one_value_that_emo_chooses(strategy):
    study, heats = emo.Study(OVEN, 1, strategy=strategy), []
    for _ in range(6):
        batch = study.ask(4, shared=["heat"])
        (heat,) = {trial.params["heat"] for trial in batch}
        assert len({tuple(trial.params.values()) for trial in batch}) == 4
        heats.append(heat)
        for trial in batch:
            study.tell(trial, bake(trial.params))
    assert len({*heats}) > 3
    assert strategy or study.best().params["heat"] == pytest.approx(170, abs=3)


def test_shared_goes_with_fixed_with_the_queue_and_with_a_space_that_runs_out():
    study = emo.Study(
        {"a": emo.Choice([*"pq"]), "b": emo.Choice([*"xy"]), "c": emo.Integer(1, 3)}, 1
    )
    study.enqueue({"a": "q", "b": "y", "c": 2})
    batch = study.ask(5, shared="a", fixed={"b": "y"})
    assert sorted(tuple(t.params.values()) for t in batch) == [("q", "y", c) for c in (1, 2, 3)]
    assert study.ask(0, shared="a") == []
    with pytest.raises(emo.InputError, match="shared names 'd', which is not a variable"):
        study.ask(2, shared=["d"])
    assert len(study.trials) == 3


def test_a_measured_input_is_told_and_given_but_never_chosen(tmp_path):
    study, rng = emo.Study(DAMP, 1, path=tmp_path / "a.emo"), np.random.default_rng(0)
    for glue in np.linspace(0, 1, 8):
        trial, humidity = study.ask(fixed={"glue": glue}), rng.uniform(20, 80)
        told = study.tell(trial, {"f1": bond(trial.params["glue"], humidity), "humidity": humidity})
        assert told.params == trial.params | {"humidity": humidity}
    study = emo.Study.open(tmp_path / "a.emo")
    assert study.trials[-1].params["humidity"] == humidity
    # The best glue for a damp day, though dry days have given far better results.
    assert study.ask(fixed={"humidity": 64}).params["glue"] == pytest.approx(0.64, abs=0.03)
    assert study.ask().params["humidity"] == humidity


def test_a_measured_input_that_cannot_work_is_refused():
    with pytest.raises(emo.InputError, match="Leave out step"):
        emo.Real(0, 1, step=0.1, measured=True)
    with pytest.raises(emo.InputError, match="enqueue"):
        emo.Study(DAMP, 1, strategy=emo.EMO(initial=[[0.5, 30]]))
    study = emo.Study(DAMP, 1)
    with pytest.raises(emo.InputError, match="expected_gain does not work with a measured"):
        study.run(lambda p: 0, expected_gain=0.1)
    with pytest.raises(emo.InputError, match="'humidity' must be a number"):
        study.tell(study.ask(), {"f1": 1, "humidity": "damp"})


def test_the_commands_share_a_value_and_take_a_measured_one(tmp_path, cli):
    file, table = tmp_path / "lab.toml", tmp_path / "told.csv"
    file.write_text(
        "[variables]\nheat = [100, 200]\ntime = [1, 9]\n"
        'humidity = { range = [20, 80], measured = true }\n[objectives]\ny = "min"\n'
    )
    asked = rows(cli("ask", file, "-n", 3, "--shared", "heat", "--fixed", "humidity=40").out)
    assert len({(row["heat"], row["humidity"]) for row in asked}) == 1
    table.write_text("id,humidity,y\n0,43.5,1\n1,,2\n")
    for _ in range(2):
        assert cli("tell", file, table).code == 0
    trials = emo.Study.open(tmp_path / "lab.emo").trials
    assert [trial.params["humidity"] for trial in trials] == [43.5, 40, 40]


def test_the_seed_decides_which_options_a_start_tries():
    variables = {"ligand": emo.Choice(range(12)), "heat": (0, 1)}
    starts = [
        {t.params["ligand"] for t in emo.Study(variables, 1, seed=s).ask(5)} for s in range(7)
    ]
    assert len({*map(frozenset, starts)}) == 7
    assert min(map(len, starts)) >= 4


def test_the_start_is_the_baseline_or_else_the_middle():
    assert emo.Study([(0, 4), emo.Real(1, 100, log=True)], 1).ask().params == {"x1": 2, "x2": 10}
    study = emo.Study([(0, 1)] * 30, 1)
    study.baseline = baseline = {f"x{j}": 0.2 for j in range(1, 31)}
    start = study.ask(10)
    assert start[0].params == baseline
    assert 0.1 < points(start).std(axis=0).mean() < 0.2


def test_a_catalogue_with_thousands_of_descriptors_is_reduced():
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(300, 3))
    table = pd.DataFrame(hidden @ rng.normal(size=(3, 2000)) + 0.2 * rng.normal(size=(300, 2000)))
    value = ((hidden - [0.8, -0.5, 0.3]) ** 2).sum(axis=1)
    study = emo.Study({"row": emo.Catalogue(table.add_prefix("d"))}, 1)
    study.run(lambda p: value[p["row"]], 20)
    assert study.best().params["row"] in value.argsort()[:2]
