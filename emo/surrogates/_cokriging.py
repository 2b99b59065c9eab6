"""Recursive co-Kriging: a level's output as a multiple of a cheaper level's, plus a discrepancy.

    f(x) = ρ g(x) + β + δ(x)                                     Kennedy and O'Hagan (2000)

As in Le Gratiet and Garnier (2014), g is fitted first, to its own samples. Its posterior, with the
mean m and the covariance C, then enters the prior of f, whose samples may therefore lie anywhere:

    mean         ρ m(x) + β
    covariance   k(x, x') = ρ² C(x, x') + τ² u(x) u(x') + b² + σ² ψ(x, x'),      u = m − m̄

τ and b are the prior deviations of ρ and β. A level has few samples, so its hyperparameters are
weighed on a grid, under priors. The same evidence is found for f without g, and may say that g is
of no use.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import logsumexp

from emo._types import Floats
from emo.surrogates._correlation import Correlation, Hyperparameters
from emo.surrogates._kriging import (
    TRACE,
    Conditioning,
    Expansion,
    GaussianProcess,
    centre_and_scale,
    noise_root,
)
from emo.surrogates._likelihood import FitOptions, Samples, maximise_likelihood
from emo.surrogates._regression import by_differences

_MOST_WEIGHED = 48  # samples, which settle a few hyperparameters
_SCALES = (0.25, 0.6, 1.5)  # of the discrepancy, times √d
_BOWL = [10.0, 1.0, 0.1, 0.1]  # a discrepancy that is mostly a slope; see `_polynomials`
_SIZES = np.geomspace(1e-4, 4, 16)  # of the discrepancy, in spreads of the output
_NOISES = (0.01, 0.04, 0.15, 0.5)  # likewise
# Before any sample, a cheap level is off by about a fifth of the output's spread, give or take a
# factor of four, and ρ is about 1.
_TYPICAL_SIZE, _LOG_SIZE_STD, _RHO_STD = 0.2, 1.4, 0.2
_SURPRISE = -1.5  # the log odds that a level has another scale, and that it is of no use
_FITTED_PRICE = 0.6  # in log likelihood, for each length scale that has seen the samples
_DIFFERENCE = 1e-5


class Link(NamedTuple):
    """The hyperparameters of one level, and the log evidence for them."""

    evidence: float
    rho: float = 0.0
    tau: float = 0.0
    theta: Hyperparameters | None = None  # of ψ
    variance: float = 0.0  # σ²
    noise: float = 0.0  # a variance


class CoKriging:
    """The posterior of f. It is a `GaussianProcess`, and can be the cheaper level of another."""

    def __init__(self, cheaper: GaussianProcess, samples: Samples, link: Link) -> None:
        assert link.theta is not None
        self.cheaper, self.link, self.noise_variance = cheaper, link, link.noise
        self._correlation = Correlation(link.theta)
        X, y, errors = samples
        means = cheaper.mean(X if len(X) else cheaper.points)
        self._centre, spread = float(means.mean()), spread_of(cheaper)
        self._offset = float(y.mean() - link.rho * self._centre) if len(y) else 0.0
        self._offset_variance = 9 * link.variance * _spread(link.theta, cheaper.points) + (
            0.0 if len(y) else (_TYPICAL_SIZE * spread) ** 2
        )
        self._solve(X, y, link.noise + (np.zeros(len(y)) if errors is None else errors**2))

    @property
    def points(self) -> Floats:
        """The samples of this level and of the cheaper ones."""
        return np.vstack([self.cheaper.points, self._X])

    def mean(self, X: Floats) -> Floats:
        return np.sum([term.value(X) for term in self._expansion], axis=0)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        link, (m, s), own = self.link, self.cheaper.predict(X), self._correlation
        prior = (link.rho * s) ** 2 + (link.tau * (m - self._centre)) ** 2 + self._offset_variance
        prior = prior + link.variance * own.own(own.points(X))
        v = self._whitened(X)
        return self.mean(X), np.sqrt(np.maximum(prior - (v * v).sum(axis=0), 1e-15 * prior))

    def predict_with_gradients(self, X: Floats) -> Floats:
        return by_differences(self.predict, X, _DIFFERENCE)

    def covariance(self, A: Floats, B: Floats) -> Floats:
        return self._prior(A, B) - self._whitened(A).T @ self._whitened(B)

    def believing(self, X: Floats) -> "CoKriging":
        model = copy(self)
        vars(model).update(_expansion=self._expansion)  # the mean stays as it is
        noise = np.append(self._noise, np.full(len(X), self.link.noise))
        model._solve(np.vstack([self._X, X]), np.append(self._y, self.mean(X)), noise)
        return model

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each sample of this level from its others, and from all of the cheaper levels."""
        precision = np.square(self._inverse).sum(axis=0)
        return self._y - self._weights / precision, precision**-0.5

    def variance_reduction(self, x: Floats) -> float:
        """The share of the variance at one row that a result of the cheaper level would remove."""
        rho, C = self.link.rho, self.cheaper.covariance(np.vstack([x, self._X]), x)[:, 0]
        own, cheap = self._whitened(x)[:, 0], rho * self._inverse @ C[1:]
        between, variance = rho * C[0] - own @ cheap, C[0] - cheap @ cheap
        total = (variance + self.cheaper.noise_variance) * self.predict(x)[1][0] ** 2
        return float(np.clip(between**2 / total, 0, 1)) if variance > 0 else 0.0

    def fantasize(self, normals: Floats) -> list["CoKriging"]:
        D, precision = (1 - TRACE) * self._noise, self._inverse.T @ self._inverse
        exact = copy(self)
        vars(exact).pop("_expansion", None)
        exact.link = self.link._replace(noise=TRACE * self.link.noise)
        fantasies = [copy(exact) for _ in normals]
        draws = self._y - D * self._weights + normals @ noise_root(D, precision)
        for fantasy, y in zip(fantasies, draws, strict=True):
            fantasy._solve(self._X, y, TRACE * self._noise)
        return fantasies

    def expansion(self) -> list[Expansion]:
        return self._expansion

    @cached_property
    def _expansion(self) -> list[Expansion]:
        scaled = [term.times(self.link.rho) for term in self.cheaper.expansion()]
        terms = [*scaled, *self._prior_expansion(self._X, self._weights)]
        return Expansion.gathered([terms[0].plus(self._offset), *terms[1:]])

    def conditioning(self) -> Conditioning:
        own = self._correlation, self._X, self._noise + self._jitter, np.empty((1, 0))
        link = self.link.rho, self.link.tau, self._centre
        return Conditioning(
            *own, 1.0, self.link.variance, self._offset_variance, self.cheaper, link
        )

    def covariance_expansion(self, X: Floats, weights: Floats) -> list[Expansion]:
        explained = self._inverse.T @ (self._whitened(X) @ weights)
        return self._prior_expansion(np.vstack([X, self._X]), np.append(weights, -explained))

    def _prior_expansion(self, X: Floats, weights: Floats) -> list[Expansion]:
        if len(X) == 0:
            return []
        rho, slope = (
            self.link.rho,
            self.link.tau**2 * (self.cheaper.mean(X) - self._centre) @ weights,
        )
        constant = self._offset_variance * weights.sum() - slope * self._centre
        return [
            *self.cheaper.covariance_expansion(X, rho**2 * weights),
            *(term.times(float(slope)) for term in self.cheaper.expansion()),
            Expansion.of(self._correlation, X, self.link.variance * weights, np.array([constant])),
        ]

    def _prior(self, A: Floats, B: Floats) -> Floats:
        if len(A) == 0 or len(B) == 0:
            return np.zeros((len(A), len(B)))
        link, own = self.link, self._correlation
        u = (link.tau * (self.cheaper.mean(X) - self._centre) for X in (A, B))
        psi = own.between(own.points(A), own.points(B))
        return (
            link.rho**2 * self.cheaper.covariance(A, B)
            + np.outer(*u)
            + self._offset_variance
            + link.variance * psi
        )

    def _whitened(self, X: Floats) -> Floats:
        return self._inverse @ self._prior(self._X, X)

    def _solve(self, X: Floats, y: Floats, noise: Floats) -> None:
        self._X, self._y, self._noise = X, y, noise
        self._inverse, self._weights, self._jitter = np.zeros((0, 0)), y, 0.0
        if len(y):
            K = self._prior(X, X) + np.diag(noise)
            self._jitter = 1e-12 * K.diagonal().mean()
            while (found := lapack.dpotrf(K + self._jitter * np.eye(len(y)), lower=True))[1]:
                self._jitter *= 10
            self._inverse = solve_triangular(found[0], np.eye(len(y)), lower=True)  # L⁻¹
            residual = y - self.link.rho * self.cheaper.mean(X) - self._offset
            self._weights = self._inverse.T @ (self._inverse @ residual)


class _LinkPrior(NamedTuple):
    """ρ ± τ, and a discrepancy of about `typical` times the output's spread."""

    log_odds: float
    rho: float
    tau: float
    spread: float
    typical: float = _TYPICAL_SIZE


def linked(
    cheaper: GaussianProcess | None,
    samples: Samples,
    own: Sequence[Hyperparameters],
    options: FitOptions,
) -> Link:
    """The likeliest link to a cheaper level, or the evidence for having none.

    `own` have been fitted to these samples alone, and are tried for the discrepancy too.
    """
    n, d = samples.X.shape
    rows = np.linspace(0, n - 1, n := min(n, _MOST_WEIGHED)).round().astype(int)
    X, y = samples.X[rows], samples.y[rows]
    errors = np.zeros(n) if samples.errors is None else samples.errors[rows]
    plain = [Hyperparameters("matern52", "constant", [s * d**0.5] * d) for s in _SCALES]
    price = _FITTED_PRICE * min(d, n)
    kinds = [(theta, 0.0) for theta in (*plain, plain[1]._replace(effects=_BOWL))]
    kinds += [(theta._replace(trend="constant"), price) for theta in own]
    if cheaper is None:
        alone = _LinkPrior(_SURPRISE, 0.0, 0.0, centre_and_scale(y)[1], 1.0)
        return _Evidence(X, y, errors, 0 * y, np.zeros((n, n)), X, options.noisy).best(alone, kinds)

    spread = spread_of(cheaper)
    if n < 2:
        variance = (_TYPICAL_SIZE * spread) ** 2 / _spread(plain[1], cheaper.points)
        return Link(0.0, 1.0, _RHO_STD, plain[1], variance, cheaper.noise_variance)
    m, (values, vectors) = cheaper.mean(X), np.linalg.eigh(cheaper.covariance(X, X))
    C = vectors * values.clip(0) @ vectors.T
    evidence = _Evidence(X, y, errors, m - m.mean(), C, cheaper.points, options.noisy)
    ratio = centre_and_scale(y)[1] / max(float(m.std()), 0.3 * spread)
    priors = (
        _LinkPrior(0.0, 1.0, _RHO_STD, spread),
        _LinkPrior(_SURPRISE, 0.0, 1.5 * ratio, ratio * spread),
    )
    links = {prior: evidence.best(prior, [*kinds, (theta_of(cheaper), 0.0)]) for prior in priors}
    best = links[prior := max(links, key=lambda prior: links[prior].evidence)]
    if n < d + 4 or best.theta is None or np.ptp(residual := y - best.rho * m) == 0:
        return best
    centre, scale = centre_and_scale(residual)
    stds = np.sqrt(best.rho**2 * C.diagonal() + errors**2 + best.noise) / scale
    start = best.theta._replace(variance=max(best.variance / scale**2, 1e-9), nugget=options.nugget)
    left = Samples(X, (residual - centre) / scale, stds)
    fitted = maximise_likelihood(left, start, options._replace(noisy=False))[1]
    return max(best, evidence.best(prior, [(fitted, price)]), key=lambda link: link.evidence)


class _Evidence(NamedTuple):
    """Samples, the cheaper level's centred mean and covariance there, and points all over."""

    X: Floats
    y: Floats
    errors: Floats
    u: Floats
    C: Floats
    everywhere: Floats
    noisy: bool

    def best(self, prior: _LinkPrior, kinds: Sequence[tuple[Hyperparameters, float]]) -> Link:
        """Among some correlations ψ with their prices, each averaged over σ."""
        (log_odds, rho, tau, spread, typical), n = prior, len(self.y)
        H = np.linalg.qr(np.eye(n)[:, :-1] - 1 / n)[0]  # orthonormal contrasts, which lack β
        r, u = (self.y - rho * self.u) @ H / spread, self.u @ H / spread
        guess = rho or float(np.clip(self.u @ self.y / (self.u @ self.u + 1e-300), -tau, tau))
        known = H.T @ (guess**2 * self.C + np.diag(self.errors**2)) @ H / spread**2
        known += tau**2 * np.outer(u, u)
        logs = np.log(_SIZES)
        log_prior = -2.5 * np.log1p(
            ((logs - np.log(typical)) / _LOG_SIZE_STD) ** 2 / 4
        )  # Student's
        log_prior -= logsumexp(log_prior)
        links = []
        for (theta, price), noise in product(kinds, _NOISES if self.noisy else [1e-6]):
            correlation, unit = Correlation(theta), _spread(theta, self.everywhere)
            points = correlation.points(self.X)
            psi = H.T @ correlation.between(points, points) @ H + 1e-10 * np.eye(n - 1)
            K = known + noise**2 * np.eye(n - 1) + np.multiply.outer(_SIZES**2 / unit, psi)
            solved = np.linalg.solve(K, r)
            scores = log_prior - 0.5 * (np.abs(solved @ r) + np.linalg.slogdet(K)[1])
            weights = np.exp(scores - (total := logsumexp(scores)))
            # A little above the typical σ, since a level that is too sure stops the search.
            size = np.exp((mean := weights @ logs) + 0.5 * np.sqrt(weights @ (logs - mean) ** 2))
            evidence = float(total - (n - 1) * np.log(spread) - price + log_odds)
            variances = (size * spread) ** 2 / unit, (noise * spread) ** 2 * self.noisy
            links.append(
                Link(evidence, rho + tau**2 * (weights @ solved @ u), tau, theta, *variances)
            )
        return max(links, key=lambda link: link.evidence)


def theta_of(process: GaussianProcess) -> Hyperparameters:
    """Those of the cheapest level, which has seen most of the output's shape."""
    while (parts := process.conditioning()).cheaper is not None:
        process = parts.cheaper
    return parts.correlation.theta._replace(trend="constant")


def spread_of(process: GaussianProcess) -> float:
    """The standard deviation of its mean over its samples."""
    return centre_and_scale(process.mean(process.points))[1]


def _spread(theta: Hyperparameters, X: Floats) -> float:
    """The variance across some points of a process with this correlation and σ = 1."""
    correlation = Correlation(theta)
    points = correlation.points(X[:_MOST_WEIGHED])
    psi = correlation.between(points, points)
    return max(float(psi.diagonal().mean() - psi.mean()), 1e-9)
