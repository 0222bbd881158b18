"""The wavelength of a spatial pattern, measured from its Fourier spectrum."""

import numpy as np

from hpccrime.arrays import Floats

_WAVES_AT_ONCE = 2**18


def dominant_wavelength(image: Floats, pixel: float) -> float | None:
    """Return the strongest wavelength, in the unit of `pixel`, or None for a flat image."""
    inside = np.isfinite(image)
    deviation = np.where(inside, image - image[inside].mean(), 0.0)
    if np.abs(deviation).max() <= 1e-6 * np.abs(image[inside]).max():
        return None
    counts, power, moments = _rings(deviation)
    top = 1 + int((power / counts)[1:].argmax())
    rings = np.arange(len(counts))
    near = (rings >= max(1, min(top - 1, 0.75 * top))) & (rings <= max(top + 1, 1.25 * top))
    return float(max(image.shape) * pixel * power[near].sum() / moments[near].sum())


def _rings(image: Floats) -> Floats:
    """Return three sums for each ring of wavenumbers: its modes, power, and power × wavenumber."""
    side = 2 * max(image.shape)
    rows, across, along = np.fft.rfft(image, side), np.fft.rfftfreq(side), np.fft.fftfreq(side)
    sums, band = np.zeros((3, side)), max(1, _WAVES_AT_ONCE // side)
    # The spectrum is computed in bands, because all of it at once takes ten times the memory.
    for first in range(0, len(across), band):
        power = np.abs(np.fft.fft(rows[:, first : first + band], side, axis=0)).ravel() ** 2
        # Wavenumbers are in waves across the image, so rings are as wide as the FFT's resolution.
        waves = np.hypot(along[:, None], across[first : first + band]).ravel() * side / 2
        rings = np.rint(waves).astype(int)
        sums += [np.bincount(rings, weights, side) for weights in (None, power, power * waves)]
    return sums[:, sums[0] > 0]
