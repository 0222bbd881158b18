"""Turns the files of terms and regions into shapes and images in model coordinates."""

import warnings
from pathlib import Path

import numpy as np
import shapely

from hpccrime.arrays import Array, Floats
from hpccrime.case.data_schema import Region, Term
from hpccrime.case.text import require_file
from hpccrime.case.values import FileName
from hpccrime.errors import InputError, one_line, suggestion
from hpccrime.geometry import gis
from hpccrime.geometry.domain import Place, outline_of
from hpccrime.geometry.grid import Grid, Image, kernel_density
from hpccrime.geometry.incidents import incidents_in
from hpccrime.geometry.outline import dissolve
from hpccrime.geometry.shapes import Shapes
from hpccrime.geometry.tables import parse_numbers, plain

#: Rasters and densities are kept on a grid of at most this many cells a side.
MOST_PIXELS = 4000


def read_term(term: Term, place: Place) -> tuple[Shapes | Image, str | None]:
    """The data, and a note for the user if there is something to account for."""
    path = FileName(term.file).path
    place.frame.require_map()
    if term.kind == "raster":
        return _raster(path, term, place), None
    if term.kind == "incidents":
        return _density(path, term, place)
    layer = gis.read_layer(path, term, kind="Polygon" if term.kind == "polygons" else None)
    shapes = _in_model(layer, place)
    if term.kind == "distance":
        reach = 30 * place.frame.length(term.width or 0.0)
        near = _near(shapes, place, reach, path)
        return Shapes(shapes[near], np.ones(near.sum())), None
    shapes = np.array([dissolve(np.array([shape])) for shape in shapes], dtype=object)
    if shapely.is_empty(shapes).all():
        raise InputError(f'{path} holds no polygons. For lines and points, use kind = "distance".')
    values = _attribute(layer, term, path)
    near, is_blank = _near(shapes, place, 0.0, path), np.isnan(values)
    note = (
        f"{is_blank.sum()} polygons have no value, and get the default" if is_blank.any() else None
    )
    return Shapes(shapes[near & ~is_blank], values[near & ~is_blank]), note


def read_region(region: Region, place: Place) -> Shapes:
    if region.file:
        place.frame.require_map()
        area = dissolve(
            _in_model(gis.read_layer(FileName(region.file).path, region, kind="Polygon"), place)
        )
        if area.is_empty:
            raise InputError(f"{region.file} holds no polygons. Give a file of areas, or a circle.")
    else:
        centre = (
            region.centre
            or place.frame.from_degrees(np.array([[region.longitude, region.latitude]]))[0]
        )
        if not np.isfinite(centre).all():
            raise InputError("its centre is far from the city. Check longitude and latitude.")
        area = shapely.Point(centre).buffer(place.frame.length(region.radius or 0.0), quad_segs=64)
    if not area.intersects(outline_of(place)):
        raise InputError("it lies outside the domain. Check its coordinates and their order.")
    return Shapes(np.array([area], dtype=object), np.ones(1))


def _in_model(layer: gis.Layer, place: Place) -> Array:
    shapes: Array = shapely.transform(layer.shapes_in(place.frame.crs), place.frame.from_metres)
    return shapes


def _near(shapes: Array, place: Place, reach: float, path: Path) -> Array:
    near: Array = shapely.dwithin(shapes, shapely.box(*place.bounds), reach)
    if not near.any():
        raise InputError(f"nothing in {path} is near the domain. Check the file and its crs.")
    return near


def _attribute(layer: gis.Layer, term: Term, path: Path) -> Floats:
    if term.column is None:
        return np.ones(len(layer.shapes))
    columns = {plain(name): values for name, values in layer.columns.items()}
    if (column := columns.get(plain(term.column))) is None:
        raise InputError(
            f'{path} has no column "{term.column}". {suggestion(term.column, layer.columns)}'
        )
    cells = [str(cell).strip().casefold().removesuffix(".0") for cell in column]
    if term.values is not None:
        numbers = {name.strip().casefold(): value for name, value in term.values.items()}
        for name in numbers.keys() - set(cells):
            raise InputError(
                f'no {term.column} in {path} is "{name}". '
                + one_line(suggestion(name, sorted(set(cells))))
            )
        return np.array([numbers.get(cell, term.default or 0.0) for cell in cells])
    values = parse_numbers(cells)
    if np.isnan(values).all():
        raise InputError(
            f'{term.column} in {path} is text, such as "{one_line(column[0], 40)}". '
            "Give each a number, as in values = { park = 0 }."
        )
    return values


def _grid(place: Place, pixel: float, margin: float = 0.0) -> Grid:
    longest = float(np.ptp(place.bounds.reshape(2, 2), axis=0).max())
    return Grid.covering(place.bounds, max(pixel, (longest + 2 * margin) / MOST_PIXELS), margin)


def _density(path: Path, term: Term, place: Place) -> tuple[Image, str]:
    from rasterio.features import rasterize

    area, width = outline_of(place), place.frame.length(term.width or 0.0)
    incidents = incidents_in(area, place.frame, path, term)
    # No finer than the nodes can show: they would miss incidents that lie between them.
    width = max(width, place.spacing / 2)
    grid = _grid(place, width / 4)
    density = kernel_density(grid, incidents.points, width)
    inside = rasterize(
        [area], grid.shape, transform=grid.transform(), dtype="uint8", all_touched=grid.size < 100
    )
    return Image(
        grid, (density / density[inside > 0].mean()).astype(np.float32)
    ), incidents.account()


def _raster(path: Path, term: Term, place: Place) -> Image:
    import rasterio
    from rasterio.enums import Resampling
    from rasterio.vrt import WarpedVRT

    require_file(path)
    grid = _grid(place, place.spacing / 2, margin=place.spacing)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path, driver="GTiff") as source,
        ):
            if (term.band or 1) > source.count:
                raise InputError(f"{path} has {source.count} band(s). Lower band.")
            if (term.crs is None and source.crs is None) or source.transform.is_identity:
                raise InputError(
                    f"{path} is not placed on the map. Save it as a GeoTIFF, or set crs."
                )
            crs = gis.parse_crs(term.crs).to_wkt() if term.crs else source.crs
            band = (term.band or 1) - 1
            with WarpedVRT(
                source,
                src_crs=crs,
                crs=place.frame.crs,
                transform=place.frame.transform(grid),
                width=grid.shape[1],
                height=grid.shape[0],
                resampling=Resampling.average,
                dtype="float32",
                nodata=np.nan,
            ) as warped:
                values = warped.read(band + 1) * source.scales[band] + source.offsets[band]
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path} cannot be read as a GeoTIFF ({one_line(error, 120)}). Save it again."
        ) from None
    if np.isnan(values).all():
        raise InputError(f"{path} has no value over the domain. Check the file and its crs.")
    return Image(
        grid, np.where(np.isfinite(values), values, term.default or 0.0).astype(np.float32)
    )
