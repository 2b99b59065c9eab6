import math

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

import emo
from emo.formulas import Scope
from emo.formulas._parser import MAX_DEPTH
from emo.formulas._source import MAX_LENGTH

parse = Scope().constraints
VALUES = {"a": 1.5, "b": -2.0, "lambda": 3.0, "wall thickness": 0.25, "µ": 7.0, "e": 2.0}


@pytest.mark.parametrize(
    ("text", "slacks"),
    [
        ("a + b <= 10", [10.5]),
        ("2*a>=b/4", [3.5]),
        ("1 <= a <= 5", [0.5, 3.5]),
        ("-a^2 * 2 < 0", [4.5]),
        ("e <= 2.5e1", [23.0]),
        ("lambda * `wall thickness` ≤ µ", [6.25]),
        ("max(a, b, 4) - abs(b) > sqrt(lambda + 1) % 3", [0.0]),
        ("  a\n <= 1_000 ", [998.5]),
        ("a <= 9**9**9", [math.inf]),
    ],
)
def test_slacks(text, slacks):
    assert [inequality.slack(VALUES) for inequality in parse(text)] == slacks


def test_strict_and_undefined_inequalities():
    (weak,), (strict,), (undefined,) = parse("a <= 1.5"), parse("a < 1.5"), parse("log(b) <= 9")
    assert [i.holds(VALUES) for i in (weak, strict, undefined)] == [True, False, False]


def test_names_come_in_order_of_mention():
    assert parse("z + a >= m * z")[0].names == ("z", "a", "m")
    constraint = "(c if b > 0 else a) <= 1 and e == d +- 1 or f >= 0"
    assert parse(constraint)[0].written == tuple("cbaedf")


def joined(parts):
    (left, x), symbol, (right, y) = parts
    results = {"+": x + y, "-": x - y, "*": x * y}
    return f"({left} {symbol} {right})", results[symbol]


leaves = st.sampled_from([("a", 1.5), ("b", -2.0)]) | st.floats(0, 9).map(lambda v: (repr(v), v))
trees = st.recursive(leaves, lambda t: st.tuples(t, st.sampled_from("+-*"), t).map(joined))


@given(trees)
def test_random_arithmetic_has_its_value(tree):
    text, value = tree
    assume(math.isfinite(value))
    assert parse(f"{text} >= 0 * a")[0].slack(VALUES) == pytest.approx(value)


@given(st.text("ab01.e+-*/()<>=,`'_[]: #\\\0if", max_size=14) | st.text(max_size=14))
def test_any_text_is_parsed_or_refused(text):
    try:
        inequalities = parse(text)
    except emo.InputError:
        return
    for inequality in inequalities:
        assert np.shape(inequality.slack({name: [1.0, 2.0] for name in inequality.names})) == (2,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a == 1", "band"),
        ("a + 1", "comparison"),
        ("a <= 1 & b <= 2", "`and` or `or`"),
        ("a = 1", "Write =="),
        ("a <= 1 # + b", "cannot be read"),
        ("wall thickness <= 1", "backticks"),
        ("a <= 1,5", "comparison"),
        ("1 <= 2", "names no"),
        ("a.real <= 1", "no catalogue"),
        ("a[0] <= 1", "only numbers"),
        ("open('f') <= 1", "only numbers"),
        ("a <= 'b'", "only numbers"),
        ("a <= 1j", "only numbers"),
        ("sqrt(a, b) <= 1", "one argument"),
        ("min(a) <= 1", "two or more"),
        ("a <= " + "9" * 400, "finite"),
        ("-" * (MAX_DEPTH + 2) + "a <= 1", "deep"),
        ("(" * 5000 + "a" + ")" * 5000 + " <= 1", "cannot be read"),
        ("a <= 1" + " " * MAX_LENGTH, "longer"),
        (len, "text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_anything_else_is_refused_with_its_cause(text, message):
    with pytest.raises(emo.InputError, match=message):
        parse(text)


def test_an_expression_at_the_depth_limit_works():
    assert parse("+".join(["a"] * MAX_DEPTH) + " >= 0")[0].slack(VALUES) == 1.5 * MAX_DEPTH
