"""PETSc's geometric multigrid, on the hierarchy of meshes that `domain.refine` creates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpccrime.pde.assembly.space import Space, Vector

#: A coarsest mesh of up to this many nodes is solved by LU, redundantly on every rank.
MOST_FACTORED = 50_000


def count_levels(space: Space, diffusions: Iterable[float]) -> int:
    """Return how many meshes multigrid may use, given each field's diffusivity / h².

    A mesh much coarser than the narrowest peak, which is √diffusivity wide, cannot represent the
    drift up that peak, and the smoother diverges on it.
    """
    least = min(filter(None, diffusions), default=0.0)
    return 1 + sum(least / 4**level >= 0.5 for level in range(1, space.levels))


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
