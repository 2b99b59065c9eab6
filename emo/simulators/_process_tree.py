"""A solver with all that it starts, as one thing that can be ended, on POSIX and on Windows.

The supervisor uses this, so it too has only the standard library of Python 3.9.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_POLL = 0.05  # seconds
_LAUNCHER_PATIENCE = 5.0  # seconds
# Waits for the end of its input, which comes when the supervisor dies.
_GUARD = 'read group && { read _; kill -s KILL -- "-$group"; }'


class ProcessGroup:
    """A session of its own, which the signals for emo or the supervisor do not reach.

    Some queues kill only a job's first process group. So in a batch job a guard passes that on.
    """

    def __init__(self, command: list[str], is_batch: bool, **options: Any) -> None:
        self._guard = None
        if is_batch:
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD], stdin=subprocess.PIPE, bufsize=0, start_new_session=True
            )
        self.leader = subprocess.Popen(command, start_new_session=True, **options)
        if self._guard and self._guard.stdin:
            with suppress(BrokenPipeError):  # the queue has signalled every process
                self._guard.stdin.write(b"%d\n" % self.leader.pid)

    def end(
        self, grace: float, meanwhile: Callable[[], None], launcher: str, relay: Sequence[str]
    ) -> None:
        """SIGTERM, and SIGKILL for what is left after the grace.

        A `launcher` would answer SIGTERM by killing its tasks, so the command `relay` signals them.
        """
        group = self.leader.pid
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, 0)
            members = self._members() if launcher else {}
            if launcher in members.values() and output_of(relay, _LAUNCHER_PATIENCE) is not None:
                for pid in (pid for pid, name in members.items() if name != launcher):
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGTERM)
                _wait(self._is_empty, grace, meanwhile)
                grace = _LAUNCHER_PATIENCE
            os.killpg(group, signal.SIGTERM)
            _wait(self._is_empty, grace, meanwhile)
            os.killpg(group, signal.SIGKILL)
        self.leader.wait()
        if self._guard is not None:
            self._guard.kill()
            self._guard.communicate()

    def _is_empty(self) -> bool:
        """Zombies do not count, since in a container nobody may be there to reap them."""
        if self.leader.poll() is None:
            return False
        os.killpg(self.leader.pid, 0)  # raises once the group has gone
        return bool(process_status("self")) and not self._members()

    def _members(self) -> dict[int, str]:
        """The names of the living, by their ids. None are found but on Linux."""
        found = {}
        for path in Path("/proc").glob("[0-9]*"):
            fields = process_status(path.name)
            if fields[2:3] == [str(self.leader.pid)] and fields[0] != "Z":
                with suppress(OSError):
                    found[int(path.name)] = os.fsdecode((path / "comm").read_bytes()).strip()
        return found


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE
    _SUSPENDED, _SYNCHRONIZE, _KILL_ON_CLOSE = 0x4, 0x100000, 0x2000
    _ACCOUNTING, _EXTENDED_LIMITS = 1, 9  # kinds of information on a job object
    _LIMITS_WORDS = 36 if sys.maxsize > 2**32 else 28  # of 32 bits
    _FLAGS_AT, _ACCOUNTING_WORDS, _ACTIVE_AT = 4, 12, 10
    _KILL_PATIENCE = 10.0  # seconds

    class JobObject:
        """Holds every descendant, even one whose parent has gone, and dies with the supervisor."""

        def __init__(self, command: list[str], is_batch: bool, **options: Any) -> None:
            self._handle = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
            limits = (wintypes.DWORD * _LIMITS_WORDS)()
            limits[_FLAGS_AT] = _KILL_ON_CLOSE
            size = ctypes.sizeof(limits)
            _checked(_kernel.SetInformationJobObject(self._handle, _EXTENDED_LIMITS, limits, size))
            words = batch_file_line(command) if is_batch_file(command[0]) else command
            _kernel.SetConsoleCtrlHandler(None, False)  # or it may inherit that Ctrl-C is ignored
            # It is held until it is in the job object, so that no child of it escapes.
            self.leader = subprocess.Popen(words, creationflags=_SUSPENDED, **options)
            process = wintypes.HANDLE(self.leader._handle)
            if not _kernel.AssignProcessToJobObject(self._handle, process):
                self.leader.kill()
                raise ctypes.WinError(ctypes.get_last_error())
            ctypes.WinDLL("ntdll").NtResumeProcess(process)

        def end(
            self, grace: float, meanwhile: Callable[[], None], launcher: str, relay: Sequence[str]
        ) -> None:
            """Ctrl-C in the supervisor's own console, and a kill after the grace."""
            if not self._is_empty():
                _kernel.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
                _wait(self._is_empty, grace, meanwhile)
                _kernel.TerminateJobObject(self._handle, 1)
                _wait(self._is_empty, _KILL_PATIENCE, meanwhile)  # until their files are free
            _kernel.CloseHandle(self._handle)
            self.leader.wait()

        def _is_empty(self) -> bool:
            counts = (wintypes.DWORD * _ACCOUNTING_WORDS)()
            size = ctypes.sizeof(counts)
            _kernel.QueryInformationJobObject(self._handle, _ACCOUNTING, counts, size, None)
            return self.leader.poll() is not None and counts[_ACTIVE_AT] == 0

    def _checked(result: int | None) -> int:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    def parent_watch(pid: int) -> Callable[[], bool]:
        """Tells whether that process, which has started this one, has ended."""
        parent = wintypes.HANDLE(_kernel.OpenProcess(_SYNCHRONIZE, False, pid))
        return lambda: not parent or _kernel.WaitForSingleObject(parent, 0) == 0

    ProcessTree = JobObject
else:

    def parent_watch(pid: int) -> Callable[[], bool]:
        """Tells whether that process, which has started this one, has ended."""
        parent = os.getppid()  # another, if the interpreter is started through a wrapper
        return lambda: os.getppid() != parent

    ProcessTree = ProcessGroup


def is_batch_file(program: str) -> bool:
    """Windows runs these through cmd.exe, and ignores dots and spaces at the end of a name."""
    return program.rstrip(". ").lower().endswith((".bat", ".cmd"))


def batch_file_line(command: list[str]) -> str:
    """A line for cmd.exe in which the words stay text. It has no sure escape for a few signs."""
    words = [os.path.normpath(command[0]), *command[1:]]
    for word in words:
        if sign := re.search(r'["%\r\n]', word):
            raise ValueError(
                f"cmd.exe would act on the {sign[0]!r} in {word!r}, so let the batch file read "
                "that from a file"
            )
    quoted = (w if re.fullmatch(r"[\w.:+\\/-]+", w, re.ASCII) else f'"{w}"' for w in words)
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /v:off /s /c "{" ".join(quoted)}"'


def output_of(command: Sequence[str], patience: float) -> str | None:
    """None if it fails."""
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=patience, check=True
        )
        return done.stdout.decode(errors="replace")
    return None


def process_status(pid: int | str) -> list[str]:
    """The fields of /proc/PID/stat from the state on, or none."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return []


def _wait(is_over: Callable[[], bool], seconds: float, meanwhile: Callable[[], None]) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not is_over():
        meanwhile()
        time.sleep(_POLL)
