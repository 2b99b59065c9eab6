"""A few steps of the search on made-up results, which leave its code in numba's cache.

The first study on a machine runs this in another process, while its first trials are simulated.
"""

import os

import numpy as np

from emo.models import ModelState
from emo.question import Dataset, Outcome, Question, Record
from emo.search import Request
from emo.strategy._emo import EMO
from emo.strategy._protocol import Observations


def warm_up() -> None:
    """With a bowl and a wave, so that both kinds of polynomial are used."""
    question = Question({"a": (1, 2), "b": (1, 2)}, 2, ["g <= 3"])
    for count in (6, 16):
        records = []
        for i, (a, b) in enumerate((1 + np.random.default_rng(0).random((count, 2))).tolist()):
            values = {"f1": (a - b) ** 2 + a, "f2": float(np.sin(9 * a)) - b, "g": a + b}
            records.append(Record(i, {"a": a, "b": b}, "add", Outcome("done", values), i))
        request = Request(Dataset(question, records), question.space, 0, ModelState(), {})
        EMO().propose(Observations(request), 2, None)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(5)  # the user's simulations come first
    warm_up()
