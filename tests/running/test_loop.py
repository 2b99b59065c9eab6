"""The run loop with Python functions."""

import datetime
import itertools
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import emo
from emo._checks import as_seconds
from tests.support import alive, bowls_of, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def study():
    return emo.Study([(0, 1)] * 2, 2)


def states(study):
    return [trial.state for trial in study.trials]


def test_the_budget_is_a_total_that_counts_failures_and_added_results(study):
    study.add([0.5, 0.5], [1, 1])
    study.fail(study.ask())
    by_hand = study.ask()
    assert study.stop_reason is None
    assert study.run(bowls_of, budget=5) == "budget" == study.run(lambda _: 1 / 0, budget=5)
    assert states(study) == ["done", "failed", "pending", "done", "done", "done"]
    assert study.trials[2] == by_hand


@pytest.mark.parametrize(
    ("misbehave", "reason"),
    [
        (lambda: 1 / 0, "exception: ZeroDivisionError: division by zero\n"),
        (lambda: exit(3), "exception: SystemExit: 3"),
        (lambda: [1, float("nan")], "non-finite value: f2 = nan"),
        (lambda: {"f1": 7.25}, "unreadable result: The result lacks 'f2'"),
        (lambda: None, "unreadable result"),
    ],
)
def test_a_failure_keeps_its_reason(study, misbehave, reason):
    study.run(lambda _: misbehave(), budget=1)
    assert states(study) == ["failed"]
    assert study.trials[0].reason.startswith(reason)


def test_retries_are_bounded_and_cost_no_budget(study):
    calls = itertools.count(1)
    study.run(lambda p: [1, 1] if next(calls) == 3 else 1 / 0, budget=2, retries=2)
    assert (states(study), next(calls)) == (["done", "failed"], 7)


def test_a_run_of_only_failures_stops_and_a_mended_one_goes_on(study):
    with pytest.raises(emo.SimulatorError, match=r"(?s)first 6 trials.*KeyError: 'width'"):
        study.run(lambda params: params["width"], budget=50)
    assert (states(study), study.stop_reason) == (["failed"] * 6, "failures")
    assert study.run(bowls_of, budget=10) == "budget"


def test_an_interrupted_trial_is_taken_up_again(study):
    calls = itertools.count()

    def interrupted(params):
        if next(calls) == 7:
            raise KeyboardInterrupt
        return bowls_of(params)

    with pytest.raises(KeyboardInterrupt):
        study.run(interrupted, budget=12)
    assert (states(study)[-2:], study.stop_reason) == (["done", "pending"], "interrupted")
    study.run(interrupted, budget=12)
    steady = emo.Study([(0, 1)] * 2, 2)
    steady.run(bowls_of, budget=12)
    assert study.trials == steady.trials


def test_a_result_told_by_hand_meanwhile_stands(study):
    study.run(lambda _: study.tell(0, [5, 5]) and [1, 1], budget=1)
    assert study.trials[0].y.tolist() == [5, 5]


def test_a_time_limit_starts_no_more_trials(study, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def an_hour(params):
        clock[0] += 3600
        return bowls_of(params)

    assert study.run(an_hour, budget=99, time_limit="2h 30min") == "time"
    assert states(study) == ["done"] * 3


def test_a_plateau_ends_the_run_once_the_gain_is_small(study):
    volumes = []
    study = emo.Study([(0, 1)] * 2, 2, reference=[1, 1])
    reason = study.run(
        bowls_of,
        200,
        plateau=5,
        tolerance=1e-3,
        callback=lambda _: volumes.append(study.hypervolume()),
    )
    gains = [now / before - 1 for before, now in zip(volumes, volumes[5:], strict=False)]
    assert reason == "plateau"
    assert gains[-1] <= 1.001e-3 < min(gains[5:-1])


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(90, 90), ("90", 90), ("1.5 h", 5400), ("1d 12H", 129600), ("2min30s", 150)],
)
def test_durations(text, seconds):
    assert as_seconds("timeout", text) == seconds


@pytest.mark.parametrize("text", ["", "soon", "-1h", "1,5h", "1h 30", "5 ms", 0, True, "1:30"])
def test_bad_durations(text):
    with pytest.raises(emo.InputError, match="duration"):
        as_seconds("timeout", text)


def test_a_free_worker_is_refilled_while_another_is_still_busy(study):
    calls, others_done = itertools.count(), threading.Event()

    def simulate(params):
        number = next(calls)
        if number == 9:
            others_done.set()
        assert number > 0 or others_done.wait(60)
        return bowls_of(params)

    with ThreadPoolExecutor(2) as executor:
        study.run(simulate, budget=10, executor=executor)
        assert executor.submit(int).result() == 0  # it is still the user's
    assert states(study) == ["done"] * 10


def test_local_workers_take_a_lambda_and_run_side_by_side(study, tmp_path):
    def meet():
        (tmp_path / str(os.getpid())).touch()
        wait_for(lambda: len(list(tmp_path.iterdir())) == 2)

    study.run(lambda params: meet() or bowls_of(params), budget=6, workers=2)
    assert states(study) == ["done"] * 6
    assert not any(alive(file.name) for file in tmp_path.iterdir())


def test_a_crash_or_a_time_out_costs_only_its_own_trial(tmp_path):
    def simulate(params):
        if params["mode"] == "crash":
            os._exit(1)
        if params["mode"] == "hang":
            (tmp_path / "pid").write_text(str(os.getpid()))
            time.sleep(600)
        return 1

    study = emo.Study({"mode": emo.Choice(["crash", "hang", "fine", "good"])}, 1)
    study.run(simulate, budget=4, workers=2, timeout=2)
    reasons = {t.params["mode"]: t.reason and t.reason.split(":")[0] for t in study.trials}
    assert reasons == {"crash": "crash", "hang": "time-out", "fine": None, "good": None}
    assert not alive((tmp_path / "pid").read_text())


def test_a_function_that_cannot_travel_runs_in_threads(study):
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="threads"):
        study.run(lambda params: lock and bowls_of(params), budget=3, workers=2)
    assert states(study) == ["done"] * 3


def test_a_process_pool_takes_a_lambda_and_its_loss_fails_no_trial(study):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        study.run(lambda params: [1, 2], budget=2, executor=executor)
        with pytest.raises(emo.SimulatorError, match="executor stopped"):
            study.run(lambda params: os._exit(1), budget=3, executor=executor)
    assert states(study) == ["done", "done", "pending"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulate": "solver"}, "function"),
        ({"budget": 10**6}, "100,000"),
        ({"workers": 0}, "workers"),
        ({"retries": -1}, "retries"),
        ({"executor": 4}, "Dask"),
        ({"executor": ThreadPoolExecutor(1), "timeout": 1}, "local workers"),
    ],
)
def test_bad_options_are_refused_before_any_trial(study, options, message):
    with pytest.raises(emo.InputError, match=message):
        study.run(**{"simulate": bowls_of, "budget": 3} | options)
    assert study.trials == []


def test_an_extra_output_that_json_cannot_hold_does_not_cost_the_result(study):
    study.run(lambda _: {"f1": 1, "f2": 2, "on": datetime.date(2020, 1, 2), 5: 6}, budget=1)
    assert study.trials[0].values == {"f1": 1, "f2": 2, "on": "2020-01-02", "5": 6}


def test_a_wild_value_does_not_feign_a_plateau(study):
    study.add([0.9, 0.1], [1e6, 1e6])
    assert study.run(bowls_of, 25, plateau=5) == "budget"


@pytest.mark.parametrize(
    ("simulate", "reference"),
    [(bowls_of, [-1, -1]), (lambda p: [1, p["x1"]], None), (lambda p: 1 / 0, None)],
    ids=["unreachable reference", "constant objective", "only failures"],
)
def test_a_plateau_is_found_where_the_plain_hypervolume_says_nothing(simulate, reference):
    study = emo.Study([(0, 1)] * 2, 2, reference=reference)
    study.add([0.5, 0.5], [1, 1])
    assert study.run(simulate, 60, plateau=4, tolerance=0.03) == "plateau"


def test_an_executor_that_was_shut_down(study):
    with ThreadPoolExecutor(1) as executor:
        pass
    with pytest.raises(emo.SimulatorError, match="shutdown"):
        study.run(bowls_of, 1, executor=executor)
