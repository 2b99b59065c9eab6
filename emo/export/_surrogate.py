"""The models of one moment, to predict with and to save."""

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emo._checks import listed
from emo._threads import one_blas_thread
from emo.errors import InputError
from emo.export._sources import python_source
from emo.tables import check_destination, write_whole

if TYPE_CHECKING:
    from emo.models import Models, Prediction

_LEAST_RESULTS = 3


class Surrogate:
    """A study's models as they were when `Study.surrogate` gave them. Later results change nothing.

    Attributes
    ----------
    names : list of str
        The objectives, the other outputs, the formulas and the curves.
    """

    def __init__(
        self,
        models: "Models",
        predict: Callable[[Any, Any], "Prediction"],
        forecast: Mapping[str, float],
    ) -> None:
        self._models, self._predict, self._forecast = models, predict, forecast
        self.names = [*models.question.predictable, *models.question.curves]

    def predict(self, points: Any, *, names: Sequence[str] | None = None) -> "Prediction":
        """As `Study.predict`, but a number outside its range gives a warning and no error."""
        return self._predict(points, names)

    @cached_property
    @one_blas_thread()
    def accuracy(self) -> dict[str, dict[str, Any]]:
        """The root mean square `error` of each output and learnt quantity, in its own unit.

        Each entry also has the `method` that measured it.
        """
        from emo.models import cross_validated

        models = self._models
        enough = models.fewest >= _LEAST_RESULTS
        errors = cross_validated(models.dataset, models.options) if enough else {}
        method = "at the results, each by models that were fitted without it"
        found = {
            models.question.alias(name): {"error": error, "method": method}
            for name, error in errors.items()
        }
        forecast = "over the allowed space, by predictions made before each result came in"
        return found | {n: {"error": e, "method": forecast} for n, e in self._forecast.items()}

    @one_blas_thread()
    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a .py file that needs only NumPy, or a .json file with the same data."""
        from emo.export._description import described

        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must name a .py or a .json file; got {path!r}.")
        check_destination(path := Path(path).expanduser(), (".py", ".json"))
        is_python = path.suffix.lower() == ".py"
        start = python_source("").partition("\n")[0] if is_python else '{"format"'
        if path.is_file() and not _is_export(path, start):
            raise InputError(f"{path} exists, and is no model that emo wrote. Give another name.")
        text = json.dumps(described(self._models, self.accuracy), allow_nan=False)
        if called := list(self._models.question.calls):
            warnings.warn(
                f"{path.name} leaves out the Python function of {listed(called)}, with the "
                "formulas and constraints that rest on it. Call it beside the model.",
                stacklevel=3,
            )
        write_whole(path, (python_source(text) if is_python else text).encode())
        return path

    def __repr__(self) -> str:
        return f"<Surrogate of {', '.join(self.names)}>"


def _is_export(path: Path, start: str) -> bool:
    """A simulator's own script may well have the name that its model is to get."""
    with path.open("rb") as file:
        return file.read(len(start)) in (start.encode(), b"")
