"""A surrogate as an option of a study: its checks, and the form in which it is stored.

A study stores plain data and never code. So of a user's own regressor it keeps only the name.
"""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emo._checks import shown
from emo.errors import InputError


class Stored(NamedTuple):
    """A surrogate as it was described. Making it loads much, so that waits until it is needed."""

    description: dict[str, Any]


def is_kriging(surrogate: Any) -> bool:
    """Whether it is an `emo.Kriging`, without loading that to find out."""
    return hasattr(surrogate, "_fit_options")


def is_noisy(surrogate: Any) -> bool:
    """Whether it is a Kriging that estimates noise."""
    if isinstance(surrogate, Stored):
        return surrogate.description.get("noisy") is True
    return is_kriging(surrogate) and bool(surrogate.noisy)


def as_surrogate(surrogate: Any) -> Any:
    """An unfitted copy, which later changes to the user's object cannot reach."""
    if surrogate is None or isinstance(surrogate, Stored):
        return surrogate
    from sklearn.base import clone

    if isinstance(surrogate, type) or not all(hasattr(surrogate, n) for n in ("fit", "predict")):
        raise InputError(
            "surrogate must be an emo.Kriging(), an emo.GPyTorch() or a scikit-learn regressor; "
            f"got {shown(surrogate)}."
        )
    last = surrogate.steps[-1][1] if hasattr(surrogate, "steps") else surrogate
    arguments = inspect.signature(last.predict).parameters.values()
    if not any(a.name == "return_std" or a.kind is a.VAR_KEYWORD for a in arguments):
        raise InputError(
            f"{type(last).__name__} gives no uncertainty, and the search needs one. Use a "
            "regressor whose predict takes return_std, such as GaussianProcessRegressor."
        )
    if hasattr(surrogate, "_check_options"):
        surrogate._check_options()
    return clone(surrogate, safe=False)


def describe_surrogate(surrogate: Any) -> dict[str, Any] | None:
    """The surrogate as JSON data: its kind, and the options that differ from the defaults."""
    if surrogate is None or isinstance(surrogate, Stored):
        return surrogate and surrogate.description
    from emo.surrogates._estimator import Kriging
    from emo.surrogates._gpytorch import GPyTorch

    if is_kriging(surrogate):
        kind, defaults = "kriging", Kriging().get_params()
    elif type(surrogate) is GPyTorch and surrogate.model is None:
        kind, defaults = "gpytorch", GPyTorch().get_params()
    else:
        return {"kind": "own", "name": type(surrogate).__name__}
    options = {name: np.asarray(getattr(surrogate, name)).tolist() for name in defaults}
    return {"kind": kind} | {name: v for name, v in options.items() if v != defaults[name]}


def stored_surrogate(description: Mapping[str, Any] | None, at_hand: Any) -> Any:
    """The surrogate at hand if it is the one described, or else its description."""
    if description is None:
        return None
    return at_hand if describe_surrogate(at_hand) == description else Stored(dict(description))


def make_surrogate(surrogate: Any) -> tuple[Any, str | None]:
    """The surrogate itself. Of one that cannot be had here, None and what to tell the user."""
    if not isinstance(surrogate, Stored):
        return surrogate, None
    from emo.surrogates._estimator import Kriging
    from emo.surrogates._gpytorch import INSTALL, GPyTorch, installed

    options = dict(surrogate.description)
    kind = options.pop("kind", "kriging")
    if kind == "kriging":
        return Kriging(**options), None
    if kind != "gpytorch":
        return None, (
            f"The study's surrogate, {shown(options.get('name'))}, is code and was not stored, so "
            "Kriging stands in. To use it, give Study its emo.EMO(surrogate=...) again."
        )
    if installed():
        return GPyTorch(**options), None
    return None, f"{INSTALL} Kriging stands in until then."
