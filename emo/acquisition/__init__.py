"""Improvement criteria for independent normal predictions of minimised objectives."""

from emo.acquisition._functions import ehvi, ei, log_ehvi, poi

__all__ = ["ehvi", "ei", "log_ehvi", "poi"]
