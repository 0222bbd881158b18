"""The scale of a pattern: measured from its spectrum, and predicted by linear stability."""

from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.geometry.coefficients import Coefficients


def dominant_wavelength(image: Floats, pixel: float) -> float | None:
    """2π over the mean wavenumber of the strongest ring of the spectrum; None for a flat field."""
    inside = np.isfinite(image)
    wobble = np.where(inside, image - image[inside].mean(), 0.0)
    if np.abs(wobble).max() <= 1e-6 * np.abs(image[inside]).max():
        return None
    side = 2 * max(image.shape)
    power = np.abs(np.fft.rfft2(wobble, (side, side))) ** 2
    # Rings are one wave across the image apart, which is all that the image can tell apart.
    waves = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) * side / 2
    rings = np.rint(waves).astype(int)
    density = np.bincount(rings.ravel(), power.ravel()) / np.bincount(rings.ravel())
    top = 1 + int(density[1:].argmax())
    near = (rings >= max(1, min(top - 1, 0.75 * top))) & (rings <= max(top + 1, 1.25 * top))
    return float(max(image.shape) * pixel / np.average(waves[near], weights=power[near]))


def growth_rates(
    k: Floats | float, eta: Floats | float, static: Floats | float, g: Floats | float
) -> Floats:
    """The largest eigenvalue of [[−ηk² − 1 + ρ̄, Ā], [2k²ρ̄/Ā − ρ̄, −k² − Ā]], at equilibrium."""
    A = np.maximum(static + g, 1e-100)
    rho, k2 = g / A, np.square(k)
    first, last = -eta * k2 - 1 + rho, -k2 - A
    discriminant = (first - last) ** 2 / 4 + (2 * k2 - A) * rho
    rates: Floats = (first + last) / 2 + np.sqrt(np.maximum(discriminant, 0))
    return rates


def critical_eta(static: Floats | float, g: Floats | float) -> Floats:
    """Hotspots form for η below (3ρ̄ + 1 − √(12ρ̄))/Ā, if g > Aˢᵗ/2."""
    A = np.maximum(static + g, 1e-100)
    return np.where(g > static / 2, (3 * g / A + 1 - np.sqrt(12 * g / A)) / A, 0.0)


@dataclass(frozen=True)
class Prediction:
    """Linear theory, with each node taken as if its parameters held everywhere.

    The rest describes the median of the unstable nodes, or of all if none is. `width` is the
    distance over which a hotspot's peak falls: √η.
    """

    unstable_share: float
    eta: float
    critical_eta: float
    A: float
    rho: float
    growth_rate: float | None
    wavelength: float | None
    width: float

    def sentence(self) -> str:
        if not self.unstable_share:
            return (
                f"No hotspots are expected: η = {self.eta:.3g} is not below "
                f"{self.critical_eta:.3g}. "
                f"The uniform state is A = {self.A:.5g}, ρ = {self.rho:.4g}."
            )
        where = "" if self.unstable_share > 0.995 else f" on {self.unstable_share:.0%} of the area"
        return (
            f"Hotspots are expected{where}: η = {self.eta:.3g} is below {self.critical_eta:.3g}. "
            f"They first appear about {self.wavelength:.3g} apart, "
            f"and grow at the rate {self.growth_rate:.3g}."
        )


def predict(given: Coefficients) -> Prediction:
    fields = np.broadcast_arrays(*map(np.atleast_1d, (given.eta, given.static, given.generation)))
    unstable = fields[0] < critical_eta(*fields[1:])
    chosen = np.flatnonzero(unstable | ~unstable.any())
    margins = (critical_eta(*fields[1:]) - fields[0])[chosen]
    eta, static, g = (float(each[chosen[np.argsort(margins)[len(chosen) // 2]]]) for each in fields)
    k = np.geomspace(1e-2, 1e3, 4000)
    rates = growth_rates(k, eta, static, g)
    rate = float(rates.max()) if unstable.any() else None
    wavelength = float(2 * np.pi / k[rates.argmax()]) if unstable.any() else None
    A = static + g
    return Prediction(
        float(unstable.mean()),
        eta,
        float(critical_eta(static, g)),
        A,
        g / (A or 1),
        rate,
        wavelength,
        eta**0.5,
    )
