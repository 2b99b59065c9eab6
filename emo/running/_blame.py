"""Whose fault it was that a job gave no answer, and when that job starts again.

A job that the machinery has lost is repeated, and its trial stays pending. If that goes on, the run
stops. A point takes the blame only if worker after worker dies under it, and not under others.
"""

import time
import warnings
from collections import Counter, deque

from emo._jobs import Answer, Died, Job, Missing, Stopped, failed
from emo.errors import SimulatorError

PAUSE = 0.5  # seconds before a repeat, in which a signal to every process reaches the run too
MOST_SUSPECTS = 6  # so many in a row speak against the workers, and no longer against the points


class LostJobs:
    """The lost jobs of a run.

    Workers that are not `local` may be broken, or die of a neighbour's job. There a job under which
    they keep dying is a suspect: its last start waits until another job has been answered, and
    until no other suspect runs. If no answer can come, suspects are tried alone, to get one.
    """

    def __init__(self, local: bool, has_results: bool) -> None:
        self._local, self._has_results = local, has_results
        self._counts: Counter[tuple[int, int, type]] = Counter()  # by trial, retry and kind of loss
        self._repeats: deque[Job] = deque()
        self._due = 0.0
        self._has_answers = False  # in this run
        self._suspects: deque[tuple[Job, Stopped]] = deque()
        self._ready = 0  # how many of the suspects have seen an answer since
        self._at_work: int | None = None  # the trial of the suspect that runs
        self._tried_alone: set[int] = set()
        self._is_alone = False

    def __len__(self) -> int:
        return len(self._repeats) + len(self._suspects)

    @property
    def has_repeats(self) -> bool:
        """Whether a job is about to start again."""
        return bool(self._repeats)

    @property
    def comes_first(self) -> bool:
        """Whether new trials must wait."""
        waiting = len(self._suspects) - self._ready
        return self.has_repeats or self._is_alone or waiting >= MOST_SUSPECTS

    def answered(self, job: Job, done: bool) -> None:
        """Note that a worker has seen this job through."""
        self._ended(job)
        self._has_results, self._has_answers = self._has_results or done, True
        self._ready = len(self._suspects)
        self._tried_alone.clear()

    def lost(self, job: Job, loss: Stopped) -> Answer | None:
        """The failure if the point is to blame; None if the job is to start again.

        Raises SimulatorError if repeating it has not helped.
        """
        if self._ended(job) and isinstance(loss, Died):
            self._suspects.append((job, loss))
            return None
        if isinstance(loss, Missing) and loss.answer and self._local and not self._has_results:
            return loss.answer  # a command that has never worked is simply wrong
        key = job.trial, job.retry, type(loss)
        self._counts[key] = max(self._counts[key] + 1, loss.times)
        left = -self._counts[key] % loss.starts  # a run after one that gave up has as many again
        if not left:
            if isinstance(loss, Died) and (self._local or self._has_results):
                return loss.answer or failed(f"crash: {loss}")
            raise _given_up(f"Trial {job.trial} was lost {loss.starts} times", loss)
        if isinstance(loss, Died) and left == 1 and not self._local:
            self._suspects.append((job, loss))
        else:
            self._repeats.append(job)
            self._due = time.monotonic() + PAUSE
        cause = str(loss).partition("\n")[0]
        warnings.warn(f"Trial {job.trial} was lost, and will start again: {cause}", stacklevel=1)
        return None

    def next_job(self) -> Job | None:
        """One whose turn has come."""
        if self._repeats and time.monotonic() >= self._due:
            return self._repeats.popleft()
        if self._ready and self._at_work is None:
            job, _ = self._suspects.popleft()
            self._ready, self._at_work = self._ready - 1, job.trial
            return job
        return None

    def stop_waiting(self) -> None:
        """Nothing else runs or can start, so no further answer will vouch for the workers."""
        if self._repeats or self._ready or not self._suspects:
            return
        first, loss = self._suspects[0]
        if self._has_results and len(self._suspects) < (MOST_SUSPECTS if self._has_answers else 2):
            self._ready = len(self._suspects)
        elif first.trial not in self._tried_alone and len(self._tried_alone) < MOST_SUSPECTS:
            self._tried_alone.add(first.trial)
            self._ready, self._is_alone = 1, True
        else:
            raise _given_up("The workers die under every trial", loss)

    def _ended(self, job: Job) -> bool:
        """Says whether it was a suspect that was tried alone."""
        if self._at_work != job.trial:
            return False
        was_alone, self._at_work, self._is_alone = self._is_alone, None, False
        return was_alone


def _given_up(what: str, loss: Stopped) -> SimulatorError:
    return SimulatorError(
        f"{what}, so the run stopped. No point is blamed, and the next run takes up the pending "
        f"trials. Mend the cause first:\n\n{loss}"
    )
