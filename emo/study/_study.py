"""The study: ask for points, tell their results, and read the front."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from emo._checks import as_count, as_function, shown
from emo.errors import InputError
from emo.strategy._settings import EMO
from emo.study._analysis import Analysis
from emo.study._insight import Prediction
from emo.study._ledger import Ledger
from emo.study._outputs import failure
from emo.study._rows import trial_table
from emo.study._run import Run, only_run
from emo.study._stopping import Limits
from emo.study._store import Store
from emo.study._summary import as_html
from emo.study._trial import Outcome, Record, Trial
from emo.study._workers import Crew

if TYPE_CHECKING:
    import pandas as pd


class Study:
    """A search for the Pareto front, and the record of its trials.

    Parameters
    ----------
    variables : dict or list
        For each name a pair ``(low, high)``, or a `Real`, `Integer`, `Choice` or `Fixed`. The
        variables of a list are called x1, x2, ...
    objectives : dict or int
        "min" or "max" for each name. A count stands for f1, f2, ..., all minimised.
    constraints : list of str, optional
        Inequalities such as ``"stress <= 250e6"``. One that names only variables holds for every
        point proposed. One that names an output is modelled.
    reference : dict or sequence, optional
        The worst value of each objective that is still of interest.
    strategy : EMO, optional
    path : str or path, optional
        The file that keeps the trials. An existing study is resumed, and keeps its constraints,
        reference, strategy and seed where these are not given.
    seed : int, default 0

    Examples
    --------
    >>> study = Study({"x": (0, 2)}, {"near": "min", "far": "min"})
    >>> for _ in range(10):
    ...     trial = study.ask()
    ...     x = trial.params["x"]
    ...     trial = study.tell(trial, {"near": x**2, "far": (x - 1) ** 2})
    >>> all(trial.params["x"] < 1.1 for trial in study.front())
    True
    """

    def __init__(
        self,
        variables: Mapping[str, Any] | Iterable[Any],
        objectives: Mapping[str, str] | Sequence[str] | int,
        constraints: Iterable[str] | None = None,
        reference: Any = None,
        strategy: EMO | None = None,
        path: str | os.PathLike[str] | None = None,
        seed: int | None = None,
    ) -> None:
        self._attach(Store(None if path is None else as_path(path)))
        self._ledger.define(
            variables,
            objectives,
            constraints=constraints,
            reference=reference,
            strategy=strategy,
            seed=seed,
        )

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Study":
        """The study in an existing file, with the settings that it stores."""
        study = cls._on(Store(as_path(path)))
        study._ledger.refresh()
        if study._ledger.uid is None:
            raise InputError(f"{path} holds no study yet. Create it with emo.Study(...).")
        return study

    @overload
    def ask(self, n: None = None) -> Trial: ...

    @overload
    def ask(self, n: int) -> list[Trial]: ...

    def ask(self, n: int | None = None) -> Trial | list[Trial]:
        """The next point to evaluate, or a list of `n`, chosen with all pending ones in mind.

        A finite space gives fewer than `n` when it has no more, and then raises `Exhausted`.
        """
        records = self._analysis.navigator.propose(1 if n is None else as_count("n", n), "ask")
        trials = self._analysis.trials(records)
        return trials[0] if n is None else trials

    def tell(self, trial: Trial | int, values: Any, *, replace: bool = False) -> Trial:
        """Store the result of a trial, and return the trial as it is now.

        `values` is a dict, which may hold extra outputs, or a sequence of the objectives and then
        the other constrained outputs. NaN or infinity fails the trial. Telling the same values
        again is harmless, and other values need `replace`.
        """
        with self._ledger.session(write=True):
            outcome = self._ledger.definition.outputs.outcome(values)
            return self._trial(self._ledger.settle(trial, outcome, replace))

    def fail(self, trial: Trial | int, reason: object = "", *, replace: bool = False) -> Trial:
        """Store that a trial gave no result. The search learns to keep away from such points."""
        return self._trial(self._ledger.settle(trial, failure(reason), replace))

    def add(self, params: Any, values: Any) -> Trial:
        """Store a result that was obtained elsewhere."""
        with self._ledger.session(write=True):
            space, outputs = self._ledger.definition.space, self._ledger.definition.outputs
            return self._trial(
                self._ledger.add(space.check(params), "add", outputs.outcome(values))
            )

    def withdraw(self, trial: Trial | int) -> None:
        """Give up a pending trial, or take back a wrong result. The search forgets the point."""
        with self._ledger.session(write=True):
            outcome = self._ledger.find(trial).outcome._replace(state="withdrawn")
            self._ledger.settle(trial, outcome, replace=True)

    def run(
        self,
        simulate: Callable[[dict[str, Any]], Any],
        budget: int | None = None,
        workers: int | None = None,
        *,
        executor: Any = None,
        retries: int = 0,
        timeout: float | str | None = None,
        time_limit: float | str | None = None,
        plateau: int | None = None,
        tolerance: float = 1e-4,
        progress: bool = False,
        callback: Callable[[Trial], object] | None = None,
    ) -> str:
        """Evaluate ``simulate(params) -> values`` until a limit is reached.

        Parameters
        ----------
        simulate : callable or Program
            An exception that it raises fails the trial.
        budget : int
            The study's total of finished trials, failed ones included. So a rerun resumes.
        workers : int, optional
            How many trials run at once: by default 1, or as many as the executor takes. Without
            an executor, more than one means separate processes.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
        retries : int
            How often a failed trial is tried again.
        timeout : seconds or text such as "2h", optional
            A trial that takes longer is ended, and fails.
        time_limit : seconds or text such as "2h", optional
            After this no trial starts. Running ones are awaited.
        plateau, tolerance : int and float, optional
            Stop when the last `plateau` trials raised the hypervolume by no more than the share
            `tolerance`.
        progress : bool
            Show a bar on standard error.
        callback : callable, optional
            Called with each trial once it is finished and stored.

        Returns
        -------
        Why the run ended: "budget", "time", "plateau" or "exhausted". See `stop_reason`.

        Raises
        ------
        SimulatorError
            When the first six trials all fail, or the executor stops working.
        """
        watchers = [] if callback is None else [as_function("callback", callback)]
        if budget is None and time_limit is None:
            raise InputError("Say when to stop: give a budget or a time_limit.")
        limits = Limits(budget, time_limit, plateau, tolerance)
        crew = Crew.of(as_function("simulate", simulate), workers, executor, retries, timeout)
        with only_run(self.path), ExitStack() as stack:
            self._ledger.refresh()
            if progress:
                from emo.study._progress import show_progress

                update = stack.enter_context(show_progress(self._analysis, limits))
                watchers.append(lambda _: update())
            return Run(self._analysis, crew, limits, watchers, self._unsaved).go()

    @property
    def trials(self) -> list[Trial]:
        """All trials that are not withdrawn, by id."""
        with self._ledger.session():
            return self._analysis.trials(self._ledger.having("pending", "done", "failed"))

    @property
    def stop_reason(self) -> str | None:
        """What ended the last run: a result of `run`, "failures" or "interrupted".

        None before the first run, during one, and after one that was killed.
        """
        with self._ledger.session() as transaction:
            return transaction.get("stop_reason")

    @property
    def path(self) -> Path | None:
        """The study's file, or None when it lives in memory."""
        return self._ledger.store.path

    def front(self) -> list[Trial]:
        """The feasible trials that no other dominates, the best in the first objective first."""
        with self._ledger.session():
            return self._analysis.trials(self._analysis.front())

    def best(self, weights: Any = None) -> Trial:
        """The trial of the front that `emo.pareto.best` chooses.

        Weights come in the objectives' order or by name, and are equal by default.
        """
        with self._ledger.session():
            return self._trial(self._analysis.best(weights))

    def hypervolume(self, reference: Any = None) -> float:
        """The volume between the front and a reference point, by default the study's.

        An objective without a reference takes its worst feasible value plus a tenth of its range.
        That moves as results come in, so give a reference to compare studies.
        """
        with self._ledger.session():
            return self._analysis.hypervolume(reference)

    def predict(self, points: Any) -> Prediction:
        """The models' ``(mean, std)`` at points given as dicts, rows or a data frame.

        Both have a row for each point, and a column for each objective and then each other
        constrained output.
        """
        with self._ledger.session():
            return self._analysis.predict(points)

    def to_frame(self) -> "pd.DataFrame":
        """The trials as a table: id, variables, outputs, state, feasible and reason."""
        import pandas as pd

        trials = self.trials
        headings, rows = trial_table(self._ledger.definition, trials)
        return pd.DataFrame(rows, columns=headings)

    def __repr__(self) -> str:
        with self._ledger.session():
            counts = [f"{len(self._ledger.having(s))} {s}" for s in ("done", "failed", "pending")]
        objectives = self._ledger.definition.outputs.objectives
        return f"<Study of {', '.join(objectives)}: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        with self._ledger.session():
            return as_html(self._analysis)

    @classmethod
    def _on(cls, store: Store) -> "Study":
        study = cls.__new__(cls)
        study._attach(store)
        return study

    def _attach(self, store: Store) -> None:
        self._ledger = Ledger(store)
        self._analysis = Analysis(self._ledger)
        self._unsaved: dict[int, Outcome] = {}

    def _trial(self, record: Record) -> Trial:
        return self._analysis.trials([record])[0]


def as_path(path: object) -> Path:
    """The user's path, made absolute."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"path must name a file, such as 'bracket.emo'; got {shown(path)}.")
    return Path(path).expanduser().absolute()  # the simulator may change the working folder
