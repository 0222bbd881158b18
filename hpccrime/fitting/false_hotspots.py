"""Finds hotspots in a forecast that the city does not have, whatever the model that made it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.records import Records

#: A cell's excess is the part of its share of the burglaries above this many times its usual one.
_TIMES_USUAL = 3.0
#: A square of this side has a false hotspot if its excess would come to `_MOST_IN_MONTH` burglaries
#: in a month, or in a small town to `_MOST_DEVIATIONS` standard deviations of the monthly total.
_SQUARE_METRES, _MONTH, _MOST_IN_MONTH, _MOST_DEVIATIONS = 750.0, 28, 20.0, 1.5
#: Near repeats fade in a stable city, so the whole city's excess may not grow by more than this.
_MOST_GROWTH = 0.03
#: A pile of incidents soon enters the lasting map too, so older records also bound what is usual.
_RECENT_DAYS, _YEAR = 91, 365


@dataclass(frozen=True)
class FalseHotspot:
    """A forecast's map stops being believable on `day`. At worst, the model gives `cell` a `share`
    of a day's burglaries, where it usually has the share `usual`."""

    day: int
    cell: int
    share: float
    usual: float


def checked_forecast(
    maps: Iterable[Floats],
    totals: Floats,
    background: Floats,
    cells: Cells,
    past: Records,
    *,
    mends: bool,
) -> tuple[Floats, FalseHotspot | None]:
    """Add up the days after `past`, whose shares by cell are `maps`, and find any false hotspot.

    With `mends`, the lasting map `background` replaces the model's from the hotspot's first day on.
    """
    lasting = background * cells.areas / (background @ cells.areas)
    stop = past.length - _RECENT_DAYS
    older = past.counts(stop - _YEAR, stop, len(cells))
    usual = np.minimum(lasting, (older + 1) / (older.sum() + 1))
    fallback = np.minimum(lasting, _TIMES_USUAL * usual)
    monthly = _MONTH * float(totals.mean())
    most = min(_MOST_IN_MONTH, _MOST_DEVIATIONS * np.sqrt(monthly)) / monthly
    side = max(1, round(_SQUARE_METRES / cells.size))
    expected, at_first = np.zeros(len(cells)), None
    peaks: list[FalseHotspot] = []
    for day, (shares, total) in enumerate(zip(maps, totals, strict=True), past.length):
        excess = np.maximum(shares - _TIMES_USUAL * usual, 0)
        in_square = side**2 * uniform_filter(cells.image(excess, 0.0), side, mode="constant").max()
        in_city = np.maximum(shares - _TIMES_USUAL * lasting, 0).sum()
        at_first = in_city if at_first is None else at_first
        if peaks or not (in_square <= most and in_city <= at_first + _MOST_GROWTH):
            cell = int(np.argmax(shares - _TIMES_USUAL * usual))
            peaks.append(FalseHotspot(day, cell, float(shares[cell]), float(usual[cell])))
        expected += (fallback / fallback.sum() if peaks and mends else shares) * total
    if not peaks:
        return expected, None
    worst = max(peaks, key=lambda each: each.share)
    return expected, FalseHotspot(peaks[0].day, worst.cell, worst.share, worst.usual)


def hotspot_warning(
    found: list[tuple[int, FalseHotspot]], cells: Cells, records: Records, *, mends: bool
) -> str:
    """Describe the worst of the false hotspots, each given with its forecast's first day."""
    start, worst = max(found, key=lambda each: each[1].share)
    ((longitude, latitude),) = cells.frame.to_degrees(cells.centres[[worst.cell]])
    text = (
        f"the model forecasts a false hotspot from {records.date(worst.day)} on: up to "
        f"{worst.share:.1%} of a day's burglaries in the cell at ({longitude:.3f}, "
        f"{latitude:.3f}), which usually has {100 * worst.usual:.2g}%. "
    )
    if len(found) > 1:
        text += f"That is the worst of {len(found):,} forecasts with one. "
    if mends:
        text += "From such a day on, the lasting map of risk takes the model's place. "
    else:
        text += "The counts include it, so do not plan by them. Fit again, to have it left out. "
    if worst.day > start:
        days = min(each.day - first for first, each in found if each.day > first)
        return f"{text}The model is unstable so far ahead: give --days {days} or fewer."
    return f"{text}Check the recent records there for repeated rows (--merge) or a default address."
