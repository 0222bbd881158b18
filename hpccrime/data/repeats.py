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


def copies_of_other_tables(rows: Array, has_days: bool) -> Flags:
    """Mark the rows that an earlier table has too, as when two exports overlap."""
    # Fewer rows than this share may agree by chance, as published places are rounded.
    found, share = np.zeros(len(rows), bool), 0.1 if has_days else 0.8
    for slab in _in_slabs(rows["day"], np.full(len(rows), rows["table"].any())):
        part, tables = rows[slab], rows["table"][slab]
        coordinates = np.column_stack([_in_space_and_time(part), part["sign"] * _DAY])
        days, is_placed = coordinates[:, 3], part["flaw"] == 0
        for table in np.unique(tables)[1:]:
            earlier = (tables < table) & ~found[slab] & np.isin(days, days[tables == table])
            own = (tables == table) & np.isin(days, days[earlier])
            copies = _paired(coordinates, own, earlier)
            fewer = min((own & is_placed).sum(), (earlier & is_placed).sum())
            found[slab[copies]] = (copies & is_placed).sum() > share * fewer
    return found


def _incidents(rows: Array, has_days: bool) -> Ints:
    """Return a running count of the incidents, for rows that are sorted by number and day.

    Rows of one number must share their day or place, because some cities use numbers again.
    """
    steps = np.abs(np.diff(_in_space_and_time(rows), axis=0, prepend=np.nan))
    is_new_number, is_new_day = np.diff(rows["number"], prepend=0) != 0, steps[:, 3] != 0
    is_same_place = (steps[:, :3] < _SAME_PLACE).all(axis=1) & (rows["flaw"] == 0)
    numbers = np.cumsum(is_new_number)
    is_placeholder = np.bincount(numbers, is_new_day | is_new_number) > _MOST_DAYS_OF_A_NUMBER
    is_same_day = has_days & ~is_new_day & ~is_placeholder[numbers]
    return np.cumsum(is_new_number | ~(is_same_day | is_same_place))


def withdrawn_and_repeated(rows: Array, among: Flags, has_days: bool) -> tuple[Flags, Flags]:
    """Mark the rows of withdrawn reports, and the further rows of an incident's number."""
    withdrawn, repeated = among & (rows["sign"] < 0), np.zeros(len(rows), bool)
    for slab in _in_slabs(rows["number"], among & (rows["number"] != 0)):
        slab = slab[np.lexsort((rows["day"][slab], rows["number"][slab]))]
        incidents = _incidents(part := rows[slab], has_days)
        withdrawn[slab] |= np.bincount(incidents, part["sign"])[incidents] <= 0
        # Each incident keeps its earliest row that has a place.
        ranked = np.lexsort((part["flaw"], withdrawn[slab], incidents))
        repeated[slab[ranked]] = np.diff(incidents[ranked], prepend=0) == 0
    # A withdrawal without a number cancels one report of its place and day.
    if (minus := among & (rows["sign"] < 0) & (rows["number"] == 0)).any():
        near = np.flatnonzero(among & np.isin(rows["day"], rows["day"][minus]))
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
