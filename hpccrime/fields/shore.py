"""Carries a city's data over the strip by which its smoothed domain reaches beyond its outline.

A node in that strip stands for the land beside it, so it takes the value of the nearest land. Where
the data do not cover that land, it takes the default as the land does.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.fields.shapes import Shapes
from hpccrime.geometry.domain import Place, outline_of
from hpccrime.geometry.grid import Grid
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.mesh_files import stored_outline
from hpccrime.geometry.outline import dissolve, read_outline
from hpccrime.settings.values import FileName

#: Two files draw one border a little differently, so land this near the outline counts as shore.
#: A domain under 2 km across gets a border of 1% of its width.
_BORDER = "20 m"
_MOST_POSTS = 20_000


@dataclass(frozen=True)
class Shore:
    """The part of the domain `place` that is not `inland`."""

    place: Place
    #: The case that gives the city's outline, or that outline in model coordinates.
    city: Case | BaseGeometry

    @cached_property
    def _cell(self) -> float:
        return self.place.spacing * (1 if isinstance(self.place, Lattice) else self.place.pieces)

    @cached_property
    def _outline(self) -> BaseGeometry:
        if not isinstance(case := self.city, Case):
            return self.city
        with suppress(InputError):  # A run branched from another may lack the domain's file.
            if case.domain.boundary:
                return read_outline(case.domain, case.units)[0]
            if city := stored_outline(FileName(case.domain.mesh).path):
                return city
        # Smoothing moves an outline by up to about half a cell.
        return outline_of(self.place).buffer(-self._cell / 2)

    @cached_property
    def inland(self) -> BaseGeometry:
        border = min(self.place.frame.length(_BORDER), self._outline.area**0.5 / 100)
        return self._outline.buffer(-border, quad_segs=2).simplify(border / 10)

    @cached_property
    def _strip(self) -> BaseGeometry:
        return outline_of(self.place).buffer(self._cell / 100, quad_segs=1).difference(self.inland)

    @cached_property
    def _posts(self) -> tuple[Floats, Array]:
        """Points along the edge of `inland`, and for each the area that is nearest to it."""
        step = max(self._cell / 4, self.inland.length / _MOST_POSTS)
        posts = shapely.extract_unique_points(shapely.segmentize(self.inland, step))
        areas = shapely.voronoi_polygons(posts, extend_to=self._strip, ordered=True)
        return shapely.get_coordinates(posts), shapely.get_parts(areas)

    def beside(self, polygons: Array) -> tuple[Array, Ints]:
        """Return the pieces of the shore that are beside polygons, and each one's polygon."""
        posts, areas = self._posts
        numbered = Shapes(polygons, np.arange(len(polygons), dtype=float))
        holders = numbered.value_at(posts[:, 0], posts[:, 1], -1).astype(np.int64)
        found = np.unique(holders[holders >= 0])
        joined = np.array([dissolve(areas[holders == k]) for k in found], dtype=object)
        pieces = shapely.intersection(joined, self._strip)
        return np.array([dissolve(np.array([each])) for each in pieces], dtype=object), found

    def filled(self, grid: Grid, image: Floats) -> Floats:
        """Fill an image's NaNs on the shore from the nearest pixel that is inland or no NaN."""
        from rasterio.features import rasterize
        from scipy.ndimage import distance_transform_edt

        if np.isfinite(image).all() or self.inland.is_empty:
            return image
        inland = rasterize([self.inland], grid.shape, transform=grid.transform(), dtype="uint8")
        is_gap = ~np.isfinite(image) & (inland == 0)
        return image[tuple(distance_transform_edt(is_gap, None, False, True))]
