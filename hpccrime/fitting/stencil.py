"""Diffusion between neighbouring cells, and a solver for implicit steps of it.

A fit takes some 100,000 such steps on a few thousand cells. At that size a general solver spends
most of its time on assembly and on calls, which this one avoids: only its diagonal ever changes.

The solver keeps each row of the grid from its first cell to its last, padded to whole vectors. The
neighbours of a vector of cells are then vectors too, so no pass has to gather. A place that holds
no cell has no links and no source, and so stays 0.
"""

from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.errors import RunFailed
from hpccrime.fitting.cells import Cells
from hpccrime.jit import bare_kernel, inlined
from hpccrime.jit.rowwise import WIDTH, Row, Sites, aligned_zeros, rowwise, rowwise_sum, shifted

_MOST_ITERATIONS = 20_000


def _neighbours_sum(links: list[Row], values: list[Row]) -> Sites:
    (south, east, north), (below, here, above) = links, values
    return (south[0] * below[0] + east[-1] * here[-1]) + (east[0] * here[1] + north[0] * above[0])


@rowwise_sum
def _set_up(links: list[Row], a: list[Row], per_area: Sites, given: list[Row], out: Any) -> Sites:
    """Write the system for the unknown u/a, and return the squared size of its load."""
    (masses, loss, source, guess), (diagonal, inverse, residual, x) = given, out
    mass, reciprocal = masses[0] * per_area, 1 / a[1][0]
    diagonal[0] = entry = mass * loss[0] + _neighbours_sum(links, a) * reciprocal
    residual[0] = load = mass * source[0] * reciprocal
    inverse[0] = weight = 1 / entry
    x[0] = guess[0] * reciprocal
    return load * load * weight


@rowwise_sum
def _start(
    links: list[Row], x: list[Row], diagonal: Row, inverse: Row, residual: Row, direction: Row
) -> Sites:
    residual[0] = left = residual[0] - diagonal[0] * x[1][0] + _neighbours_sum(links, x)
    direction[0] = scaled = inverse[0] * left
    return left * scaled


@rowwise_sum
def _multiply(links: list[Row], direction: list[Row], diagonal: Row, image: Row) -> Sites:
    own = direction[1][0]
    image[0] = product = diagonal[0] * own - _neighbours_sum(links, direction)
    return product * own


@rowwise_sum
def _descend(step: Sites, image: Row, inverse: Row, residual: Row) -> Sites:
    residual[0] = left = residual[0] - step * image[0]
    return left * left * inverse[0]


@rowwise
def _turn(step: Sites, kept: Sites, inverse: Row, residual: Row, direction: Row, x: Row) -> None:
    old = direction[0]
    x[0] = step * old + x[0]
    direction[0] = inverse[0] * residual[0] + kept * old


@inlined
def _with_neighbours(values: Floats, rows: Array, j: int) -> Any:
    """Return views in which a cell of row j finds the value below it, its own, and that above."""
    return shifted(values, rows[j, 2]), values, shifted(values, rows[j, 3])


@bare_kernel
def _conjugate_gradients(
    rows: Array, places: Array, fixed: Floats, work: Floats, per_area: float, loss: Floats,
    source: Floats, guess: Floats, pull: Floats, tolerance: float, out: Floats,
) -> bool:  # fmt: skip
    """Solve into `out`, with Jacobi's preconditioner. Return whether that has converged."""
    links, given = (fixed[0], fixed[1], fixed[2]), (fixed[3], work[0], work[1], work[2])
    a, diagonal, inverse, residual = work[3], work[4], work[5], work[6]
    x, direction, image = work[7], work[8], work[9]
    for i, place in enumerate(places):
        work[0, place], work[1, place], work[2, place] = loss[i], source[i], guess[i]
        a[place] = pull[i]
    whole = size = 0.0
    for j in range(len(rows)):
        system, pulls = (diagonal, inverse, residual, x), _with_neighbours(a, rows, j)
        whole += _set_up(rows[j, 0], rows[j, 1], (links, pulls, per_area, given, system))
    for j in range(len(rows)):
        near = _with_neighbours(x, rows, j)
        size += _start(
            rows[j, 0], rows[j, 1], (links, near, diagonal, inverse, residual, direction)
        )
    # Even a good guess is improved tenfold, or a field that changes slowly would stand still.
    goal, first, end = min(tolerance**2 * whole, size / 100), rows[0, 0], rows[-1, 1]
    for _ in range(_MOST_ITERATIONS):
        if size <= goal:
            for i, place in enumerate(places):
                out[i] = x[place] * pull[i]
            return True
        curvature = 0.0
        for j in range(len(rows)):
            near = _with_neighbours(direction, rows, j)
            curvature += _multiply(rows[j, 0], rows[j, 1], (links, near, diagonal, image))
        step = size / curvature
        smaller = _descend(first, end, (step, image, inverse, residual))
        _turn(first, end, (step, smaller / size, inverse, residual, direction, x))
        size = smaller
    return False


def _lay_out(row: Ints, column: Ints) -> tuple[Ints, Ints]:
    """Return each cell's place in the solver's arrays, and a table of the rows that have cells.

    The table has a row's first place, its end, and the shifts to the rows below and above it.
    Where those have no cell, the shift leads to some other place, to which the link is 0.
    """
    _, firsts, counts = np.unique(row, return_index=True, return_counts=True)
    west = column[firsts]
    lengths = column[firsts + counts - 1] + 1 - west
    lengths += -lengths % WIDTH
    margin = WIDTH * (column.max() // WIDTH + 2)  # No shift leads further out than this.
    ends = margin + np.cumsum(lengths)
    origins = ends - lengths - west
    shifts = np.diff(origins)
    rows = np.stack([ends - lengths, ends, np.r_[0, -shifts], np.r_[shifts, 0]], axis=1)
    return np.repeat(origins, counts) + column, rows


class Stencil:
    """Finite volumes on the parts of cells that lie in the city. Nothing crosses its outline."""

    def __init__(self, cells: Cells) -> None:
        numbers = np.pad(cells.image(np.arange(len(cells), dtype=float), -1), 1, constant_values=-1)
        row, column = np.add(np.divmod(cells.ids, cells.grid.shape[1]), 1)
        beside = numbers[row[:, None] + [-1, 0, 0, 1], column[:, None] + [0, -1, 1, 0]]
        masses = cells.areas * 1e6
        widths = np.maximum(masses[:, None], masses[beside.astype(int)]) / cells.size**2
        links = widths * (beside >= 0)
        places, self._rows = _lay_out(row, column)
        self._places, self._ones = places.astype(np.uint32), np.ones(len(cells))
        size = self._rows[0, 0] + self._rows[-1, 1]
        #: The links to the south, the east and the north, and the masses.
        self._fixed = aligned_zeros((4, size))
        self._fixed[3] = 1
        self._fixed[:, places] = *links.T[[0, 2, 3]], masses
        self._work = aligned_zeros((10, size))
        self._work[[0, 3]] = 1  # Where there is no cell, the loss and the pull must not be 0.

    def solve(
        self,
        length: float,
        loss: Floats | float,
        source: Floats,
        guess: Floats,
        tolerance: float,
        pull: Floats | None = None,
    ) -> Floats:
        """Return the u of loss·u − length²∇·(∇u − 2u∇a/a) = source, where a is `pull` or else 1.

        The flux is that of the "fitted" discretization, which is symmetric in the unknown u/a.
        """
        losses = loss if isinstance(loss, np.ndarray) else loss * self._ones
        given = (1 / length**2, losses, source, guess, self._ones if pull is None else pull)
        arrays, found = (self._rows, self._places, self._fixed, self._work), np.empty(len(source))
        if not _conjugate_gradients(*arrays, *given, tolerance, found):
            raise RunFailed("the solver failed in the fit. Try a larger --size.")
        return found
