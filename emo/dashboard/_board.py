"""The page's sections as they are now. They are made only while a page asks for them.

The dashboard shares its machine with the run. So each kind of work rests for a multiple of the time
that it took, and the models are fitted in a process of their own at the lowest priority.
"""

import hashlib
import json
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, NamedTuple

from emo.dashboard import _live
from emo.dashboard._source import Result, StudySource
from emo.errors import EmoError
from emo.report import ORDER, Context, Section, of_models, of_results
from emo.study import Activity, Snapshot, Study

_RESULTS_REST, _MODELS_REST = 2.0, 4.0  # times the work
_TIMELINE_AGE = 15.0  # seconds, after which the bars of running trials are drawn anew
_IDLE_SECONDS = 120  # after which the models' process ends, also when the dashboard was killed


class EncodedSection(NamedTuple):
    """A section as JSON, with a digest by which a page says that it has it."""

    anchor: str
    digest: str
    text: str


class _SectionCache:
    """Sections that are made together, what they were made of, and when the next may be."""

    def __init__(self) -> None:
        self.sections: list[EncodedSection] = []
        self.of: Snapshot | None = None
        self.due = 0.0


class Board:
    """`query` carries the token in the page's links."""

    def __init__(self, source: StudySource, query: str) -> None:
        self.source, self._query, self._lock = source, query, threading.RLock()
        self._results = _SectionCache()
        self._models = _SectionCache()
        self._timeline = _SectionCache()
        self._now: list[EncodedSection] = []
        self._question = ""  # a digest
        self._context: Context | None = None  # of the results' sections
        self._running: list[tuple[int, str | None, Any]] = []  # as the timeline has them
        self._modeller: Any = None
        self._job: tuple[Future[Any], Snapshot] | None = None
        self._fault = ""  # of the models

    def look(self) -> tuple[Snapshot, Activity]:
        """The study and its run now."""
        with self._lock:
            activity = Activity(self.source.store)
            return self.source.snapshot(activity.is_running), activity

    def news(self, known: Collection[str]) -> str:
        """As JSON: every section's anchor, and the sections whose digests are not known."""
        with self._lock:
            alert = ""
            try:
                self._refresh(has_first_view=any(known))
            except EmoError as error:  # as while the study file is being edited
                alert = f"This page is out of date. {error}"
            parts = self._results, self._models, self._timeline
            sections = [*self._now, *(section for part in parts for section in part.sections)]
            order = sorted((section.anchor for section in sections), key=ORDER.index)
            is_current = self._results.of is self._models.of
            head = {
                "order": order,
                "alert": alert,
                "question": self._question,
                "isCurrent": is_current,
            }
        fresh = ",".join(section.text for section in sections if section.digest not in known)
        return f'{json.dumps(head)[:-1]}, "sections": [{fresh}]}}'

    def change(self, work: Callable[[Study], Result]) -> Result:
        """Make a change of the user's, and show it without a rest."""
        with self._lock:
            result, self._results.due = self.source.change(work), 0.0
        return result

    def close(self) -> None:
        """End the models' process."""
        if self._modeller is not None:
            self._modeller.shutdown(wait=True, kill_workers=True)

    def _refresh(self, has_first_view: bool) -> None:
        snapshot, activity = self.look()
        results = self._results
        context = Context(self.source.file.name, _live.budget(activity, self.source), self._query)
        has_changed = snapshot is not results.of or context != self._context
        if results.of is None or (has_changed and time.monotonic() >= results.due):
            start = time.monotonic()
            sections = [*of_results(snapshot, context), _live.queue(snapshot)]
            rest = _RESULTS_REST * (time.monotonic() - start) if results.of else 0.0
            results.sections, results.due = _encoded(sections), time.monotonic() + rest
            if results.of is None or _question_key(results.of) != _question_key(snapshot):
                self._question = _digest(json.dumps(_question_key(snapshot)[0]))
                self._models = _SectionCache()
            results.of, self._context, self._timeline.due = snapshot, context, 0.0
        pending = activity.pending(snapshot)
        running = [(p.record.id, p.job, p.folder) for p in pending if p.stage == "running"]
        if time.monotonic() >= self._timeline.due or running != self._running:
            self._running = running
            self._timeline.sections = _encoded(filter(None, [_live.workers(snapshot, pending)]))
            self._timeline.due = time.monotonic() + _TIMELINE_AGE
        if has_first_view:  # which the models would only delay
            self._tend_models(results.of, context)
        notice = self._fault or _live.models_notice(snapshot, self._models.of)
        now = _live.now(snapshot, activity, self.source, pending, notice, self._query)
        self._now = _encoded([now])

    def _tend_models(self, snapshot: Snapshot, context: Context) -> None:
        models = self._models
        if self._job is not None and self._job[0].done():
            (future, made_of), self._job = self._job, None
            try:
                (sections, seconds), self._fault = future.result(), ""
            except Exception as error:  # the results are still worth watching
                sections, seconds, self._fault = [], 10.0, f"The models cannot be shown: {error}"
                self._modeller = None if isinstance(error, BrokenExecutor) else self._modeller
            if _question_key(made_of) == _question_key(snapshot):
                models.sections, models.of = sections, made_of
                models.due = time.monotonic() + _MODELS_REST * seconds
        if not snapshot.done:
            models.sections, models.of = [], snapshot
        elif self._job is None and models.of is not snapshot and time.monotonic() >= models.due:
            import loky

            self._modeller = self._modeller or loky.ProcessPoolExecutor(
                max_workers=1, timeout=_IDLE_SECONDS, initializer=_lower_priority
            )
            self._job = self._modeller.submit(_model_sections, snapshot, context), snapshot


def _lower_priority() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the dashboard to act on
    warnings.simplefilter("ignore")  # the sections say the same
    if hasattr(os, "nice"):
        os.nice(19)


def _model_sections(snapshot: Snapshot, context: Context) -> tuple[list[EncodedSection], float]:
    """With the processor's time for them, less that for loading and compiling the first models."""
    if snapshot.models.fewest > 0:
        snapshot.predict(snapshot.question.space.central())
    start = time.process_time()
    return _encoded(of_models(snapshot, context)), time.process_time() - start


def _question_key(snapshot: Snapshot) -> tuple[Any, Any]:
    return snapshot.question.describe(), snapshot.baseline


def _encoded(sections: Iterable[Section]) -> list[EncodedSection]:
    found = []
    for section in sections:
        text = json.dumps(section._asdict(), allow_nan=False, separators=(",", ":"))
        digest = _digest(text)
        found.append(EncodedSection(section.anchor, digest, f'{text[:-1]},"digest":"{digest}"}}'))
    return found


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
