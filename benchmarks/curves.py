"""Calibration and masks: runs against peers, the intervals' coverage, and a large study's cost.

    python benchmarks/curves.py runs|peers|intervals|ladder|scale [CASE ...] [--seeds N]

`peers` needs DFO-LS, which is under the GPL. Install it yourself.
"""

import common  # noqa: F401 (it sets the thread limits)

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from curve_cases import CHEBYSHEV, FITS, IN_SERIES, OMEGA, ladder
from scipy import optimize, stats

import emo

MOST_RUNS, MOST_PEER_RUNS = 80, 200


def residuals_of(case, seed):
    y, error = case.measured(seed)
    return lambda unit: (case.simulate(case.at(unit)) - y) / error


def least(case, seed):
    """The optimum of the simulator itself, from the truth."""
    return optimize.least_squares(residuals_of(case, seed), case.unit(case.truth), bounds=(0, 1))


def fitted(case, seed, further=0):
    """The study, some runs after it has come within 1 of the least χ², and the runs to there."""
    study, goal, needed = case.study(seed), 2 * least(case, seed).cost + 1, np.inf
    for count in range(1, MOST_RUNS + 1):
        trial = study.ask()
        if study.tell(trial, {"y": case.simulate(trial.params)}).values["chi2"] <= goal:
            needed = min(needed, count)
        if count >= needed + further:
            break
    return study, needed


def peer_runs(solve, case, seed):
    """From the middle of the ranges, where emo starts too."""
    values, residuals = [], residuals_of(case, seed)

    def counted(unit):
        values.append(np.sum((found := residuals(unit)) ** 2))
        return found

    solve(counted, np.full(len(case.variables), 0.5))
    within = np.flatnonzero(np.array(values[:MOST_PEER_RUNS]) <= 2 * least(case, seed).cost + 1)
    return within[0] + 1 if len(within) else np.inf


def show(name, solver, counts):
    print(f"{name:12}{solver:15} median {np.median(counts):4g}  ", *counts, flush=True)


def runs(names, seeds):
    for name in names:
        show(name, "emo", [fitted(FITS[name], seed)[1] for seed in seeds])


def peers(names, seeds):
    import dfols

    solvers = {
        "DFO-LS": lambda f, x: dfols.solve(f, x, bounds=(0 * x, 2 * x), maxfun=MOST_PEER_RUNS),
        "least_squares": lambda f, x: optimize.least_squares(f, x, bounds=(0, 1)),
    }
    for name in names:
        for solver, solve in solvers.items():
            show(name, solver, [peer_runs(solve, FITS[name], seed) for seed in seeds])


def simulated_widths(case, seed):
    """Of the simulator's own 95% intervals, by importance sampling about its optimum."""
    best, residuals = least(case, seed), residuals_of(case, seed)
    shape = np.linalg.inv(best.jac.T @ best.jac + 12 * np.eye(len(best.x)))
    proposal = stats.multivariate_t(best.x, 1.3 * shape, df=4, seed=seed)
    points = proposal.rvs(3000)
    points = points[((points > 0) & (points < 1)).all(axis=1)]
    logs = np.array([-np.sum(residuals(p) ** 2) / 2 for p in points]) - proposal.logpdf(points)
    weights = np.exp(logs - logs.max())
    ends = np.quantile(points, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf")
    return ends[1] - ends[0]


def intervals(names, seeds):
    """Five runs after the fit is reached, and from the first 2d + 4 runs alone."""
    holds, early, ratios = [], [], []
    for name in names:
        case, start, flags = FITS[name], len(holds), []
        for seed in seeds:
            study, short = fitted(case, seed, further=5)[0], case.study(seed)
            for trial in study.trials[: 2 * len(case.variables) + 4]:
                short.add(trial.params, {"y": trial.values["y"]})
            found = study.calibration()
            for counts, each in ((holds, found), (early, short.calibration())):
                counts += [
                    low <= case.truth[n] <= high for n, (low, high) in each.intervals.items()
                ]
            low, high = ({n: ends[i] for n, ends in found.intervals.items()} for i in (0, 1))
            ratios += list((case.unit(high) - case.unit(low)) / simulated_widths(case, seed))
            flags += found.unidentified + ["(poor fit)"] * (not found.explains_data)
        print(
            f"{name:12} hold {np.mean(holds[start:]):.2f}, early {np.mean(early[start:]):.2f}, "
            f"width {np.median(ratios[start:]):.2f}, at most {max(ratios[start:]):.2f}",
            *flags,
            flush=True,
        )
    print(f"{len(names) * len(seeds)} fits: {sum(holds)} of {len(holds)} hold, early {sum(early)}")
    print("widths at 10, 50, 90 and 100%:", np.quantile(ratios, [0.1, 0.5, 0.9, 1]).round(2))
    for seed in seeds:
        (study := IN_SERIES.study(seed)).run(lambda p: {"y": IN_SERIES.simulate(p)}, 20)
        print("in series, not identified:", study.calibration().unidentified)


def filters(names, seeds):
    print(f"Chebyshev: {-ladder(CHEBYSHEV)[OMEGA >= 2].max():.2f} dB")
    for seed in seeds:
        study = emo.Study(
            dict.fromkeys(CHEBYSHEV, (0.5, 3)),
            {"attenuation": "max"},
            ["gain[:1] >= -0.5"],
            outputs={"gain": emo.Curve(OMEGA)},
            formulas={"attenuation": "-max(gain[2:])"},
            seed=seed,
        )
        study.run(lambda params: {"gain": ladder(params)}, 50)
        values = [trial.y[0] * trial.feasible for trial in study.trials]
        print(
            f"seed {seed}: {max(values[:30]):.2f} dB in 30 runs, {max(values):.2f} in 50",
            flush=True,
        )


def scale(names, seeds):
    """200 trials of 2,000 points, each on positions of its own."""
    case, rng = FITS["ringing"]._replace(x=np.linspace(0, 1e-3, 2000)), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        study = case.study(0, path=(path := Path(folder) / "large.emo"))
        for count in range(205):
            start, x = time.process_time(), np.r_[0, np.sort(rng.uniform(0, 1e-3, 1998)), 1e-3]
            params = case.at(rng.random(4)) if count < 200 else (trial := study.ask()).params
            values = {"y": (x, case.curve(x, **params))}
            if count < 200:
                study.add(params, values)
            else:
                print(f"ask: {time.process_time() - start:.2f} s of the processor")
                study.tell(trial, values)
        print(f"file: {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    parts = {
        "runs": runs,
        "peers": peers,
        "intervals": intervals,
        "ladder": filters,
        "scale": scale,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    parts[arguments.part](arguments.cases or list(FITS), seeds)
