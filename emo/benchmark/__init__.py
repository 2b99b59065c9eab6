"""Solvers compared on problems, over several seeds."""

from emo.benchmark._paper import paper
from emo.benchmark._results import Results
from emo.benchmark._run import run

__all__ = ["Results", "paper", "run"]
