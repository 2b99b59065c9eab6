"""Commands that look at a study and change nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from emo.cli._arguments import File, Output, Weights, parse_weights
from emo.cli._output import check_new, say, show

if TYPE_CHECKING:
    from emo.study._study import Study


def status(file: File, output: Output = None) -> None:
    """Show how far the study has come."""
    from emo.cli._study_file import for_looking

    study, budget = for_looking(file)
    with study._ledger.session():  # one moment of a study that may be running
        trials, best = study.trials, study.front()
        rows: list[list[Any]] = [] if budget is None else [["budget", budget]]
        rows += [[s, sum(t.state == s for t in trials)] for s in ("done", "failed", "pending")]
        rows += [["feasible", sum(trial.feasible for trial in trials)], ["front", len(best)]]
        rows += [["hypervolume", study.hypervolume()]]
        if best:
            for name, goal in study._ledger.definition.outputs.goals.items():
                values = [trial.values[name] for trial in best]
                rows += [[f"best {name}", min(values) if goal == "min" else max(values)]]
            rows += [[f"reference {n}", value] for n, value in study._analysis.reference().items()]
        rows += [["stopped by", study.stop_reason]] if study.stop_reason else []
    show(["item", "value"], rows, output)


def front(file: File, weights: Weights = None, output: Output = None) -> None:
    """List the feasible trials that no other dominates."""
    from emo.cli._study_file import for_looking

    show_front(for_looking(file)[0], output, parse_weights(weights))


def export(file: File, output: Output = None) -> None:
    """List every trial, with its state and the reason for a failure."""
    from emo.cli._study_file import for_looking
    from emo.study._rows import trial_table

    study, _ = for_looking(file)
    show(*trial_table(study._ledger.definition, study.trials), output)


def pending(file: File, output: Output = None) -> None:
    """List the points that wait for a result."""
    from emo.cli._study_file import for_looking
    from emo.study._rows import point_table

    check_new(output)
    study, _ = for_looking(file)
    waiting = [trial for trial in study.trials if trial.state == "pending"]
    show(*point_table(study._ledger.definition, waiting, output), output)


def show_front(study: "Study", output: Path | None, weights: Any = None) -> None:
    """The front as a table, or the one trial that the weights choose."""
    from emo.study._rows import trial_table

    trials = study.front() if weights is None else [study.best(weights)]
    show(*trial_table(study._ledger.definition, trials, states=False), output)
    if not trials:
        say("The front is empty: no trial has a feasible result yet.")
