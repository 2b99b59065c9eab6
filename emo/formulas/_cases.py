"""Outputs with cases. In each case such an output is one of its own, named as in stress.down.

A text that names it without a case is read once for each, so no later step knows of cases.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

from emo._checks import listed, shown, suggestion
from emo.errors import InputError

Cases = Mapping[str, tuple[str, ...]]  # by output or formula
REDUCTIONS_OVER_CASES = ("max", "min", "sum", "mean")

T = TypeVar("T")


def in_case(name: str, case: str) -> str:
    """The name of an output's or a formula's value in one case."""
    return f"{name}.{case}"


def parts_of(cases: Cases) -> dict[str, tuple[str, str]]:
    """The inverse of `in_case`, for all names."""
    return {in_case(name, case): (name, case) for name, own in cases.items() for case in own}


def check_case(case: object, cases: tuple[str, ...], of: str) -> None:
    """Refuse one that is not among them."""
    if case not in cases:
        raise InputError(f"{shown(case)} is no case of {shown(of)}. {suggestion(case, cases)}")


class CaseBinding:
    """The case in which a text is being read."""

    def __init__(self, cases: Cases) -> None:
        self._cases = cases
        self._bound: tuple[str, str] | None = None  # the name whose cases are gone through, and one

    def name(self, key: str, case: str | None) -> str:
        """That of a name with cases, in the given case or else in the present one."""
        if case is None:
            if self._bound is None:
                raise _Unbound(key)
            first, case = self._bound
            if set(self._cases[key]) != set(self._cases[first]):
                raise InputError(
                    f"{shown(first)} has the cases {listed(self._cases[first])}, and {shown(key)} "
                    f"has {listed(self._cases[key])}. Name one case, or take the max or the min."
                )
        check_case(case, self._cases[key], key)
        return in_case(key, case)

    def each(self, read: Callable[[], T]) -> dict[str, T]:
        """What is read in each case. If that names nothing with cases, the one key is ""."""
        outer, self._bound = self._bound, None
        try:
            return {"": read()}
        except _Unbound as unbound:
            found, first = {}, unbound.args[0]
            for case in self._cases[first]:
                self._bound = first, case
                found[case] = read()
            return found
        finally:
            self._bound = outer


class _Unbound(Exception):
    """A name with cases was met while none was being gone through."""
