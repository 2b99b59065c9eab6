"""Each operation and kernel gives the same in Python, in an exported model and on the page."""

import itertools
import json
import runpy

import numpy as np
import pytest

from emo.export import javascript_tables
from emo.export._sources import python_source
from emo.formulas import OPERATIONS
from emo.report import asset
from emo.surrogates import KERNELS

NUMBERS = [0.0, 1.0, -1.0, 0.3, 0.1 + 0.2, -2.5, 7.0, 1e-11, 1e300, np.inf, -np.inf, np.nan]
SQUARES = [0.0, 1e-12, 0.01, 1.0, 9.0, 1e3, 1e9]


def cases(table, name):
    """Operands, and what Python makes of them."""
    if table == "KERNELS":
        return [[q] for q in SQUARES], KERNELS[name].correlation(np.array(SQUARES))
    function = OPERATIONS[name].function
    count = function.nin if isinstance(function, np.ufunc) else function.__code__.co_argcount
    operands = list(itertools.product(NUMBERS, repeat=count))
    with np.errstate(all="ignore"):
        return operands, function(*np.transpose(operands))


EVERY = pytest.mark.parametrize(
    ("table", "name"),
    [*(("OPERATIONS", n) for n in OPERATIONS), *(("KERNELS", n) for n in KERNELS)],
)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    (path := tmp_path_factory.mktemp("export") / "model.py").write_text(
        python_source("{}"), "utf-8"
    )
    return runpy.run_path(path)


@pytest.fixture(scope="module")
def page(browser):
    page = browser.new_page()
    page.add_script_tag(content=javascript_tables() + asset("dom.js") + asset("models.js"))
    return page


@EVERY
def test_the_exported_model_agrees(table, name, exported):
    operands, expected = cases(table, name)
    with np.errstate(all="ignore"):
        found = [exported[f"_{table}"][name](*map(np.float64, each)) for each in operands]
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-30)


@EVERY
def test_the_page_agrees(table, name, page):
    operands, expected = cases(table, name)
    script = f"{json.dumps(operands)}.map((each) => String({table}[{name!r}](...each)))"
    np.testing.assert_allclose([*map(float, page.evaluate(script))], expected, 1e-13, 1e-30)
