"""The decorators that compile the hot loops, and what happens the first time that they do."""

import logging
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_QUIET_SECONDS = 600  # after the notice, in which the next commands do not repeat it
_WARMUP: ContextVar[str | None] = ContextVar("warmup", default=None)


def compiled(function: Function) -> Function:
    """Compile on first call, with IEEE arithmetic."""
    return _compile(function, fastmath=False)


def compiled_sum(function: Function) -> Function:
    """As `compiled`, but free to reorder a sum so that it vectorises."""
    return _compile(function, fastmath={"reassoc", "contract"})


@contextmanager
def compiling_ahead(module: str) -> Iterator[None]:
    """If anything is compiled meanwhile, the cache is new. Then run this module beside it, to fill
    the cache with what will be needed later.
    """
    token = _WARMUP.set(module)
    try:
        yield
    finally:
        _WARMUP.reset(token)


@cache
def _start_warmup(module: str) -> object:
    """Its process ends by itself. It may outlive this one, as after `emo ask`."""
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):  # with -P, no file of the user's can pass for a module
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module], start_new_session=True, **quiet
        )
    return None


@cache
def _announce() -> None:
    folder = Path(numba.config.CACHE_DIR or Path(__file__).with_name("__pycache__"))
    with suppress(OSError):
        if (said := folder / "emo-compiling").exists() and (
            abs(time.time() - said.stat().st_mtime) < _QUIET_SECONDS
        ):
            return
        said.touch()
    logging.getLogger("emo").warning(
        "emo is compiling some of its code for this machine. That takes up to 20 seconds, once."
    )


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    options = {"error_model": "numpy", "nogil": True, "fastmath": fastmath}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no writable folder for the cache
        return numba.njit(**options)(function)
    if hasattr(dispatcher, "_cache"):  # not when compiling is switched off
        dispatcher._cache = _Dispensable(dispatcher._cache)
    return dispatcher


class _Dispensable:
    """numba's cache, which only saves time, so that no fault of its files may stop the work."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        """The compiled code, or None to compile it afresh."""
        try:
            if (found := self._cache.load_overload(*arguments)) is not None:
                return found
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self._cache.flush()  # or saving would read the damaged index again
        _announce()
        if (module := _WARMUP.get()) is not None:
            _start_warmup(module)
        return None

    def save_overload(self, *arguments: Any) -> None:
        """Keep the compiled code, if the disk takes it."""
        try:
            self._cache.save_overload(*arguments)
        except Exception:
            # The index is written first, and could now point at the code of an older source.
            with suppress(OSError):
                self._cache.flush()
