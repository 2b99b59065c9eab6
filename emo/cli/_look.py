"""Commands that look at a study and change nothing."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emo.cli._arguments import (
    Baseline,
    File,
    Functions,
    Output,
    Weights,
    parse_weights,
    refuse_options,
)
from emo.cli._output import check_new, draw_table, is_drawn, say, show, typed
from emo.tables import counted

if TYPE_CHECKING:
    from emo.study import Study, TrialTable

_BRIEF = 7  # designs


def status(file: File, output: Output = None, functions: Functions = False) -> None:
    """Show how far the study has come, and its batch jobs."""
    from emo.cli._files import preview_study
    from emo.study import StageHistory, batch_jobs, setup_changes, snapshot_of, value_of

    study, budget = preview_study(file, functions)
    snapshot, reason = snapshot_of(study), study.stop_reason
    question, counts = snapshot.question, snapshot.counts()
    rows: list[Any] = [] if budget is None else [("budget", budget)]
    rows += counts.items()
    results = snapshot.results
    barred = {
        "incomplete": results.done & ~results.defined & ~results.stopped,
        "outside": results.done & ~results.inside,
    }
    waiting = (r for r in snapshot.records if (r.source, r.outcome.state) == ("queue", "pending"))
    rows += [("queued by hand", count)] if (count := len(list(waiting))) else []
    rows += [(word, int(which.sum())) for word, which in barred.items() if which.any()]
    if (fidelity := question.space.fidelity) is not None:
        for place, level in enumerate(question.space.levels):
            done = results.done & (results.levels == place)
            rows += [(f"done at {fidelity} = {level}", int(done.sum()))]
        rows += [("cost", snapshot.costs.spent())]
    if results.stopped.any() and (totals := StageHistory.of(snapshot).totals()):
        rows += [("seconds in stages", totals[0]), ("seconds saved by stopping", totals[1])]
    similar = Counter(r.outcome.similar for r in snapshot.records if r.outcome.similar)
    rows += [(f"teaching, from {level}", count) for level, count in similar.items()]
    rows += [(f"error of {question.title(n)}", error) for n, error in snapshot.accuracy().items()]
    if snapshot.front_needs_functions:
        say(snapshot.why_no_front())
    elif not question.learns:
        rows += [("hypervolume", snapshot.hypervolume())]
    for name, trial in snapshot.extremes().items():
        title = question.statistic(name, question.title(name))
        rows += [(f"best {title}", value_of(trial, question.statistic(name, name)))]
    for name, value in snapshot.reference().items() if snapshot.front else ():
        rows += [(f"reference {question.objective_title(name)}", value)]
    rows += [("set-up", str(change)) for change in setup_changes(snapshot.records)]
    rows += [("stopped by", reason)] if reason else []
    rows += [(f"trial {trial}", job) for trial, job in batch_jobs(study, file.absolute().parent)]
    show(["item", "value"], rows, output)


def report(
    file: File,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write to this .html.  [default: beside FILE]"),
    ] = None,
    baseline: Baseline = None,
    functions: Functions = False,
) -> None:
    """Write one HTML page for choosing a design. The study may still be running."""
    from emo.cli._files import LiveStudy
    from emo.report import publish

    source, path = LiveStudy(file, baseline, functions), output or file.with_suffix(".html")
    publish(source.check(), path, file, source.budget, progress=True)
    say(f"Wrote the report to {path}. Open it in a browser to choose a design.")


def front(
    file: File,
    weights: Weights = None,
    output: Output = None,
    wide: Annotated[bool, typer.Option("--wide", help="On a terminal, show every column.")] = False,
    functions: Functions = False,
    brief: Annotated[
        bool, typer.Option("--brief", help="Draw a few designs along the front, also in a pipe.")
    ] = False,
) -> None:
    """List the feasible trials that no other dominates."""
    from emo.cli._files import preview_study

    if brief:
        refuse_options("does not go with --brief", {"--output": output})
    study = preview_study(file, functions)[0]
    show_front(study, file, output, parse_weights(weights), wide, brief)


def export(
    file: File,
    output: Output = None,
    withdrawn: Annotated[
        bool, typer.Option("--withdrawn", help="Also list the withdrawn trials.")
    ] = False,
) -> None:
    """List every trial, with its state and the reason for a failure or a stop."""
    from emo.cli._files import preview_study
    from emo.study import snapshot_of, trial_table, with_withdrawn

    snapshot = snapshot_of(preview_study(file)[0])
    question = snapshot.question
    trials = with_withdrawn(question, snapshot.records) if withdrawn else snapshot.trials
    show_trials(trial_table(question, trials, curves=not is_drawn(output)), output)


def pending(file: File, output: Output = None) -> None:
    """List the points that wait for a result."""
    from emo.cli._files import preview_study
    from emo.study import point_table, snapshot_of

    check_new(output)
    snapshot = snapshot_of(preview_study(file)[0])
    waiting = [trial for trial in snapshot.trials if trial.state == "pending"]
    show_trials(point_table(snapshot.question, waiting, output), output)


def show_front(
    study: "Study",
    file: Path,
    output: Path | None,
    weights: Any = None,
    wide: bool = False,
    brief: bool = False,
) -> None:
    """The front as a table, or the one trial that the weights choose."""
    from emo.study import snapshot_of, trial_table

    snapshot = snapshot_of(study)
    trials = snapshot.front if weights is None else [snapshot.best(weights)]
    if brief and (size := len(trials)) > _BRIEF:
        trials = [trials[round(i * (size - 1) / (_BRIEF - 1))] for i in range(_BRIEF)]
        say(f"{_BRIEF} of the front's {size:,} designs, from one end to the other:")
    table = trial_table(snapshot.question, trials, states=False, curves=output is not None)
    objectives = snapshot.question.objectives
    if not (brief or is_drawn(output)):
        show(table.headings, table.rows, output)
    else:
        table = table.columns([table.names[0], *objectives, *table.names])
        least = None if wide else 1 + len(objectives)
        if hidden := draw_table(table.titles, table.rows, least=least):
            say(f"For {counted(hidden, 'more column')}: emo front {typed(file)} --wide")
    if notice := snapshot.robust_notice() if trials else snapshot.why_no_front():
        say(notice)


def show_trials(table: "TrialTable", output: Path | None) -> None:
    """With labels on a terminal, and elsewhere with the names by which it can be read again."""
    show(table.titles if is_drawn(output) else table.headings, table.rows, output)
