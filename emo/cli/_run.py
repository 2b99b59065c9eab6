"""Commands that drive a solver, or read what it left."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from emo.cli._arguments import Output, Toml
from emo.cli._interruption import interruptible
from emo.cli._look import show_front
from emo.cli._models import show_accuracy, show_scatter
from emo.cli._output import say, typed
from emo.errors import InputError, SimulatorError
from emo.tables import check_destination, counted

_CONNECT_SECONDS = 15
_LEFT = "Interrupted. The jobs go on; run the same command to collect their results."
_LEFT_ALONE = {
    "no folder": "have no finished folder",
    "unreadable": "can no longer be read, and keep their results",
    "by hand": "were told by hand, and keep those results",
}


def run(
    file: Toml,
    budget: Annotated[int | None, typer.Option(help="Total of finished trials.")] = None,
    cost_limit: Annotated[float | None, typer.Option(help="Total cost of all trials.")] = None,
    workers: Annotated[int | None, typer.Option(help="How many trials run at once.")] = None,
    time_limit: Annotated[str | None, typer.Option(help="Start no trial after, say, 8h.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Collect results, submit jobs and exit, as from cron.")
    ] = False,
    leave_running: Annotated[
        bool, typer.Option("--leave-running", help="At Ctrl-C or the time limit, leave the jobs.")
    ] = False,
    stop_early: Annotated[
        bool | None,
        typer.Option("--stop-early/--no-stop-early", help="End a trial that is ruled out."),
    ] = None,
    output: Output = None,
) -> None:
    """Optimise, going on from where the study stopped. Options override the study file."""
    from emo.cli._study_file import StudyFile
    from emo.study import EXPLANATIONS

    if output is not None:
        check_destination(output)
    study_file = StudyFile(file)
    program, keys, simulator = study_file.program(), study_file.keys, study_file.simulator
    assert simulator is not None
    study = study_file.study()
    leaves = once or leave_running
    with _client(scheduler) as client, interruptible(_LEFT) if leaves else interruptible():
        reason = study.run(
            program,
            budget=keys.budget if budget is None else budget,
            workers=simulator.workers if workers is None else workers,
            executor=client,
            retries=simulator.retries,
            time_limit=keys.time_limit if time_limit is None else time_limit,
            plateau=keys.plateau,
            tolerance=keys.tolerance,
            progress=True,
            keep=simulator.keep,
            leave_running=leave_running,
            once=once,
            cost_limit=keys.cost_limit if cost_limit is None else cost_limit,
            accuracy=keys.accuracy,
            expected_gain=keys.expected_gain,
            stop_early=keys.stop_early if stop_early is None else stop_early,
        )
    say(f"Stopped because {EXPLANATIONS[reason]}. The trials are in {file.with_suffix('.emo')}.")
    if leaves and any(trial.state == "pending" for trial in study.trials):
        say(f"To see the pending trials: emo status {typed(file)}")
        if reason == "round" and output is None:
            return
    trials = [trial for trial in study.trials if trial.state != "pending"]
    if reason != "round" and trials and all(trial.state == "failed" for trial in trials):
        raise SimulatorError(f"Every trial failed. The last one with:\n\n{trials[-1].reason}")
    if study_file.question.seeks_reliability and output is None:
        with suppress(InputError):  # if it has no design to speak of
            show_scatter(study, None, None)
            return
    if study_file.question.learns:
        show_accuracy(study, output)
        say(f"To save the models: emo surrogate {typed(file)} -o model.py")
        return
    show_front(study, file, output)
    say(f"To choose a design: emo report {typed(file)}")


def reread(file: Toml) -> None:
    """Read the solver's kept folders again, after patterns were added or mended."""
    from emo._checks import listed
    from emo.cli._study_file import StudyFile
    from emo.study import Study, reread_folders

    study_file = StudyFile(file)
    program = study_file.program()
    if not study_file.store.exists():
        raise InputError(f"{file} has no trials yet. Start with `emo run`.")
    try:
        study = study_file.study()
    except InputError:  # it may ask for an output that only the folders hold so far
        study = Study.open(study_file.store)
    kinds = reread_folders(study, program)
    changed, same = kinds.get("changed", []), kinds.get("same", [])
    which = f" ({listed(changed)})" if changed else ""
    say(f"Read {counted(len(changed) + len(same), 'folder')}: {len(changed):,} changed{which}.")
    for kind, text in _LEFT_ALONE.items():
        if kind in kinds:
            say(f"These trials {text}: {listed(kinds[kind])}.")
    study_file.study()


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from emo._checks import needs_extra

    with needs_extra("cluster", "--scheduler"):
        from distributed import Client
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # its errors reach us too
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        yield client
