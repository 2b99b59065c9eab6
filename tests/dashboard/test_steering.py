"""The dashboard's actions and its words, as the study file, the run and the user change course."""

import json
import os
import time

import pytest
from playwright.sync_api import expect

import emo
from emo.cli._files import LiveStudy, open_study
from emo.dashboard._actions import enqueue
from emo.dashboard._board import Board
from emo.dashboard._folders import logs
from emo.plot import timeline
from emo.study import Activity, snapshot_of
from tests.dashboard.test_dashboard import served
from tests.pages import visited
from tests.support import rows, running, wait_for, write_study

pytestmark = pytest.mark.slow

PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="9"/>'
SOLVER = f"""
os.mkdir('case'); open('case/log.simpleFoam', 'w').write(f'Time = {{trial}}')
open('view.svg', 'w').write({PICTURE.format(9)!r})
while trial >= 1 and not (here / f'go{{trial}}').exists() and here.exists(): time.sleep(0.02)
"""


def submit(page, *texts, click="click"):
    for field, text in zip(page.locator("#design-form input").all(), texts, strict=True):
        field.fill(text)
    getattr(page.locator("#design-form").get_by_role("button", name="Queue"), click)()
    return page.locator("#design-form .answer")


def test_a_run_is_edited_killed_and_resumed(browser, tmp_path):
    file = write_study(tmp_path, SOLVER, budget=2)
    text = file.read_text().replace("b = [0, 1]", 'b = { range = [0, 1], label = "gap" }')
    file.write_text(text)
    with served(file) as server, visited(browser, server.address, "http://127.0.0.1") as page:
        now, alert = page.locator("#now"), page.locator("#alert")
        page.on("dialog", lambda dialog: dialog.accept())
        with running(file) as run:
            expect(page.locator("#log-1")).to_contain_text("case/log.simpleFoamTime = 1")
            study = emo.Study.open(store := file.with_suffix(".emo"))
            file.write_text(text.replace('g = "min"', 'g = "max"'))
            page.reload()
            expect(now).to_contain_text("study.toml differs from the question that the run follows")
            expect(page.locator("#table")).to_contain_text("g (min)")

            before = store.read_bytes()
            for typo, said in {
                "0,5": "'0,5'",
                "1e999": "the value",
                "": "it is",
                "2": "2.0",
            }.items():
                expect(submit(page, "0.5", typo)).to_contain_text(f"Check the field gap: {said}")
                expect(page.locator("[aria-invalid=true]")).to_be_focused()
                wait_for(lambda: page.wait_for_timeout(10) or page.trouble)
                assert "400" in page.trouble.pop()  # the browser logs every refusal
            assert store.read_bytes() == before
            expect(submit(page, "0.5", "0.25", click="dblclick")).to_contain_text(
                "Queued as trial 2. Trial 2 will not run, since the budget of 2 is used up."
            )
            expect(submit(page, "0.50", "0.25")).to_contain_text("already waits as trial 2")
            expect(now).to_contain_text("emo run --budget 3")
            assert (len(study.trials), snapshot_of(study).question.aim("g")) == (3, "min")

            file.write_text(text + "[broken")
            expect(now).to_contain_text("This page shows the run's question. ")
            file.write_text(text)
            with page.context.expect_page() as tab:
                page.locator("#pending-1").get_by_role("link").click()
            tab.value.wait_for_function("() => document.images[0]?.naturalWidth === 9")
            (tmp_path / "study.runs/0001-1/view.svg").write_text(PICTURE.format(7))
            tab.value.wait_for_function("() => document.images[0].naturalWidth === 7")
            tab.value.close()

            page.locator("#pending-1").get_by_role("button", name="Withdraw").click()
            expect(page.locator("#withdrawn-1")).to_contain_text("withdrawn, still running")
            page.locator("#withdrawn-1").get_by_role("button", name="Restore").click()
            expect(page.locator("#pending-1")).to_contain_text("running")
            run.kill()
        expect(now).to_contain_text("The last run was killed")
        expect(now).not_to_contain_text("left")

        with running(file, "run", "--budget", "3") as run:
            expect(page.locator(".cards")).to_contain_text("3budget")
            expect(now).not_to_contain_text("will not run")
            (focus := page.locator("#pending-2").get_by_role("button")).focus()
            (tmp_path / "go1").touch()
            expect(page.locator("#pending-1")).to_have_count(0)
            expect(focus).to_be_focused()
            page.wait_for_selector("body[data-results='2']")
            (focus := page.get_by_role("button", name="Print")).focus()
            (tmp_path / "go2").touch()
            page.wait_for_selector("body[data-results='3']")
            expect(focus).to_be_focused()
            assert run.wait(90) == 0
        expect(alert).to_be_empty()


STAGED = """constraints = ["stress <= 5"]
[variables]
a = [0, 1]
[formulas]
mass = "shape:mass"
[objectives]
mass = "min"
[outputs]
stress = { cases = ["down", "side"] }
"""


@pytest.fixture
def staged(tmp_path):
    """Trial 0 is done, 1 is stopped and 2 waits. Loading its function leaves the file `ran`."""
    (file := tmp_path / "study.toml").write_text(STAGED)
    (tmp_path / "shape.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w').close()\ndef mass(p): return 2 * p['a']"
    )
    study = open_study(file)
    done, stopped, _ = study.ask(3)
    study.tell(done, {"stress": [1, 2]})
    study.tell(stopped, {"stress": {"down": 9}}, final=False)
    study.stop(stopped)
    (tmp_path / "ran").unlink()
    return file, study


def test_a_study_by_ask_and_tell_has_a_stopped_trial_finished(browser, staged, tmp_path):
    file, study = staged
    with served(file) as server, visited(browser, server.address, "http://127.0.0.1", 390) as page:
        expect(page.locator("#now")).to_contain_text("1 trial waits for its result")
        assert not {"run", "solver", "workers"} & {*page.inner_text("main").lower().split()[:40]}
        expect(page.locator("#queue")).to_contain_text("--functions")
        page.click("#table tr[data-id='1']")
        expect(page.locator("#chosen")).to_have_text("Trial 1 (stopped)")
        with page.context.expect_page() as tab:
            page.get_by_role("link", name="Open").click()
        expect(tab.value.locator("main")).to_contain_text("state: stopped early")
        tab.value.get_by_role("button", name="Run the other stages").dblclick()
        expect(tab.value.locator("main")).to_contain_text("The next emo ask hands out")
        assert "incomplete" not in page.inner_text("main")
    assert study.ask().id == 1
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore:The question has changed")
def test_an_action_leaves_the_stored_question_and_its_functions_values(staged):
    file, study = staged
    file.write_text(STAGED.replace("<= 5", "<= 7").replace("[0, 1]", "[0, 2]"))
    board = Board(LiveStudy(file, functions=True), "")
    assert "differs from the stored question" in board.news(())
    assert enqueue(board, {"a": "0.25"}).startswith("Queued as trial 3")
    with pytest.raises(emo.InputError, match="go by the stored question"):
        enqueue(board, {"a": "1.5"})
    assert snapshot_of(study).records[3].computed == {"mass": 0.5}
    assert list(snapshot_of(study).question.constraints) == ["stress <= 5"]
    file.with_name("shape.py").write_text("def mass(p): return 3 * p['a']")
    with pytest.raises(emo.InputError, match="function"):
        enqueue(Board(LiveStudy(file, functions=True), ""), {"a": "0.75"})


def test_a_refused_first_action_makes_no_file(tmp_path):
    board = Board(LiveStudy(write_study(tmp_path, "")), "")
    with pytest.raises(emo.InputError, match="lacks 'b'"):
        enqueue(board, {"a": "0.5"})
    assert not (tmp_path / "study.emo").exists()
    assert "No run is going" in enqueue(board, {"a": "0.5", "b": "1"})


def test_an_export_can_hold_withdrawn_trials_which_stay_so(staged, cli, tmp_path):
    file, study = staged
    study.withdraw(0)
    assert [row["id"] for row in rows(cli("export", file).out)] == ["1", "2"]
    cli("export", file, "--withdrawn", "-o", table := tmp_path / "all.csv")
    found = [(row["state"], row["stress.side"]) for row in rows(table.read_text())]
    assert found == [("withdrawn", "2.0"), ("stopped", ""), ("pending", "")]
    assert cli("tell", file, table).code == 0
    assert [trial.id for trial in study.trials] == [1, 2]


def test_a_trial_that_was_withdrawn_as_it_ran_is_restored_with_its_result():
    study = emo.Study([(0, 1)], 1)

    def simulate(params):
        if len(snapshot_of(study).records) == 1:
            study.withdraw(0)
        return 7.0

    study.run(simulate, budget=1)
    assert [trial.id for trial in study.trials] == [1]
    assert study.restore(0).values == {"f1": 7.0}


def test_the_timeline_tells_a_stopped_trial_from_a_done_one():
    study = emo.Study([(0, 1)], {"f": "min"}, ["g <= 1"])
    loads = iter([0, 2, 0])

    def simulate(params):
        yield {"g": next(loads)}
        yield {"f": params["x1"]}

    study.run(simulate, budget=3)
    bars = {bar.name: len(bar.y) for bar in timeline(snapshot_of(study), []).data}
    assert bars == {"done": 2, "stopped": 1, "failed": 0, "running": 0}


def test_after_a_resume_the_time_left_goes_by_the_new_pace(tmp_path, monkeypatch):
    study, seen, clock = emo.Study([(0, 1)], 1, path=tmp_path / "a.emo"), [], [time.time()]
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: clock[0])

    def simulate(params):
        activity, snapshot = Activity(study.path), snapshot_of(study)
        seen.append(activity.seconds_left(snapshot, activity.pending(snapshot)))
        clock[0] += 1000 if len(seen) <= 2 else 10
        return params["x1"]

    study.run(simulate, budget=2)
    study.run(simulate, budget=5)
    assert seen[3:] == [20, 10]


def test_logs_are_found_by_their_names_in_any_subfolder(tmp_path):
    wanted = ["a/b/job.sta", "log.blockMesh", "system/log", "fluent.trn"]
    for age, name in enumerate([*wanted, "log.png", "logo.txt", ".emo-stage/x.log"]):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(name))
        os.utime(path, (1000 - age,) * 2)
    (tmp_path / "link").symlink_to(tmp_path / "a")
    assert logs(tmp_path) == wanted
