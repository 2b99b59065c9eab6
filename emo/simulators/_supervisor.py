"""Runs the steps of one attempt and records how they ended.

This script is a process of its own and uses the standard library only. It outlives a killed emo, so
the solver's time limit still holds and its exit code is there for the next run to find. It works
in the current folder, and reads its orders as JSON from standard input. In a batch job it is given
the job's id (empty if the queue tells none), the orders are in a file, and the interpreter may be a
node's own Python 3.9.

The steps come in stages. After each, a checkpoint keeps what it wrote, so that emo can read it at
any later time and another attempt can go on from there.
"""

from __future__ import annotations

import json
import math
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or __package__:
    from emo.simulators._process_tree import ProcessTree, output_of, parent_watch, process_status
else:
    sys.path.append(str(Path(__file__).absolute().parent))
    from _process_tree import ProcessTree, output_of, parent_watch, process_status

STDOUT, STDERR = "stdout.txt", "stderr.txt"
RECORD, SOLVER, ENDING = ".emo-job.json", ".emo-solver.json", ".emo-ending.json"
ORDERS, START, WRITTEN_OFF = ".emo-orders.json", ".emo-start.json", ".emo-written-off.json"
HALT, SEEN, CHECKPOINT = ".emo-halt.json", ".emo-seen.json", ".emo-checkpoint.json"
HEARTBEAT = 5.0  # seconds between touches of the record, the sign of life for other hosts
_POLL = 0.1
_LONGEST_TICK = 2.0  # seconds; a longer gap between two looks means that the job was suspended
_INQUIRY_PATIENCE = 30.0  # seconds
_ERRORS_END = 2**16  # bytes of a step's errors in which the queue's words are sought
_REPLACE_TRIES = 100
_QUEUE_WARNINGS = ("SIGUSR1", "SIGUSR2", "SIGXCPU")  # of a limit, or of a kill to come
_BACKUP_FILES, _BACKUP_BYTES = 200, 2**22  # of a checkpoint, beside the files that emo reads


class Supervisor:
    """Watches until the steps end, time is up, a signal comes, or the file `stop` appears."""

    def __init__(
        self,
        folder: str,
        stop: str,
        timeout: float | None,
        grace: float,
        patience: float,
        job: str | None,
        queue: dict[str, Any],
        parent: int,
    ) -> None:
        self._folder, self._stop = Path(folder), Path(stop)
        self._timeout, self._grace, self._is_batch = timeout, grace, job is not None
        self._job, self._queue = job or "", queue  # see NodeOrders
        self._cwd, self._patience, self._is_orphan = Path.cwd(), patience, parent_watch(parent)
        self._tick = self._beat = time.monotonic()
        self._elapsed = 0.0
        self._signals: list[int] = []
        for name in ("SIGTERM", "SIGINT", *_QUEUE_WARNINGS * self._is_batch):
            signal.signal(getattr(signal, name), lambda number, _: self._signals.append(number))
        if sys.platform == "win32":  # where it hears the Ctrl-C that it sends to a solver
            signal.signal(signal.SIGINT, lambda *_: None)

    def run(self, stages: list[dict[str, Any]]) -> dict[str, Any]:
        """The ending of the last step that ran, with the exit code of each that ended.

        The folder may hold the checkpoints of the first stages already.
        """
        for name in (STDOUT, STDERR):
            Path(name).touch()
        done = checkpoints(Path())
        ending: dict[str, Any] = {"kind": "exit", "clean": True}
        codes = [code for each, stage in zip(done, stages) for code in _padded(each, stage)]
        for number, stage in list(enumerate(stages))[len(done) :]:
            if number > len(done):
                self._await_decision(number)
            ending = self._run_stage(number, stage)
            is_passed_over = stage["optional"] and ending["kind"] not in ("stopped", "halted")
            if not ending["clean"] and is_passed_over and not self._is_out_of_time():
                ending = {"kind": "exit", "clean": True, "codes": _padded(ending, stage)}
            codes += ending["codes"]
            if not ending["clean"]:
                break
        if self._has_moved():  # the paths that the solver was given lead nowhere
            ending = {"kind": "stopped", "clean": False}
        clean = ending["clean"] or ending["kind"] == "halted"
        return ending | {"codes": codes, "took": self._time(), "clean": clean}

    def _run_stage(self, number: int, stage: dict[str, Any]) -> dict[str, Any]:
        """Its steps in turn, and then its checkpoint."""
        for target, source in stage["place"].items():
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            Path(target).unlink(missing_ok=True)
            shutil.copy2(source, target)
        before = _contents() if stage["keep"] is not None else {}
        start, codes = self._time(), []
        for step in stage["steps"]:
            offsets = {name: _size(name) for name in (STDOUT, STDERR)}
            ending = self._run_step(step)
            if ending["kind"] == "exit" and (event := self._queue_event(offsets[STDERR])):
                ending = {"kind": "stopped", "cause": f"job {self._job} {event}"}
            codes += [ending["code"]] if ending["kind"] == "exit" else []
            if not (clean := ending.get("code") in step["exit_codes"]):
                break
        ending |= {"codes": codes, "offsets": offsets, "clean": clean}
        if stage["keep"] is not None and ending["kind"] not in ("stopped", "halted"):
            keep = stage["keep"] if clean or stage["optional"] or stage["keep_failed"] else []
            _checkpoint(number, ending | {"took": self._time() - start}, before, keep)
        return ending

    def _await_decision(self, finished: int) -> None:
        """emo reads each stage, and may halt the rest. If it is away, nobody waits for it again."""
        start = self._time()
        while self._patience and not self._is_stopped() and not read_whole(Path(HALT)):
            os.listdir()  # noqa: PTH208 (which refreshes a network file system's cache)
            if read_whole(Path(SEEN)).get("stages", 0) >= finished:
                break
            is_orphan = not self._is_batch and self._is_orphan()
            if is_orphan or self._time() - start > self._patience:
                self._patience = 0.0
            self._show_life()
            time.sleep(_POLL if self._is_batch else _POLL / 20)
        self._time()
        self._elapsed = start

    def _run_step(self, step: dict[str, Any]) -> dict[str, Any]:
        if self._is_stopped():
            return {"kind": "stopped"}
        if Path(HALT).exists():
            return {"kind": "halted"}
        with ExitStack() as files:
            out, err = (files.enter_context(Path(name).open("ab")) for name in (STDOUT, STDERR))
            try:
                given = files.enter_context(Path(step["stdin"] or os.devnull).open("rb"))
            except (OSError, ValueError) as error:
                return {"kind": "no input", "error": _cause(error), "file": step["stdin"]}
            try:
                streams = {"stdin": given, "stdout": out, "stderr": err}
                env = os.environ | step["env"]
                tree = ProcessTree(step["command"], self._is_batch, env=env, **streams)
            except (OSError, ValueError) as error:
                missing = isinstance(error, (FileNotFoundError, PermissionError))
                return {"kind": "unstartable", "error": _cause(error), "missing": missing}
        try:
            write_whole(Path(SOLVER), identity(tree.leader.pid))
            return self._watch(tree.leader, step["timeout"])
        finally:  # all that the solver has started gets time to return a licence
            relay = [*self._queue.get("relay", ()), self._job]
            tree.end(self._grace, self._show_life, self._queue.get("launcher", ""), relay)

    def _queue_event(self, offset: int) -> str | None:
        """What the queue has done to the step that has just ended, without a word to the job."""
        if not self._queue.get("inquiry"):
            return None
        self._time()
        answer = output_of([*self._queue["inquiry"], self._job], _INQUIRY_PATIENCE)
        self._tick, errors = time.monotonic(), ""
        with suppress(OSError), Path(STDERR).open("rb") as file:
            file.seek(max(offset, _size(STDERR) - _ERRORS_END))
            errors = file.read().decode(errors="replace")
        sought = [("signs", errors), ("hints", errors) if answer is None else ("answers", answer)]
        for kind, text in sought:
            for pattern, event in self._queue[kind].items():
                if re.search(pattern, text):
                    return event
        return None

    def _watch(self, solver: subprocess.Popen[bytes], timeout: float | None) -> dict[str, Any]:
        deadline = self._time() + (timeout or math.inf)
        while not self._is_stopped():
            with suppress(subprocess.TimeoutExpired):
                if (code := solver.wait(_POLL)) or self._is_batch:
                    time.sleep(_POLL)  # a batch queue signals every process, in some order
                # A solver may answer SIGTERM with its latest iterate and the code 0.
                if self._signals or (code and self._is_stopped()):
                    break
                return {"kind": "exit", "code": code}
            if self._is_out_of_time():
                return {"kind": "time-out", "seconds": self._timeout}
            if self._time() >= deadline:
                return {"kind": "time-out", "seconds": timeout}
            if Path(HALT).exists():
                return {"kind": "halted"}
            self._show_life()
        return {"kind": "stopped"}

    def _time(self) -> float:
        """The seconds for which the steps have been running."""
        now = time.monotonic()
        self._elapsed, self._tick = self._elapsed + min(now - self._tick, _LONGEST_TICK), now
        return self._elapsed

    def _is_out_of_time(self) -> bool:
        return self._time() >= (self._timeout or math.inf)

    def _is_stopped(self) -> bool:
        return bool(self._signals) or self._stop.exists() or self._has_moved()

    def _has_moved(self) -> bool:
        try:
            self._folder.stat()
            return Path.cwd() != self._cwd
        except OSError as error:  # any other error may be a file server's hiccup
            return isinstance(error, FileNotFoundError)

    def _show_life(self) -> None:
        if time.monotonic() - self._beat >= HEARTBEAT:
            self._beat = time.monotonic()
            with suppress(OSError):
                os.utime(RECORD)


def identity(pid: int) -> dict[str, Any]:
    """What tells a process that has just started from a later one with the same id."""
    return {"pid": pid, "started": time.time(), "birth": birth(pid)}


def birth(pid: int) -> str | None:
    """On Linux, the boot and the tick at which the process began. No clock step moves these."""
    if sys.platform != "linux":
        return None
    with suppress(OSError, IndexError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {process_status(pid)[19]}"
    return None


def stamp(path: Path) -> list[int]:
    """What changes when a file is written."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _contents() -> dict[str, list[int]]:
    """The stamps of all that a solver may take for input, with an empty one for a folder."""
    paths = [Path(top, name) for top, folders, files in os.walk(".") for name in folders + files]
    ours = (".emo-", "queue.log")
    own = (path for path in paths if not str(path).startswith(ours))
    return {path.as_posix(): stamp(path) if path.is_file() else [] for path in own}


def checkpoint_folder(folder: Path, number: int) -> Path:
    """That of an attempt's stage. The numbers count from 0."""
    return folder / f".emo-stage-{number + 1}"


def checkpoints(folder: Path, first: int = 0) -> list[dict[str, Any]]:
    """How each stage ended, with the stamps of what it `changed` and the sizes of the `kept`."""
    found: list[dict[str, Any]] = []
    while entry := read_whole(checkpoint_folder(folder, first + len(found)) / CHECKPOINT):
        found.append(entry)
    return found


def _checkpoint(
    number: int, ending: dict[str, Any], before: dict[str, list[int]], keep: list[str]
) -> None:
    """Copy the stage's part of both streams, the files that emo reads, and a few small others."""
    folder, now = checkpoint_folder(Path(), number), _contents()
    changed = {name: now.get(name) for name in {*before, *now} if before.get(name) != now.get(name)}
    sizes = {
        name: now[name][0] for name in changed if now.get(name) and not Path(name).is_symlink()
    }
    names, room = [name for name in sizes if name in keep], _BACKUP_BYTES if keep else -1
    for name in sorted(sizes.keys() - {*keep}, key=sizes.__getitem__)[:_BACKUP_FILES]:
        names += [name] if (room := room - sizes[name]) >= 0 else []
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with suppress(PermissionError), Path(name).open("rb") as source:
            source.seek(before.get(name, [0])[0] if name in (STDOUT, STDERR) else 0)
            with (folder / name).open("wb") as target:
                shutil.copyfileobj(source, target)
                target.flush()
                os.fsync(target.fileno())
    _flush_folder()
    kept = {name: _size(folder / name) for name in names if (folder / name).exists()}
    write_whole(folder / CHECKPOINT, ending | {"changed": changed, "kept": kept}, durable=True)


def _padded(ending: dict[str, Any], stage: dict[str, Any]) -> list[int | None]:
    """A stage's exit codes. Those of an optional one that failed do not count."""
    return ending["codes"] if ending["clean"] else [None] * len(stage["steps"])


def _claim(job: str) -> bool:
    """Whether this batch job is to run the steps. Two jobs never do so in one folder."""
    if Path(WRITTEN_OFF).exists():
        return False
    start = {"job": job, "host": platform.node(), "started": time.time()}
    try:
        with Path(START).open("x") as file:
            json.dump(start | {"contents": _contents()}, file)
        return True
    except FileExistsError:
        first, ending = read_whole(Path(START)), read_whole(Path(ENDING))
    if not job or first.get("job") != job or ending.get("clean"):
        return False
    # The queue has started this job again. Nothing of its first start may pass for a result.
    before, now = first["contents"], _contents()
    if checkpoints(Path()) or any(now.get(name) != before[name] for name in before):
        did = "finished some stages" if checkpoints(Path()) else "changed the inputs"
        cause = f"job {job} was requeued, and its first start had {did}"
        write_whole(Path(ENDING), {"kind": "stopped", "cause": cause})
        return False
    Path(ENDING).unlink(missing_ok=True)
    for path in map(Path, sorted(now.keys() - before.keys(), reverse=True)):
        path.rmdir() if path.is_dir() and not path.is_symlink() else path.unlink()
    write_whole(Path(START), first | start)
    return True


def _size(name: str | Path) -> int:
    return Path(name).stat().st_size if Path(name).exists() else 0


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _flush_folder() -> None:
    """After a power cut, an ending must not stand beside an empty results file."""
    for path in Path().iterdir():
        if path.is_file() and not path.is_symlink():
            with suppress(OSError), path.open("r+b") as file:
                os.fsync(file.fileno())


def read_whole(path: Path) -> dict[str, Any]:
    """Empty if there is no such file."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def write_whole(path: Path, data: dict[str, Any], durable: bool = False) -> None:
    """Write JSON so that a reader finds all of it or no file."""
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("w") as file:
        json.dump(data, file)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    for _ in range(_REPLACE_TRIES * (sys.platform == "win32")):  # where a reader holds it up
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(_POLL / 5)
    partial.replace(path)


def main(job: str | None = None) -> None:
    """Without orders, emo died before it had recorded this process, and nobody would find it."""
    text = sys.stdin.read() if job is None else Path(ORDERS).read_text()
    if text and (job is None or _claim(job)):
        orders = json.loads(text)
        place = {"job": job, "queue": orders.get("queue", {}), "parent": orders.get("parent", 0)}
        ending = Supervisor(**orders["watch"], **place).run(orders["stages"])
        _flush_folder()
        # Another host may see the ending before it sees the files, or all of them.
        names = [*orders["outputs"]]
        for number, checkpoint in enumerate(checkpoints(Path())):
            folder = checkpoint_folder(Path(), number)
            names += [str(folder / name) for name in (CHECKPOINT, *checkpoint["kept"])]
        sizes = {name: _size(name) for name in names if Path(name).is_file()}
        write_whole(Path(ENDING), ending | {"sizes": sizes})


if __name__ == "__main__":
    main(*sys.argv[1:])
