"""The allocators of stages: in which order a trial's cases run, and when the rest is not worth it.

A trial is *ruled out* if it breaks a limit, or if a trial of the front dominates it.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from emo._checks import shown
from emo._types import Floats, Mask
from emo.formulas import Band, bands
from emo.question import Dataset, Question, Record, ResultTable, stage_seconds

if TYPE_CHECKING:
    from emo.models import Models

_RISK = 0.01  # the chance of reaching the front, below which a trial is stopped
_DRAWS, _TAILS = 2048, 4  # of the outputs, from Student's t with so many degrees of freedom
_LEAST_RESULTS = 6  # of an output; with fewer, anything is taken to be possible
_LEAST_WHOLE = 3  # results of every output, from which a goal can work
_ROUNDING = 1e-12
_RECORD_WEIGHT = 0.05  # of how often a case has governed or stopped, beside the models' chance
_RECENT = 50  # trials, whose seconds count
_INSTANT = 0.2  # seconds; shorter stages count as alike, so that chance does not order them


class PartialTrial(NamedTuple):
    """A pending trial as a table of one row, among the study's results."""

    row: ResultTable
    dataset: Dataset
    models: Callable[[], "Models"]  # which are fitted only if they are asked for

    @classmethod
    def of(cls, record: Record, dataset: Dataset, models: Callable[[], "Models"]) -> "PartialTrial":
        so_far = record._replace(outcome=record.outcome._replace(state="done"))
        return cls(ResultTable(dataset.question, [so_far]), dataset, models)

    @property
    def lacking(self) -> list[str]:
        return [name for name, values in self.row.outputs.items() if np.isnan(values[0])]

    @property
    def seeks_front(self) -> bool:
        """Otherwise it runs to teach the models, whatever its values are."""
        return bool(self.row.true[0]) and not (self.row.question.learns or self.row.question.random)


class StageAllocator(Protocol):
    """Which of the simulator's stages does a trial get?"""

    def order(self, trial: PartialTrial) -> list[str]:
        """The cases that it lacks, by their chance of ruling it out over their cost."""

    def reason_to_stop(self, trial: PartialTrial) -> str | None:
        """None if it should go on."""


class LimitStopping:
    """By the facts alone. A trial stops once it has broken a limit."""

    def order(self, trial: PartialTrial) -> list[str]:
        question, results = trial.row.question, trial.dataset.results
        parts = (question.case_of.get(name) for name in trial.lacking)
        lacking = {part[1] for part in parts if part}
        cases = [c for c in dict.fromkeys(sum(question.cases.values(), ())) if c in lacking]
        if len(cases) < 2 or not trial.seeks_front:
            return cases
        governed = [case for each in results.governing for case in each.values()]
        stopped = (r for r, flag in zip(results.records, results.stopped, strict=True) if flag)
        governed += [s["case"] for r in stopped for s in r.outcome.stages[-1:] if "case" in s]
        chances = self._chances(trial, cases)
        seconds = stage_seconds(results.records[-_RECENT:], by="case")
        typical = np.median([*seconds.values()] or [1.0])

        def worth(case: str) -> float:
            share = (governed.count(case) + 1) / (len(governed) + len(cases))
            cost = 2.0 ** round(np.log2(max(seconds.get(case, typical), _INSTANT) / _INSTANT))
            return (chances.get(case, 0.0) + _RECORD_WEIGHT * share) / cost

        return sorted(cases, key=worth, reverse=True)

    def reason_to_stop(self, trial: PartialTrial) -> str | None:
        return broken_limit(trial.row) if trial.seeks_front else None

    def _chances(self, trial: PartialTrial, cases: list[str]) -> Mapping[str, float]:
        return {}


class ModelStopping(LimitStopping):
    """Also when draws of the outputs that it lacks leave it next to no chance of the front."""

    def reason_to_stop(self, trial: PartialTrial) -> str | None:
        if (reason := super().reason_to_stop(trial)) or not trial.seeks_front:
            return reason
        if not trial.lacking or not trial.dataset.results.feasible.any():
            return None
        if set(trial.lacking) & set(scarce_outputs(trial.dataset.results)):
            return None  # the search cannot start without these
        if trial.models().options.estimates_front(trial.dataset.results):
            return None  # such a front shifts with every result
        if trial.row.question.measured:  # and this one with the conditions
            return None
        values = _drawn(trial)
        breaks = np.any([*_breaches(trial.row.question, values), np.zeros(_DRAWS, bool)], axis=0)
        dominated = _dominated(trial, values)
        if np.mean(~breaks & ~dominated) >= _RISK:
            return None
        if (
            not any(loss.among(trial.lacking) for loss in trial.row.question.losses)
            and dominated.all()
        ):
            return "it is dominated by a trial of the front"
        why = "would break a limit" if breaks.mean() > dominated.mean() else "would be dominated"
        return f"the models are sure that it {why}"

    def _chances(self, trial: PartialTrial, cases: list[str]) -> Mapping[str, float]:
        question = trial.row.question
        if not trial.dataset.results.done.any():
            return {}
        values, found = _drawn(trial), {case: np.zeros(_DRAWS, dtype=bool) for case in cases}
        for band, broken in zip(question.bands, _breaches(question, values), strict=True):
            own = {question.case_of[n][1] for n in band.quantity.among(question.case_of)}
            if len(own) == 1 and own <= found.keys():
                found[own.pop()] |= broken
        dominated = _dominated(trial, values)
        for each in filter(None, map(question.governors.get, question.objectives)):
            least = np.array([e.value(values) + np.zeros(_DRAWS) for e in each.values()]).argmin(0)
            for place, case in enumerate(each):
                if case in found:
                    found[case] |= dominated & (least == place)
        return {case: float(flags.mean()) for case, flags in found.items()}


def scarce_outputs(results: ResultTable) -> list[str]:
    """Those that too few trials have reached for a goal to work."""
    counts = {name: np.isfinite(y[results.true]).sum() for name, y in results.outputs.items()}
    return [name for name, count in counts.items() if count < _LEAST_WHOLE]


def broken_limit(row: ResultTable) -> str | None:
    """In words, one that a trial has broken whatever its missing outputs turn out to be."""
    question, values = row.question, row.columns
    for constraint in question.modelled:
        # A band shows that max(a, b) <= 1 is broken while b is still unknown.
        own = [b.quantity for b in bands([constraint], question.outputs) if _is_outside(b, values)]
        if own or (constraint.truth(values) == 0).all():
            names = (n for part in own or [constraint.margin] for n in part.among(question.outputs))
            told = [n for n in dict.fromkeys(names) if not np.isnan(values[n][0])][:3]
            given = ", ".join(f"{question.alias(n)} = {values[n][0]:.6g}" for n in told)
            return f"it breaks {shown(constraint.text)}, with {given}"
    return None


def _is_outside(band: Band, values: Mapping[str, Any]) -> Mask:
    return np.asarray(band.slack(values) < -_ROUNDING * np.abs(band.quantity.value(values)))


def _breaches(question: Question, values: Mapping[str, Any]) -> list[Mask]:
    return [np.broadcast_to(_is_outside(band, values), _DRAWS) for band in question.bands]


def _dominated(trial: PartialTrial, values: Mapping[str, Any]) -> Mask:
    """An objective that is unknown dominates nothing, and is dominated by nothing."""
    results = trial.dataset.results
    losses = trial.row.question.evaluate(values, _DRAWS)[0]
    dominated = np.zeros(_DRAWS, dtype=bool)
    for y in results.objectives[results.feasible]:
        dominated |= (y <= losses).all(axis=1) & (y < losses).any(axis=1)
    return dominated


def _drawn(trial: PartialTrial) -> dict[str, Floats]:
    """The trial's values, with draws for those that it lacks, or NaN where too little is known.

    If its earlier stages have surprised their models, the others' draws widen as much.
    """
    from scipy.special import ndtr, stdtrit

    from emo.models import Marginals, matched_normals

    row, question, results = trial.row, trial.row.question, trial.dataset.results
    values = {name: row.columns[name] for name in (*question.space.variables, *question.outputs)}
    values |= {call.key: row.columns[call.key] for call in question.calls.values()}
    least = max(_LEAST_RESULTS, min(question.space.domain.freedom + 3, 2 * _LEAST_RESULTS))
    known = [n for n, y in results.outputs.items() if np.isfinite(y[results.true]).sum() >= least]
    if not (lacking := [name for name in trial.lacking if name in known]):
        return values
    marginals, surprises = Marginals(models := trial.models(), row.points), [1.0]
    for name in (name for name in known if name not in lacking and not models.of(name).binary):
        mean, std, _ = marginals.output(name)
        miss = models.of(name).warp.forward(values[name]).item() - mean.item()
        surprises.append(abs(miss) / (2 * std.item() + 1e-300))
    normals = matched_normals(tuple(lacking), _DRAWS)
    with np.errstate(all="ignore"):
        for name in lacking:
            deviations = min(max(surprises), 1e3) * stdtrit(_TAILS, ndtr(normals[name]))
            values[name] = marginals.outcome(name, deviations)
    return values
