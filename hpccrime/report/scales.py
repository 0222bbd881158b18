"""The range of values that a field's colours span."""

from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.table import FieldEntry


@dataclass(frozen=True)
class Scale:
    """From `bottom` to `top`, in the colours of one field."""

    field: FieldEntry
    top: float
    bottom: float = 0.0

    @classmethod
    def fitting(cls, field: FieldEntry, images: list[Floats]) -> "Scale":
        """For a series of images. The first overshoot would leave all later ones in one colour."""
        later = [image[np.isfinite(image)] for image in images[len(images) // 2 :]]
        top = max(float(values.max(initial=0)) for values in later)
        mean = max(float(values.sum()) / max(1, len(values)) for values in later)
        # Only an added field may be meant to go below 0.
        is_signed = field.is_added and not field.is_density
        bottom = min(float(values.min(initial=0)) for values in later) if is_signed else 0
        return cls(field, float(f"{max(top, 2 * mean, 1e-12):.2g}"), float(f"{bottom:.2g}"))
