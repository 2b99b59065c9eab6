"""The dashboard beside a real run: in Chromium, and to requests that it must refuse."""

import http.client
import json
import os
import signal
import socket
import time
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import psutil
import pytest
from playwright.sync_api import expect

import emo
from emo.cli._files import LiveStudy, open_study
from emo.study import Activity, snapshot_of
from tests.pages import brush, choose, drag, listed_ids, set_weights, visited
from tests.support import alive, running, wait_for, write_study

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> & <b>bold</b>"
SCRIPT = "<script>document.title = 'run'</script>"
SVG = f'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">{SCRIPT}</svg>'
# Trial 2 fails, and from trial 8 on each waits for its own file.
SOLVER = f"""
print({MARKUP!r}, trial, flush=True)
open('view.svg', 'w').write({SVG!r})
if trial == 2: sys.exit('diverged: ' + {MARKUP!r})
while trial >= 8 and not (here / f'go{{trial}}').exists() and here.exists(): time.sleep(0.02)
"""


@contextmanager
def served(file, *flags):
    with running(file, "dashboard", "--port", "0", "--no-browser", *flags) as process:
        process.address = process.stdout.readline().strip()
        try:
            yield process
        finally:
            process.terminate()
            process.wait(30)


def request(address, path="/", body=None, token=True, **headers):
    """The path goes as it is, which a browser or urllib would tidy."""
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    target = f"{path}?{parts.query}" if token else path
    connection.request("GET" if body is None else "POST", target, body, headers)
    answer = connection.getresponse()
    answer.text = answer.read().decode(errors="replace")
    connection.close()
    return answer


def test_a_run_is_watched_and_steered(browser, tmp_path):
    file = write_study(tmp_path, SOLVER, budget=10)
    file.write_text(
        file.read_text().replace("a = [0, 1]", f'a = {{ range = [0, 1], label = "{MARKUP}" }}')
    )
    with (
        served(file) as server,
        visited(browser, server.address, server.address.split("?")[0]) as page,
    ):
        expect(page.locator("#summary")).to_contain_text("No trial has a result yet")
        assert not file.with_suffix(".emo").exists()
        page.evaluate("window.isTheSamePage = true")
        with running(file) as run:
            expect(page.locator("#pending-8")).to_contain_text("running")
            expect(page.locator("#log-8 pre")).to_have_text(f"{MARKUP} 8")
            expect(page.locator("#pending-8")).to_contain_text(f"{MARKUP} = ")
            expect(page.locator("#whatif")).to_contain_text("from 7 results")
            page.wait_for_selector("body[data-ready=true]")
            assert page.evaluate("timeline.data.map((bars) => bars.y.length)") == [7, 1, 1]

            set_weights(page, [80, 20])
            page.check("#everything")
            brush(page, 0.02, 0.6)
            expect(page.locator("#clear")).to_be_enabled()
            selected = listed_ids(page)
            page.wait_for_function("() => results.data.some((t) => Array.isArray(t.marker.color))")
            choose(page, selected[0])
            drag(page, "#results .nsewdrag", (0.1, 0.1), (0.7, 0.8))
            page.get_by_role("slider", name="b", exact=True).fill("125")
            page.click("#failures summary")
            settings = """[results.layout.xaxis.range,
                document.querySelector("#parallel .brush").outerHTML,
                chosen.textContent, [...document.querySelectorAll("#weights input, #knobs input")]
                .map((input) => input.value), failures.querySelector("details").open]"""
            before = page.evaluate(settings)
            assert page.evaluate("results.layout.xaxis.autorange") is False

            form = page.locator("#design-form")
            form.locator("input").first.fill("7")
            form.get_by_role("button", name="Queue").click()
            expect(form.locator(".answer")).to_contain_text("outside the range")
            assert "400" in page.trouble.pop()  # the browser logs every refusal
            for field, text in zip(form.locator("input").all(), ["0.75", "0.625"], strict=True):
                field.fill(text)
            form.get_by_role("button", name="Queue").click()
            expect(page.locator("#pending-9")).to_contain_text("queued by hand")
            page.locator("#probe").get_by_role("button", name="Queue").click()
            page.once("dialog", lambda dialog: dialog.accept())
            page.locator("#pending-10").get_by_role("button", name="Withdraw").click()
            expect(page.locator("#pending-10")).to_have_count(0)

            for trial in (8, 9):
                (tmp_path / f"go{trial}").touch()
            assert run.wait(90) == 0
        expect(page.locator("#now")).to_contain_text("the budget is spent")
        expect(page.locator("#whatif")).to_contain_text("from 9 results")
        page.wait_for_selector("body[data-ready=true][data-results='9']")
        assert page.evaluate(settings) == before
        assert {*selected, 9} <= set(listed_ids(page))
        assert page.evaluate("window.isTheSamePage")
        records = snapshot_of(emo.Study.open(file.with_suffix(".emo"))).records
        assert (records[9].params, records[9].outcome.state) == ({"a": 0.75, "b": 0.625}, "done")
        assert (records[10].params["b"], records[10].outcome.state) == (0.125, "withdrawn")

        with page.context.expect_page() as tab:
            page.locator("#failures").get_by_role("link", name="trial 2").click()
        expect(tab.value.locator("#reason")).to_contain_text("exit code 1")
        assert f"diverged: {MARKUP}" in tab.value.locator(".log").all_text_contents()
        tab.value.wait_for_function("() => document.images[0].naturalWidth === 9")
        assert (tab.value.title(), tab.value.locator("main b").count()) == ("Trial 2 · study", 0)
        assert page.locator("main img").count() == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder, "")
    study = open_study(folder / "study.toml")
    command = ["{python}", "{here}/solve.py", "{params}", "{results}", "{id}"]
    study.run(emo.Program(command, "elsewhere", here=folder), budget=3)
    (folder / "secret.txt").write_text("secret")
    attempt = folder / "elsewhere/0000-1"
    (attempt / "link.log").symlink_to(folder / "secret.txt")
    (attempt / "up").symlink_to(folder)
    (attempt / "hard.log").hardlink_to(folder / "secret.txt")
    os.mkfifo(attempt / "pipe")
    (attempt / "post").mkdir()
    for name, text in {"page.html": SCRIPT, "post/a <b>?#%.svg": SVG, "\udcff.bin": "\0"}.items():
        (attempt / name).write_text(text)
    (folder / "elsewhere/0001-1").rename(folder / "moved")
    (folder / "elsewhere/0001-1").symlink_to(folder / "moved")
    return folder


@pytest.fixture(scope="module")
def address(folder):
    with served(folder / "study.emo") as server:
        yield server.address


ROUTES = ["/", "/news", "/trial/0", "/trial/0/0000-1/params.json", "/enqueue", "/withdraw", "/none"]


@pytest.mark.parametrize("path", ROUTES)
def test_a_request_needs_the_token_a_loopback_host_and_no_other_origin(path, address, folder):
    body = {"/enqueue": '{"a": "0", "b": "0"}', "/withdraw": '{"id": 0, "state": "done"}'}.get(path)
    port, before = urlsplit(address).port, (folder / "study.emo").read_bytes()
    refused = [
        request(address, path, body, token=False),
        request(address[:-1], path, body),
        request(address + "%C3%A9", path, body),
        request(address, path, body, Host=f"example.org:{port}"),
        request(address, path, body, Host=f"127.0.0.1.example.org:{port}"),
        request(address, path, body, Origin="http://example.org"),
        request(address, path, body, Origin=f"http://127.0.0.1:{port + 1}"),
        request(address, path, body, Origin="null"),
    ]
    assert [answer.status for answer in refused] == [403] * 8
    assert (folder / "study.emo").read_bytes() == before
    if body is None:  # through a tunnel, with another port
        tunnelled = request(address, path, Host="localhost:9", Origin="http://localhost:9")
        assert tunnelled.status == (404 if path == "/none" else 200)


@pytest.mark.parametrize(
    "path",
    [
        *("0/0000-1/../../secret.txt", "0/0000-1/..%2F..%2Fsecret.txt", "0/%2E%2E/secret.txt"),
        *("0/0000-1/link.log", "0/0000-1/up/secret.txt", "0/0000-1/hard.log", "0/0000-1/pipe"),
        *("0/0000-1/{folder}/secret.txt", "0/0000-1/post", "0/0000-1/", "0/0000-1/a%00b"),
        *("0/0000-1/.emo-job.json", "0/0002-1/params.json", "1/0001-1/params.json", "9"),
    ],
)
def test_nothing_is_served_but_a_trials_own_plain_files(path, address, folder):
    assert request(address, "/trial/" + path.format(folder=quote(str(folder)))).status == 404


def test_a_solvers_files_are_served_so_that_they_cannot_run(address):
    page = request(address, "/trial/0").text
    assert "secret" not in page
    assert "a &lt;b&gt;?#%.svg" in page
    kinds = {
        "page.html": "text/plain",
        quote("post/a <b>?#%.svg"): "image/svg",
        "%FF.bin": "application/",
    }
    for name, kind in kinds.items():
        assert f'href="0/0000-1/{name}?token=' in page
        answer = request(address, f"/trial/0/0000-1/{name}")
        assert answer.status == 200
        assert answer.headers["content-type"].startswith(kind)
        assert answer.headers["content-security-policy"].startswith("sandbox;")
        assert answer.headers["x-content-type-options"] == "nosniff"
    assert answer.text == "\0"


@pytest.mark.parametrize(
    ("path", "body", "said"),
    [
        ("/enqueue", "{", "must hold JSON"),
        ("/enqueue", '{"a": 1}', "as text"),
        ("/enqueue", '{"a": "0.5", "b": " "}', "lacks 'b'"),
        ("/enqueue", '{"a": "0.5", "b": "0.5", "c": "1"}', "'c' is not a variable"),
        ("/withdraw", "[]", "Send the trial's id"),
        ("/withdraw", '{"id": 99, "state": "done"}', "no trial 99"),
        ("/withdraw", '{"id": 0, "state": "pending"}', "is done by now"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(path, body, said, address, folder):
    before = (folder / "study.emo").read_bytes()
    answer = request(address, path, body)
    assert (answer.status, said in answer.text) == (400, True)
    assert (folder / "study.emo").read_bytes() == before


def test_only_changed_sections_are_sent(address):
    first = json.loads(request(address, "/news").text)
    known = ",".join(section["digest"] for section in first["sections"])
    again = json.loads(request(f"{address}&known={known}", "/news").text)
    assert "choose" in again["order"]
    assert "choose" not in [section["anchor"] for section in again["sections"]]


def test_it_listens_on_loopback_outlives_a_broken_file_and_ends_with_its_helper(tmp_path):
    file = write_study(tmp_path, "")
    open_study(file).add([0.5, 0.5], [1, 2])
    with served(file) as server:
        text = file.read_text()
        assert json.loads(request(server.address + "&known=0", "/news").text)["alert"] == ""
        file.write_text(text + "[broken")
        news = json.loads(request(server.address, "/news").text)
        assert "out of date" in news["alert"]
        assert "choose" in news["order"]
        file.write_text(text.replace('g = "min"', 'g = "max"'))
        wait_for(lambda: "g (max)" in request(server.address, "/news").text)
        assert snapshot_of(emo.Study.open(tmp_path / "study.emo")).question.aim("g") == "min"

        process = psutil.Process(server.pid)
        listening = [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
        helpers = [child.pid for child in process.children()]
        assert (listening, bool(helpers)) == (["127.0.0.1"], True)
        server.send_signal(signal.SIGINT)
        assert server.wait(30) == 130
        wait_for(lambda: not any(map(alive, helpers)))
        assert "Traceback" not in server.stderr.read()


def test_a_taken_port_and_an_unknown_baseline_are_refused(cli, tmp_path):
    file = write_study(tmp_path, "")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("dashboard", file, "--port", taken.getsockname()[1])
    assert (result.code, result.out, "or 0 for any" in result.err) == (2, "", True)
    assert "no trial 3" in cli("dashboard", file, "--baseline", 3).err


def test_the_time_left_follows_the_durations_and_the_limits(tmp_path, monkeypatch):
    study, seen, clock = emo.Study([(0, 1)], 1, path=tmp_path / "a.emo"), [], [time.time()]
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: clock[0])

    def simulate(params):
        activity, snapshot = Activity(study.path), snapshot_of(study)
        (pending,) = activity.pending(snapshot)
        seen.append((pending.stage, activity.seconds_left(snapshot, [pending])))
        clock[0] += 100
        return params["x1"]

    study.run(simulate, budget=3)
    assert seen == [("running", None), ("running", 200), ("running", 100)]
    study.run(simulate, budget=50, time_limit=250)
    assert [left for _, left in seen[3:]] == [250, 150, 100]
    assert Activity(study.path).seconds_left(snapshot_of(study), []) is None


def test_a_killed_run_is_not_shown_as_running(tmp_path):
    file = write_study(
        tmp_path, "while here.exists() and not (here / 'go').exists(): time.sleep(0.02)"
    )
    source = LiveStudy(file)

    def stages():
        return [each.stage for each in Activity(source.store).pending(source.snapshot())]

    with running(file):
        wait_for(lambda: (tmp_path / "study.runs/0000-1/stdout.txt").exists())
        assert Activity(source.store).is_running
    assert (Activity(source.store).is_running, stages()) == (False, ["running"])  # its solver is
    (tmp_path / "go").touch()
    wait_for(lambda: stages() == ["finished"])
