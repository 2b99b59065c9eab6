"""Find the Pareto front of an expensive simulator in few evaluations.

The names in ``__all__`` are public, here and in the subpackages listed there. Every module whose
name starts with an underscore is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emo._version import __version__ as __version__
from emo.errors import (
    ApproximationWarning,
    EmoError,
    Exhausted,
    InputError,
    SimulatorError,
    StorageError,
)

if TYPE_CHECKING:
    from emo import (
        acquisition,
        benchmark,
        design,
        networks,
        pareto,
        plot,
        problems,
        report,
        sensors,
    )
    from emo.simulators._program import Program
    from emo.space._sets import Subset
    from emo.space._variables import Choice, Fixed, Integer, Real
    from emo.strategy._settings import EMO
    from emo.study._minimize import minimize
    from emo.study._study import Study
    from emo.study._trial import Trial
    from emo.surrogates._gpytorch import GPyTorch
    from emo.surrogates._kriging import Kriging

__all__ = [
    "EMO",
    "ApproximationWarning",
    "Choice",
    "EmoError",
    "Exhausted",
    "Fixed",
    "GPyTorch",
    "InputError",
    "Integer",
    "Kriging",
    "Program",
    "Real",
    "SimulatorError",
    "StorageError",
    "Study",
    "Subset",
    "Trial",
    "acquisition",
    "benchmark",
    "design",
    "minimize",
    "networks",
    "pareto",
    "plot",
    "problems",
    "report",
    "sensors",
]

# Loaded on first use, so that `import emo` waits for neither numba nor scikit-learn.
_HOMES = {
    "Choice": "emo.space._variables",
    "EMO": "emo.strategy._settings",
    "Fixed": "emo.space._variables",
    "GPyTorch": "emo.surrogates._gpytorch",
    "Integer": "emo.space._variables",
    "Kriging": "emo.surrogates._kriging",
    "Program": "emo.simulators._program",
    "Real": "emo.space._variables",
    "Study": "emo.study._study",
    "Subset": "emo.space._sets",
    "Trial": "emo.study._trial",
    "minimize": "emo.study._minimize",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"emo.{name}")
    raise AttributeError(f"module 'emo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
