import numpy as np
import pytest

from hpccrime.report.cell_maps import pooled


def test_a_recorded_map_does_not_depend_on_the_square_of_a_lone_incident():
    counts, areas = np.zeros((2, 20, 20)), np.ones((20, 20))
    counts[:, 3, 3], counts[0, 12, 9], counts[1, 17, 2] = 60, 1, 1
    first, second = (pooled(each, areas) for each in counts)
    assert np.array_equal(first, second)
    assert (first[3, 3], first.sum()) == pytest.approx((60, 61))
