"""Burglars who give up and come back do not depend on the number of ranks, across a restart too."""

import pytest

import hpccrime
from tests.models.outings.samples import FIELDS
from tests.models.police.samples import STRATEGIES, police
from tests.support import carry_on, city, difference, simulate

pytestmark = pytest.mark.mpi(min_size=3)
BURGLARS = {"giving_up": "2 + x/8", "returning": "0.3 + y/20", "rest": 0.4}
FORCES = [pytest.param(police(s, start=0.25), marks=pytest.mark.slow, id=s) for s in STRATEGIES]


@pytest.mark.parametrize("force", [{}, *FORCES])
@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_ranks_agree(model, force, folder, on_ranks):
    changes = {"model": model, "agents.boost": 0.3, "time.step": 0.125, "solver.tolerance": 1e-11}
    case = city(changes | force | {"burglars": BURGLARS, "parameters.generation": "1.5*(y > 6)"})
    whole = on_ranks(1, lambda comm: simulate(case, folder / "whole", comm=comm))
    half = hpccrime.load_case(case, {"time.end": 0.5})
    on_ranks(2, lambda comm: simulate(half, folder / "chain", comm=comm))
    chain = on_ranks(3, lambda comm: carry_on(folder / "chain", {"time.end": 1}, comm=comm))
    assert whole.field("resting").any()
    assert difference(chain, whole, FIELDS) <= 1e-8 * (model == "pde")
