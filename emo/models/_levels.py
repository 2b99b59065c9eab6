"""One output across its sources: the similar studies, the cheaper fidelities, and the truth.

A similar study counts as a level of fidelity below all others. Each level is linked to the one
below it that explains it best, or to none. Two levels are linked on
one scale, which is either the cheaper one's warp or the output's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emo._types import Floats, Mask
from emo.errors import InputError
from emo.models._fitting import Fitted, Fitter
from emo.question import Dataset, ResultTable
from emo.surrogates import CoKriging, OutputModel, Samples, linked

_LEAST_TO_LINK = 3  # results of a level that another may rest on


class InformationSource(NamedTuple):
    """Some rows of the study's results, or of a similar study's."""

    name: str
    results: ResultTable
    rows: Mask


class LevelModel(NamedTuple):
    """A level's model, its log evidence, and the level that it rests on by co-Kriging, if any."""

    fitted: Fitted
    level: int
    evidence: float = 0.0
    cheaper: "LevelModel | None" = None
    cokriging: CoKriging | None = None


def sources_of(dataset: Dataset) -> list[InformationSource]:
    """From the least true to the truth."""
    results, space = dataset.results, dataset.question.space
    similar = [InformationSource(name, each, each.done) for name, each in dataset.similar.items()]
    names = (
        ["this study"]
        if space.fidelity is None
        else [f"{space.fidelity} = {v}" for v in space.levels]
    )
    return similar + [
        InformationSource(name, results, results.levels == i) for i, name in enumerate(names)
    ]


class Hierarchy:
    """The models of one output, each fitted on first use."""

    def __init__(self, name: str, fitter: Fitter, sources: list[InformationSource]) -> None:
        self._name, self._fitter, self._sources = name, fitter, sources
        self.counts = [np.isfinite(each.results.outputs[name][each.rows]).sum() for each in sources]
        self._models: dict[tuple[int, bool], LevelModel] = {}

    def at(self, level: int, warps: bool = True) -> LevelModel:
        """Counted as in a list. Without `warps`, on the output's own scale."""
        key = level % len(self._sources), warps
        if key not in self._models:
            usual = None if warps else self.at(level)
            is_plain = usual is not None and not usual.fitted.model.warp.shape.side
            self._models[key] = usual if usual and is_plain else self._likeliest(*key)
        return self._models[key]

    def variance_reduction(self, level: int, x: Floats) -> float:
        """The share of the truth's variance at one row that a result of this level would remove."""
        return self._down_to(level, lambda process: process.variance_reduction(x))

    def weight(self, level: int) -> float:
        """The factor with which a level enters the truth's model."""
        return self._down_to(level, lambda process: process.link.rho)

    def _down_to(self, level: int, factor: Callable[[CoKriging], float]) -> float:
        """The product over the links from the truth; 0 if they do not lead to this level."""
        model, product = self.at(-1), 1.0
        while model.level != level:
            if model.cheaper is None or model.cokriging is None:
                return 0.0
            product *= factor(model.cokriging)
            model = model.cheaper
        return float(product)

    def _likeliest(self, level: int, warps: bool) -> LevelModel:
        name, count = self._name, self.counts[level]
        fitter = self._fitter.of_level(*self._sources[level][1:], self._sources[level].name, warps)
        least = _LEAST_TO_LINK if count else 1
        below = [j for j in range(level) if self.counts[j] >= least]
        if count == 0 and not below and level < len(self._sources) - 1 and any(self.counts):
            return self.at(level + 1, warps)  # it is the next level, for all that anyone knows
        if count == 0 and not below:
            raise InputError(
                f"No result of {self._sources[level].name} holds {name!r} yet. Tell some first."
            )
        if count == 0 and not fitter.is_kriging:  # a regressor cannot be linked, but may stand in
            return LevelModel(
                Fitted(self.at(below[-1]).fitted.model, np.empty(0, dtype=int)), level
            )
        own = fitter.output(name) if count else None
        if own is not None and not (below and own.model.process):
            return LevelModel(own, level)
        rows = np.empty(0, dtype=int) if own is None else own.rows
        samples, fit_options = fitter.samples(name, rows), fitter.fit_options(name)
        thetas = [] if own is None else [own.model.fit.theta]
        rivals = []
        for cheaper in {
            id(m): m for j in below[::-1] for m in (self.at(j, False), self.at(j, warps))
        }.values():
            model = cheaper.fitted.model
            if (process := model.process) is not None:
                warped, log_jacobian = _on_scale(model, samples)
                link = linked(process, warped, thetas, fit_options)
                over = model.over(cokriging := CoKriging(process, warped, link), *samples[:2])
                fitted = Fitted(over, rows) if own is None else own._replace(model=over)
                evidence = link.evidence + log_jacobian
                rivals.append(LevelModel(fitted, level, evidence, cheaper, cokriging))
        if own is not None and len(rows) > 1:
            warped, log_jacobian = _on_scale(own.model, samples)
            evidence = linked(None, warped, thetas, fit_options).evidence + log_jacobian
            rivals.append(LevelModel(own, level, evidence))
        return max(rivals, key=lambda rival: rival.evidence)


def _on_scale(model: OutputModel, samples: Samples) -> tuple[Samples, float]:
    """The samples on a model's scale, and the log Jacobian of their contrasts."""
    X, y, errors = samples
    slopes = model.warp.slope(y)
    log_jacobian = float(np.log(slopes).sum() - np.log(slopes.mean())) if len(y) > 1 else 0.0
    return Samples(
        X, model.warp.forward(y), None if errors is None else errors * slopes
    ), log_jacobian
