"""The option `surrogate`: its checks, and the form in which a study stores it.

A study stores plain data and never code. So of a user's own regressor it keeps only the name.
"""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emo._checks import shown
from emo.errors import InputError


class Absent(NamedTuple):
    """Stands for a stored surrogate that cannot be had here. Kriging does its work."""

    description: dict[str, Any]
    explanation: str


def is_kriging(surrogate: Any) -> bool:
    """Whether it is an `emo.Kriging`, without loading that to find out."""
    return hasattr(surrogate, "_recipe")


def checked(surrogate: Any) -> Any:
    """An unfitted copy, which later changes to the user's object cannot reach."""
    if surrogate is None or isinstance(surrogate, Absent):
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


def describe(surrogate: Any) -> dict[str, Any] | None:
    """The surrogate as JSON data."""
    if surrogate is None or isinstance(surrogate, Absent):
        return surrogate and surrogate.description
    from emo.surrogates._gpytorch import GPyTorch

    ours = type(surrogate) is GPyTorch and surrogate.model is None
    if not (ours or is_kriging(surrogate)):
        return {"kind": "own", "name": type(surrogate).__name__}
    options = {name: np.asarray(v).tolist() for name, v in surrogate.get_params().items()}
    return {"kind": "gpytorch", **options} if ours else options


def from_description(description: Mapping[str, Any] | None, at_hand: Any) -> Any:
    """The inverse of `describe`, as far as there is one."""
    if description is None:
        return None
    options = dict(description)
    kind = options.pop("kind", "kriging")
    if kind == "kriging":
        from emo.surrogates._kriging import Kriging

        return Kriging(**options)
    if kind == "gpytorch":
        from emo.surrogates._gpytorch import INSTALL, GPyTorch, installed

        if installed():
            return GPyTorch(**options)
        return Absent(dict(description), f"{INSTALL} Kriging stands in until then.")
    if describe(at_hand) == description:
        return at_hand
    return Absent(
        dict(description),
        f"The study's surrogate, {shown(options.get('name'))}, is code and was not stored, so "
        "Kriging stands in. To use it, give Study its emo.EMO(surrogate=...) again.",
    )
