"""The scale of a pattern: measured from its spectrum."""

import numpy as np

from hpccrime.arrays import Floats

_WAVES_AT_ONCE = 2**18


def dominant_wavelength(image: Floats, pixel: float) -> float | None:
    """2π over the mean wavenumber of the strongest ring of the spectrum; None for a flat field."""
    inside = np.isfinite(image)
    wobble = np.where(inside, image - image[inside].mean(), 0.0)
    if np.abs(wobble).max() <= 1e-6 * np.abs(image[inside]).max():
        return None
    counts, power, moments = _rings(wobble)
    top = 1 + int((power / counts)[1:].argmax())
    rings = np.arange(len(counts))
    near = (rings >= max(1, min(top - 1, 0.75 * top))) & (rings <= max(top + 1, 1.25 * top))
    return float(max(image.shape) * pixel * power[near].sum() / moments[near].sum())


def _rings(image: Floats) -> Floats:
    """For each ring of the spectrum its waves, their power, and their power times wavenumber."""
    side = 2 * max(image.shape)
    rows, across, along = np.fft.rfft(image, side), np.fft.rfftfreq(side), np.fft.fftfreq(side)
    sums, band = np.zeros((3, side)), max(1, _WAVES_AT_ONCE // side)
    for first in range(0, len(across), band):  # The whole spectrum would take ten times the memory.
        power = np.abs(np.fft.fft(rows[:, first : first + band], side, axis=0)).ravel() ** 2
        # Rings are one wave across the image apart, which is all that the image can tell apart.
        waves = np.hypot(along[:, None], across[first : first + band]).ravel() * side / 2
        rings = np.rint(waves).astype(int)
        sums += [np.bincount(rings, weights, side) for weights in (None, power, power * waves)]
    return sums[:, sums[0] > 0]
