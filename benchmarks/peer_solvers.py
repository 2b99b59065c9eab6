"""Other projects' optimisers, each as its manual sets it up, behind one signature.

    solver(f, start, reference, constraints, budget, seed)

f takes a point of the unit cube, and gives the objectives to minimise and then constraints that
hold at 0 or below. Each solver evaluates the rows of `start` first.
"""

import warnings
from functools import partial

import numpy as np


def egobox(f, start, reference, constraints, budget, seed, strategy=None):
    """Belfegor. Its default is EHVI for up to three objectives, and ParEGO beyond."""
    import egobox as egx

    optimiser = egx.Belfegor(
        [[0.0, 1.0]] * start.shape[1],
        n_obj=len(reference),
        n_cstr=constraints,
        moo_config=egx.MooConfig(strategy=strategy and getattr(egx.MooStrategy, strategy)),
        x_doe=start,
    )
    optimiser.minimize(
        lambda X: np.array([f(x) for x in X]), max_iters=budget - len(start), seed=seed
    )


def optuna(f, start, reference, constraints, budget, seed):
    """GPSampler, told that the objectives are deterministic. It takes no reference point."""
    import optuna

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    m, names = len(reference), [f"x{i}" for i in range(start.shape[1])]
    sampler = optuna.samplers.GPSampler(
        seed=seed,
        n_startup_trials=len(start),
        deterministic_objective=True,
        constraints_func=(lambda trial: trial.user_attrs["g"]) if constraints else None,
    )
    study = optuna.create_study(directions=["minimize"] * m, sampler=sampler)
    for x in start:
        study.enqueue_trial(dict(zip(names, x.tolist(), strict=True)))

    def objective(trial):
        values = f(np.array([trial.suggest_float(name, 0, 1) for name in names])).tolist()
        trial.set_user_attr("g", values[m:])
        return values[:m]

    study.optimize(objective, n_trials=budget)


def botorch(f, start, reference, constraints, budget, seed):
    """qLogEHVI on a SingleTaskGP for each output, with the sizes of BoTorch's tutorial."""
    import torch
    from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective
    from botorch.acquisition.multi_objective.logei import qLogExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    m, d = len(reference), start.shape[1]
    corner = -torch.tensor(reference, dtype=torch.float64)  # BoTorch maximises
    X, Y = torch.tensor(start), -torch.tensor(np.array([f(x) for x in start]))
    cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.float64)
    while len(X) < budget:
        model = SingleTaskGP(X, Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        feasible = Y[(Y[:, m:] >= 0).all(dim=1), :m]
        criterion = qLogExpectedHypervolumeImprovement(
            model,
            corner,
            FastNondominatedPartitioning(corner, feasible),
            objective=IdentityMCMultiOutputObjective(list(range(m))),
            constraints=[lambda Z, j=m + j: -Z[..., j] for j in range(constraints)] or None,
        )
        x, _ = optimize_acqf(
            criterion, cube, 1, 10, 512, options={"batch_limit": 5, "maxiter": 200}
        )
        X, Y = torch.cat([X, x]), torch.cat([Y, -torch.tensor(f(x[0].numpy()))[None]])


PEERS = {
    "egobox": egobox,
    "egobox-ehvi": partial(egobox, strategy="EHVI"),
    "optuna": optuna,
    "botorch": botorch,
}
