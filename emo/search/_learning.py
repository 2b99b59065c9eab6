"""The goal "learn": the point that most reduces the models' error over the allowed space.

A run at x lowers the variance at z by C(z, x)² / C(x, x), and the criterion sums that over many
allowed z (Cohn 1996). Each z has the weight that the `ErrorModel` gives it.
"""

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats
from emo.models import ErrorModel
from emo.search._step import Candidate, Step

_CANDIDATES = 256  # of each of three kinds


class Learning:
    """Active learning by the integrated variance reduction."""

    def best(self, step: Step) -> Candidate:
        models, space = step.models.believing(step.pending), step.space
        errors = ErrorModel(step.models, space.domain, step.request.seed)
        X = _candidates(step, errors)
        inputs, Z = models.inputs.of(X), models.inputs.of(errors.integration_points.X)
        gain = np.zeros(len(X))
        for name, weights in errors.weights.items():
            # Uncalibrated, since the weights correct the variance place by place.
            process = models.of(name).process
            variance = (process or models.of(name).predictor).predict(inputs)[1] ** 2
            if process is not None:
                lowered = weights @ process.covariance(Z, inputs) ** 2
                gain += lowered / (variance + process.noise_variance)
            else:  # a regressor tells its variance alone
                gain += variance * weights[cdist(inputs, Z).argmin(axis=1)]
        # A model that takes a direction for idle would never test that. So the size of a point's
        # Voronoi cell counts too: the integration points nearer to it than to any other.
        tried = models.inputs.results[models.results.true]
        others = np.vstack([tried, models.uninformative, models.inputs.of(step.pending)])
        cell = (cdist(inputs, Z) < cdist(Z, others).min(axis=1)).sum(axis=1)
        x = X[[(gain * (1 + cell) * errors.success(X) ** 4).argmax()]]
        if step.at_target_fidelity:
            errors.record_forecast(space.encode(space.proposed(x, step.excluded)), step.pending)
        return Candidate(x)


def _candidates(step: Step, errors: ErrorModel) -> Floats:
    """Random points, points near the integration points, and those with the largest errors."""
    domain, excluded, Z = step.space.domain, step.excluded, errors.integration_points
    moved = domain.neighbours(Z.X[:_CANDIDATES], np.full(_CANDIDATES, 0.2), step.rng)
    parts = [w * Z.output(name).std[:, 0, 0] ** 2 for name, w in errors.weights.items()]
    worst = Z.X[np.argsort(-np.sum(parts, axis=0), kind="stable")[:_CANDIDATES]]
    fresh = domain.sample_unseen(_CANDIDATES, excluded, step.rng)
    return np.vstack([fresh, domain.admissible(np.vstack([moved, worst]), excluded)])
