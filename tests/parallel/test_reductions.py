"""The exchanges of a time step: reductions, and messages between neighbours."""

import numpy as np
import pytest

from hpccrime.parallel.collective import largest, reduced, summed
from hpccrime.parallel.layout import Route

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_reductions_agree_with_numpy_and_between_the_ranks(ranks, on_ranks):
    rows = np.random.default_rng(1).normal(size=(ranks, 40))
    rows[:, :4] = -np.inf, np.inf, -0.0, -0.0
    rows[0, 3] = 0.0
    for rank in range(ranks):
        rows[rank, 4 + 2 * rank : 6 + 2 * rank] = np.nan, -np.nan

    def reduce(comm):
        mine = rows[comm.rank].copy()
        found = [summed(comm, mine), largest(comm, mine), *reduced(comm, list(mine), mine)]
        return comm.allgather((np.array(found), mine))

    results, given = map(np.array, zip(*on_ranks(ranks, reduce), strict=True))
    assert given.tobytes() == rows.tobytes()
    assert len({np.nan_to_num(each).tobytes() for each in results}) == 1
    for found in results:
        np.testing.assert_allclose(found[::2], [rows.sum(axis=0)] * 2, rtol=0, atol=1e-15)
        np.testing.assert_array_equal(found[1::2], [rows.max(axis=0)] * 2)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_neighbours_get_the_rows_that_all_to_all_gives(ranks, on_ranks):
    def agrees(comm):
        ids = np.array([[0, 5, 5], [], [0, 1, 4]][comm.rank], int)
        route, rows = Route(comm, ids, 6), np.outer(ids, [1.0, 2.0]) + 10 * comm.rank
        return comm.allgather(np.array_equal(route.send_to_neighbours(rows), route.send(rows)))

    assert on_ranks(ranks, agrees) == [True] * ranks
