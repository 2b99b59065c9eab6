"""Everything that touches torch: building, training and asking a GPyTorch model."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch import constraints, kernels, settings
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.errors import NanError, NotPSDError
from scipy import optimize

from emo._types import Floats
from emo.errors import InputError

_KERNELS = {
    "matern32": partial(kernels.MaternKernel, nu=1.5),
    "matern52": partial(kernels.MaternKernel, nu=2.5),
    "gaussian": kernels.RBFKernel,
}
_LEAST_NOISE, _FIRST_NOISE = 1e-6, 1e-3
_EVALUATIONS = 40
_BLOCK = 512


class _Standard(gpytorch.models.ExactGP):  # type: ignore[misc]
    def __init__(self, kernel: str, fixed: Floats | None, X: Any, y: Any, likelihood: Any) -> None:
        super().__init__(X, y, likelihood)
        d = X.shape[1]
        extent = X.amax(dim=0) - X.amin(dim=0)
        extent = torch.where(extent > 0, extent, 1.0)
        typical = 0.5 * d**0.5 * extent
        prior = gpytorch.priors.LogNormalPrior(typical.log() + 1, torch.ones_like(typical))
        base = _KERNELS[kernel](
            ard_num_dims=d, lengthscale_prior=prior, lengthscale_constraint=_above(0.0)
        ).to(X)
        base.lengthscale = typical if fixed is None else X.new_tensor(fixed)
        base.raw_lengthscale.requires_grad_(fixed is None)
        self.mean = gpytorch.means.ConstantMean()
        self.covariance = kernels.ScaleKernel(base, outputscale_constraint=_above(1e-6))

    def forward(self, X: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.covariance(X))


def standard(kernel: str, length_scale: Floats | None) -> Callable[..., Any]:
    """The maker of our own model."""
    return partial(_Standard, kernel, length_scale)


def build(X: Floats, y: Floats, make: Callable[..., Any], noise: float | None, device: str) -> Any:
    """An untrained model of these samples, in double precision."""
    try:
        inputs, values = (torch.tensor(a, dtype=torch.float64, device=device) for a in (X, y))
    except (AssertionError, RuntimeError, TypeError) as error:
        raise InputError(f"torch cannot use the device {device!r} ({error}). Try 'cpu'.") from None
    floor = _above(_LEAST_NOISE if noise is None else 0.0)
    likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=floor).to(inputs)
    likelihood.noise = inputs.new_tensor(noise or _FIRST_NOISE)
    likelihood.raw_noise.requires_grad_(noise is None)
    with torch.random.fork_rng(devices=[]):  # a user's model may start from random weights
        torch.manual_seed(0)
        model = make(inputs, values, likelihood)
    if not isinstance(model, gpytorch.models.ExactGP):
        raise InputError(
            f"model must return a gpytorch.models.ExactGP; got {type(model).__name__}."
        )
    return model.to(inputs)


def parameters(model: Any) -> list[float]:
    """The values of all that is trained."""
    return [value for tensor in _trained(model) for value in tensor.flatten().tolist()]


def load(model: Any, values: Any) -> bool:
    """The inverse of `parameters`. False, and no change, if the values are another model's."""
    tensors = _trained(model)
    if len(values) != sum(tensor.numel() for tensor in tensors):
        return False
    if tensors:
        torch.nn.utils.vector_to_parameters(tensors[0].new_tensor(values), tensors)
    return True


def train(model: Any) -> None:
    """Climb the marginal likelihood by L-BFGS-B."""
    if not (tensors := _trained(model)):
        return
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model.train())

    def loss(values: Floats) -> tuple[float, Floats]:
        load(model, values)
        try:
            value = -likelihood(model(*model.train_inputs), model.train_targets)
        except (NanError, NotPSDError):
            return 1e10, np.zeros_like(values)
        gradients = torch.autograd.grad(value, tensors, materialize_grads=True)
        return value.item(), torch.cat([g.flatten() for g in gradients]).cpu().numpy()

    options = {"maxfun": _EVALUATIONS, "ftol": 1e-5}
    start = np.array(parameters(model))
    with _exactly():
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    load(model, found.x)


class Exact:
    """A trained model's predictions from its own samples."""

    def __init__(self, model: Any) -> None:
        self._model = model.eval()

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the function without its noise."""
        with torch.no_grad(), _exactly():
            found = [self._moments(block) for block in self._tensor(X).split(_BLOCK)]
            mean, variance = map(torch.cat, zip(*found, strict=True))
        return mean.cpu().numpy(), variance.clamp_min(0).sqrt().cpu().numpy()

    def _moments(self, X: Any) -> tuple[Any, Any]:
        normal = self._model(X)
        return normal.mean, normal.variance

    def _tensor(self, array: Floats) -> Any:
        return self._model.train_targets.new_tensor(array)


class Sparse(Exact):
    """Its predictions from many samples, with its own as inducing points Z (a projected process).

    With LL' = K(Z, Z) and v = L⁻¹K(Z, x), the function is v · u for a standard normal u, plus a
    rest of variance K(x, x) − ‖v‖² whose mean counts as noise. Linear regression gives u.
    GPyTorch's InducingPointKernel loses the variance to rounding with as little noise as here.
    """

    def __init__(self, model: Any, X: Floats, y: Floats) -> None:
        super().__init__(model)
        self._inducing = model.train_inputs[0]
        identity = torch.eye(len(self._inducing)).to(self._inducing)
        with torch.no_grad(), _exactly():
            covariance = model.forward(self._inducing).covariance_matrix
            self._root = psd_safe_cholesky(covariance + _LEAST_NOISE * identity)
            gram, pull, noise = 0 * identity, 0 * identity[0], model.likelihood.noise
            for block, values in zip(*(self._tensor(a).split(_BLOCK) for a in (X, y)), strict=True):
                mean, v, rest = self._projected(block)
                gram, pull = gram + v @ v.T, pull + v @ (values - mean)
                noise = noise + rest.sum() / len(X)
            self._precision_root = psd_safe_cholesky(identity + gram / noise)
            self._u = torch.cholesky_solve(pull[:, None] / noise, self._precision_root)[:, 0]

    def _moments(self, X: Any) -> tuple[Any, Any]:
        mean, v, rest = self._projected(X)
        doubt = torch.linalg.solve_triangular(self._precision_root, v, upper=False)
        return mean + self._u @ v, rest + doubt.square().sum(dim=0)

    def _projected(self, X: Any) -> tuple[Any, Any, Any]:
        """The prior mean, v, and the variance of the rest."""
        m = len(self._inducing)
        joint = self._model.forward(torch.cat([self._inducing, X]))
        covariance = joint.lazy_covariance_matrix
        v = torch.linalg.solve_triangular(self._root, covariance[:m, m:].to_dense(), upper=False)
        rest = covariance[m:, m:].diagonal() - v.square().sum(dim=0)
        return joint.mean[m:], v, rest.clamp_min(0)


def _above(floor: float) -> Any:
    """A parameter that is trained by its logarithm."""
    return constraints.GreaterThan(floor, transform=torch.exp, inv_transform=torch.log)


def _trained(model: Any) -> list[Any]:
    return [tensor for tensor in model.parameters() if tensor.requires_grad]


@contextmanager
def _exactly() -> Iterator[None]:
    """Cholesky factors that are kept between calls, in the place of randomised solvers."""
    with (
        settings.max_cholesky_size(10**9),
        settings.fast_pred_var(),
        settings.debug(False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
        yield
