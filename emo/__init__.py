"""Find the Pareto front of an expensive simulator in few evaluations.

The names in ``__all__`` are public, here and in the subpackages listed there. All else is private,
including what a package offers to emo's other packages.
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
        adapters,
        benchmark,
        design,
        networks,
        pareto,
        plot,
        problems,
        report,
        sensors,
    )
    from emo.export import Surrogate
    from emo.models import Calibration, Scatter
    from emo.question import Curve, Data, Output, Risk, Target
    from emo.simulators import Program
    from emo.space import Catalogue, Choice, Fidelity, Fixed, Integer, Random, Real, Subset
    from emo.strategy import EMO, GA, Observations, SpaceFilling, Strategy
    from emo.study import Study, Trial, minimize
    from emo.surrogates import GPyTorch, Kriging

__all__ = [
    "EMO",
    "GA",
    "ApproximationWarning",
    "Calibration",
    "Catalogue",
    "Choice",
    "Curve",
    "Data",
    "EmoError",
    "Exhausted",
    "Fidelity",
    "Fixed",
    "GPyTorch",
    "InputError",
    "Integer",
    "Kriging",
    "Observations",
    "Output",
    "Program",
    "Random",
    "Real",
    "Risk",
    "Scatter",
    "SimulatorError",
    "SpaceFilling",
    "StorageError",
    "Strategy",
    "Study",
    "Subset",
    "Surrogate",
    "Target",
    "Trial",
    "acquisition",
    "adapters",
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
    "export": ("Surrogate",),
    "models": ("Calibration", "Scatter"),
    "question": ("Curve", "Data", "Output", "Risk", "Target"),
    "simulators": ("Program",),
    "space": ("Catalogue", "Choice", "Fidelity", "Fixed", "Integer", "Random", "Real", "Subset"),
    "strategy": ("EMO", "GA", "Observations", "SpaceFilling", "Strategy"),
    "study": ("Study", "Trial", "minimize"),
    "surrogates": ("GPyTorch", "Kriging"),
}


def __getattr__(name: str) -> Any:
    for package, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"emo.{package}"), name)
    if name in __all__:
        return import_module(f"emo.{name}")
    raise AttributeError(f"module 'emo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
