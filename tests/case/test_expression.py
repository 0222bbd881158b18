import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hpccrime.settings import quantities
from hpccrime.settings.expression import Expression

X, Y = np.array([0.5, 2.0]), np.array([1.0, 3.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2*y", [1.75, 2]),
        ("where(x > 1 and y < 4, 7, 8)", [8, 7]),
        ("x < 1 & y > 0", [1, 0]),
        ("0 < x < 1", [1, 0]),
        ("(x < 1) - (y < 5)", [0, -1]),
        ("MAX(x, cos(Pi*y))", [0.5, 2]),
        ("bernoulli(0.5)", [1, 0]),
    ],
)
def test_values(text, expected):
    assert Expression(text)(X, Y, lambda: np.array([0.1, 0.9])) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[1][0]",
        "lambda: 1",
        "'a'",
        "z",
        "sin(1, 2)",
        "0,5",
        "",
        "-" * 500 + "1",
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match=r'^".*" \w+ .*\. \w+'):
        Expression(text)


def test_a_huge_power_costs_no_time():
    assert Expression("9^9^9^9").constant() == np.inf


@example(["x", "<", "y"])
@given(st.lists(st.sampled_from([*"xy12+-*/^(),<. ", "exp(", "where(", " and "]), max_size=12))
def test_any_text_gives_numbers_or_a_refusal(parts):
    try:
        expression = Expression("".join(parts))
    except ValueError:
        return
    assert expression(X, Y, lambda: X).dtype == float


def test_quantities():
    assert [quantities.metres(text) for text in ("250 m", "1.5KM", "100 ft")] == [250, 1500, 30.48]
    assert [quantities.seconds(text) for text in ("55m", "1h30m", "1-00:00:01")] == [
        3300,
        5400,
        86401,
    ]
    with pytest.raises(ValueError, match="decimal point"):
        quantities.metres("1,5 km")
