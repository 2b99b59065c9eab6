"""One step of EMO: fit the models, build the criterion, and maximise it."""

import warnings
from typing import Any

import numpy as np

from emo._types import Floats
from emo.errors import ApproximationWarning, Exhausted
from emo.space._domain import Domain
from emo.strategy._data import Memory, Results
from emo.strategy._goal import MOST_BOXES, Goal
from emo.strategy._models import MOST_SAMPLES, Modelling, Models
from emo.strategy._score import Factor, Feasibility, Safety, Score, Walls
from emo.strategy._search import candidates, maximise
from emo.strategy._settings import EMO
from emo.strategy._start import default_size, fill_gap, latin_start
from emo.strategy._surrogate import is_kriging, made
from emo.strategy._threads import one_blas_thread
from emo.surrogates._likelihood import Recipe
from emo.surrogates._prior import Prior

_PRIOR = Prior(typical=1.0, alike=0.6)
_HEAT, _EVALUATIONS, _TOLERANCE = 5, 25, 1e-4
_MOST_EFFECTS = 64  # inputs; with more, their features would cost more than all else
_SEEDS_WITHOUT_FRONT = 5
_DEEP_BATCH = 8  # pending points


class Proposer:
    """Its answers depend on its arguments alone. What it keeps between calls only saves time."""

    def __init__(
        self, settings: EMO, domain: Domain, reference: Floats, weights: Floats | None, seed: int
    ) -> None:
        self._settings, self._domain, self._seed = settings, domain, seed
        self._goal = Goal(settings, reference, weights)
        surrogate, self._stand_in = made(settings.surrogate)
        self._modelling = _modelling(settings, surrogate, domain)
        self._design: tuple[int, Floats] | None = None
        self._models: Models | None = None
        self._said: set[str] = set()

    def propose(
        self, results: Results, pending: Floats, memory: Memory, step: int, budget: int | None
    ) -> Floats:
        """The next point, as one row. `step` counts the points so far, and `memory` is updated."""
        rng = np.random.default_rng([self._seed, step])
        seen = np.vstack([results.points, results.failed, pending])
        size = memory.setdefault("design_size", self._design_size(budget))
        with one_blas_thread():
            if len(seen) < size or len(results.points) < 2:
                return self._explore(size, seen, rng)[np.newaxis]
            if self._models is None or self._models.results is not results:
                self._models = self.models(results, memory)
            score = self.score(self._models, pending, step)
            barred = seen[:0] if self._settings.noisy else seen
            earlier = np.reshape(memory.get("runners_up", []), (-1, self._domain.width))
            # Deep in a batch the means are as before, and the runners-up still good.
            share = 0.35 if len(pending) >= _DEEP_BATCH else 1.0
            points = candidates(self._domain, _seeds(self._models), earlier, barred, rng, share)
            best, runners_up = maximise(score, points, self._domain, barred, rng)
        memory["runners_up"] = runners_up.tolist()
        return best[np.newaxis]

    def models(self, results: Results, memory: Memory) -> Models:
        """The models of at least one result."""
        if self._stand_in is not None:
            self._say_once(self._stand_in)
        if len(results.points) > MOST_SAMPLES and self._modelling.regressor is None:
            self._say_once(
                f"The models use the {MOST_SAMPLES:,} most useful of the results. "
                "The surrogate emo.GPyTorch, of the extra 'torch', takes them all."
            )
        return Models(results, memory, self._modelling)

    def _design_size(self, budget: int | None) -> int:
        initial = self._settings.initial
        if initial is None:
            return default_size(self._domain.freedom, budget)
        return initial if isinstance(initial, int) else 0  # the study hands out given points

    def _explore(self, size: int, seen: Floats, rng: np.random.Generator) -> Floats:
        if self._design is None or self._design[0] != size:
            self._design = size, latin_start(self._domain, size, self._seed)
        try:
            return fill_gap(self._domain, self._design[1], seen, rng)
        except Exhausted:
            if not self._settings.noisy:
                raise
            return self._domain.sample(1, rng)[0]

    def score(self, models: Models, pending: Floats, step: int) -> Score:
        """What a step maximises."""
        criterion = self._goal.criterion(models, pending, step)
        if self._goal.approximate:
            self._say_once(
                f"The front needs more than {MOST_BOXES:,} boxes, so the criterion is approximated "
                "from the largest ones."
            )
        # Nothing is to be learnt where a trial is running, or has run in vain.
        taken = np.vstack([models.uninformative, pending])[-MOST_SAMPLES:]
        factors: list[Factor] = [Feasibility(model.believing(taken)) for model in models.slacks]
        if models.success is not None:
            factors.append(Safety(models.success))
        if self._domain.slacks is not None:
            factors.append(Walls(self._domain))
        return Score(criterion, [model.believing(taken) for model in models.objectives], factors)

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warnings.warn(message, ApproximationWarning, stacklevel=1)


def _modelling(settings: EMO, given: Any, domain: Domain) -> Modelling:
    d = int(domain.modelled.sum())
    recipe = given._recipe(np.ones(d)) if is_kriging(given) else Recipe()
    recipe = recipe._replace(
        noisy=recipe.noisy or settings.noisy,
        prior=_PRIOR,
        effects=len(recipe.kernels) > 1 and recipe.length_scale is None and 1 < d <= _MOST_EFFECTS,
        evaluations=_EVALUATIONS,
        heat=_HEAT,
        tolerance=_TOLERANCE,
    )
    regressor = None if is_kriging(given) else given
    # A warp would bend the paper's distances, and turn a noisy output's mean into its median.
    warps = settings.criterion == "ehvi" and not recipe.noisy and regressor is None
    return Modelling(recipe, warps, domain.modelled, regressor, {})


def _seeds(models: Models) -> Floats:
    """The points near which to look: the front, or else those closest to being feasible."""
    results = models.results
    if models.on_front.any():
        return results.points[models.on_front]
    order = np.argsort(np.argsort(np.minimum(results.slacks, 0), axis=0), axis=0).sum(axis=1)
    return results.points[np.argsort(-order, kind="stable")[:_SEEDS_WITHOUT_FRONT]]
