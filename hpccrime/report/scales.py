"""The range of values that a field's colours span."""

from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.table import FieldEntry


@dataclass(frozen=True)
class Scale:
    field: FieldEntry
    top: float
    bottom: float = 0.0

    @classmethod
    def fitting(cls, field: FieldEntry, images: list[Floats]) -> "Scale":
        """Return a scale that fits the later half of a time series, ignoring an early overshoot."""
        later = [image[np.isfinite(image)] for image in images[len(images) // 2 :]]
        top = max(float(values.max(initial=0)) for values in later)
        mean = max(float(values.sum()) / max(1, len(values)) for values in later)
        # A negative value in A, the crime rate or a density is numerical error, so it is not shown.
        is_signed = field.is_added and not field.is_density
        bottom = min(float(values.min(initial=0)) for values in later) if is_signed else 0
        return cls(field, float(f"{max(top, 2 * mean, 1e-12):.2g}"), float(f"{bottom:.2g}"))
