"""Coordinate systems. pyproj loads on first use, because a run on a rectangle needs none."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import InputError, one_line

if TYPE_CHECKING:
    import pyproj

#: A path or an address in a system's definition. PROJ finds its own grids by their bare names.
NAMES_A_FILE = re.compile(
    r"""(?:(?:grids|init|file|model)\s*=\s*"*[^\s"]*"""
    r"""|(?:PARAMETERFILE|EXTENSION)\s*\[\s*\\?"(?!PROJ4\\?")[^"]*"\s*,\s*\\?"[^"]*)/""",
    re.IGNORECASE,
)


def parse_crs(text: object) -> "pyproj.CRS":
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'crs "{one_line(text, 60)}" is not a known coordinate system. '
            'Give a code such as "EPSG:3435".'
        ) from None


def declared_crs(text: str) -> "pyproj.CRS":
    """The system that a data file gives itself, which may not send PROJ to any other file."""
    if NAMES_A_FILE.search(text) or NAMES_A_FILE.search((crs := parse_crs(text)).to_wkt()):
        raise InputError(
            "its coordinate system names another file or an address, which is not opened. "
            'Set crs to a code such as "EPSG:3435".'
        )
    return crs


@contextmanager
def _offline() -> Iterator[None]:
    """With PROJ_NETWORK=ON, which conda sets, PROJ fetches any grid that a system names."""
    from pyproj import network

    if was_online := network.is_network_enabled():
        network.set_network_enabled(False)
    try:
        yield
    finally:
        if was_online:
            network.set_network_enabled(True)


def reproject(points: Floats, source: object, target: object) -> Floats:
    import pyproj

    x, y = np.ascontiguousarray(points.T)
    with _offline():
        try:
            transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"its coordinates cannot be converted ({one_line(error, 100)}), and no grid is "
                'fetched. Set crs to a code such as "EPSG:3435".'
            ) from None
        return np.column_stack(transformer.transform(x, y, errcheck=False))
