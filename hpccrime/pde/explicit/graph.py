"""The edges of a rank's own nodes, with their weights, packed into the slots that a pass reads."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hpccrime.arrays import Floats, Ints
from hpccrime.equations.balance import Equation
from hpccrime.jit import kernel
from hpccrime.jit.rowwise import aligned_zeros
from hpccrime.jit.sweep import WIDTH, Slots, padded
from hpccrime.pde.assembly.galerkin import Galerkin, Known
from hpccrime.pde.assembly.kernels import NEW_WEIGHT
from hpccrime.pde.assembly.pattern import Pattern
from hpccrime.pde.assembly.space import Space
from hpccrime.terms import ZERO, Term, named

#: Edge weights that differ by less than this share of a node's total differ by rounding alone.
_ROUNDING = 2.0**-36


def _stiffness(space: Space, factors: Sequence[Term], known: Known) -> tuple[Ints, Ints, Floats]:
    """Return whole rows of ∫factor ∇φᵢ·∇φⱼ as a CSR's rows, global columns, and sets of values."""
    pattern, u, found = Pattern(space, with_edges=False), named("any field"), []
    matrix = pattern.create_matrix()
    for factor in factors:
        diffusion = Equation(ZERO, ((u, -factor),))
        Galerkin(space, pattern).matrix(diffusion, u, {**known, NEW_WEIGHT: 0.0}, matrix.values)
        pattern.complete(matrix)
        rows, columns, values = matrix.mat.getValuesCSR()
        found.append(values)
    matrix.mat.destroy()
    return rows, columns, np.array(found)


@kernel
def _find_slots(rows: Ints, columns: Ints, is_kept: Ints) -> tuple[Ints, Ints, Ints]:
    """Return where each batch's slots end, each slot's first node, and the slot of each entry."""
    count = len(rows) - 1
    ends = np.zeros((count + WIDTH - 1) // WIDTH + 1, np.int32)
    starts, slot_of, used = np.empty(len(columns), np.int32), np.empty(len(columns), np.int32), 0
    for node in range(count):
        batch = node // WIDTH
        for entry in range(rows[node], rows[node + 1]):
            if is_kept[entry]:
                slot, starts[used] = ends[batch], columns[entry] - node % WIDTH
                while starts[slot] != starts[used]:
                    slot += 1
                slot_of[entry], used = slot, max(used, slot + 1)
        ends[batch + 1] = used
    return ends, starts[:used].copy(), slot_of


@kernel
def _fill_slots(rows: Ints, values: Floats, is_kept: Ints, slot_of: Ints, weights: Floats) -> None:
    for node in range(len(rows) - 1):
        for entry in range(rows[node], rows[node + 1]):
            if is_kept[entry]:
                for k in range(len(values)):
                    weights[slot_of[entry], k, node % WIDTH] = values[k, entry]


@kernel
def _keys(weights: Floats) -> Ints:
    """Hash each row of weights, without the bits that rounding may have changed."""
    keys = np.zeros(len(weights), np.uint64)
    for row in range(len(weights)):
        for bits in weights[row].view(np.uint64):
            key = (keys[row] ^ (bits + np.uint64(0x9E37)) >> np.uint64(16)) * np.uint64(2**61 - 45)
            keys[row] = (key ^ key >> np.uint64(29)) * np.uint64(0x2545F4914F6CDD1D)
    return keys


class Graph:
    """Each edge from an own node i has the weight ∫factor ∇φᵢ·∇φⱼ / ∫φᵢ, for each of `factors`.

    The neighbours that other ranks own are its `halo`, by their global numbers. In an array of
    values they start at `padded(space.owned)`. `laplacian` has the first set of weights.
    """

    def __init__(self, space: Space, masses: Floats, factors: Sequence[Term], known: Known) -> None:
        rows, columns, values = _stiffness(space, factors, known)
        first, last = space.index_map.local_range
        is_far = (columns < first) | (columns >= last)
        numbers, met, which = np.unique(columns[is_far], return_index=True, return_inverse=True)
        # Halo nodes are listed as they are met, so that consecutive rows read consecutive ones.
        self.halo: Ints = numbers[order := np.argsort(met)]
        columns -= first
        columns[is_far] = padded(space.owned) + np.argsort(order)[which]
        values /= np.repeat(masses, np.diff(rows))
        shape = space.owned, padded(space.owned) + len(self.halo)
        self.laplacian = sparse.csr_array((values[0], columns, rows), shape)
        self._values = values

    def slots(self) -> Slots:
        rows, columns, values = self.laplacian.indptr, self.laplacian.indices, self._values
        count, lengths = len(rows) - 1, np.diff(rows)
        # An edge that faces two right angles has no weight, so a grid of triangles needs 4 slots.
        is_kept = values[1:].any(axis=0)
        is_kept |= np.abs(values[0]) > np.repeat(_ROUNDING * -self.laplacian.diagonal(), lengths)
        is_kept &= columns != np.repeat(np.arange(count, dtype=np.int32), lengths)
        ends, starts, slot_of = _find_slots(rows, columns, is_kept)
        weights = aligned_zeros((len(starts), len(values), WIDTH))
        _fill_slots(rows, values, is_kept, slot_of, weights)
        keys = _keys(weights.reshape(-1, len(values) * WIDTH))
        _, distinct, row_of = np.unique(keys, return_index=True, return_inverse=True)
        # A grid repeats a few rows of weights, which then stay in the processor's first cache.
        if 4 * len(distinct) < len(starts):
            table = aligned_zeros((len(distinct), len(values), WIDTH))
            weights = np.take(weights, distinct, axis=0, out=table)
        else:
            row_of = np.arange(len(starts))
        return Slots(ends, np.column_stack([starts, row_of.astype(np.int32)]), weights, count)
