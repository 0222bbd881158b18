import numpy as np
import pytest

import hpccrime
from scaling.baseline import LU, PoliceTextbook
from scaling.police import FIELDS, distance_from_the_pde
from tests.models.police.samples import small


@pytest.mark.slow
def test_a_textbook_program_gives_the_same_fields():
    with hpccrime.Simulation(small()) as simulation:
        textbook = PoliceTextbook(simulation, 0.3, 0.05, 1e-11, LU)
        textbook.start(*map(simulation.field, FIELDS))
        simulation.advance(to=1)
        for _ in range(20):
            textbook.step()
        assert np.array(textbook.fields()) == pytest.approx(
            np.array([simulation.field(name) for name in FIELDS]), abs=1e-8
        )


@pytest.mark.slow
def test_the_agents_approach_the_pde():
    coarse, fine = (distance_from_the_pde(*grain, seeds=2) for grain in ((1, 1), (0.01, 0.05)))
    assert all(fine[name] < coarse[name] / 4 for name in FIELDS)
    assert max(distance_from_the_pde(1, 1, 1, "lattice").values()) < 0.01
