"""Designs for computer experiments, in the unit cube."""

from emo.design._maximin import maximin

__all__ = ["maximin"]
