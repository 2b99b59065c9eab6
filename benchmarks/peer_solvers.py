"""Other projects' optimisers, each with the best setting that its manual gives, as one call.

    solver(box, budget, seed, start=None)

`start` holds the first points, where all solvers are to share them. Otherwise each makes its own.
Optuna and BoTorch have no model of failures, so they are told the worst values seen, as is usual.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

Array = np.ndarray
MOST_STARTS = 20  # a start of 2d + 2 points would take the whole budget where inputs are many


class Spent(Exception):
    """The budget or the time is used up."""


class BlackBox:
    """A call gives the objectives to minimise, and then constraints that hold at 0 or below.

    A solver that picks its front by a model sets `chosen`, which gives the evaluations' numbers.
    """

    def __init__(
        self,
        variables: Sequence[Any],
        objectives: int,
        constraints: int,
        reference: Any,
        noisy: bool,
    ) -> None:
        self.variables, self.objectives, self.constraints = variables, objectives, constraints
        self.reference, self.noisy = reference, noisy
        low, high, kinds = zip(*map(self.described, variables), strict=True)
        self.low, self.high, self.kinds = np.array(low), np.array(high), np.array(kinds)
        self.chosen: Callable[[], Sequence[int]] | None = None

    def __call__(self, x: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def described(variable: Any) -> tuple[float, float, str]:
        if (kind := type(variable).__name__.lower()) == "choice":
            return 0.0, len(variable.choices) - 1.0, kind
        return float(variable.low), float(variable.high), kind

    def at(self, u: Array) -> Array:
        """A point of the unit cube in the variables' units, rounded where they are discrete."""
        x = (self.low + u * (self.high - self.low)).clip(self.low, self.high)
        return np.where(self.kinds == "real", x, x.round())


def imputed(Y: Array) -> Array:
    """With the worst value of each output in the place of a failure."""
    return np.where(np.isnan(Y), np.nan_to_num(np.fmax.reduce(Y), nan=1.0), Y)


def egobox(box: BlackBox, budget: int, seed: int, start: Any = None, plain: bool = False) -> None:
    """Egor, or Belfegor with EIM, as its default stalls. KPLS serves many inputs.

    With `plain` it is EHVI, and all else is left at its default.
    """
    import egobox as egx

    d, types = len(box.low), {"real": egx.XType.FLOAT, "integer": egx.XType.INT}
    specs = [
        egx.XSpec(types[kind], [low, high])
        if kind in types
        else egx.XSpec(egx.XType.ENUM, [high + 1])
        for low, high, kind in zip(box.low, box.high, box.kinds, strict=True)
    ]
    models = ({"kpls_dim": 3} if d >= 20 else {}) | {"corr_spec": egx.CorrelationSpec.MATERN52}
    options = {
        "n_cstr": box.constraints,
        "gp_config": egx.GpConfig(**models),
        "failsafe_strategy": egx.FailsafeStrategy.VIABILITY,
    }
    options = {} if plain else options
    options |= {"n_doe": min(2 * d + 2, MOST_STARTS)} if start is None else {"x_doe": start}
    if box.objectives == 1:
        optimiser = egx.Egor(specs, **options)
    else:
        config = egx.MooConfig(strategy=egx.MooStrategy.EHVI if plain else egx.MooStrategy.EIM)
        optimiser = egx.Belfegor(specs, n_obj=box.objectives, moo_config=config, **options)
    steps = budget - (options.get("n_doe") or len(start))
    optimiser.minimize(
        lambda X: np.array([box(x) for x in X]), max_iters=steps, seed=seed, stop_on_error=True
    )


def optuna(box: BlackBox, budget: int, seed: int, start: Any = None, tpe: bool = False) -> None:
    """GPSampler, told whether the objectives are deterministic. It takes no reference point."""
    import optuna

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    m, seen = box.objectives, []
    options = {
        "seed": seed,
        "n_startup_trials": 10 if start is None else len(start),
        "constraints_func": (lambda trial: trial.user_attrs["g"]) if box.constraints else None,
    }
    gp = partial(optuna.samplers.GPSampler, deterministic_objective=not box.noisy)
    sampler = (optuna.samplers.TPESampler if tpe else gp)(**options)
    study = optuna.create_study(directions=["minimize"] * m, sampler=sampler)
    for x in () if start is None else start:
        study.enqueue_trial({str(j): value for j, value in enumerate(x.tolist())})

    def suggested(trial: Any, j: int) -> float:
        low, high, kind = box.low[j], box.high[j], box.kinds[j]
        if kind == "choice":
            return trial.suggest_categorical(str(j), range(int(high) + 1))
        return (trial.suggest_float if kind == "real" else trial.suggest_int)(str(j), low, high)

    def objective(trial: Any) -> list[float]:
        seen.append(box(np.array([suggested(trial, j) for j in range(len(box.low))], dtype=float)))
        # Before any success there is no worst value, and NaN fails the trial.
        values = (imputed(np.array(seen)) if np.isfinite(seen).any() else seen)[-1].tolist()
        trial.set_user_attr("g", np.nan_to_num(values[m:], nan=1.0).tolist())
        return values[:m]

    study.optimize(objective, n_trials=budget)


def botorch(box: BlackBox, budget: int, seed: int, start: Any = None) -> None:
    """qLogNEHVI, or qLogNEI for one objective, with the sizes of BoTorch's tutorials.

    Discrete variables are relaxed and rounded. `optimize_acqf_mixed_alternating` took 20 s a step.
    """
    import torch
    from botorch.acquisition import GenericMCObjective, qLogNoisyExpectedImprovement
    from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective, logei
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.multi_objective import is_non_dominated
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    m, d, span = box.objectives, len(box.low), box.high - box.low
    widths = np.where(box.kinds == "choice", span + 1, 1).astype(int)
    if start is None:
        sobol = torch.quasirandom.SobolEngine(d, scramble=True, seed=seed)
        start = box.at(sobol.draw(min(2 * d + 2, MOST_STARTS), dtype=torch.float64).numpy())

    def encoded(x: Array) -> Array:
        shares = zip(x, (x - box.low) / span, widths, strict=True)
        return np.hstack([np.eye(width)[int(v)] if width > 1 else u for v, u, width in shares])

    def decoded(u: Array) -> Array:
        blocks = np.split(u, widths.cumsum()[:-1])
        return box.at(np.array([b.argmax() / (len(b) - 1) if len(b) > 1 else b[0] for b in blocks]))

    X, told = torch.tensor(np.array([encoded(x) for x in start])), [box(x) for x in start]
    cube = torch.tensor([[0.0] * X.shape[1], [1.0] * X.shape[1]], dtype=torch.float64)
    limits = [lambda Z, j=m + j: -Z[..., j] for j in range(box.constraints)] or None
    while True:
        Y = -torch.tensor(imputed(np.array(told)))  # BoTorch maximises
        model = SingleTaskGP(X, Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if box.noisy:
            best = is_non_dominated(model.posterior(X).mean[:, :m].detach())
            box.chosen = np.flatnonzero(best.numpy()).tolist
        if len(X) == budget:
            return
        shared = {"sampler": SobolQMCNormalSampler(torch.Size([128])), "constraints": limits}
        if m == 1:
            first = GenericMCObjective(lambda Z, X=None: Z[..., 0])
            criterion = qLogNoisyExpectedImprovement(model, X, objective=first, **shared)
        else:
            criterion = logei.qLogNoisyExpectedHypervolumeImprovement(
                model,
                [-value for value in box.reference],
                X,
                objective=IdentityMCMultiOutputObjective(list(range(m))),
                prune_baseline=True,
                **shared,
            )
        options = {"maxiter": 200, "sample_around_best": d >= 20}
        x = decoded(optimize_acqf(criterion, cube, 1, 10, 512, options=options)[0][0].numpy())
        X = torch.cat([X, torch.tensor(encoded(x))[None]])
        told.append(box(x))


def cma(box: BlackBox, budget: int, seed: int) -> None:
    """CMA-ES with a quadratic model, from the centre. It takes neither constraints nor failures."""
    import cma

    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "maxfevals": budget}
    cma.fmin_lq_surr2(lambda u: box(box.at(u))[0], [0.5] * len(box.low), 0.25, options, restarts=9)


def cobyqa(box: BlackBox, budget: int, seed: int) -> None:
    """From near the centre, and again from random points. It takes no failures."""
    from scipy.optimize import minimize

    rng, d = np.random.default_rng(seed), len(box.low)
    start, told = 0.5 + 0.05 * rng.standard_normal(d), cache(lambda *u: box(box.at(np.array(u))))
    limits = {"type": "ineq", "fun": lambda u: -told(*u)[1:]} if box.constraints else ()
    options = {"initial_tr_radius": 0.25, "maxfev": budget}
    while True:
        minimize(
            lambda u: told(*u)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * d,
            constraints=limits,
            options=options,
        )
        start = rng.random(d)


def random(box: BlackBox, budget: int, seed: int) -> None:
    """Uniform points."""
    for u in np.random.default_rng(seed).random((budget, len(box.low))):
        box(box.at(u))


PEERS: dict[str, Callable[..., None]] = {
    "egobox": egobox,
    "egobox-ehvi": partial(egobox, plain=True),
    "optuna": optuna,
    "tpe": partial(optuna, tpe=True),
    "botorch": botorch,
    "cma": cma,
    "cobyqa": cobyqa,
    "random": random,
}
