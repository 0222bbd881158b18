"""PETSc's geometric multigrid, on the hierarchy of meshes that `domain.refine` creates."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpccrime.pde.assembly.space import Space, Vector

#: LU solves a coarsest mesh of up to this many nodes. Every rank factors the whole of it.
MOST_FACTORED = 50_000
#: Up to this many nodes, that repeated work is negligible on any number of ranks.
TINY = 1000
#: On up to this many ranks, it still costs less than hypre's set-up and cycles.
MOST_RANKS_FACTORING = 2
#: SOR solves a coarsest mesh as well as LU does, given this many sweeps for each unit of stiffness.
_SWEEPS_PER_STIFFNESS = 2.2
#: More sweeps than this would cost more than hypre or LU.
MOST_SWEEPS = 16


def count_levels(space: Space, diffusions: Iterable[float]) -> int:
    """Return how many meshes multigrid may use, given each field's diffusivity / h².

    A mesh much coarser than the narrowest peak, which is √diffusivity wide, cannot represent the
    drift up that peak, and the smoother diverges on it.
    """
    least = min(filter(None, diffusions), default=0.0)
    levels = 1 + sum(least / 4**level >= 0.5 for level in range(1, space.levels))
    ranks, coarse_nodes = space.comm.size, space.layout.total // 4 ** (levels - 1)
    avoids_lu = ranks > MOST_RANKS_FACTORING and not is_best_factored(coarse_nodes, ranks)
    # Only LU solves a mesh that barely resolves the peaks well, so without LU, stop before it.
    return levels - (avoids_lu and levels > 2 and not sweeps_converge(levels, [least]))


def sweeps_converge(levels: int, diffusions: Iterable[float]) -> bool:
    """Return whether the coarsest mesh resolves the narrowest peak with a level to spare.

    On a mesh that barely resolves it, a smoother still helps, but repeated sweeps diverge.
    """
    return bool(min(filter(None, diffusions), default=0.0) / 4**levels >= 0.5)


def is_best_factored(nodes: int, ranks: int) -> bool:
    """Return whether LU suits a coarsest mesh of this many nodes, however stiff or mild it is."""
    return nodes <= (TINY if ranks > 1 else MOST_FACTORED)


def sweeps_for(stiffness: float) -> int:
    """Return how many SOR sweeps solve a mesh of this diffusivity × Δt / h², as a power of 2.

    In a short step a change spreads over only a few coarse cells, so no global solve is needed.
    """
    return 1 << math.ceil(math.log2(max(2.0, _SWEEPS_PER_STIFFNESS * stiffness)))


def interpolations(space: Space, levels: int) -> list[Any]:
    """Return the interpolation matrices between successive meshes, finest first. Collective."""
    from scipy import sparse

    assert space.lineage
    (coarsenings, parents), comm, found = space.lineage, space.comm, []
    numbers, fine = Vector(space), np.arange(space.owned)
    for level in range(levels - 1):
        stays = coarsenings[fine] > level
        coarse = fine[stays]
        numbers.owned[coarse] = (comm.exscan(len(coarse)) or 0) + np.arange(len(coarse))
        numbers.update_ghosts()
        columns = numbers.array[np.where(stays[:, None], fine[:, None], parents[fine])]
        width, total = columns.shape[1], comm.allreduce(len(coarse))
        starts = width * np.arange(len(fine) + 1)
        entries = (np.full(columns.size, 1 / width), columns.astype(np.int64).ravel(), starts)
        matrix = sparse.csr_array(entries, (len(fine), total))
        matrix.sum_duplicates()
        csr = (
            matrix.indptr.astype(PETSc.IntType),
            matrix.indices.astype(PETSc.IntType),
            matrix.data,
        )
        sizes = ((len(fine), None), (len(coarse), total))
        found.append(PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm))
        fine = coarse
    numbers.vec.destroy()
    return found


def attach(pc: Any, matrices: list[Any]) -> None:
    for level, matrix in zip(range(pc.getMGLevels() - 1, 0, -1), matrices, strict=False):
        pc.setMGInterpolation(level, matrix)
