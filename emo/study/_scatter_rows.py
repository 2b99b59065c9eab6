"""A design's scatter and its chances of failure, as tables and sentences."""

from typing import TYPE_CHECKING, Any

from emo.question import Question
from emo.study._trial import Trial, value_of

if TYPE_CHECKING:
    from emo.models import Scatter

_COMMON = 0.01  # a chance of failure from which percentages serve
_LEAST_SHARE = 0.05  # of the failures, from which an input is said to drive them


def scatter_table(
    question: Question, trial: Trial | None, scatter: "Scatter"
) -> tuple[list[str], list[list[Any]]]:
    """Headings, and a row for each quantity."""
    headings = ["quantity", "as run" if question.random else "as designed"]
    headings += ["mean", "deviation", "models' deviation"]
    headings += [f"share of {question.label(name)}" for name in scatter.chance_without]
    rows = [
        [question.title(name), trial and value_of(trial, name), mean]
        + [scatter.std[name], scatter.model_std[name]]
        + [round(share, 3) for share in scatter.shares[name].values()]
        for name, mean in scatter.mean.items()
    ]
    if trial is None:
        return [headings[0], *headings[2:]], [[row[0], *row[2:]] for row in rows]
    return headings, rows


def limit_table(question: Question, scatter: "Scatter") -> tuple[list[str], list[list[Any]]]:
    """Headings, and a row for each constraint that the scatter can break."""
    from emo.models import LEAST_STATED  # which loads SciPy and numba

    headings = ["limit", "failures per million", "from", "to", "reliability index"]
    headings += ["most likely point of failure", "driven by"]
    rows = [
        [
            text,
            *(float(f"{1e6 * each:.3g}") for each in (limit.failure, *limit.failure_range)),
            round(limit.reliability_index, 2) if LEAST_STATED < limit.failure < 1 else None,
            ", ".join(
                f"{question.label(name)} = {value:.4g} {question.unit(name)}".strip()
                for name, value in limit.point.items()
            ),
            ", ".join(
                f"{question.label(name)} {share:.0%}"
                for name, share in sorted(limit.shares.items(), key=lambda pair: -pair[1])
                if share >= _LEAST_SHARE
            ),
        ]
        for text, limit in scatter.limits.items()
    ]
    return headings, rows


def scatter_verdict(question: Question, scatter: "Scatter") -> str:
    """The chance that the constraints hold, and the input that matters most."""
    from emo.models import LEAST_STATED  # which loads SciPy and numba

    name, (low, high) = scatter.most_important, scatter.failure_range
    kind = "scatter" if name in question.random else "tolerance"
    most = f"The {kind} of {question.label(name)} matters most"
    undefined = "".join(
        f" {question.label(key)} is undefined in {share:.1%} of the cases, which are left out."
        for key, share in scatter.undefined.items()
    )
    if not scatter.limits:
        return f"{most}.{undefined}"
    if scatter.failure >= _COMMON:
        return (
            f"All constraints hold together with a chance of {scatter.chance:.1%}; for all that "
            f"the models know, from {1 - high:.1%} to {1 - low:.1%}. {most}, and without it the "
            f"chance is {scatter.chance_without[name]:.1%}.{undefined}"
        )
    if scatter.failure <= LEAST_STATED:
        return (
            f"The models expect next to no failures, and for all that they know at most "
            f"{_per_million(high)} per million. {most}.{undefined}"
        )
    return (
        f"A constraint is broken {_per_million(scatter.failure)} times per million, which is a "
        f"reliability index of {scatter.reliability_index:.2f}; for all that the models know, from "
        f"{_per_million(low)} to {_per_million(high)} times. {most}.{undefined}"
    )


def _per_million(chance: float) -> str:
    return f"{float(f'{1e6 * chance:.3g}'):,g}"
