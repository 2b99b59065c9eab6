"""Checks of arguments, shared so that the messages read alike."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeGuard, cast

import numpy as np

from emo._types import Floats, Ints
from emo.errors import InputError

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80

_MOST_LISTED = 30
_EXTRAS = {  # and what they install
    "baselines": "pymoo",
    "cluster": "'dask[distributed]'",
    "gest": "gest-api",
    "netcdf": "netCDF4",
    "optuna": "'optuna>=5'",
    "torch": "torch gpytorch",
}

_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*([a-z]*)")
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1: ("", "s", "sec", "second", "seconds"),
        60: ("m", "min", "minute", "minutes"),
        3600: ("h", "hr", "hour", "hours"),
        86400: ("d", "day", "days"),
    }.items()
    for spelling in spellings
}


def shown(value: object) -> str:
    """A value as a message shows it: short, and without NumPy's wrapping."""
    return _SHORT.repr(value.tolist() if _is_small_array(value) else value)


def _is_small_array(value: object) -> TypeGuard[np.generic | np.ndarray]:
    return isinstance(value, np.generic | np.ndarray) and value.size <= 1000


def listed(names: Iterable[object]) -> str:
    """Names as a message lists them."""
    items = list(names)
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(shown(name) for name in items[:_MOST_LISTED]) + more


def near(word: object, known: Iterable[Any]) -> Any:
    """The known word that this one is probably a typo of, or None."""
    by_lower = {str(name).lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return by_lower[nearest[0]] if nearest else None


def suggestion(word: object, known: Collection[Any]) -> str:
    """The sentence that follows an unknown word: the nearest known one, or else all of them."""
    nearest = near(word, known)
    return f"Use one of {listed(known)}." if nearest is None else f"Did you mean {shown(nearest)}?"


def check_option(name: str, value: object, options: Collection[str]) -> None:
    """Refuse a value that is not one of the options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {listed(options)}; got {shown(value)}.")


def is_number(value: object) -> bool:
    """Whether the value is a real number. True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_count(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """The value as a whole number in the given range."""
    whole = is_number(value) and value % 1 == 0
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}; got {shown(value)}.")
    return int(value)


def untensored(value: Any) -> Any:
    """A torch tensor as a number or an array, whatever its type, device or gradient."""
    if not hasattr(value, "detach"):
        return value
    numbers = value.detach().tolist()
    return np.array(numbers) if isinstance(numbers, list) else numbers


def as_number(name: str, value: Any) -> float:
    """The value as a finite float."""
    try:
        if is_number(value) and math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise InputError(f"{name} must be a finite number; got {shown(value)}.")


def as_reals(name: str, value: Any) -> Floats:
    """A copy of the value as an array of floats, with NaN where it is masked."""
    try:
        if not np.iscomplexobj(value := untensored(value)):
            array = np.array(value, dtype=float, order="C")
            if np.ma.is_masked(value):
                array[np.ma.getmaskarray(value)] = np.nan
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be an array of numbers; got {shown(value)}.")


def as_floats(name: str, value: Any) -> Floats:
    """A copy of the value as an array of finite floats."""
    array = as_reals(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers only.")
    return array


def as_sites(indices: Any, n: int) -> Ints:
    """Numbers among n sites, from a list of them or from a sensor set."""
    given = np.ravel(getattr(indices, "indices", indices)).tolist()
    return np.array([as_count("A site", i, 0, n - 1) for i in given], dtype=int)


def as_function(name: str, value: Any) -> Callable[..., Any]:
    """The value, if it can be called."""
    if not callable(value):
        raise InputError(f"{name} must be a function; got {shown(value)}.")
    return value


def as_flag(name: str, value: object) -> bool:
    """The value as True or False. Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {shown(value)}.")
    return bool(value)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Start the message of any InputError raised inside with what it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


@contextmanager
def as_input_error() -> Iterator[None]:
    """Make another library's ValueError ours."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


class MissingExtra(InputError, ImportError):
    """It is both, since a program may try an adapter's import to see whether it can be used."""


@contextmanager
def needs_extra(extra: str, user: str) -> Iterator[None]:
    """Around the imports of an optional package, to name the command that installs it."""
    try:
        yield
    except ImportError as error:
        raise missing_extra(extra, user) from error


def missing_extra(extra: str, user: str) -> MissingExtra:
    """The error for `user`, which needs an extra that is not installed."""
    return MissingExtra(f"{user} needs emo's extra {extra!r}: pip install {_EXTRAS[extra]}")


def as_name(name: object) -> str:
    """The name of a variable or an output, which must survive a trip through a table."""
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise InputError("a name must be printable text that neither starts nor ends with a space.")
    return str(name)


def as_caption(name: str, text: object) -> str:
    """A unit or a label: one line of text, which may be empty."""
    if not isinstance(text, str) or not text.isprintable():
        raise InputError(f"{name} must be one line of text; got {shown(text)}.")
    return text.strip()


def with_unit(name: str, unit: str) -> str:
    """A heading, in the form that emo also reads."""
    return f"{name} [{unit}]" if unit else name


def as_record(what: str, given: Any, names: Sequence[str]) -> dict[Any, Any]:
    """A mapping as it is, or a sequence as a mapping from the names in order."""
    given = untensored(given)
    if isinstance(given, Mapping):
        return {name: untensored(value) for name, value in given.items()}
    if hasattr(given, "items") and any(isinstance(key, str) for key, _ in given.items()):
        return dict(given.items())  # a pandas row
    if hasattr(given, "__array__"):
        given = np.squeeze(np.asarray(given)).tolist()
    if is_number(given):
        given = [given]
    if isinstance(given, str | bytes) or not isinstance(given, Sequence):
        raise InputError(
            f"{what} must be a dict or a list for {listed(names)}; got {shown(given)}."
        )
    if len(given) != len(names):
        raise InputError(
            f"{what} needs {len(names)} values, for {listed(names)}; got {len(given)}."
        )
    return dict(zip(names, map(untensored, given), strict=True))


def as_seconds(name: str, value: object) -> float:
    """A positive duration, from seconds, a timedelta or text such as "90s" or "1h 30min"."""
    seconds = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(value, str):
        parts = _DURATION.findall(value.lower())
        readable = not _DURATION.sub("", value.lower()).strip()
        bare_allowed = len(parts) == 1 or all(unit for _, unit in parts)
        if readable and bare_allowed and all(unit in _SECONDS for _, unit in parts):
            seconds = sum(float(number) * _SECONDS[unit] for number, unit in parts)
    if not is_number(seconds) or not 0 < cast(float, seconds) < 1e10:
        raise InputError(
            f"{name} must be a duration, such as 90 (seconds), '45min', '2h' or '1d 12h'; "
            f"got {shown(value)}."
        )
    return float(cast(float, seconds))


def as_generator(seed: object) -> np.random.Generator:
    """A generator as it is, or a new one from a seed; from the system's entropy for None."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(None if seed is None else as_count("seed", seed))


def one_or_several(given: Any) -> list[Any]:
    """The items of a collection. Text, or anything else, is one item."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
