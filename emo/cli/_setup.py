"""Commands for setting a study up."""

import time
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emo.cli._arguments import Toml
from emo.cli._interruption import interruptible
from emo.cli._output import say, show, typed
from emo.errors import InputError, SimulatorError, StorageError
from emo.tables import counted

if TYPE_CHECKING:
    from emo.question import Question


def init(
    file: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
) -> None:
    """Write a commented study file, and a small simulator for it."""
    if file.suffix.lower() != ".toml":
        file = file / "study.toml"
    targets = {"study.toml": file, "beam.py": file.with_name("beam.py")}
    starter = files("emo.cli") / "starter"
    texts = {path: (starter / name).read_bytes() for name, path in targets.items()}
    try:
        for path, text in texts.items():
            if path.exists() and (path == file or path.read_bytes() != text):
                raise InputError(f"{path} exists. Give another folder, or move that file away.")
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_bytes(text)
    except OSError as error:
        raise StorageError(
            f"Cannot write {file} ({error.strerror}). Give another folder."
        ) from None
    steps = "".join(f"\n  emo {command} {typed(file)}" for command in ("check", "run", "report"))
    say(f"Wrote {file} and {targets['beam.py']}. Next:{steps}")


def check(file: Toml) -> None:
    """Validate a study file, and try its simulator once. No trial is stored."""
    from emo._checks import shown
    from emo.cli._study_file import StudyFile
    from emo.question import PENDING, Record, flattened
    from emo.study import as_trials, cell, fallback_notice, job_for, outcome_of, snapshot_of

    study_file = StudyFile(file)
    question = snapshot_of(study_file.preview()).question
    program = study_file.program("check") if study_file.simulator else None
    space, params = question.space, question.space.at_level(0).central()
    say(
        f"{file} is valid: {counted(len(space.variables), 'variable')}, "
        f"{counted(len(question.objectives), 'objective')}, "
        f"{counted(len(question.constraints), 'constraint')}."
    )
    if program is None:
        say(f"It has no [simulator], so `emo tell` must bring: {', '.join(question.needed)}.")
        return
    keys = study_file.keys
    if {keys.budget, keys.time_limit, keys.cost_limit} == {None} and keys.accuracy is None:
        say("It has no budget and no time_limit, so `emo run` will need one as an option.")
    if notice := fallback_notice(program, question):
        say(notice)
    if program._is_queued:
        say("Submitting one batch job, and waiting for it. Ctrl-C cancels it.")
    start = time.monotonic()
    with interruptible("Interrupted."):
        answer = program._once(job_for(question, "", Record(0, params, "run", PENDING, 0)))
    if (outcome := outcome_of(question, answer)).reason:
        point = ", ".join(f"{name} = {cell(value)}" for name, value in params.items())
        raise SimulatorError(f"The simulator failed at {point}:\n\n{outcome.reason}")
    took, origin = time.monotonic() - start, answer.origin
    if "job" in origin:
        say(f"Job {origin['job']} ran on {origin['host']}, and was back after {took:.0f} s.")
    say(f"The simulator answered in {origin['seconds']:.2g} s.")
    (trial,) = as_trials(question, [Record(0, params, "run", outcome, 0)])
    for stage in outcome.stages:
        ending = f" It ended with {stage['failure']}." if "failure" in stage else ""
        say(f"The stage {shown(stage['name'])} took {stage['seconds']:.2g} s.{ending}")
    sources = answer.sources | dict.fromkeys(params, "variable")
    sources |= {name: question.formula_text(name) for name in question.formulas}
    told = flattened(question.cases, trial.values)
    values = params | told | params  # a solver may print a variable's name too
    rows = [[n, cell(value), sources.get(n), question.unit(n)] for n, value in values.items()]
    for text in question.constraints:
        case = f", governed by {trial.governing[text]}" if text in trial.governing else ""
        rows.append([text, _standing(question, text, values), f"constraint{case}", ""])
    width = 4 if any(row[3] for row in rows) else 3
    show(["name", "value", "from", "unit"][:width], [row[:width] for row in rows])
    if trial.reason and space.fidelity is None:
        say(f"This result could not reach the front: {trial.reason}.")


def _standing(question: "Question", constraint: str, values: dict[str, Any]) -> str:
    parts = [i for i in (*question.space.constraints, *question.modelled) if i.text == constraint]
    values = values | {name: values.get(question.alias(name)) for name in question.functionals}
    outputs = (name for part in parts for name in part.condition.truth.among(question.outputs))
    if any(values[name] is None for name in outputs):
        return "unknown"
    return "holds" if all(part.holds(question.space.filled(values)) for part in parts) else "broken"
