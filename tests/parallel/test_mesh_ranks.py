"""Ranks that each have a share of a mesh subdivide it as one process does."""

import h5py
import numpy as np
import pytest

import hpccrime
from hpccrime import stack
from hpccrime.geometry import mesh_files
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.mesh import rectangle
from hpccrime.geometry.portion import Portion, count_edges
from hpccrime.geometry.subdivision import CORNERS, Subdivision
from hpccrime.parallel.layout import share
from hpccrime.storage import domain_file
from hpccrime.workflows import origins
from tests.support import carry_on, difference, shuffled, simulate

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.parametrize("pieces", [1, 2, 4])
@pytest.mark.parametrize("triangles", [True, False])
@pytest.mark.parametrize("cells", [(1, 1), (5, 4)])
def test_portions_have_the_numbers_and_points_of_the_whole(cells, triangles, pieces):
    world = stack.mpi().COMM_WORLD
    coarse = shuffled(rectangle((3.1, 2.3), cells, triangles=triangles))
    whole, corners = Subdivision(coarse, pieces), CORNERS[coarse.corners]
    # Rank 0 gets no cell.
    owners = np.random.default_rng(0).integers(1, world.size, len(coarse.cells))
    parents = np.flatnonzero(owners == world.rank)
    portion = Portion(world, coarse, pieces, parents)
    slab, edges = portion.slab_of_points(), count_edges(world, coarse)
    agrees = [
        (portion.size, edges) == (whole.size, len(whole.edges)),
        np.array_equal(portion.ids[portion.nodes(corners)], whole.nodes(parents, corners)),
        np.array_equal(slab, whole.mesh().points[share(whole.size, world)]),
    ]
    assert world.allgather(agrees) == [[True] * 3] * world.size


@pytest.fixture
def case(folder):
    world = stack.mpi().COMM_WORLD
    if world.rank == 0:
        mesh = shuffled(rectangle((4, 4), (8, 7), triangles=True))
        mesh_files.write_mesh(folder / "a.xdmf", mesh, Frame())
        with h5py.File(folder / "a.h5", "r+") as file:
            del file["points"]
            file["points"] = mesh.points.astype(">f8")
    world.barrier()
    return hpccrime.load_case(
        {
            "domain": {"mesh": str(folder / "a.xdmf"), "refine": 1},
            "parameters": {"eta": 0.1, "generation": "1 + bernoulli(0.3)"},
            "time": {"end": 0.04, "step": 0.02},
            "output": {"every": 0.02},
        }
    )


def test_no_rank_keeps_more_than_its_share_of_a_mesh_in_memory(case):
    world = stack.mpi().COMM_WORLD
    place = origins.from_case(case, world).inputs.place
    held = world.allgather((len(place.base.points.values), len(place.base.cells.values)))
    assert np.sum(held, axis=0).tolist() == [9 * 8, 2 * 8 * 7]
    assert np.ptp(held, axis=0).max() <= 1
    assert place.size == 17 * 15


def test_a_mesh_read_in_slabs_gives_the_same_run(case, folder, on_ranks, monkeypatch):
    whole = on_ranks(1, lambda comm: simulate(case, folder / "whole", comm=comm))
    monkeypatch.setattr(mesh_files, "LARGE", 10)
    monkeypatch.setattr(domain_file, "LARGE", 10)
    half = hpccrime.load_case(case, {"time.end": 0.02})
    on_ranks(3, lambda comm: simulate(half, folder / "slabs", comm=comm))
    run = on_ranks(2, lambda comm: carry_on(folder / "slabs", {"time.end": 0.04}, comm=comm))
    assert run.summary["restarts"] == [0.02]
    assert np.array_equal(run.points, whole.points)
    assert np.array_equal(run.cells, whole.cells)
    assert difference(run, whole) < 1e-6
