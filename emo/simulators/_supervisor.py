"""Runs one attempt of a solver and records how it ended.

This script is a process of its own and uses the standard library only. It outlives a killed emo, so
the solver's time limit still holds and its exit code is there for the next run to find. It reads
its orders as JSON from standard input, and works in the current folder.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

STDOUT, STDERR = "stdout.txt", "stderr.txt"
RECORD, SOLVER, ENDING = ".emo-job.json", ".emo-solver.json", ".emo-ending.json"
HEARTBEAT = 5.0  # seconds between touches of the record, the sign of life for other hosts
_POLL = 0.1
_GRACE = 2.0  # seconds for the solver to tidy up, such as to return a licence


def supervise(command: list[str], timeout: float | None, stop: str) -> dict[str, Any]:
    """Run the command until it ends, its time is up, or the file `stop` appears."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    with Path(STDOUT).open("wb") as out, Path(STDERR).open("wb") as err:
        try:
            solver = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
        except (OSError, ValueError) as error:
            return {"kind": "unstartable", "error": getattr(error, "strerror", None) or str(error)}
    start = beat = time.monotonic()
    try:
        write_whole(Path(SOLVER), {"pid": solver.pid, "started": time.time()})
        while not signals and not Path(stop).exists():
            with suppress(subprocess.TimeoutExpired):
                if code := solver.wait(_POLL):
                    time.sleep(_POLL)  # a batch queue signals every process, in some order
                if code and (signals or Path(stop).exists()):
                    break
                return {"kind": "exit", "code": code}
            now = time.monotonic()
            if timeout is not None and now - start >= timeout:
                return {"kind": "time-out", "seconds": timeout}
            if now - beat >= HEARTBEAT:
                beat = now
                with suppress(OSError):
                    os.utime(RECORD)
        return {"kind": "stopped"}
    finally:
        _end_group(solver)


def _end_group(solver: subprocess.Popen[bytes]) -> None:
    """End the solver and whatever it has started."""
    if sys.platform == "win32":
        if solver.poll() is None:
            subprocess.run(["taskkill", "/T", "/F", "/PID", str(solver.pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(solver.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                solver.wait(_GRACE)
            os.killpg(solver.pid, signal.SIGKILL)
    solver.wait()


def _flush_folder() -> None:
    """After a power cut, an ending must not stand beside an empty results file."""
    for path in Path().iterdir():
        if path.is_file() and not path.is_symlink():
            with suppress(OSError), path.open("r+b") as file:
                os.fsync(file.fileno())


def write_whole(path: Path, data: dict[str, Any]) -> None:
    """Write JSON so that a reader finds all of it or no file."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(json.dumps(data))
    partial.replace(path)


if __name__ == "__main__":
    # No orders: emo died before it had recorded this process, so nobody would find the solver.
    if orders := sys.stdin.read():
        ending = supervise(**json.loads(orders))
        _flush_folder()
        write_whole(Path(ENDING), ending)
