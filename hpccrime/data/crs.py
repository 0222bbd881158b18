"""Parse and convert coordinate systems. pyproj is imported lazily, as only maps need it."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import InputError, one_line

if TYPE_CHECKING:
    import pyproj

#: Matches a path or URL in a CRS definition. The bare names of PROJ's own files do not match.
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


def is_projected(crs: object) -> bool:
    return crs is not None and not parse_crs(crs).is_geographic


def declared_crs(text: str) -> "pyproj.CRS":
    """Parse the CRS that a data file declares. Refuse one that makes PROJ open another file."""
    if NAMES_A_FILE.search(text) or NAMES_A_FILE.search((crs := parse_crs(text)).to_wkt()):
        raise InputError(
            "its coordinate system names another file or an address, which is not opened. "
            'Set crs to a code such as "EPSG:3435".'
        )
    return crs


@contextmanager
def proj_offline(is_online: Callable[[], int], set_online: Callable[..., None]) -> Iterator[None]:
    """Switch off PROJ's network access for a block, through the given getter and setter.

    With PROJ_NETWORK=ON, which conda sets, PROJ would download any datum grid that a CRS names.
    """
    if was_online := is_online():
        set_online(False)
    try:
        yield
    finally:
        if was_online:
            set_online(True)


def reproject(points: Floats, source: object, target: object) -> Floats:
    import pyproj.network

    x, y = np.ascontiguousarray(points.T)
    with proj_offline(pyproj.network.is_network_enabled, pyproj.network.set_network_enabled):
        try:
            transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"its coordinates cannot be converted ({one_line(error, 100)}), and no grid is "
                'fetched. Set crs to a code such as "EPSG:3435".'
            ) from None
        return np.column_stack(transformer.transform(x, y, errcheck=False))
