import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpccrime
from hpccrime.agents.decomposition import Block, decompose, rank_grid
from hpccrime.geometry.domain import build_place
from tests.support import city

CHICAGO = build_place(city({"model": "agents", "domain.size": "100 m"}), 2**40)


@given(st.integers(1, 40))
def test_blocks_tile_the_lattice_with_equal_numbers_of_houses(ranks):
    blocks = decompose(CHICAGO, rank_grid(CHICAGO.grid.shape, ranks))
    whole, covered = Block(*map(range, CHICAGO.grid.shape)), np.zeros(CHICAGO.grid.shape, int)
    for block in blocks:
        covered[block.within(whole)] += 1
    assert (covered == 1).all()
    houses = [CHICAGO.mask(block.rows, block.columns).sum() for block in blocks]
    assert max(houses) < 1.12 * CHICAGO.size / ranks


def test_cuts_go_both_ways():
    assert rank_grid((100, 100), 6) == (3, 2)


def test_a_lattice_too_small_for_its_ranks_is_refused():
    with pytest.raises(hpccrime.InputError, match="cannot be cut into 5"):
        rank_grid((4, 4), 5)
