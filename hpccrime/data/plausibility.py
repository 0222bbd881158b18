"""Warn of patterns in incidents that come from how they were recorded, and not from burglars.

`rows` is always an array of `incident_files.ROW`, and those `among` them have a place and a date.
"""

import numpy as np
from scipy.ndimage import median_filter

from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.data.repeats import same_day_neighbours
from hpccrime.errors import caution

_NEIGHBOURHOOD_METRES = 150
#: For a city cut into n × n parts with equal numbers of incidents, the factors by which a part must
#: change between two quarters, and between two years. They lie above what the seasons and trends
#: of Chicago and Minneapolis give.
_FACTORS = {1: (1.7, 1.4), 2: (1.9, 1.7), 4: (2.4, 2.2), 8: (4.5, 3.2), 16: (9.0, 7.0)}
_QUARTER, _YEAR = 13, 52


def warn_of_piles(points: Floats, name: str) -> None:
    """Warn of points that hold many incidents, as when those without an address go to a station."""
    sample = points[:: 1 + len(points) // 10**6].round(5)
    places, counts = np.unique(sample[:, 0] + 1j * sample[:, 1], return_counts=True)
    is_pile = counts >= max(5, np.sqrt(len(sample)))
    if counts[is_pile].sum() > len(sample) / 50:
        top, piles = places[counts.argmax()], is_pile.sum()
        caution(
            f"{name}: {counts[is_pile].sum() / len(sample):.0%} of the incidents lie on {piles} "
            f"place{'s' * int(piles > 1)}, the fullest at ({top.real:.5f}, {top.imag:.5f}). A "
            "police station or a district's centre may stand in for unknown addresses, which makes "
            "false hotspots and flatters a forecast's score. If so, remove those rows."
        )


def warn_of_same_day_neighbours(rows: Array, among: Flags, name: str) -> None:
    """Warn if far more incidents have a neighbour on their day than with the days shuffled."""
    days = rows["day"].astype(np.int64)
    some_days = np.unique(days[among])[:: 1 + among.sum() // 10**5]
    sample = rows[np.flatnonzero(among & np.isin(days, some_days))[: 2 * 10**5]]
    everything = np.ones(len(sample), bool)
    found = same_day_neighbours(sample, everything, _NEIGHBOURHOOD_METRES).sum()
    sample["day"] = np.random.default_rng(0).permutation(sample["day"])
    chance = same_day_neighbours(sample, everything, _NEIGHBOURHOOD_METRES).sum()
    # Real near repeats give an excess of 2 to 3% in Chicago and Minneapolis.
    if found - 2 * chance > 0.06 * len(sample) + np.sqrt(len(sample)) / 2 + 3:
        caution(
            f"{name}: {found / len(sample):.0%} of the incidents lie within 150 m of another on "
            f"the same day, where chance would give {chance / len(sample):.0%}. If the file has a "
            "row for each victim or offence, they look like near repeats. To count them as one, "
            'set merge to "150 m" (--merge).'
        )


def warn_of_changes(rows: Array, among: Flags, name: str) -> None:
    """Warn of a lasting jump in the number of incidents, in the whole city or in a part of it."""
    sample = rows[np.flatnonzero(among)[:: (stride := 1 + among.sum() // 10**6)]]
    if len(sample) < 100:
        return
    # Incidents with only a month are spread over it.
    days = sample["day"].astype(np.int64) + np.arange(len(sample)) % 30 * ~sample["has_day"]
    # Files often hold a few offences from long before or after the period that they cover.
    first, last = np.percentile(days, [5, 99.5], method="lower")
    weeks, length = (days - first) // 7, (last - first) // 7
    if not 2 * _QUARTER <= length < 100 * _YEAR:
        return
    (x, y), weeks = sample["point"].T, np.clip(weeks + 1, 0, length + 1)
    for cuts, factors in _FACTORS.items():
        parts = _cut(x, _cut(y, np.zeros_like(weeks), cuts), cuts)
        table = np.bincount(parts * (length + 2) + weeks, minlength=cuts**2 * (length + 2))
        counts = table.reshape(cuts**2, -1)[:, 1:-1]
        # A burst of a few weeks is no lasting change, so it is cut down.
        counts = np.minimum(counts, 2 * median_filter(counts, (1, 9)) + 3)
        others = counts.sum(axis=0) - counts if cuts > 1 else np.ones_like(counts)
        if jump := _clearest_jump(counts, others, factors):
            part, week, *rates = jump
            place = ", ".join(f"{np.median(axis[parts == part]):.3f}" for axis in (x, y))
            shares = " to ".join(f"{rate / (1 + rate):.1%}" for rate in rates)
            numbers = " to ".join(f"{rate * stride:,.1f}" for rate in rates)
            what = f"the share of the part around ({place}) changes from {shares}"
            caution(
                f"{name}: around {np.datetime64(int(first + 7 * week), 'D')}, "
                + (what if cuts > 1 else f"the incidents in a week change from {numbers}")
                + ". Such a lasting change often comes from the recording, as with a new system or "
                "a missing district. If so, keep one side of it, by start or end or in the file."
            )
            return


def _cut(degrees: Floats, groups: Ints, cuts: int) -> Ints:
    """Split each group into `cuts` of about equal size. Equal coordinates stay together."""
    keys, sizes = 1000 * groups + degrees, np.bincount(groups)
    ranks = np.searchsorted(np.sort(keys), keys) - (np.cumsum(sizes) - sizes)[groups]
    return groups * cuts + ranks * cuts // sizes[groups]


def _clearest_jump(
    counts: Array, exposures: Array, factors: tuple[float, float]
) -> tuple[int, int, float, float] | None:
    """Compare up to a year of weekly `counts` per exposure before and after each week. If any row
    jumps by more than `factors` and chance allow, return the row, the week and the two rates."""
    weeks = np.arange(_QUARTER, (length := counts.shape[1]) - _QUARTER + 1)
    edges = np.clip([weeks - _YEAR, weeks, weeks + _YEAR], 0, length)
    sums = np.pad(np.cumsum([counts, exposures], axis=2), ((0, 0), (0, 0), (1, 0)))
    number, exposure = np.moveaxis(np.diff(sums[:, :, edges], axis=2), 2, 1) + 0.01
    # The root of a Poisson count has a standard deviation of 1/2, and each count is allowed two.
    # Where many parts are tested, it is allowed over three.
    slack = 1.0 if len(counts) == 1 else 1.6
    low, high = (
        np.maximum(np.sqrt(number) + shift, 0) ** 2 / exposure for shift in (-slack, slack)
    )
    needed = np.interp(np.diff(edges, axis=0).min(axis=0), [_QUARTER, _YEAR], factors)
    has_jump = ((low / high[::-1]).max(axis=0) > needed) & (exposure.min(axis=0) > 10)
    rates, pooled = number / exposure, number.sum(axis=0) / exposure.sum(axis=0)
    likelihood = (number * np.log(rates / pooled)).sum(axis=0) * has_jump
    row, week = np.unravel_index(likelihood.argmax(), likelihood.shape)
    before, after = rates[:, row, week]
    return (int(row), int(weeks[week]), before, after) if has_jump.any() else None
