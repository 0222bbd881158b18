"""What a hotspot is. One definition serves meshes and lattices, on an image of A.

A is smoothed over one pixel. A hotspot is a peak of that which
- exceeds the mean of A by half, and by five times the typical change that smoothing made, and
- stands a quarter higher than the lowest point of every path to a higher peak, and of its island.
Its extent is the part of its basin where A is above the mean. It touches the wall if its core does,
the part that is above half its height over the mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from hpccrime.analysis.flooding import flood
from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.geometry.grid import Grid

_ABOVE_MEAN = 0.5
_ABOVE_GRAIN = 5.0
_ABOVE_SADDLE = 1.25


@dataclass(frozen=True)
class Hotspot:
    """In model units. The diameter is that of a circle as large as the extent."""

    x: float
    y: float
    diameter: float
    peak: float
    on_wall: bool


def label_hotspots(A: Floats) -> Ints:
    """An image that is k on the extent of the k-th hotspot, and 0 elsewhere."""
    inside = np.isfinite(A)
    if not inside.any():
        return np.zeros(A.shape, int)
    mean, smooth = A[inside].mean(), _smoothed(A, inside)
    grain = np.median(np.abs(A - smooth)[inside])
    is_high = smooth > mean + max(_ABOVE_MEAN * mean, _ABOVE_GRAIN * grain)
    if not is_high.any():
        return np.zeros(A.shape, int)
    summits = is_high & _stand_alone(smooth, inside)
    markers, _ = ndimage.label(
        ndimage.binary_dilation(summits, np.ones((3, 3))) & is_high, np.ones((3, 3))
    )
    basins: Ints = watershed(-smooth, markers, mask=inside & ((mean < A) | summits))
    return basins


def _smoothed(A: Floats, inside: Flags) -> Floats:
    blurred, cover = (
        ndimage.gaussian_filter(v, 1.0, mode="constant") for v in (np.nan_to_num(A), 1.0 * inside)
    )
    return np.where(inside, blurred / np.maximum(cover, 1e-9), 0.0)


def _stand_alone(smooth: Floats, inside: Flags) -> Flags:
    """The tops of the peaks that rise far enough above their saddles and their islands."""
    # Lowered and then spread as far as it fits under the field, each peak that stands alone keeps
    # a flat top with its own height on it.
    lowered = np.minimum(smooth, smooth / _ABOVE_SADDLE)
    flood(flooded := lowered.copy(), smooth)
    islands, count = ndimage.label(inside)  # No burglar crosses a corner.
    floors = np.full(count + 1, np.inf)
    np.minimum.at(floors, islands.ravel(), smooth.ravel())
    tops: Flags = (flooded == lowered) & (lowered > floors[islands])
    return tops


def describe_hotspots(A: Floats, labels: Ints, grid: Grid) -> list[Hotspot]:
    """In the order of their labels."""
    if not (count := int(labels.max())):
        return []
    inside, numbers = np.isfinite(A), np.arange(1, count + 1)
    height = np.where(inside, A - A[inside].mean(), 0.0)
    tops = np.array([np.inf, *ndimage.maximum(height, labels, numbers)])
    core = np.maximum(height - tops[labels] / 2, 0) + 1e-12 * (height == tops[labels])
    centres = grid.centres(*np.transpose(ndimage.center_of_mass(core, labels, numbers)))
    areas = np.bincount(labels.ravel())[1:] * grid.spacing**2
    on_wall = np.isin(numbers, labels[(core > 0) & ~ndimage.binary_erosion(inside)])
    peaks = tops[1:] + A[inside].mean()
    columns = (*centres.T, 2 * np.sqrt(areas / np.pi), peaks, on_wall)
    return [Hotspot(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def find_hotspots(A: Floats, grid: Grid) -> list[Hotspot]:
    """The highest first."""
    return sorted(describe_hotspots(A, label_hotspots(A), grid), key=lambda spot: -spot.peak)


def typical_diameter(hotspots: list[Hotspot]) -> float | None:
    """The mean over those that the wall does not cut, if there are any such."""
    whole = [spot for spot in hotspots if not spot.on_wall] or hotspots
    return float(np.mean([spot.diameter for spot in whole])) if whole else None
