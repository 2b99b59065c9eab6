"""The study: ask for points, tell their results, and read the front."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, overload

from emo._checks import about, as_count, as_flag, as_function, is_number, listed, near, shown
from emo._jobs import Resumable
from emo.errors import InputError
from emo.export import Surrogate
from emo.question import (
    FINISHED,
    PENDING,
    Curve,
    Data,
    Outcome,
    Output,
    Record,
    Risk,
    Target,
    as_outcome,
    failure,
    shadow_notice,
    with_stage,
    without_formulas,
)
from emo.running import Workers, exits_as_interruptions, only_run
from emo.strategy import Strategy, emo_of
from emo.study._dispatch import Run, reread
from emo.study._ledger import Ledger
from emo.study._limits import Limits
from emo.study._merging import merge
from emo.study._points import as_baseline, as_variable_names
from emo.study._provenance import formula_digests, outdated
from emo.study._rows import as_html, trial_table
from emo.study._stages import finish, stop
from emo.study._store import Store
from emo.study._trial import Trial, as_trials, find

if TYPE_CHECKING:
    import pandas as pd

    from emo.models import Calibration, Prediction, Scatter

_SET_ASIDE = "earlier results"  # the name of their free level


class Study:
    """The trials of one problem, with its variables, objectives and constraints.

    Parameters
    ----------
    variables : dict or list
        For each name a pair ``(low, high)``, or a `Real`, `Integer`, `Choice`, `Catalogue`,
        `Fidelity`, `Random` or `Fixed`. The variables of a list are called x1, x2, ...
    objectives : dict or int
        "min", "max", a `Target` or a `Risk` for each name, which is that of an output, a variable
        or a formula. A count stands for f1, f2, ..., all minimised. With "learn" for each, the
        study seeks accurate models in place of a front.
    constraints : list of str, optional
        Conditions such as ``"stress <= 250e6"`` or ``"a + b + c == 1"``. One that names only
        variables holds for every point proposed. One that names an output is modelled.
    reference : dict or sequence, optional
        The worst value of each objective that is still of interest.
    strategy : EMO, SpaceFilling, GA or your own Strategy, optional
        What chooses the points. By default it is `EMO()`.
    path : str or path, optional
        The file that keeps the trials. An existing study is resumed, and keeps what is not given
        again. Its question may change wherever its trials can answer the new one.
    seed : int, optional
        The same seed and the same results give the same points. A new study takes 0.
    formulas : dict, optional
        Text such as ``"lift / drag"`` by name. It may name variables, outputs and earlier formulas.
        A cheap Python function of the params will do too. Only its values are stored.
    outputs : dict, optional
        An `Output` by name, with the unit and label of an output or a formula, and an output's
        cases. A `Curve` declares an output that is a curve.
    so_far : dict, optional
        For a variable that is new to a stored study, the value that it had in the earlier trials.
    renamed : dict, optional
        For a name in a stored study, the one that it has now.
    data : dict, optional
        Measurements as `Data` by name, for ``misfit(curve, name)`` or as a limit on a curve.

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
        objectives: Mapping[str, str | Target | Risk] | Sequence[str] | int,
        constraints: Iterable[str] | None = None,
        reference: Any = None,
        strategy: Strategy | None = None,
        path: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        *,
        formulas: Mapping[str, str | float | Callable[[dict[str, Any]], Any]] | None = None,
        outputs: Mapping[str, Output | Curve] | None = None,
        so_far: Mapping[str, Any] | None = None,
        renamed: Mapping[str, str] | None = None,
        data: Mapping[str, Data] | None = None,
    ) -> None:
        ledger = Ledger(Store(None if path is None else as_path(path)))
        ledger.define(
            variables=variables,
            objectives=objectives,
            constraints=constraints,
            reference=reference,
            strategy=strategy,
            seed=seed,
            formulas=formulas,
            outputs=outputs,
            so_far=so_far,
            renamed=renamed,
            data=data,
        )
        self._attach(ledger)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Study":
        """The study in an existing file, with the settings that it stores."""
        ledger = Ledger(Store(as_path(path)))
        ledger.refresh()
        if ledger.uid is None:
            raise InputError(f"{path} holds no study yet. Create it with emo.Study(...).")
        return cls.__new__(cls)._attach(ledger)

    @overload
    def ask(
        self, n: None = None, *, fixed: Mapping[str, Any] | None = None, shared: Sequence[str] = ()
    ) -> Trial: ...

    @overload
    def ask(
        self, n: int, *, fixed: Mapping[str, Any] | None = None, shared: Sequence[str] = ()
    ) -> list[Trial]: ...

    def ask(
        self,
        n: int | None = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        shared: Sequence[str] = (),
    ) -> Trial | list[Trial]:
        """The next point to evaluate, or a list of `n`, chosen with all pending ones in mind.

        `fixed` holds some variables at the given values, for this call. For each variable that is
        `shared`, emo chooses one value for the whole batch. Queued designs come first, if they
        have those values. A finite space gives fewer than `n` when it has no more, and then raises
        `Exhausted`.
        """
        count = 1 if n is None else as_count("n", n)
        names = as_variable_names("shared", shared, self._ledger.snapshot().question)
        trials = self._ledger.trials(self._ledger.propose_sharing(count, names, fixed))
        return trials[0] if n is None else trials

    def enqueue(self, params: Any) -> Trial:
        """Queue a design of your own as a pending trial. The next `ask` or `run` takes it first.

        That may be a `run` that is under way in another process.
        """
        with self._ledger.session(write=True):
            self._check_order(params)
            self._ledger.question.require_functions("A new point")
            point = (space := self._ledger.question.space).allowed(space.as_truth(params))
            return self._trial(self._ledger.add(point, "queue", PENDING))

    def tell(
        self,
        trial: Trial | int,
        values: Any,
        *,
        errors: Any = None,
        replace: bool = False,
        final: bool = True,
    ) -> Trial:
        """Store the result of a trial, and return the trial as it is now.

        `values` is a dict, which may hold extra outputs, or a sequence of the outputs in the order
        in which the objectives and then the constraints name them. None stands for an output that
        was not measured, and NaN or infinity fails the trial. `errors` holds standard errors in
        the same way. Telling again may repeat or complete a result; other values need `replace`.

        A curve is its values on its own x, or the pair ``(x, values)`` on the solver's. An output
        with cases is a dict by case. Unless the values are `final`, they are one stage's, and the
        trial stays pending.
        """
        with self._ledger.session(write=True):
            before = (record := self._ledger.find(trial)).outcome
            stands = before.state == "pending" or (before.state == "done" and not replace)
            told = list(before.values) if stands else []
            is_stage = not as_flag("final", final)
            outcome = self._outcome(record.params, values, errors, told, is_stage)
            if before.state == "pending" and (is_stage or before.stages):
                outcome = with_stage(before, outcome, self._ledger.question.cases)
            if is_stage and outcome.state == "done" and (before.state == "pending" or not stands):
                outcome = outcome._replace(state="pending")
            record = self._ledger.settle(record.id, outcome, replace)
        return self._told(record)

    def should_stop(self, trial: Trial | int) -> bool:
        """Whether the other stages of a pending trial cannot matter.

        That is so if it has broken a limit, or if the models are sure that it cannot reach the
        front. A trial that `finish` has queued never should.
        """
        snapshot = self._ledger.snapshot()
        outcome = (record := find(snapshot.records, trial)).outcome
        is_halfway = outcome.state == "pending" and bool(outcome.values)
        return (
            is_halfway and FINISHED not in outcome.origin and bool(snapshot.reason_to_stop(record))
        )

    def cases_to_run(self, trial: Trial | int) -> list[str]:
        """The cases that a trial lacks, the one likeliest to rule it out for its cost first."""
        snapshot = self._ledger.snapshot()
        return snapshot.cases_to_run(find(snapshot.records, trial))

    def stop(self, trial: Trial | int, reason: object = "") -> Trial:
        """End a pending trial with what its stages have given. The models learn from that."""
        return self._trial(stop(self._ledger, trial, reason))

    def finish(self, trial: Trial | int) -> Trial:
        """Queue a stopped trial for its other stages. The next `ask` or `run` takes it first."""
        return self._trial(finish(self._ledger, trial))

    def fail(self, trial: Trial | int, reason: object = "", *, replace: bool = False) -> Trial:
        """Store that a trial gave no result. The search learns to keep away from such points."""
        return self._trial(self._ledger.settle(trial, failure(reason), replace))

    def add(self, params: Any, values: Any, *, errors: Any = None, outside: bool = False) -> Trial:
        """Store a result that was obtained elsewhere. `values` and `errors` are as for `tell`.

        With `outside`, the point may lie off the ranges, steps or choices. It then only teaches
        the models.
        """
        with self._ledger.session(write=True):
            self._check_order(params)
            point = self._ledger.question.space.check(params, as_flag("outside", outside))
            record = self._ledger.add(point, "add", self._outcome(point, values, errors))
        return self._told(record)

    def add_study(self, other: "Study", *, similar: bool = False) -> int:
        """Store the finished trials of another study, and return how many were new to this one.

        With `similar`, its results are not taken for true. They teach the models as a free level of
        fidelity, as far as they agree with this study's, and are no trials of it.
        """
        if not isinstance(other, Study):
            raise InputError(f"Give a Study, as from emo.Study.open(path); got {shown(other)}.")
        counts = merge(self._ledger, other._ledger, similar=as_flag("similar", similar))
        return counts["added"] + counts["failed"] + counts["similar"]

    def withdraw(self, trial: Trial | int, *, similar: bool = False) -> None:
        """Give up a pending trial, or take back a wrong result. The search forgets the point.

        With `similar`, the result goes on teaching the models, as do those of a similar study.
        """
        self._ledger.withdraw(trial, _SET_ASIDE if as_flag("similar", similar) else None)

    def restore(self, trial: Trial | int) -> Trial:
        """Undo `withdraw`, and return the trial as it was."""
        return self._trial(self._ledger.restore(trial))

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
        keep: str = "all",
        leave_running: bool = False,
        once: bool = False,
        cost_limit: float | None = None,
        accuracy: float | Mapping[str, float] | None = None,
        expected_gain: float | Mapping[str, float] | None = None,
        stop_early: bool = True,
    ) -> str:
        """Evaluate ``simulate(params) -> values`` until a limit is reached.

        Parameters
        ----------
        simulate : callable or Program
            An exception that it raises fails the trial. A generator yields a dict for each stage.
            If it has an argument `cases`, that lists the cases to run, in the best order. One
            called `known` holds what the trial has from an earlier run.
        budget : int
            The study's total of finished trials, also failed and stopped ones. So a rerun resumes.
        workers : int, optional
            How many trials run at once: by default 1, or as many as the executor takes. Without
            an executor, more than one means separate processes.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Where the trials run, if not in emo's own processes.
        retries : int
            How often a failed trial is tried again.
        timeout : seconds or text such as "2h", optional
            A trial that takes longer is ended, and fails.
        time_limit : seconds or text such as "2h", optional
            After this no trial starts. Running ones are awaited.
        plateau : int, optional
            Stop when this many trials have together raised the hypervolume by `tolerance` or less.
        tolerance : float
            The share of the hypervolume that counts as no gain.
        progress : bool
            Show a bar on standard error.
        callback : callable, optional
            Called with each trial once it is finished and stored.
        keep : one of "all", "failed", "front" or "none"
            The trials whose folders a `Program` keeps. The other folders are deleted.
        leave_running : bool
            At Ctrl-C or the time limit, return and leave a `Program`'s jobs to the next run.
        once : bool
            Collect a `Program`'s finished jobs, start new ones up to `workers`, and return.
        cost_limit : float, optional
            The study's total cost, in the unit of a `Fidelity`'s costs, or else in seconds of the
            simulator. No trial starts unless a true one would still fit.
        accuracy : float or dict, optional
            A study that learns stops at this error. Give a share of each quantity's range, or
            errors by name in their own units. With random inputs and a constraint, a number is the
            share of the chance of failure within which its range must lie.
        expected_gain : float or dict, optional
            Stop when the models expect all further trials together to add less than this share of
            the hypervolume. A dict gives a single objective's gain in its own unit.
        stop_early : bool
            End a trial after a stage if `should_stop` says so.

        Returns
        -------
        str
            Why the run ended: "budget", "cost", "time", "plateau", "accuracy", "gain" or
            "exhausted". It is "round" if `once` has left jobs out, and "changed" if another process
            gave the study variables or outputs that this simulator does not know.

        Raises
        ------
        SimulatorError
            When the first six trials all fail, or the workers or the queue keep losing a trial.
        """
        watchers = [] if callback is None else [as_function("callback", callback)]
        if all(end is None for end in (budget, time_limit, cost_limit, accuracy, expected_gain)):
            raise InputError("Say when to stop: give a budget or a time_limit, or a cost_limit.")
        if accuracy is not None and emo_of(self._ledger.definition.strategy) is None:
            raise InputError("Only emo.EMO measures its accuracy. Give a budget instead.")
        limits = Limits(
            self._question,
            self._ledger.snapshot().model_options,
            *(budget, time_limit, plateau, tolerance, cost_limit, accuracy, expected_gain),
        )
        pool = Workers.of(
            as_function("simulate", simulate),
            workers,
            executor,
            retries=retries,
            timeout=timeout,
            leave_running=leave_running,
            once=once,
        )
        run = Run(self._ledger, self._question, limits, self._unsaved)
        with only_run(self.path), exits_as_interruptions(), ExitStack() as stack:
            self._ledger.refresh()
            if progress:
                from emo.running import show_progress

                update = stack.enter_context(show_progress(run))
                watchers.append(lambda _: update())
            run.watchers += watchers
            return run.go(pool, keep, as_flag("stop_early", stop_early))

    def reread(self, program: Resumable) -> list[Trial]:
        """Read a `Program`'s kept folders by its present patterns, and run no solver.

        Returns the trials that changed. Their earlier results stay in the file's history.
        """
        changed = reread(self._ledger, as_program(program)).get("changed", [])
        return self._ledger.trials([self._ledger.records[id_] for id_ in changed])

    def outdated(self, program: Resumable | None = None) -> list[Trial]:
        """The trials that were made with another command, template, script or input file.

        They are compared with the `Program` as its files are now, or else with the latest trial.
        """
        snapshot = self._ledger.snapshot()
        setup = None
        if program is not None:
            setup = as_program(program)._setup() | formula_digests(program, snapshot.question)
        return as_trials(snapshot.question, outdated(snapshot.records, setup))

    @property
    def trials(self) -> list[Trial]:
        """All trials that are not withdrawn, by id."""
        with self._ledger.session():
            return self._ledger.trials(self._ledger.having("pending", "done", "failed"))

    @property
    def stop_reason(self) -> str | None:
        """What ended the last run: a result of `run`, "failures", "lost" or "interrupted".

        It is "lost" if the workers or the queue could not run a trial. It is None before the first
        run, during one, and after one that was killed.
        """
        with self._ledger.session() as transaction:
            return transaction.get("stop_reason")

    @property
    def baseline(self) -> Trial | dict[str, Any] | None:
        """The design with which the report and the dashboard compare the others.

        Set it to a trial, a trial's id, a dict of the variables' values or None. It is stored with
        the study. Values that have no result yet stay a dict, and the report predicts their result.
        """
        return deepcopy(self._ledger.snapshot().baseline_design())

    @baseline.setter
    def baseline(self, design: Trial | int | Mapping[str, Any] | None) -> None:
        snapshot, named = self._ledger.snapshot(), None
        with about("The baseline"):
            if isinstance(design, Trial) or is_number(design):
                named = snapshot.trial(cast("Trial | int", design)).id
            elif design is not None:
                named = as_baseline(snapshot.question, design)
        snapshot.against(named).baseline_design()  # which refuses a failed trial
        self._ledger.name_baseline(named)

    @property
    def path(self) -> Path | None:
        """The study's file, or None when it lives in memory."""
        return self._ledger.store.path

    def front(self) -> list[Trial]:
        """The feasible trials that no other dominates, the best in the first objective first."""
        if (snapshot := self._ledger.snapshot()).front_needs_functions:
            raise InputError(snapshot.why_no_front())
        if snapshot.front_records[0] and (notice := snapshot.robust_notice()):
            snapshot.models.say_once(notice, UserWarning)
        return snapshot.judged(as_trials(snapshot.question, snapshot.front_records[0]))

    def best(self, weights: Any = None) -> Trial:
        """The trial of the front that `emo.pareto.best` chooses.

        Weights come in the objectives' order or by name, and are equal by default.
        """
        return self._ledger.snapshot().best(weights)

    def hypervolume(self, reference: Any = None) -> float:
        """The volume between the front and a reference point, by default the study's.

        An objective without a reference takes its worst feasible value plus a tenth of its range.
        That moves as results come in, so give a reference to compare studies.
        """
        return self._ledger.snapshot().hypervolume(reference)

    def predict(self, points: Any, *, names: Sequence[str] | None = None) -> "Prediction":
        """The models' ``(mean, std)`` at points given as dicts, rows or a data frame.

        Both have a row for each point, and a column for each of the `names` of outputs and
        formulas: by default the objectives, and then the other outputs. The column of a `Target`
        holds the quantity itself, and not its distance.

        ``prediction["gain"]`` is a curve, with a row for each point. Among the `names`, a curve
        takes a column for each of its positions, and so gives its deviations too.
        """
        snapshot = self._ledger.snapshot()
        self._check_order(points)
        return snapshot.predict(points, names)

    def surrogate(self) -> Surrogate:
        """The models as they are now, to predict with or to save for use without emo."""
        snapshot = self._ledger.snapshot()
        return Surrogate(
            snapshot.models, partial(snapshot.predict, outside=True), snapshot.accuracy()
        )

    def scatter(self, trial: Any = None) -> "Scatter":
        """How a design's results spread under the tolerances and random inputs, by the models.

        The design is a trial, an id or a dict of values, and by default `best()`. A study in which
        nothing is chosen needs none.
        """
        return self._ledger.snapshot().scatter(trial)

    def calibration(self) -> "Calibration":
        """What the data says of the variables, by the misfits that the objectives name.

        Each of its `notes` is also given as a warning.
        """
        found = deepcopy(self._ledger.snapshot().calibration())
        for note in found.notes:
            warnings.warn(note, stacklevel=2)
        return found

    def accuracy(self) -> dict[str, float]:
        """The root mean square error of each quantity that is learnt, over the allowed space.

        It is judged by the predictions that were made before each result came in, and is empty
        until there are eight of these.
        """
        if not (snapshot := self._ledger.snapshot()).question.learns:
            raise InputError(
                "Only a study with the goal 'learn' measures this. See surrogate().accuracy."
            )
        snapshot.question.require_functions("The accuracy")
        return snapshot.accuracy()

    @property
    def cost(self) -> float:
        """The cost of all trials, as `cost_limit` counts it."""
        return self._ledger.snapshot().costs.spent()

    def to_frame(self) -> "pd.DataFrame":
        """The trials as a table: id, variables, outputs, formulas, state, feasible and reason.

        Its ``attrs`` hold the "units" and "labels" by name. A curve is as in `Trial.values`.
        """
        import pandas as pd

        snapshot = self._ledger.snapshot()
        question, table = snapshot.question, trial_table(snapshot.question, snapshot.trials)
        frame = pd.DataFrame(table.rows, columns=table.names)
        for name in question.curves.keys() & set(table.names):
            frame[name] = pd.Series(
                [deepcopy(t.values.get(name)) for t in snapshot.trials], dtype=object
            )
        frame.attrs["units"] = {n: question.unit(n) for n in table.names if question.unit(n)}
        frame.attrs["labels"] = {
            n: question.label(n) for n in table.names if question.label(n) != n
        }
        return frame

    def __repr__(self) -> str:
        with self._ledger.session():
            counts = [f"{len(self._ledger.having(s))} {s}" for s in ("done", "failed", "pending")]
        return f"<Study of {', '.join(self._ledger.question.objectives)}: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        return as_html(self._ledger.snapshot())

    def _attach(self, ledger: Ledger) -> "Study":
        self._ledger = ledger
        # Another process may change the question. Values without names keep this one's order.
        self._question = ledger.question
        self._unsaved: dict[int, Outcome] = {}
        return self

    def _check_order(self, points: Any) -> None:
        """Values without names could mean either order of the variables."""
        before, now = (list(q.space.variables) for q in (self._question, self._ledger.question))
        each = points if isinstance(points, list | tuple) else [points]
        if before != now and not all(hasattr(p, "items") or isinstance(p, Trial) for p in each):
            raise InputError(
                f"The study was opened elsewhere with the variables {listed(now)}. Give each point "
                "as a dict, or open the study again."
            )

    def _outcome(
        self,
        params: Any,
        values: Any,
        errors: Any,
        told: Sequence[str] = (),
        is_stage: bool = False,
    ) -> Outcome:
        question, expected = self._ledger.question, self._question.needed
        optional = question.needed if is_stage else told
        outcome = as_outcome(question, values, errors, expected=expected, optional=optional)
        if is_stage and not outcome.values.keys() & {*question.needed}:
            for name in outcome.values:
                if other := near(name, question.needed):
                    raise InputError(f"{shown(name)} is no output. Did you mean {shown(other)}?")
        return without_formulas(question, params, outcome)

    def _told(self, record: Record) -> Trial:
        """Once it is stored, so that a warning can lose nothing."""
        if notice := shadow_notice(self._ledger.question, [record]):
            warnings.warn(notice, stacklevel=3)
        return self._trial(record)

    def _trial(self, record: Record) -> Trial:
        return self._ledger.trials([record])[0]


def as_path(path: object) -> Path:
    """The user's path, made absolute."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"path must name a file, such as 'bracket.emo'; got {shown(path)}.")
    return Path(path).expanduser().absolute()  # the simulator may change the working folder


def as_program(program: Any) -> Resumable:
    if not isinstance(program, Resumable):
        raise InputError(f"Only an emo.Program keeps folders and files; got {shown(program)}.")
    return program
