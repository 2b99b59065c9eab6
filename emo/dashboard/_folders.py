"""The files of a trial's folders, and nothing beyond them."""

import os
import re
import stat
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from emo.errors import InputError
from emo.simulators import LOGS

PICTURES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",
}
_LOG = re.compile(
    r"\.(log|out|err|sta|msg|trn|cvg)$|^log([._-](?!(.*\.)?(png|jpe?g|gif|webp|svg|gz|zip|pdf)$)|$)",
    re.IGNORECASE,
)
_MOST_ENTRIES = 3_000  # of a folder, among which logs are sought
_OWN = ".emo-"  # starts the names of emo's records, which may hold environment variables
_TAIL_BYTES, _LONGEST_LINE = 2**15, 500
_CONTROL = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f]")


def opened(folder: Path, name: str) -> BinaryIO:
    """A plain file inside the folder. No link is followed, not even one that is made meanwhile."""
    parts = name.split("/")
    refusal = InputError("That is no plain file of this trial's folder. Links are not followed.")
    if any(part in ("", ".", "..") or part.startswith(_OWN) or "\0" in part for part in parts):
        raise refusal
    try:
        descriptor = _descriptor(folder, parts)
    except (OSError, ValueError):
        raise refusal from None
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:  # a hard link may lead anywhere
        os.close(descriptor)
        raise refusal
    return os.fdopen(descriptor, "rb")


def contents(folder: Path) -> Iterator[tuple[str, int | None]]:
    """Each file's name and size, the upper folders first. What is not served has no size."""
    for top, folders, files in () if folder.is_symlink() else os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith(_OWN))
        links = [name for name in folders if Path(top, name).is_symlink()]
        names = (name for name in sorted(files + links) if not name.startswith(_OWN))
        for path in (Path(top, name) for name in names):
            with suppress(OSError):  # a solver deletes its scratch files
                status = path.lstat()
                is_plain = stat.S_ISREG(status.st_mode) and status.st_nlink == 1
                yield path.relative_to(folder).as_posix(), status.st_size if is_plain else None


def logs(folder: Path) -> list[str]:
    """The names of those that hold anything, the one that was written last first."""
    found = []
    for name, entry in islice(_entries(folder), _MOST_ENTRIES):
        if entry.name in LOGS or _LOG.search(entry.name):
            with suppress(OSError):
                status = entry.stat(follow_symlinks=False)
                if stat.S_ISREG(status.st_mode) and status.st_size > 0:
                    found.append((-status.st_mtime, name))
    return [name for _, name in sorted(found)]


def _entries(folder: Path) -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Level by level, since a solver may write thousands of folders of results."""
    waiting = deque([] if folder.is_symlink() else [""])
    while waiting:
        inner = waiting.popleft()
        with suppress(OSError), os.scandir(folder / inner) as entries:
            for entry in (entry for entry in entries if not entry.name.startswith(_OWN)):
                yield inner + entry.name, entry
                if entry.is_dir(follow_symlinks=False):
                    waiting.append(f"{inner}{entry.name}/")


def tail(folder: Path, name: str, count: int) -> str:
    """The last lines of a file of any size; empty if it cannot be read."""
    try:
        with opened(folder, name) as file:
            start = file.seek(max(os.fstat(file.fileno()).st_size - _TAIL_BYTES, 0))
            text = _CONTROL.sub("", file.read(_TAIL_BYTES).decode(errors="replace"))
    except (InputError, OSError):
        return ""
    lines = text.rstrip().splitlines()
    whole = lines[1:] if start > 0 and len(lines) > 1 else lines
    return "\n".join(line[:_LONGEST_LINE] for line in whole[-count:])


def _descriptor(folder: Path, parts: list[str]) -> int:
    if os.open not in os.supports_dir_fd:  # Windows
        path = folder.parent.resolve().joinpath(folder.name, *parts)
        if path.resolve() != path or any(set(part) & set("\\:") for part in parts):
            raise OSError
        return os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    descriptor = os.open(folder.parent, os.O_RDONLY)
    for part in (folder.name, *parts):
        try:  # without waiting for the writer of a named pipe
            inner = os.open(part, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=descriptor)
        finally:
            os.close(descriptor)
        descriptor = inner
    return descriptor
