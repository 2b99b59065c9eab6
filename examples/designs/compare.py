"""The two studies of Akinlana and Lu: do balanced designs predict better than one-sided ones?

    python compare.py [FOLDER] [--effort quick] [--seeds 5]

Prints each study's errors, and draws the first seed's figures into the folder.
"""

import argparse
from pathlib import Path

import numpy as np

import emo

# Runs, factors, criteria, response surface and its ranges. The second surface is as printed there.
STUDIES = [
    (20, 2, ["maximin", "minimax"], lambda x: x[0] * np.exp(-(x @ x)), (-2, 2)),
    (
        50,
        4,
        ["maximin", "minimax", "maxpro"],
        lambda x: np.exp(np.sin(0.9 * (x[0] + 0.48) ** 10)),
        (0, 1),
    ),
]


def mean_squared_error(design, surface, low, high):
    """Of Kriging with a constant trend, on the paper's grid of 10,000 points."""
    d = design.shape[1]
    grid = emo.design.factorial(d, round(10_000 ** (1 / d)))
    y, truth = ([surface(x) for x in low + (high - low) * points] for points in (design, grid))
    return np.mean((emo.Kriging().fit(design, y).predict(grid) - truth) ** 2)


def draw(front, surface, ranges, path):
    bounds = [ranges] * front.designs.shape[2]
    figures = [emo.plot.front(front), emo.plot.mixture(front), emo.plot.tradeoff(front)]
    figures += [emo.plot.design_space(front, surface, bounds), emo.plot.projections(front.best())]
    parts = [f.to_html(full_html=False, include_plotlyjs=f is figures[0]) for f in figures]
    path.write_text('<!doctype html><meta charset="utf-8">' + "".join(parts), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--effort", default="normal")
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    for n, d, criteria, surface, ranges in STUDIES:
        choices = {f"best by {name}": {name: 1} for name in criteria} | {"equal weights": None}
        errors = {label: [] for label in choices}
        for seed in range(options.seeds):
            front = emo.design.pareto(
                n, d, criteria, seed=seed, effort=options.effort, levels="ends", progress=True
            )
            for label, weights in choices.items():
                errors[label].append(mean_squared_error(front.best(weights), surface, *ranges))
            if seed == 0:
                draw(front, surface, ranges, options.folder / f"designs-{n}x{d}.html")
                print(f"\n{n} x {d}: {len(front)} designs, {np.count_nonzero(front.shares)} chosen")
        for label, values in errors.items():
            low, middle, high = np.quantile(values, [0, 0.5, 1])
            print(f"  {label:16} mean squared error {middle:.2g} ({low:.2g} to {high:.2g})")


if __name__ == "__main__":
    main()
