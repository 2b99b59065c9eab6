"""What one solver did on one problem with one seed, kept so that nothing is evaluated twice.

The file has a line of JSON for each evaluation, and one for each run that has ended. A solver gives
the same points again for the same seed, so an interrupted run resumes by replaying the evaluations.
"""

import hashlib
import json
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats
from emo._version import __version__
from emo.errors import StorageError


class Trace(NamedTuple):
    """A run, evaluation by evaluation."""

    values: Floats  # (n, m) minimised; NaN where a point failed or is infeasible
    seconds: Floats  # (n,) spent thinking until each


class Journal:
    """Without a folder it keeps nothing. `identity` is JSON data for all that decides the runs."""

    def __init__(self, folder: Path | None, title: str, identity: Any) -> None:
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:12]
        slug = re.sub("[^a-z0-9]+", "-", title.lower())[:60].strip("-")
        self._path = None if folder is None else folder / f"{slug}-{digest}.jsonl"
        self._known: dict[str, list[dict[str, Any]]] | None = None

    def ended(self, budget: int) -> Trace | None:
        """The run with this budget, if this version of emo has finished it."""
        for entry in self._entries():
            if entry.get("run") == [budget, __version__]:
                return Trace(np.array(entry["values"], dtype=float), np.array(entry["seconds"]))
        return None

    def recall(self, params: dict[str, Any]) -> dict[str, Any] | None:
        """The values kept for this point. Each is given once, so that noise stays noise."""
        if self._known is None:
            self._known = defaultdict(list)
            for entry in self._entries():
                if "params" in entry:
                    self._known[json.dumps(entry["params"])].append(entry["values"])
        kept = self._known.get(json.dumps(params))
        return kept.pop(0) if kept else None

    def note(self, params: dict[str, Any], values: dict[str, Any], costly: bool) -> None:
        """Keep an evaluation. A costly one is forced onto the disk."""
        self._append({"params": params, "values": values}, costly)

    def end(self, budget: int, trace: Trace) -> None:
        """Keep a finished run."""
        arrays = {name: array.tolist() for name, array in trace._asdict().items()}
        self._append({"run": [budget, __version__], **arrays}, True)

    def _entries(self) -> list[dict[str, Any]]:
        if self._path is None:
            return []
        try:
            lines = self._path.read_bytes().splitlines()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise self._unusable(error) from None
        return [entry for line in lines if isinstance(entry := _parsed(line), dict)]

    def _append(self, entry: dict[str, Any], synced: bool) -> None:
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab", buffering=0) as file:
                file.write(b"\n" + json.dumps(entry).encode())  # also ends a line that was cut off
                if synced:
                    os.fsync(file.fileno())
        except OSError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: OSError) -> StorageError:
        return StorageError(f"Cannot use {self._path} ({error.strerror}). Give another folder.")


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None
