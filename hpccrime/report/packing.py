"""Compression of images and scripts into text for a page. templates/unpacking.js undoes it."""

import base64
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from hpccrime.arrays import Floats

#: With three significant digits a decade has 900 values, so an int16 can encode 30 decades.
_DECADES, _OUTSIDE = 30, -(2**15)


def deflated(data: bytes, strategy: int = zlib_ng.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib_ng.compressobj(2, strategy=strategy)
    return base64.b64encode(packer.compress(data) + packer.flush()).decode()


def packed(image: Floats) -> dict[str, Any]:
    """Encode an image as compressed 16-bit codes that keep three significant digits per pixel.

    Code k > 0 stands for the k-th number of three significant digits, counted from 10^`decade`.
    """
    inside = np.isfinite(image.ravel())
    values = image.ravel()[inside]
    sizes = np.abs(values)
    lowest = int(np.floor(np.log10(max(sizes.max(initial=0), 1e-200)))) + 1 - _DECADES
    sizes *= 10.0**-lowest
    decades = np.log10(np.maximum(sizes, 1).astype(np.float32)).astype(np.intp)
    digits = np.rint(sizes * (10.0 ** (2 - np.arange(_DECADES + 1)))[decades])
    codes = np.full(image.size, _OUTSIDE, np.int16)
    codes[inside] = np.copysign((900 * decades + digits - 99) * (sizes >= 1), values)
    # Differences between neighbours are small, so their high bytes are runs of 0, which pack well.
    steps = codes.reshape(image.shape)
    for axis in (0, 1):
        steps = np.diff(steps, axis=axis, prepend=np.int16(0))
    planes = (steps + np.int16(128)).astype("<i2").view(np.uint8).reshape(-1, 2).T.tobytes()
    return {"decade": lowest, "columns": image.shape[1], "codes": deflated(planes, zlib_ng.Z_RLE)}
