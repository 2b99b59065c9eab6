"""The code that evaluates the models elsewhere, from the tables of operations and kernels."""

from collections.abc import Mapping
from importlib.resources import files

from emo.formulas import OPERATIONS
from emo.surrogates import KERNELS

_OF_CURVES = "from emo.formulas import REDUCTIONS, interpolate\n"


def python_source(model: str) -> str:
    """`_standalone.py` with its tables, and with a model that is given as JSON text in ASCII."""
    source = (files("emo.export") / "_standalone.py").read_text(encoding="utf-8")
    tables = {
        "_KERNELS": {name: kernel.numpy for name, kernel in KERNELS.items()},
        "_OPERATIONS": {n: o.numpy or f"np.{o.function.__name__}" for n, o in OPERATIONS.items()},
    }
    for name, table in tables.items():
        source = source.replace(f"{name}: dict[str, Any] = {{}}", f"{name} = {_literal(table)}")
    reductions = (files("emo.formulas") / "_reductions.py").read_text(encoding="utf-8")
    source = source.replace(_OF_CURVES, reductions.partition("import numpy as np\n")[2] + "\n")
    # As a string literal, so that no name can become code.
    lines = "".join(f"    {model[i : i + 88]!r}\n" for i in range(0, len(model), 88))
    return source.replace('json.loads("{}")', f"json.loads(\n{lines})", 1)


def javascript_tables() -> str:
    """The same tables for `report/assets/models.js`."""
    kernels = _literal({name: kernel.javascript for name, kernel in KERNELS.items()})
    operations = _literal({name: each.javascript for name, each in OPERATIONS.items()})
    return f"const KERNELS = {kernels};\nconst OPERATIONS = {operations};\n"


def _literal(table: Mapping[str, str]) -> str:
    return "{\n" + "".join(f'    "{name}": {code},\n' for name, code in table.items()) + "}"
