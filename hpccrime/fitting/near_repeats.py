"""Tests for near repeats: are burglaries that lie close together also close in time? (Knox)

The classic test shuffles all dates, and so mistakes each area's slow trend for contagion. Here the
close pairs of a calendar year are counted for every two of its days, d and e. Without contagion
their mean is a(d)·a(e)·P(d, e). The factor a follows the city's seasons, weekdays and gaps, and the
polynomial P holds what is added when each area's risk follows a parabola of its own in that year.
The test asks if the days that are close together have more pairs than this fit.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import norm, poisson

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.fitting.records import Records

#: The upper ends of the table's rows and columns. Points within 1 m are the same place.
_METRES = np.array([1.0, 100.0, 200.0, 400.0, 800.0, 1600.0])
_DAYS = np.array([0, 7, 14, 21, 28])
#: The decisive band is the whole table but the same day. In it, closer pairs weigh more.
_ROW_WEIGHTS, _COLUMN_WEIGHTS = np.array([16, 16, 8, 4, 2, 1]), np.array([4, 3, 2, 1])
#: A false claim of contagion would mislead every scenario, and real cities pass this easily.
SIGNIFICANCE = 0.001
#: Rows of one day within this distance may be the victims of one burglary, and count as one.
_ONE_BURGLARY_METRES = 150.0
#: An area's trend has one term for this many days: a parabola in a whole year.
_DAYS_PER_TERM = 122
#: Bounds on the pairs that are held at once, and on those that are visited in a year.
_PAIRS_AT_ONCE, _MOST_PAIRS = 4_000_000, 30_000_000


def knox_test(records: Records) -> dict[str, Any]:
    """Return the Knox table, and whether its decisive band shows near repeats, ready for JSON."""
    rows = np.column_stack([records.days, records.points])
    rows, copies = np.unique(rows, axis=0, return_counts=True)
    years = (np.datetime64(records.first) + rows[:, 0].astype(int)).astype("datetime64[Y]")
    # Each of these holds the observed pairs, the expected ones, and the variance of the difference.
    table, decisive = np.zeros((3, len(_METRES), len(_DAYS))), np.zeros(3)
    counted = 1.0
    for year in np.unique(years):
        own, own_copies = rows[years == year], copies[years == year]
        apart = KDTree(np.column_stack([own[:, 0] * 2 * _METRES[-1], own[:, 1:]]))
        kept = own[_is_first_of_burglary(apart)]
        days, day_of, totals = np.unique(kept[:, 0], return_inverse=True, return_counts=True)
        if len(days) <= _DAYS[1]:
            continue
        pairs, share = _close_pairs(kept[:, 1:], day_of)
        counted = min(counted, share)
        closeness = 2 * pairs.sum(axis=(1, 2)) / share / (len(kept) ** 2 - totals @ totals)
        table[:2, :, 0] += _same_day(apart, own_copies, closeness)
        found = _against_trends(pairs, days)
        table[:, :, 1:] += found[:, :-1, :-1]
        decisive += found[:, -1, -1]
    band = _entry(*decisive)
    return {
        "found": band["p_value"] < SIGNIFICANCE,
        "p_value": band["p_value"],
        "ratio": band["ratio"],
        "band": {"metres": [0.0, _METRES[-1].item()], "days": [1, _DAYS[-1].item()]},
        "share_of_pairs_counted": counted,
        "table": [
            {
                "metres": [_METRES[row - 1].item() if row else 0.0, _METRES[row].item()],
                "days": [_DAYS[column - 1].item() + 1 if column else 0, _DAYS[column].item()],
                **_entry(*table[:, row, column], is_poisson=not column),
            }
            for row, column in np.ndindex(table.shape[1:])
        ],
    }


def _entry(
    observed: float, expected: float, variance: float, *, is_poisson: bool = False
) -> dict[str, Any]:
    expected = max(float(expected), 0.0)
    # The added variance of one pair keeps an entry with hardly any pairs from standing out.
    chance = norm.sf((observed - expected) / np.sqrt(variance + 1))
    return {
        "observed": round(observed),
        "expected": round(expected, 2),
        "ratio": round(float(observed) / expected, 4) if expected >= 0.01 else None,
        "p_value": float(f"{poisson.sf(observed - 1, expected) if is_poisson else chance:.3g}"),
    }


def _is_first_of_burglary(apart: KDTree) -> Flags:
    """Mark the rows with no earlier row close by. In `apart`, different days lie far apart."""
    nearest = apart.query(apart.data, 8, distance_upper_bound=_ONE_BURGLARY_METRES)[1]
    return nearest.min(axis=1) == np.arange(apart.n)


def _same_day(apart: KDTree, copies: Ints, closeness: Floats) -> Floats:
    """Return the observed and expected pairs of rows on one day, by distance. `closeness` is the
    share of the pairs on different days that lie at each distance."""
    within = apart.count_neighbors(apart, _METRES, weights=copies.astype(float))
    totals = np.bincount(np.unique(apart.data[:, 0], return_inverse=True)[1], copies)
    return (
        np.array([np.diff(within, prepend=copies.sum()), closeness * (totals @ (totals - 1))]) / 2
    )


def _close_pairs(points: Floats, day_of: Ints) -> tuple[Floats, float]:
    """Count the pairs by distance, earlier day and later day. Return the share counted too.

    Incidents are taken in random order, so the pairs are a fair sample if there are too many.
    """
    order = np.random.default_rng(0).permutation(len(points))
    points, day_of = points[order], day_of[order]
    tree, step = KDTree(points), max(1, _PAIRS_AT_ONCE // len(points))
    pairs = np.zeros((len(_METRES), day_of.max() + 1, day_of.max() + 1))
    done = visited = 0
    while done < len(points) and visited < _MOST_PAIRS:
        some = KDTree(points[done : done + step])
        near = some.sparse_distance_matrix(tree, _METRES[-1], output_type="ndarray")
        visited += len(near)
        near = near[near["i"] + done < near["j"]]
        rows = np.searchsorted(_METRES[:-1], near["v"])
        ends = day_of[near["i"] + done], day_of[near["j"]]
        np.add.at(pairs.reshape(-1), np.ravel_multi_index((rows, *ends), pairs.shape), 1.0)
        done += some.n
    return np.triu(pairs + pairs.transpose(0, 2, 1), 1), 1 - (1 - done / len(points)) ** 2


def _against_trends(pairs: Floats, days: Floats) -> Floats:
    """Return a year's observed pairs, expected pairs and variance, by distance and days apart.

    The last row and the last column are the weighted sums of the others.
    """
    by_day = pairs.sum(axis=(0, 1)) + pairs.sum(axis=(0, 2)) + 1e-9
    factors = np.sqrt(by_day)
    for _ in range(30):  # Solve a(d)·Σa(e) = the pairs of day d, where the sum leaves out e = d.
        factors = np.sqrt(factors * by_day / (factors.sum() - factors))
    early, late = np.triu_indices(len(days), 1)
    exposure = factors[early] * factors[late]
    degree = max(0, round((days[-1] - days[0]) / _DAYS_PER_TERM) - 1)
    trends = np.polynomial.legendre.legvander(np.interp(days, days[[0, -1]], [-1, 1]), degree)
    one, other = np.triu_indices(degree + 1)
    terms = trends[early][:, one] * trends[late][:, other]
    terms += trends[early][:, other] * trends[late][:, one]
    solved = np.linalg.pinv(terms.T @ (terms * exposure[:, None])) @ terms.T

    counts = pairs[:, early, late]
    counts = np.vstack([counts, _ROW_WEIGHTS @ counts])
    expected = (counts @ terms) @ solved * exposure
    columns = np.searchsorted(_DAYS, days[late] - days[early]) == np.arange(1, len(_DAYS))[:, None]
    columns = np.vstack([columns, _COLUMN_WEIGHTS @ columns]).astype(float)
    # The variance comes from the residuals themselves, so it allows for bursts such as dates
    # entered in batches. The part of a column that the fit absorbs adds nothing to it.
    contrasts = columns - (columns * exposure) @ terms @ solved
    variance = (counts - expected) ** 2 @ contrasts.T**2
    return np.array([counts @ columns.T, expected @ columns.T, variance])
