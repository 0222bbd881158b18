"""Police do not depend on the number of ranks, across a restart too."""

import pytest

import hpccrime
from tests.models.police.samples import STRATEGIES, apart, police
from tests.support import carry_on, city, simulate

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_ranks_agree(model, strategy, folder, on_ranks):
    changes = {"model": model, "agents.boost": 0.3, "time.step": 0.125, "solver.tolerance": 1e-11}
    case = city(changes | police(strategy, start=0.25) | {"parameters.generation": "1.5*(y > 6)"})
    whole = on_ranks(1, lambda comm: simulate(case, folder / "whole", comm=comm))
    half = hpccrime.load_case(case, {"time.end": 0.5})
    on_ranks(2, lambda comm: simulate(half, folder / "chain", comm=comm))
    chain = on_ranks(3, lambda comm: carry_on(folder / "chain", {"time.end": 1}, comm=comm))
    assert apart(chain, whole) <= 1e-8 * (model == "pde")
    assert chain.history["A_probe"] == pytest.approx(whole.history["A_probe"], abs=1e-8)
