"""What a real Slurm of one node cannot be made to do, with shell scripts for its commands."""

import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

import emo
from tests.support import HOLD, LOG, emo_process, rows, stand_in, started, wait_for, write_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs a shell"),
    pytest.mark.filterwarnings("ignore:Trial . was lost", "ignore:Slurm"),
]

# Runs the job at once, or in the background. A file for each job holds squeue's line.
SBATCH = """
id=$(($(ls jobs | wc -l) + 1)) script=${*: -1}
state() { echo "$id|$1|None|name $script" > line.$id; mv line.$id jobs/$id; }
log=${script%/*}/queue.log
job() { SLURM_JOB_ID=$id bash "$script" &>> "$log" && state COMPLETED || state FAILED; }
state RUNNING
"""
LIMIT = (
    "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)
OWN = (
    '{ system = "commands", submit = ["false", "{script}"], status = ["true"], cancel = ["true"] }'
)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Sets up the commands and a study of one trial, and returns the study's file."""

    def set_up(sbatch="job; echo $id", squeue="", solver=LOG, before="", latency=0):
        (tmp_path / "jobs").mkdir(exist_ok=True)
        stand_in("sbatch", tmp_path, monkeypatch, before + SBATCH + sbatch)
        stand_in("squeue", tmp_path, monkeypatch, f"{squeue}\ncat jobs/* 2> /dev/null; true")
        stand_in("scancel", tmp_path, monkeypatch, "true")
        stand_in("scontrol", tmp_path, monkeypatch, "false")
        keys = f'queue = {{ system = "slurm", poll = 0.1, latency = {latency} }}'
        return write_study(tmp_path, solver, 1, f'{keys}\n[strategy]\nkind = "space-filling"')

    monkeypatch.setattr("emo.running._blame.PAUSE", 0)
    return set_up


def trial(file):
    return emo.Study.open(file.with_suffix(".emo")).trials[0]


def submitted(file):
    return len(list(file.parent.glob("jobs/*")))


def failing(times, message):
    return (
        f'echo >> tries; if (($(wc -l < tries) <= {times})); then echo "{message}" >&2; exit 1; fi'
    )


@pytest.mark.parametrize(
    "message",
    [
        f"sbatch: error: QOSMaxSubmitJobPerUserLimit\n{LIMIT}",
        f"sbatch: error: AssocGrpSubmitJobsLimit\n{LIMIT}",
        f"sbatch: error: MaxSubmitJobsPerAccount\n{LIMIT}",
        "sbatch: error: Batch job submission failed: Rate limit exceeded. Retry momentarily",
        "sbatch: error: Batch job submission failed: Resource temporarily unavailable",
        "sbatch: error: Batch job submission failed: Unable to contact slurm controller",
    ],
)
def test_a_full_queue_is_waited_for(queue, cli, message):
    file = queue(before=failing(7, message))
    assert cli("run", file).code == 0
    assert (trial(file).state, trial(file).origin["folder"], submitted(file)) == (
        "done",
        "0000-1",
        1,
    )


@pytest.mark.parametrize(
    "limit", ["QOSMaxWallDurationPerJobLimit", "MaxCpuPerAccount", "MaxGRESPerAccount"]
)
def test_a_limit_that_no_wait_will_lift_stops_the_run(queue, cli, limit):
    file = queue(before=failing(99, f"sbatch: error: {limit}\n{LIMIT}"))
    result = cli("run", file)
    assert (result.code, trial(file).state) == (1, "pending")
    assert limit in result.err


def test_a_full_queue_obeys_the_time_limit(queue, cli):
    file = queue(before=failing(9999, LIMIT))
    cli("run", file, "--once")
    assert ["trial 0", "waits to be submitted"] in [
        [*r.values()] for r in rows(cli("status", file).out)
    ]
    assert "time limit" in cli("run", file, "--time-limit", "1s").err


def test_a_job_that_was_taken_although_sbatch_timed_out_is_found(queue, cli):
    lost_answer = "echo 'Socket timed out on send/recv operation' >&2; exit 1"
    file = queue(f"(sleep 1; job) &> /dev/null & {lost_answer}")
    assert (cli("run", file).code, trial(file).state, submitted(file)) == (0, "done", 1)


def test_of_two_jobs_for_one_folder_only_one_runs_the_solver(queue, cli):
    file = queue("job; id=2; job; echo $id", solver=LOG + "sys.exit(3)")
    cli("run", file)
    assert (len(started(file.parent)), trial(file).origin["job"]) == (1, "1")


@pytest.mark.parametrize(
    "squeue",
    [
        failing(9, "slurm_load_jobs error: Unable to contact slurm controller"),
        failing(9, "slurm_load_jobs error: Socket timed out").replace("exit 1", "exit 0"),
        "echo '7|RUNNING|None|two'; echo 'lines | in a name'",
    ],
)
def test_a_status_call_that_fails_ends_no_job(queue, cli, squeue):
    file = queue("(sleep 1; job) &> /dev/null & echo $id", squeue)
    assert (cli("run", file).code, trial(file).state, submitted(file)) == (0, "done", 1)


def test_one_listing_that_lacks_a_job_does_not_end_it(queue, cli):
    file = queue("(sleep 4; job) &> /dev/null & echo $id", "mkdir asked && exit", latency=0.5)
    file.write_text(file.read_text().replace("poll = 0.1", "poll = 2"))
    assert (cli("run", file).code, trial(file).state, submitted(file)) == (0, "done", 1)


@pytest.mark.parametrize(
    "ending",
    [
        "state OUT_OF_MEMORY",
        'echo "slurmstepd: error: Detected 1 oom_kill event" > "$log"; : > jobs/1',
    ],
    ids=["listed", "forgotten"],
)
def test_running_out_of_memory_is_the_points_own(queue, cli, ending):
    file = queue(f"job; {ending}; echo $id", solver="os.kill(os.getpid(), 9)")
    cli("run", file)
    assert (trial(file).reason.split(":")[0], submitted(file)) == ("out of memory", 1)


@pytest.mark.parametrize("state", ["PREEMPTED", "NODE_FAIL", "CANCELLED", "REVOKED"])
def test_the_cluster_is_blamed_even_if_the_solver_noticed_first(queue, cli, state):
    file = queue(f"job; state {state}; echo $id", solver="sys.exit('MPI has lost a rank')")
    result = cli("run", file)
    assert (result.code, trial(file).state, submitted(file)) == (1, "pending", 5)
    assert "lost 5 times" in result.err


@pytest.mark.parametrize(
    ("cause", "scontrol", "job"),
    [
        (" DUE TO PREEMPTION", "true", "2"),
        ("", "false", "2"),
        ("", "echo ' PreemptTime=None'", "1"),
    ],
    ids=["Slurm names the cause", "Slurm cannot be asked", "a script cancelled its own step"],
)
def test_a_last_iterate_after_pre_emption_is_no_result(
    queue, cli, monkeypatch, cause, scontrol, job
):
    words = f"slurmstepd: error: *** STEP 1.0 ON n1 CANCELLED AT 12:00{cause} ***"
    file = queue(solver=f"if os.environ['SLURM_JOB_ID'] == '1': print({words!r}, file=sys.stderr)")
    stand_in("scontrol", file.parent, monkeypatch, scontrol)
    cli("run", file)
    assert (trial(file).state, trial(file).origin["job"]) == ("done", job)


def test_set_up_lines_are_utf_8_in_any_locale(queue):
    file = queue()
    keys = 'options = ["-J größe"], setup = "echo größe", poll'
    file.write_text(file.read_text().replace("poll", keys), "utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert emo_process("check", file, env=os.environ | locale).returncode == 0
    assert (
        file.with_name("study.runs").joinpath("check/0000-1/queue.log").read_text("utf-8")
        == "größe\n"
    )


def test_losses_are_counted_across_rounds(queue, cli):
    file, codes = queue("echo $id"), []
    for _ in range(7):
        codes.append(cli("run", file, "--once").code)
        for job in file.parent.glob("jobs/*"):
            job.write_text(job.read_text().replace("RUNNING", "CANCELLED"))
    assert codes == [0] * 5 + [1, 0]


@pytest.mark.parametrize(
    "delay",
    [
        "mv results.json late; (sleep 2; mv late results.json)",
        "mv .emo-ending.json late; (sleep 2; mv late .emo-ending.json)",
        "cp results.json late; echo 'f=9\ng=9' > results.json; (sleep 2; mv late results.json)",
    ],
    ids=["the result", "the ending", "the end of a file"],
)
def test_a_file_that_shows_up_late_is_waited_for(queue, cli, delay):
    file = queue(f'job; echo $id; cd "${{script%/*}}"; {delay} &> /dev/null &', latency=60)
    assert (cli("run", file).code, submitted(file)) == (0, 1)
    assert max(trial(file).y) < 1


def test_a_result_that_was_never_written_fails_once_the_latency_is_over(queue, cli):
    cli("run", file := queue(solver="sys.exit()", latency=1))
    assert trial(file).reason.startswith("unreadable result")


@pytest.mark.parametrize("now", ["# queue =", f"queue = {OWN} #"], ids=["none", "another"])
def test_a_job_is_collected_after_the_queue_was_changed(queue, cli, now):
    file = queue("job &> /dev/null & echo $id", solver=LOG + HOLD)
    cli("run", file, "--once")
    wait_for(lambda: started(file.parent))
    file.write_text(file.read_text().replace("queue =", now))
    threading.Timer(1, (file.parent / "go").touch).start()
    assert (cli("run", file).code, trial(file).origin["job"]) == (0, "1")


def test_time_in_suspension_does_not_count(tmp_path, cli):
    file = write_study(tmp_path, LOG + HOLD, 1, 'timeout = "6s"')
    cli("run", file, "--once")
    wait_for(lambda: started(tmp_path))
    supervisor = psutil.Process(started(tmp_path)[0][1]).ppid()
    os.kill(supervisor, signal.SIGSTOP)
    time.sleep(6)
    os.kill(supervisor, signal.SIGCONT)
    time.sleep(0.3)
    (tmp_path / "go").touch()
    assert (cli("run", file).code, trial(file).state) == (0, "done")


def test_status_stays_light(queue, cli):
    cli("run", file := queue("echo $id"), "--once")
    command = [sys.executable, "-X", "importtime", "-m", "emo", "status", file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "trial 0,job 1 running" in done.stdout
    assert not {"numba", "scipy", "plotly"} & set(done.stderr.split())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"system": "pbs"}, "'slurm'"),
        ({"system": None}, "system is missing"),
        ({"option": []}, "Did you mean 'options'"),
        ({"options": "--time=5"}, "list of strings"),
        ({"options": ["job.sh"]}, "no option"),
        ({"options": ["--time=5", "main"]}, "no option"),
        ({"options": ["--time=5 --mem=1G"]}, "one option"),
        ({"options": ["-p main -c 4"]}, "one option"),
        ({"options": ["--array=1-4"]}, "each trial is one job"),
        ({"options": ["-a", "1-4"]}, "each trial is one job"),
        ({"options": ["--arr 1-4"]}, "each trial is one job"),
        ({"options": ["--wait"]}, "emo does the waiting"),
        ({"setup": ["#SBATCH --time=5"]}, "Move that to options"),
        ({"poll": 0}, "duration"),
    ],
)
def test_a_bad_queue_is_refused(keys, message):
    with pytest.raises(emo.InputError, match=message):
        emo.Program(["solver"], queue={"system": "slurm"} | keys)


def test_options_that_only_resemble_refused_ones_pass():
    options = [
        "--wait-all-nodes=1",
        "-A",
        "abc",
        "-w n1",
        "--cluster-constraint=a",
        "--comment=a b",
    ]
    assert emo.Program(["solver"], queue={"system": "slurm", "options": options})._is_queued


def test_what_cannot_work_is_refused_before_any_trial(tmp_path, monkeypatch):
    study, program = emo.Study([(0, 1)], 1), emo.Program(["a"], here=tmp_path, queue="slurm")
    monkeypatch.setenv("PATH", str(tmp_path))
    for simulate, options, message in [
        (program, {}, "sbatch is not on the PATH"),
        (program, {"executor": object()}, "either the queue"),
        (sum, {"once": True}, "outlive the run"),
        (sum, {"leave_running": True}, "outlive the run"),
    ]:
        with pytest.raises(emo.InputError, match=message):
            study.run(simulate, 3, **options)
    assert study.trials == []
