import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpccrime import InputError
from hpccrime.data.numbers import parse_numbers


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["12,500", "1,250,000"], [12500, 1250000]),
        (["12,500", "3.5"], [12500, 3.5]),
        (["12,500", "3,5"], [12.5, 3.5]),
        (["12,500", "0,125"], [12.5, 0.125]),
        (["12.500", "800"], [12.5, 800]),
        (["12.500", "1.250,75"], [12500, 1250.75]),
        (["1 250,5", "−3", "1'000", "2e3"], [1250.5, -3, 1000, 2000]),
        (["(3.5)", "3.5-", "(1,250.5)"], [-3.5, -3.5, -1250.5]),
        (["", "park", "1.2.3", "-"], [np.nan] * 4),
    ],
)
def test_the_column_shows_what_a_mark_means(cells, numbers):
    np.testing.assert_array_equal(parse_numbers(cells), numbers)


@pytest.mark.parametrize("cells", [["12,500"], ["12,500", "800"], ["12,500", "3.5", "3,5"]])
def test_a_column_that_does_not_is_refused(cells):
    with pytest.raises(InputError, match=r'"12,500" may be 12500 or 12\.5'):
        parse_numbers(cells)


def test_degrees_have_no_thousands():
    found = parse_numbers(["41,850", "41°51'00\"N", "87.5 W", "-87°30'"], are_degrees=True)
    assert found.tolist() == pytest.approx([41.85, 41.85, -87.5, -87.5])
    assert parse_numbers(["(87.5)", "87,5-"], are_degrees=True).tolist() == [-87.5, -87.5]


@given(st.lists(st.integers(-(10**10), 10**10), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_any_convention_gives_the_same_numbers(cents, marks):
    cells = [f"{each / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents]
    assert parse_numbers(cells).tolist() == [each / 100 for each in cents]
