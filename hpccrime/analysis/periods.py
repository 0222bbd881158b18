"""The period of an oscillation, measured from a series of values."""

from typing import NamedTuple

import numpy as np

from hpccrime.arrays import Floats

_FEWEST_SAMPLES = 4096
_FEWEST_CYCLES, _FEWEST_STEPS_A_CYCLE = 2, 8
#: A series is regular if its correlation with itself one period later exceeds this.
_REGULAR = 0.95


class Period(NamedTuple):
    length: float
    is_regular: bool


def measure_period(times: Floats, values: Floats, noise: float) -> Period | None:
    """Return the strongest period of a time series, or None if it has under two cycles, under eight
    samples a cycle, or swings about its trend by less than `noise` times its largest value."""
    if len(times) < _FEWEST_CYCLES * _FEWEST_STEPS_A_CYCLE:
        return None
    samples = max(_FEWEST_SAMPLES, len(times))
    even, spacing = np.linspace(times[0], times[-1], samples, retstep=True)
    series, span = np.interp(even, times, values), even[-1] - even[0]
    detrended = series - np.polyval(np.polyfit(even - even[0], series, 1), even - even[0])
    if np.ptp(detrended) <= noise * np.abs(series).max():
        return None
    power = np.abs(np.fft.rfft(detrended * np.hanning(samples), 8 * samples))
    cycles = power.argmax() / 8
    crossings = np.count_nonzero(np.diff(detrended > 0))
    if min(cycles, crossings / 2) < _FEWEST_CYCLES or len(times) < cycles * _FEWEST_STEPS_A_CYCLE:
        return None
    shifts = np.unique(np.linspace(0.8, 1.25, 200) * samples // cycles).astype(int)
    likeness = np.array([np.corrcoef(series[:-k], series[k:])[0, 1] for k in shifts])
    best = int(likeness.argmax())
    if not 0 < best < len(shifts) - 1:
        return Period(float(span / cycles), False)
    bend, slope, _ = np.polyfit(shifts[best - 1 : best + 2], likeness[best - 1 : best + 2], 2)
    return Period(float(-slope / (2 * bend) * spacing), bool(likeness[best] > _REGULAR))
