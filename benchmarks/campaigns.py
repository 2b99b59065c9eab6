"""Measured campaigns: reaction screens in batches, and pools of materials experiments.

A screen is searched as one choice for each reagent, with no descriptors. A pool is a catalogue.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

from common import over_seeds, table

import numpy as np
import pandas as pd

import emo

DATA = Path(__file__).parent / "data"
SCREENS = {"suzuki": 98.82, "amination": 68.23}  # EDBO's mean best yield (Shields et al. 2021)
POOLS = {"p3ht": 40, "autoam": 30}  # runs
RUNS, BATCH, TOP = 50, 5, 0.05


def screen_run(name: str, seed: int) -> float:
    """The best yield."""
    frame = pd.read_csv(DATA / f"screen_{name}.csv")
    yields = frame.set_index([*frame.columns[:-1]])["yield"].to_dict()
    variables = {column: emo.Choice(frame[column].unique()) for column in frame.columns[:-1]}
    study = emo.Study(variables, {"percent": "max"}, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(RUNS // BATCH):
            for trial in study.ask(BATCH):
                study.tell(trial, yields[tuple(trial.params.values())])
    return study.best().y[0]


def pool_run(name: str, seed: int) -> int:
    """How many of the best rows it finds."""
    frame = pd.read_csv(DATA / f"pool_{name}.csv")
    inputs, values = frame.iloc[:, :-1], frame.iloc[:, -1]
    inputs.columns = [f"x{j}" for j in range(inputs.shape[1])]
    study = emo.Study({"row": emo.Catalogue(inputs)}, {"y": "max"}, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        study.run(lambda params: values[params["row"]], POOLS[name])
    top = values.nlargest(round(TOP * len(values))).index
    return sum(trial.params["row"] in top for trial in study.trials)


def screen(name: str, seeds: int) -> list[Any]:
    found, rng = over_seeds(screen_run, seeds, name), np.random.default_rng(0)
    yields = pd.read_csv(DATA / f"screen_{name}.csv")["yield"].to_numpy()
    random = np.mean([rng.choice(yields, RUNS, replace=False).max() for _ in range(2000)])
    mean = f"{np.mean(found):.1f} ± {np.std(found, ddof=1) / seeds**0.5:.1f}"
    return [name, mean, f"{np.median(found):.1f}", SCREENS[name], f"{random:.1f}", yields.max()]


def pool(name: str, seeds: int) -> list[Any]:
    found, rows = over_seeds(pool_run, seeds, name), len(pd.read_csv(DATA / f"pool_{name}.csv"))
    random = round(TOP * rows) * POOLS[name] / rows
    mean = f"{np.mean(found):.1f} ± {np.std(found, ddof=1) / seeds**0.5:.1f}"
    return [
        name,
        POOLS[name],
        round(TOP * rows),
        mean,
        f"{random:.1f}",
        f"{np.mean(found) / random:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    seeds = parser.parse_args().seeds
    headings = ["Screen", "Mean best yield", "Median", "EDBO", "Random picks", "The best there is"]
    table(headings, (screen(name, seeds) for name in SCREENS))
    headings = ["Pool", "Runs", "The best 5%", "Found", "By random picks", "Ratio"]
    table(headings, (pool(name, seeds) for name in POOLS))
