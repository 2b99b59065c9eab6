"""Results that come in stages, by ask and tell and from a generator, and stopping early."""

import math
import sqlite3
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context

import numpy as np
import pytest

import emo
from tests.support import rows

CASES = ["down", "side", "twist"]
TOML = """constraints = ["stress <= 5", "f >= 1"]
[variables]
a = [0, 1]
b = [0, 1]
[objectives]
a = "min"
[outputs]
stress = { cases = ["down", "side", "twist"], unit = "MPa" }
"""


def study_of(path=None, objectives=None, **options):
    outputs = {"stress": emo.Output(cases=CASES)}
    variables, objectives = {"a": (0, 1), "b": (0, 1)}, objectives or {"a": "min", "f": "max"}
    return emo.Study(variables, objectives, ["stress <= 5"], outputs=outputs, path=path, **options)


def stress(p, case):
    return {"down": 2 + p["b"], "side": 4 - p["a"], "twist": 9 - 8 * p["a"] + p["b"]}[case]


def frequency(p):
    return 1 + p["a"] - (p["b"] - 0.3) ** 2


def simulate(p, cases):
    for case in cases:
        yield {"stress": {case: stress(p, case)}}
    yield {"f": frequency(p)}


def names(trial):
    return [stage["name"] for stage in trial.origin["stages"]]


def test_stages_are_stored_as_they_are_told(tmp_path):
    study = study_of(tmp_path / "a.emo")
    trial = study.ask()
    assert not study.should_stop(trial)
    study.tell(trial, {"stress": {"side": 1.0}}, final=False)
    study = emo.Study.open(study.path)
    assert study.tell(trial, {"stress": {"side": 1.0}}, final=False).state == "pending"
    assert (study.should_stop(trial), study.cases_to_run(trial)) == (False, ["down", "twist"])
    for wrong, final in [({"stress": {"side": 2}}, False), ({"stres": 1}, False), ({"f": 1}, True)]:
        with pytest.raises(emo.InputError):
            study.tell(trial, wrong, final=final)
    study.tell(trial, {"stress": {"side": 2.0}}, final=False, replace=True)
    done = study.tell(trial, {"stress": {"down": 3, "twist": 4}, "f": 1})
    assert done.values == {"stress": {"down": 3, "side": 2, "twist": 4}, "f": 1}
    assert (done.state, done.feasible, names(done)) == ("done", True, ["side", "f, stress"])
    history = sqlite3.connect(study.path).execute("SELECT outputs FROM superseded").fetchall()
    assert history == [('{"stress.side": 1.0}',)]


def test_a_stopped_trial_keeps_its_values_and_can_be_finished():
    study = study_of()
    with pytest.raises(emo.InputError, match="has given nothing yet"):
        study.stop(trial := study.ask())
    study.tell(trial, {"stress": {"down": 66.0}}, final=False)
    assert study.should_stop(trial)
    stopped = study.stop(trial)
    assert (stopped.state, stopped.values) == ("stopped", {"stress": {"down": 66.0}})
    assert stopped.reason == "stopped: it breaks 'stress <= 5', with stress.down = 66"
    assert study.ask().params != trial.params
    study.finish(trial)
    assert (study.ask().id, study.should_stop(trial)) == (trial.id, False)
    done = study.tell(trial, {"stress": {"side": 1, "twist": 1}, "f": 2})
    assert (done.state, done.reason, done.governing) == ("done", None, {"stress <= 5": "down"})
    for change in (study.stop, study.finish):
        with pytest.raises(emo.InputError, match="so it was left"):
            change(trial)


@pytest.mark.parametrize("ending", ["pending", "stopped", "failed"])
def test_a_withdrawn_trial_is_restored_with_its_stages(ending):
    study = study_of()
    before = study.tell(study.ask(), {"stress": {"down": 6.0}}, final=False)
    before = {"pending": lambda t: t, "stopped": study.stop, "failed": study.fail}[ending](before)
    with pytest.raises(emo.InputError, match="not withdrawn"):
        study.restore(before)
    study.withdraw(before)
    after = study.restore(before.id)
    assert (after.state, after.values, after.origin) == (ending, before.values, before.origin)


def test_a_max_over_cases_breaks_its_limit_before_all_are_in():
    outputs, formulas = {"s": emo.Output(cases=CASES)}, {"use": "max(s) / 5", "total": "sum(s)"}
    for limit, stops in {"use <= 1": True, "total <= 5": False, "min(s) <= 5": False}.items():
        study = emo.Study({"a": (0, 1)}, {"a": "min"}, [limit], outputs=outputs, formulas=formulas)
        assert study.should_stop(study.tell(study.ask(), {"s": {"side": 6}}, final=False)) == stops


def test_the_models_learn_from_stopped_trials_and_from_stages_before_a_failure():
    study = study_of(strategy=emo.SpaceFilling())
    for trial in study.ask(12):
        study.tell(trial, {"stress": {"twist": stress(trial.params, "twist")}}, final=False)
        ended = study.stop(trial) if trial.id % 6 == 0 else study.fail(trial, "diverged")
        assert "twist" in ended.values["stress"]
    found = study.predict({"a": 0.5, "b": 0.5}, names=["stress.twist"])
    assert found.mean.item() == pytest.approx(5.5, abs=0.01)


def test_no_stage_runs_after_a_broken_limit_and_the_generator_is_closed():
    log = []

    def logged(p, cases):
        try:
            for stage in simulate(p, cases):
                log.append(stage)
                yield stage
        finally:
            log.append("closed")

    (study := study_of(strategy=emo.EMO(effort="quick"))).run(logged, budget=16)
    broken = [i for i, s in enumerate(log) if "stress" in s and max(s["stress"].values()) > 5]
    assert len(broken) >= 2
    assert all(log[i + 1] == "closed" for i in broken)
    assert log.count("closed") == len(study.trials) == 16
    assert min(trial.params["a"] for trial in study.front()) == pytest.approx(0.5, abs=0.04)
    assert study.cases_to_run(study.enqueue({"a": 0.1, "b": 0.9}))[0] == "twist"


def test_finishing_repeats_no_case_and_finds_no_design_of_the_front():
    calls = []

    def counted(p, cases, known):
        assert {*cases, *known.get("stress", {})} == {*CASES}
        for stage in simulate(p, cases):
            calls.append(str([p, stage]))
            yield stage

    (study := study_of(strategy=emo.EMO(effort="quick"))).run(counted, budget=14)
    front, stopped = study.front(), [t for t in study.trials if t.state == "stopped"]
    for trial in stopped:
        study.finish(trial)
    study.run(counted, budget=14)
    assert stopped
    assert len(calls) == len(set(calls)) == 4 * 14
    assert [trial.state for trial in study.trials] == ["done"] * 14
    assert all(sorted(names(trial)) == sorted([*CASES, "f"]) for trial in study.trials)
    assert study.front() == front


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        ({"a": 0.9, "b": 1.0}, "the models are sure that it would be dominated"),
        ({"a": 0.1, "b": 0.3}, "the models are sure that it would break a limit"),
        ({"a": 0.77, "b": 0.3}, None),
    ],
)
def test_the_models_stop_only_what_cannot_reach_the_front(design, reason):
    study = study_of()
    for a, b in [*emo.design.maximin(20, 2, effort="quick"), (0.7, 0.3)]:
        p = {"a": a, "b": b}
        study.add(p, {"stress": [stress(p, case) for case in CASES], "f": frequency(p)})
    trial = study.tell(study.enqueue(design), {"stress": {"down": 2 + design["b"]}}, final=False)
    assert study.should_stop(trial) == (reason is not None)
    assert study.stop(trial).reason == f"stopped: {reason or 'by hand'}"


def test_the_search_finds_its_way_past_a_first_stage_that_stops_nearly_all():
    def narrow(p):
        yield {"gap": math.dist(p.values(), [0.8, 0.2, 0.7])}
        yield {"f": sum(p.values())}

    study = emo.Study([(0, 1)] * 3, {"f": "min"}, ["gap <= 0.15"])
    study.run(narrow, budget=30)
    assert study.best().y[0] == pytest.approx(1.7 - 0.15 * 3**0.5, abs=0.03)


@pytest.mark.parametrize(
    "options",
    [{"stop_early": False}, {"objectives": {"f": "learn"}}],
    ids=["switched off", "learning"],
)
def test_every_stage_runs_where_all_are_wanted(options):
    study = study_of(objectives=options.pop("objectives", None))
    study.run(simulate, budget=5, **options)
    assert [names(trial) for trial in study.trials] == [[*CASES, "f"]] * 5


@pytest.mark.parametrize(
    ("second", "state", "reason"),
    [
        (lambda: 1 / 0, "failed", "exception: ZeroDivisionError"),
        (lambda: {"f": math.nan}, "failed", "non-finite value: f"),
        (lambda: 3.0, "failed", "unreadable result: a stage must give a dict"),
        (lambda: {"g": 1.0}, "failed", "unreadable result: The result lacks 'f'"),
        (lambda: {"f": None}, "done", "partial result"),
    ],
)
def test_a_late_failure_keeps_the_earlier_stages(second, state, reason):
    def stages(p):
        yield {"stress": [1, 2, 3]}
        yield second()

    (study := study_of()).run(stages, budget=1)
    (trial,) = study.trials
    assert (trial.state, trial.values["stress"]) == (state, {"down": 1, "side": 2, "twist": 3})
    assert trial.reason.startswith(reason)


def test_a_generator_that_returns_after_a_broken_limit_has_stopped():
    def stages(p):
        yield {"stress": {"down": 9}}

    (study := study_of()).run(stages, budget=1, stop_early=False)
    assert study.trials[0].state == "stopped"


def test_a_value_that_a_later_stage_revises_stops_nothing():
    def stages(p):
        yield {"g": 0.0 if p["x1"] == 0.5 else 9.0}
        yield {"g": 1.0}
        yield {"f": p["x1"]}

    (study := emo.Study([(0, 1)], {"f": "min"}, ["g <= 2"])).run(stages, budget=3)
    assert [trial.feasible for trial in study.trials] == [True] * 3


def dask_client():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(n_workers=1, threads_per_worker=2, set_as_default=False, **local)


@pytest.mark.slow
@pytest.mark.parametrize(
    "executor",
    [
        nullcontext,
        ThreadPoolExecutor,
        lambda: ProcessPoolExecutor(2, get_context("spawn")),
        dask_client,
    ],
    ids=["workers", "threads", "processes", "dask"],
)
def test_each_stage_reaches_the_store_from_any_worker(executor, tmp_path):
    path = tmp_path / "a.emo"

    def checked(p, cases):
        for count, stage in enumerate(simulate(p, cases)):
            (own,) = (t for t in emo.Study.open(path).trials if t.params == p)
            assert len(own.origin.get("stages", [])) == count
            yield stage

    study = study_of(path, strategy=emo.SpaceFilling())
    with executor() as pool:
        study.run(checked, budget=6, workers=2, executor=pool)
    for trial in study.trials:
        assert trial.state == ("stopped" if stress(trial.params, "twist") > 5 else "done")
    assert "stopped" in [trial.state for trial in study.trials]


def test_a_generator_serves_as_a_problem():
    outputs = {"stress": emo.Output(cases=CASES)}
    given = {"a": (0, 1), "b": (0, 1)}, {"f": "max"}, [0], simulate, ["stress <= 5"]
    found = emo.problems.Problem("bracket", *given, outputs=outputs)({"a": 0, "b": 0.3})
    assert found == {"f": 1, "stress": {"down": 2.3, "side": 4, "twist": 9.3}}


@pytest.mark.parametrize("heading", ["stress.down", "stress['down']", "stress[down] [MPa]"])
def test_the_commands_take_stages_and_an_export_reads_back(cli, tmp_path, heading):
    (file := tmp_path / "a.toml").write_text(TOML)
    cli("ask", file, "-n", 3)
    (table := tmp_path / "t.csv").write_text(f"id,{heading}\n0,66\n1,1\n2,2\n")
    said = " ".join(cli("tell", file, table, "--no-final").err.split())
    assert "3 stored as a stage" in said
    assert f"emo stop {file} 0" in said
    assert "Trial 1 lacks the cases 'side', 'twist'" in said
    assert cli("stop", file, 0).code == 0
    table.write_text("id,stress.side,stress.twist,f\n1,3,2,7\n")
    assert cli("tell", file, table).code == 0
    cli("export", file, "-o", export := tmp_path / "all.csv")
    before = rows(export.read_text("utf-8-sig"))
    assert [row["state"] for row in before] == ["stopped", "done", "pending"]
    assert [row["governing case of stress <= 5"] for row in before] == ["", "side", ""]
    assert "3 already stored" in cli("tell", file, export).err
    assert rows(cli("export", file).out) == before
    assert "Queued 1 trial" in cli("finish", file, "--stopped").err
    assert rows(cli("ask", file).out)[0]["id"] == "0"


def test_the_report_says_why_trials_stopped_and_what_that_saved(tmp_path, monkeypatch):
    clock = type("Clock", (), {"monotonic": iter(np.arange(1e4) * 60).__next__})
    monkeypatch.setattr("emo.running._generators.time", clock)
    (study := study_of(strategy=emo.SpaceFilling())).run(simulate, budget=8)
    spared = sum(4 - len(names(trial)) for trial in study.trials)
    page = emo.report.write(study, tmp_path / "a.html").read_text()
    assert f"That saved about {spared} min 0 s" in page
    assert "stopped: it breaks &#x27;stress &lt;= 5&#x27;, with stress.twist = " in page
