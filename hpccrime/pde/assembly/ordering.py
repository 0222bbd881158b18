"""Orders a rank's nodes so that consecutive nodes have consecutive neighbours.

A vector of nodes then reads its neighbours with plain loads, and needs no gather. On a grid, that
order goes row by row. On any other mesh it follows a front that advances one edge at a time.
"""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.jit import kernel

#: A mesh counts as a grid if, on average, more nodes than this lie on one line along an axis.
_NODES_PER_ROW = 16


@kernel
def _advance_fronts(cells: Ints, points: Floats, starts: Ints) -> Ints:
    """Search breadth first. The nodes that one node reaches are taken from left to right, so that
    each front is listed along its length. Only the first `len(starts)` nodes are visited."""
    count, width = len(starts), cells.shape[1]
    ends = np.zeros(len(points) + 1, np.int64)
    for node in cells.ravel():
        ends[node + 1] += 1
    ends = np.cumsum(ends)
    touching, filled = np.empty(cells.size, np.uint32), ends[:-1].copy()
    for place, node in enumerate(cells.ravel()):
        touching[filled[node]] = place // width
        filled[node] += 1
    order, turns, parents = np.empty(count, np.int64), np.empty(count), np.full(count, -1)
    listed = visited = 0
    for start in starts:
        if parents[start] < 0:
            order[listed], parents[start] = start, start
            listed += 1
        while visited < listed:
            node, first = order[visited], listed
            visited += 1
            x, y, parent = points[node, 0], points[node, 1], parents[node]
            ahead_x, ahead_y = x - points[parent, 0], y - points[parent, 1] + (parent == node)
            for place in range(ends[node], ends[node + 1]):
                for corner in range(width):
                    other = cells[touching[place], corner]
                    if other < count and parents[other] < 0:
                        dx, dy = points[other, 0] - x, points[other, 1] - y
                        turn = np.arctan2(dx * ahead_y - dy * ahead_x, dx * ahead_x + dy * ahead_y)
                        at = listed
                        while at > first and turns[at - 1] > turn:
                            order[at], turns[at] = order[at - 1], turns[at - 1]
                            at -= 1
                        order[at], turns[at], parents[other] = other, turn, node
                        listed += 1
    return order


def front_order(cells: Ints, points: Floats, owned: int) -> Ints:
    """Return the first `owned` nodes in their new order."""
    if not owned:
        return np.empty(0, np.int64)
    along, across = np.argsort(np.ptp(points[:owned], axis=0), kind="stable")
    # Short rows keep a node's neighbours near it in memory.
    places, heights = points[:owned, along], points[:owned, across]
    rows = np.rint((heights - heights.min()) * (2**28 / (np.ptp(heights) or 1)))
    by_rows = np.lexsort((places, rows))
    is_grid = _NODES_PER_ROW * np.count_nonzero(np.diff(rows[by_rows])) < owned
    return by_rows if is_grid else _advance_fronts(cells, np.ascontiguousarray(points), by_rows)
