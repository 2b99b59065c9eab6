"""Where a model lacks evidence or rests on an assumption, in sentences for the user."""

from collections.abc import Iterable, Iterator

import numpy as np

from emo._checks import listed, shown
from emo._types import Floats
from emo.models._models import Models

_LEAST_RESULTS = 3  # with fewer, no result can be checked against the others


def caveats(models: Models, name: str, X: Floats | None = None) -> Iterator[str]:
    """Of an output's model, at some rows of the domain or anywhere."""
    results, subject = models.results, f"The model of {shown(name)}"
    if ids := sorted(results.records[row].id for row in models.fitted(name).outliers):
        yield (
            f"{subject} leaves out trial{'s' * (len(ids) > 1)} {listed(ids)}, far "
            "from all other results for no reason that the variables show. If such a value is "
            "true, the model is wrong near it. If it is not, withdraw the trial."
        )
    having = np.isfinite(results.outputs[name])
    if (count := (having & results.true).sum()) < _LEAST_RESULTS:
        kind = "true result" if models.sources[1:] else "result"
        yield (
            f"{subject} has {('no', 'only one', 'only two')[count]} {kind}{'s' * int(count == 2)}, "
            "so its deviations are a guess. Make three or more."
        )
    elif unvaried := [
        variable
        for variable, inputs in models.unvaried(name).items()
        if X is None
        or (models.inputs.of(X)[:, inputs] != models.inputs.results[having][0, inputs]).any()
    ]:
        yield (
            f"{subject} has seen only one value of {listed(unvaried)}. At any other, its mean and "
            "its deviation are a guess. Try another value first."
        )
    hierarchy, space = models.hierarchy(name), models.question.space
    for place in set() if X is None else set(space.levels_at(X) - len(space.levels)) - {-1}:
        if hierarchy and not hierarchy.counts[place]:
            level = models.sources[place].name
            yield f"{subject} has no result at {level}, so another level stands in for it."
    for output, _, error in results.assumed_errors:
        if output == name:
            taken = f"to have the median of those, {error:.3g}" if error else "for exact"
            yield (
                f"Some results of {shown(name)} have errors, and the others are taken {taken}. "
                "If that is wrong, tell their errors. An exact result has the error 0."
            )


def warn_of_caveats(models: Models, names: Iterable[str], X: Floats) -> None:
    """Each once in a study."""
    for name in names:
        for caveat in caveats(models, name, X):
            models.say_once(caveat, UserWarning)
