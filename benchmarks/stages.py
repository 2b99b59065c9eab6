"""What cases, functions and stopping early save of a solver's time.

A plain study gets every output, in its worst case, from one call that runs all stages. Each side's
cost is that of reaching 99% of the hypervolume with which the median plain study ends.
"""

from common import run_parts, spread, table

import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from staged_cases import CASES, Params, Stage, Staged

import emo
from emo.cli._study_file import StudyFile
from emo.pareto import non_dominated

SEEDS, SHARE = 5, 0.99
MORE_TRIALS = 2.5  # times the plain budget, after which a staged study has "never" arrived
HEADINGS = ["Problem", "Plain", "Cases and functions", "With stopping", "Over plain", "Stopped"]
HEADINGS += ["Of those, on the front", "Calls that a function rules out"]


class Arrived(Exception):
    pass


class Run:
    """One study, on a clock that only the solver moves."""

    def __init__(self, case: Staged, seed: int, is_plain: bool) -> None:
        self.case, self.clock, self.history = case, 0.0, list[tuple[float, float]]()
        example = {name: v.low if hasattr(v, "low") else v[1] for name, v in case.variables.items()}
        with np.errstate(all="ignore"):
            names = {
                n: s.cases for s in case.stages if s.cases for n in s.solve(example, s.cases[0])
            }
        options: dict[str, Any] = {"seed": seed, "reference": list(case.reference.values())}
        objectives = list(case.reference)
        if not is_plain:
            worst = {f"worst {name}": f"max({name})" for name in objectives if name in names}
            objectives = [f"worst {name}" if name in names else name for name in objectives]
            outputs = {name: emo.Output(cases=cases) for name, cases in names.items()}
            options |= {"formulas": case.functions | worst, "outputs": outputs}
        self.study = emo.Study(case.variables, objectives, case.constraints, **options)

    def monotonic(self) -> float:
        return self.clock

    def stages(self, p: Params, cases: list[str]) -> Iterator[dict[str, Any]]:
        for stage in self.case.stages:
            for case in cases if stage.cases else [None]:
                self.clock += stage.cost
                found = stage.solve(p, case) if case else stage.solve(p)
                yield {name: {case: y} for name, y in found.items()} if case else found

    def at_once(self, p: Params) -> dict[str, float]:
        self.clock += sum(stage.cost * max(len(stage.cases), 1) for stage in self.case.stages)
        return whole(self.case, p)

    def go(self, simulate: Callable[..., Any], budget: int, goal: float, stop: bool) -> "Run":
        def note(_: emo.Trial) -> None:
            self.history.append((self.clock, self.study.hypervolume()))
            if self.history[-1][1] >= goal:
                raise Arrived

        with patch("emo.running._generators.time", self), suppress(Arrived):
            self.study.run(simulate, budget, callback=note, stop_early=stop)
        return self

    def cost(self, goal: float) -> float:
        return next((clock for clock, volume in self.history if volume >= goal), np.inf)

    def check(self) -> Counter[str]:
        """With the stopped trials finished."""
        judge = Run(self.case, 0, is_plain=True).study
        every = [judge.add(t.params, whole(self.case, t.params)) for t in self.study.trials]
        front = {trial.id for trial in judge.front()}
        stopped = [trial.id for trial in self.study.trials if trial.state == "stopped"]
        y, feasible = np.array([t.y for t in every]), np.array([t.feasible for t in every])
        then = [
            i for i in stopped if feasible[i] and non_dominated(y[: i + 1][feasible[: i + 1]])[-1]
        ]
        on_functions = [c for c in self.case.constraints if c.split()[0] in self.case.functions]
        return Counter(
            trials=len(every),
            stopped=len(stopped),
            front=len(front & {*stopped}),
            then=len(then),
            ruled_out=sum(not all(eval(c, {}, t.values) for c in on_functions) for t in every),
        )


def whole(case: Staged, p: Params) -> dict[str, float]:
    found = {name: function(p) for name, function in case.functions.items()}
    for stage in case.stages:
        each = [stage.solve(p, name) for name in stage.cases] or [stage.solve(p)]
        found |= {name: max(values[name] for values in each) for name in each[0]}
    return found


def compared(name: str, case: Staged) -> list[Any]:
    plain = [Run(case, seed, is_plain=True) for seed in range(SEEDS)]
    plain = [run.go(run.at_once, case.budget, np.inf, False) for run in plain]
    goal = SHARE * np.median([run.history[-1][1] for run in plain])
    sides, budget = [plain], round(MORE_TRIALS * case.budget)
    for stop in (False, True):
        runs = (Run(case, seed, is_plain=False) for seed in range(SEEDS))
        sides.append([run.go(run.stages, budget, goal, stop) for run in runs])
    costs = [[run.cost(goal) for run in side] for side in sides]
    counts = sum((run.check() for run in sides[-1]), Counter[str]())
    return [
        name,
        *(spread(each, ".3g").replace("inf", "never") for each in costs),
        f"{np.median(costs[2]) / np.median(costs[0]):.2f}",
        f"{counts['stopped']} of {counts['trials']}",
        f"{counts['front']}, and {counts['then']} at the time",
        f"{counts['ruled_out']}, against {sum(run.check()['ruled_out'] for run in plain)}",
    ]


def physics() -> None:
    table(HEADINGS, (compared(*pair) for pair in CASES.items()))


def bracket() -> None:
    """The example, by CalculiX. Each stage costs the median of the seconds that it takes."""
    file = StudyFile(Path(__file__).parent.parent / "examples/bracket/bracket.toml")
    question, cases = file.question, list(file.question.cases["stress"])
    with tempfile.TemporaryDirectory() as folder:
        program, solved = file.program(Path(folder)), emo.Study(**file.arguments)

        @cache
        def results(*x: float) -> emo.Trial:
            free = emo.Study(**file.arguments | {"constraints": question.constraints[:2]})
            free.enqueue(x)
            free.run(program, 1, stop_early=False, keep="none")
            return free.trials[0]

        def static(p: Params, case: str) -> dict[str, float]:
            return {name: results(*p.values()).values[name][case] for name in question.cases}

        timed = [s for t in solved.ask(5) for s in results(*t.x).origin["stages"]]
        costs = [np.median([s["seconds"] for s in timed if ("case" in s) == c]) for c in (1, 0)]
        stages = [
            Stage(costs[0], static, cases),
            Stage(costs[1], lambda p: {"frequency": results(*p.values()).values["frequency"]}),
        ]
        functions = {name: call.code for name, call in question.calls.items()}
        reference, variables = {"mass": 320, "displacement": 0.8}, question.space.variables
        case = Staged(variables, reference, question.constraints, functions, stages)
        table(HEADINGS, [compared("bracket", case)])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, physics, bracket)
