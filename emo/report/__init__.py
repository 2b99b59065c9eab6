"""A study as one HTML page, for choosing a design and judging whether to trust it."""

from emo.report._page import write

__all__ = ["write"]
