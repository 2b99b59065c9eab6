"""Commands that look at a study and change nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emo.cli._arguments import File, Output, Weights, parse_weights
from emo.cli._output import check_new, say, show

if TYPE_CHECKING:
    from emo.study._study import Study


def status(file: File, output: Output = None) -> None:
    """Show how far the study has come."""
    from emo.cli._files import for_looking
    from emo.study._summary import summary

    study, budget = for_looking(file)
    with study._ledger.session():  # one moment of a study that may be running
        found, reason = summary(study._analysis), study.stop_reason
    rows: list[Any] = [] if budget is None else [("budget", budget)]
    rows += [*found.counts.items(), ("hypervolume", found.hypervolume)]
    rows += [(f"best {name}", trial.values[name]) for name, trial in found.best.items()]
    rows += [(f"reference {name}", value) for name, value in found.reference.items()]
    rows += [("stopped by", reason)] if reason else []
    show(["item", "value"], rows, output)


def report(
    file: File,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write to this .html.  [default: beside FILE]"),
    ] = None,
) -> None:
    """Write one HTML page for choosing a design. The study may still be running."""
    from emo.cli._files import for_looking
    from emo.report._page import publish

    study, budget = for_looking(file)
    path = publish(study, output or file.with_suffix(".html"), file, budget, progress=True)
    say(f"Wrote the report to {path}.")


def front(file: File, weights: Weights = None, output: Output = None) -> None:
    """List the feasible trials that no other dominates."""
    from emo.cli._files import for_looking

    show_front(for_looking(file)[0], output, parse_weights(weights))


def export(file: File, output: Output = None) -> None:
    """List every trial, with its state and the reason for a failure."""
    from emo.cli._files import for_looking
    from emo.study._rows import trial_table

    study, _ = for_looking(file)
    show(*trial_table(study._ledger.definition, study.trials), output)


def pending(file: File, output: Output = None) -> None:
    """List the points that wait for a result."""
    from emo.cli._files import for_looking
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
