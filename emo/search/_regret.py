"""What further trials can still gain: the regret of the present front, as the models expect it.

The outputs are drawn jointly at the front, at promising points and at random ones. Each draw has
its own best front among them, and the regret is what that adds to the present one.
"""

from collections.abc import Iterator

import numpy as np

from emo._types import Floats
from emo.models import Marginals, Models
from emo.search._criteria import HypervolumeCriterion
from emo.search._improvement import Improvement
from emo.search._optimiser import EFFORTS, MultiStart, best_from, candidates
from emo.search._scenarios import Nominal
from emo.search._step import Step

_DRAWS = 32
_SCREENED, _PROMISING, _ANYWHERE, _MOST_FRONT = 2_000, 250, 100, 300


def drawn_fronts(step: Step) -> Iterator[tuple[Floats, Floats]]:
    """For each draw, the objectives of the present front and of all feasible points."""
    models, question = step.models, step.models.question
    rows = np.flatnonzero(models.estimates.on_front)
    designs, told = models.results.points[rows], models.estimates.objectives[rows]
    # The front's own values are in doubt only under noise.
    redrawn = models.options.estimates_front(models.results) and len(rows) <= _MOST_FRONT
    X = np.vstack([designs[: len(rows) * redrawn], _promising(step, designs)])
    marginals, rng = Marginals(models, X), np.random.default_rng(step.seed)
    normals = {name: _joint_normals(models, name, X, rng) for name in question.outputs}
    runs = np.ones(len(X), dtype=bool)
    if models.success is not None:
        runs = models.success.margin(models.inputs.of(X)) > 0
    for k in range(_DRAWS):
        outcomes = marginals.outcomes({name: z[k] for name, z in normals.items()})
        losses, holds = question.evaluate(outcomes, len(X))
        now = (
            np.where(np.isnan(losses[: len(rows)]), told, losses[: len(rows)]) if redrawn else told
        )
        yield now, np.vstack([now, losses[holds & runs]])


def _promising(step: Step, designs: Floats) -> Floats:
    effort, domain, rng = EFFORTS["normal"], step.space.domain, step.rng
    goal = Improvement(HypervolumeCriterion(True), Nominal(), MultiStart(effort), EFFORTS["quick"])
    acquisition = goal.acquisition(step)
    points = candidates(domain, designs, designs[:0], step.excluded, rng, _SCREENED)
    top = points[np.argsort(-acquisition(points), kind="stable")[:_PROMISING]]
    refined = best_from(acquisition, top, domain, step.excluded, rng, effort)
    return np.unique(np.vstack([*refined, top, points[-_ANYWHERE:]]), axis=0)


def _joint_normals(models: Models, name: str, X: Floats, rng: np.random.Generator) -> Floats:
    """(draws, c): standard normal numbers with the posterior's correlations, if it has any."""
    normals = rng.standard_normal((_DRAWS, len(X)))
    if (joint := models.of(name).calibrated) is None:
        return normals
    variances, axes = np.linalg.eigh(joint.correlation(models.inputs.of(X)))
    return normals * np.sqrt(variances.clip(0)) @ axes.T
