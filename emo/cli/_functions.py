"""A study file's Python functions, which it names as module:function."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from emo._checks import about, shown, suggestion
from emo.errors import InputError
from emo.formulas import Function

_NAMED = re.compile(r"\s*([\w./-]+)\s*:\s*([^\W\d][\w.]*)\s*")


def with_functions(formulas: Mapping[str, Any], here: Path, load: bool) -> dict[str, Any]:
    """The formulas as `Study` takes them. Without `load`, no code runs."""
    found, modules = dict(formulas), dict[str, Any]()
    for name, text in formulas.items():
        if named := _NAMED.fullmatch(text) if isinstance(text, str) else None:
            with about(f"Formula {shown(name)}"):
                if load and named[1] not in modules:
                    modules[named[1]] = _module(named[1], here.absolute())
                code = _function(modules[named[1]], *named.groups()) if load else None
            found[name] = Function(named[2].rpartition(".")[2], code)
    return found


def _module(name: str, here: Path) -> Any:
    """A file beside the study comes first, and may import its neighbours."""
    path = here / (name if name.endswith(".py") else f"{name.replace('.', '/')}.py")
    sys.path.insert(0, str(here))
    try:
        spec = importlib.util.spec_from_file_location(f"_emo_{path.stem}", path)
        if not path.is_file() or spec is None:
            return importlib.import_module(name)
        # From its text, since cached code may miss an edit within the same second.
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        finally:
            del sys.modules[spec.name]  # so its functions travel to other processes as code
        return module
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {shown(name)}. Put {path.name} beside the study file."
            ) from None
        raise InputError(
            f"loading {shown(name)} raised {type(error).__name__}: {error}. Mend that."
        ) from None
    finally:
        sys.path.remove(str(here))


def _function(module: Any, module_name: str, name: str) -> Callable[..., Any]:
    try:
        if callable(found := reduce(getattr, name.split("."), module)):
            return found
    except AttributeError:
        pass
    known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
    remedy = suggestion(name, known) if known else "Define it there."
    raise InputError(f"{shown(module_name)} has no function {shown(name)}. {remedy}")
