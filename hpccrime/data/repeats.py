"""Count incidents, and not rows: take out withdrawn reports and rows that repeat another.

`rows` is always an array of `incident_files.ROW`.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpccrime.arrays import Array, Flags, Floats, Ints

#: Two exports of one report agree to within this many metres, however they round its place.
_SAME_PLACE = 12.0
#: The rows of one incident may give different addresses, up to this many metres apart.
_SAME_NEIGHBOURHOOD = 1000.0
#: A number that is found on more days than this is a placeholder, and identifies no incident.
_MOST_DAYS_OF_A_NUMBER = 4
#: A place is linked to at most this many nearest others, which bounds the work on a crowded day.
_MOST_LINKS = 16
#: The distance that stands for one day, so that no rows of different days are neighbours.
_DAY = 1e5
_EARTH_RADIUS = 6_371_000.0


def _in_space_and_time(rows: Array) -> Floats:
    """Return each row's position on the globe as three coordinates in metres, and its day as a
    fourth. Rows without a place are at (0, 0)."""
    east, north = np.radians(np.nan_to_num(rows["point"])).T
    sphere = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    days = np.maximum(rows["day"].astype(np.int64), -1e6)
    return np.column_stack([*(_EARTH_RADIUS * axis for axis in sphere), days * _DAY])


def _in_slabs(keys: Array, among: Flags, size: int = 200_000) -> Iterator[Ints]:
    """Yield the indices `among` in slabs, to bound the memory. Equal keys stay in one slab."""
    order = np.flatnonzero(among)[np.argsort(keys[among])]
    starts = np.searchsorted(keys[order], keys[order[::size]])
    yield from map(np.sort, filter(len, np.split(order, starts)))


def _paired(coordinates: Floats, these: Flags, those: Flags) -> Flags:
    """Mark each of `these` that has a partner of its own among `those`, at its place and day."""

    def numbered(points: Floats) -> Floats:
        """Add a coordinate that counts equal points, so that they find different partners."""
        order, counted = np.lexsort(points.T), np.arange(len(points))
        is_new = np.diff(points[order], axis=0, prepend=np.nan).any(axis=1)
        counted[order] = counted - np.maximum.accumulate(counted * is_new)
        return np.column_stack([points, counted * _DAY])

    found, tree = these.copy(), KDTree(numbered(coordinates[those]), balanced_tree=False)
    distances = tree.query(numbered(coordinates[these]), distance_upper_bound=_SAME_PLACE)[0]
    found[these] = np.isfinite(distances)
    return found


def copies_of_other_tables(rows: Array) -> tuple[Flags, Flags]:
    """Mark the rows that another table has too, as when two exports overlap. The second mask has
    those that may agree only by chance, as published places are rounded."""
    copies, doubtful = np.zeros((2, len(rows)), bool)
    numbered = np.unique(rows["table"][rows["number"] != 0])
    for slab in _in_slabs(rows["day"], np.full(len(rows), rows["table"].any())):
        part = rows[slab]
        # Tables with numbers come first and keep their rows, because they tell more about them.
        tables = part["table"] - 2**30 * np.isin(part["table"], numbered)
        coordinates = np.column_stack([_in_space_and_time(part), (part["sign"] < 0) * _DAY])
        days, is_placed = coordinates[:, 3], part["flaw"] == 0
        for table in np.unique(tables)[1:]:
            earlier = (tables < table) & ~copies[slab] & np.isin(days, days[tables == table])
            own = (tables == table) & np.isin(days, days[earlier])
            paired = _paired(coordinates, own, earlier)
            fewer = min((own & is_placed).sum(), (earlier & is_placed).sum())
            needed = fewer * (0.1 if part["has_day"][own].any() else 0.8)
            if (paired & is_placed & ~np.isnat(part["day"])).sum() > needed:
                copies[slab[paired]] = True
            else:
                doubtful[slab[paired & is_placed]] = True
    return copies, doubtful


def _incidents(rows: Array) -> Ints:
    """Return a running count of the incidents, for rows that are sorted by number and day.

    Rows of one number must share their place, or their day and neighbourhood, because numbers are
    used again in other years and by other stations.
    """
    steps = np.diff(_in_space_and_time(rows), axis=0, prepend=np.nan)
    metres, days = np.linalg.norm(steps[:, :3], axis=1), steps[:, 3] / _DAY
    is_new_number, is_placed = np.diff(rows["number"], prepend=0) != 0, rows["flaw"] == 0
    numbers = np.cumsum(is_new_number)
    is_placeholder = np.bincount(numbers, is_new_number | (days != 0)) > _MOST_DAYS_OF_A_NUMBER
    is_near = (metres < _SAME_NEIGHBOURHOOD) | ~is_placed | ~np.roll(is_placed, 1)
    is_linked = (is_placed & (metres < _SAME_PLACE)) | (rows["has_day"] & (days == 0) & is_near)
    is_linked &= ~is_new_number & ~is_placeholder[numbers]
    # If equal numbers mostly belong to different incidents of one season, they are something else.
    is_conflict = ~is_new_number & ~is_placeholder[numbers] & ~is_linked & (days < 90)
    return np.cumsum(~is_linked | (is_conflict.sum() > is_linked.sum()))


def withdrawn_and_repeated(rows: Array, copies: Flags) -> tuple[Flags, Flags]:
    """Mark the rows of withdrawn reports, and the `copies` and further rows of other incidents."""
    withdrawn, repeated = rows["sign"] <= 0, copies.copy()
    for slab in _in_slabs(rows["number"], rows["number"] != 0):
        slab = slab[np.lexsort((rows["day"][slab], rows["number"][slab]))]
        incidents = _incidents(part := rows[slab])
        signs = np.where(part["sign"] > 0, 1, -1)
        is_withdrawn = np.bincount(incidents, signs) <= 0
        # Exports may repeat a report, so it is also withdrawn if one of them ends by cancelling it.
        is_last = (np.diff(incidents, append=0) != 0) | (np.diff(part["table"], append=0) != 0)
        sums = np.bincount(np.cumsum(is_last) - is_last, signs)
        is_withdrawn[incidents[is_last][(signs[is_last] < 0) & (sums <= 0)]] = True
        withdrawn[slab] |= is_withdrawn[incidents]
        # Each incident keeps its earliest row that has a place.
        ranked = np.lexsort((part["flaw"], copies[slab], withdrawn[slab], incidents))
        repeated[slab[ranked]] |= np.diff(incidents[ranked], prepend=0) == 0
    # A withdrawal without a number cancels one report of its place and day.
    if (minus := ~copies & (rows["sign"] < 0) & (rows["number"] == 0)).any():
        near = np.flatnonzero(np.isin(rows["day"], rows["day"][minus]))
        plus = ~(withdrawn | repeated)[near]
        withdrawn[near] |= _paired(_in_space_and_time(rows[near]), plus, minus[near])
    return withdrawn, repeated & ~withdrawn


def same_day_neighbours(rows: Array, among: Flags, metres: float) -> Flags:
    """Mark all rows but one in each cluster that is linked by steps of up to `metres` on a day."""
    found = among.copy()
    for slab in _in_slabs(rows["day"], among, 20_000):
        points = _in_space_and_time(rows[slab])
        # Sorted and distinct points give a result that does not depend on the order of the file.
        order = np.lexsort(points.T)
        order = order[np.diff(points[order], axis=0, prepend=np.nan).any(axis=1)]
        points, count = points[order], len(order)
        nearest = KDTree(points).query(points, _MOST_LINKS, distance_upper_bound=metres)[1]
        pairs = np.nonzero(is_link := nearest < count)[0], nearest[is_link]
        links = coo_array((is_link[is_link], pairs), (count, count))
        _, clusters = connected_components(links, directed=False)
        # The row nearest to its cluster's centre is kept.
        sums = np.column_stack([np.bincount(clusters, axis) for axis in points.T[:3]])
        offsets = points[:, :3] - (sums / np.bincount(clusters)[:, None])[clusters]
        ranked = np.lexsort((np.linalg.norm(offsets, axis=1).round(3), clusters))
        found[slab[order[ranked[np.diff(clusters[ranked], prepend=-1) > 0]]]] = False
    return found
