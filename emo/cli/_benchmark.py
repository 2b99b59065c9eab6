"""``emo benchmark``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emo.cli._arguments import Figures, Output, items
from emo.cli._interruption import interruptible
from emo.cli._output import check_outputs, draw, say, show
from emo.errors import InputError

if TYPE_CHECKING:
    from emo.cli._study_file import StudyFile

_PROBLEMS = (
    "Study files, or dtlz1 to dtlz7, zdt1 to zdt3, branin-currin, osy, welded-beam, sensor-network "
    "and sensor-selection; or one of pymoo's, as in pymoo:bnh. "
    "Give inputs and objectives as in dtlz2:10x4 or zdt1:30."
)
_SOLVERS = (
    "Of emo, ehvi, ei, poi, nsga2, spea2, sms-emoa, random, lhs, nmg, ga, greedy and group-greedy. "
    "Give a population as in nsga2:50. The rank test is against the first.  "
    "[default: emo,lhs,random]"
)


def benchmark(
    problems: Annotated[list[str] | None, typer.Argument(help=_PROBLEMS)] = None,
    solvers: Annotated[str | None, typer.Option(help=_SOLVERS)] = None,
    budget: Annotated[
        int | None, typer.Option(help="Evaluations for each run.  [default: the file's, or 100]")
    ] = None,
    seeds: Annotated[int, typer.Option(help="Runs of each solver on each problem.")] = 10,
    initial: Annotated[int | None, typer.Option(help="The size of emo's start design.")] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Rebuild the EMO paper's Table II.")
    ] = False,
    at: Annotated[str | None, typer.Option(help="Score after these evaluations: 50,100.")] = None,
    workers: Annotated[int | None, typer.Option(help="How many runs are made at once.")] = None,
    folder: Annotated[Path, typer.Option(help="Keeps the runs, to resume.")] = Path(
        "benchmark.runs"
    ),
    figures: Figures = None,
    output: Output = None,
) -> None:
    """Compare solvers on problems, over several seeds."""
    import emo
    from emo._checks import as_count
    from emo.cli._study_file import StudyFile

    check_outputs(figures, output)
    counts = [as_count("--at", int(n) if n.isdecimal() else n, 1) for n in items(at or "")]
    if paper and (problems or (solvers, budget, initial) != (None, None, None)):
        raise InputError("--paper sets the problems, solvers, budget and start. Leave those out.")
    if not paper and not problems:
        raise InputError("Name a problem, as in `emo benchmark dtlz2 osy`, or give --paper.")
    files = {n: StudyFile(Path(n)) for n in problems or [] if Path(n).suffix or Path(n).is_file()}
    options: dict[str, Any] = {"seeds": seeds, "path": folder, "progress": True}
    options["workers"] = _fewest_workers(files) if workers is None else workers
    with interruptible():
        if paper:
            results = emo.benchmark.paper(**options)
        else:
            chosen = [files[n].problem(folder) if n in files else n for n in problems or []]
            budgets = [file.keys.budget for file in files.values() if file.keys.budget]
            budget = min(budgets, default=100) if budget is None else budget
            rivals = _solvers(items("emo,lhs,random" if solvers is None else solvers), files)
            results = emo.benchmark.run(chosen, rivals, budget, initial=initial, **options)
    say(f"The runs are in {folder}. Delete it to make them afresh.")
    table = results.table(counts or None)
    if figures is not None:
        names = dict.fromkeys(table["problem"])
        measures = ("hypervolume", "igd+")
        drawn = [emo.plot.convergence(results, n, m) for n in names for m in measures]
        draw(figures, "Benchmark", drawn)
    rows = table.astype(object).where(table.notna(), None).values.tolist()
    show(list(table.columns), rows, output, keys=3 if counts else 2)


def _fewest_workers(files: dict[str, "StudyFile"]) -> int | None:
    """A study file's workers may be all the licences that there are."""
    return min((f.simulator.workers or 1 for f in files.values() if f.simulator), default=None)


def _solvers(names: list[str], files: dict[str, "StudyFile"]) -> Any:
    """With one study file, "emo" is the strategy that it sets."""
    if len(files) != 1 or len(set(names)) < len(names):
        return names
    (file,) = files.values()
    return {name: file.arguments["strategy"] if name == "emo" else name for name in names}
