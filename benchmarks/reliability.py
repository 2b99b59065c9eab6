"""Chances of failure: how near they are, how often their ranges hold, and designs that meet one."""

from common import run_parts, spread, table

import time
import warnings
from functools import cache
from typing import Any

import numpy as np
from reliability_cases import CHECKED, TUNED, Case, lognormal
from scipy import stats

import emo

SEEDS = 5
HEADINGS = ["Problem", "Inputs", "Runs", "True chance", "Error, %", "In range", "Range's ends"]


def learned(case: Case, seed: int, **limits: Any) -> tuple[emo.Study, float]:
    """The study, and the seconds of its mean step."""
    variables = {f"x{i}": emo.Random(each) for i, each in enumerate(case.inputs)}
    study, start = emo.Study(variables, {"g": "learn"}, ["g >= 0"], seed=seed), time.process_time()
    study.run(lambda p: {"g": case.g(*p.values())}, **limits)
    return study, (time.process_time() - start) / len(study.trials)


@cache
def truth(name: str) -> float:
    return (TUNED | CHECKED)[name].failure()


def compare(cases: dict[str, Case]) -> None:
    errors, inside, steps, scatters = [], [], [], []

    def row(name: str, case: Case) -> list[Any]:
        ratios = []
        for seed in range(SEEDS):
            study, seconds = learned(case, seed, budget=case.budget)
            start = time.process_time()
            low, high = (found := study.scatter()).failure_range
            scatters.append(time.process_time() - start)
            steps.append(seconds)
            errors.append(100 * abs(found.failure / truth(name) - 1))
            inside.append(low <= truth(name) <= high)
            ratios.append(high / max(low, 1e-300))
        known = [name, len(case.inputs), case.budget, f"{truth(name):.3g}"]
        held = f"{sum(inside[-SEEDS:])} of {SEEDS}"
        return [*known, spread(errors[-SEEDS:], ".1f"), held, f"×{np.median(ratios):.3g}"]

    table(HEADINGS, (row(*pair) for pair in cases.items()))
    print(f"In range: {sum(inside)} of {len(inside)}. Median error: {np.median(errors):.1f}%.")
    print(f"Seconds of a step: {spread(steps, '.2f')}, and of scatter: {spread(scatters, '.2f')}")


def tuned() -> None:
    compare(TUNED)


def checked() -> None:
    """Problems that had no part in choosing the method's constants."""
    compare(CHECKED)


def early() -> None:
    """After a third of the runs, when the models are still rough."""
    every = (TUNED | CHECKED).items()
    compare({name: case._replace(budget=case.budget // 3) for name, case in every})


def stopping() -> None:
    """With accuracy=0.1."""

    def row(name: str, case: Case) -> list[Any]:
        studies = [learned(case, seed, budget=150, accuracy=0.1)[0] for seed in range(SEEDS)]
        errors = [100 * abs(study.scatter().failure / truth(name) - 1) for study in studies]
        return [name, spread([len(s.trials) for s in studies], ".0f"), spread(errors, ".1f")]

    cases = {name: (TUNED | CHECKED)[name] for name in ("four-branch", "oscillator", "RP8", "RP89")}
    table(["Problem", "Runs", "Error, %"], (row(*pair) for pair in cases.items()))


def bar() -> None:
    """The least area at which a bar fails once in 10,000, in 30 runs."""
    load, strength = lognormal(1000, 200), lognormal(300, 24)
    variables = {"area": (3, 12), "load": emo.Random(load), "strength": emo.Random(strength)}

    def row(seed: int) -> list[Any]:
        strategy, start = emo.EMO(robust=True, chance=0.9999), time.process_time()
        study = emo.Study(variables, {"area": "min"}, ["use <= 1"], strategy=strategy, seed=seed)
        study.run(lambda p: {"use": p["load"] / (p["area"] * p["strength"])}, 30)
        seconds, area = (time.process_time() - start) / 30, study.best().params["area"]
        margin = np.log(area * strength.median() / load.median())
        true = stats.norm.sf(margin / np.hypot(load.args[0], strength.args[0]))
        stated = study.scatter().failure
        return [seed, f"{area:.3f}", f"{1e6 * true:.1f}", f"{1e6 * stated:.1f}", f"{seconds:.2f}"]

    headings = ["Seed", "Area", "True failures per million", "Stated", "Seconds of a step"]
    table(headings, map(row, range(2 * SEEDS)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, bar, tuned, checked, early, stopping)
