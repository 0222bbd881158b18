"""A run as an xarray Dataset, and as a GeoDataFrame."""

import importlib
from typing import Any

import numpy as np

from hpccrime.analysis.units import calendar
from hpccrime.analysis.window import select_window
from hpccrime.errors import InputError
from hpccrime.settings.quantities import DAY
from hpccrime.storage.results import Results


def _import_extra(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{name} is not installed. Install hpccrime's [data] extra, or: pip install {name}"
        ) from None


def dataset(run: Results, times: Any) -> Any:
    xarray = _import_extra("xarray")
    wanted = [run.saved_time(t) for t in np.atleast_1d(run.times if times is None else times)]
    labels = {each.name: each.label for each in run.table.shown}
    labels |= {each.integral: f"{each.label}, integrated from time 0" for each in run.table.shown}
    variables = {}
    for name, label in labels.items():
        values = np.empty((len(wanted), len(run.points)))
        for row, time in zip(values, wanted, strict=True):
            row[:] = run.field(name, time)
        variables[name] = (("time", "node"), values, {"long_name": label})
    by_node = {"x": run.points[:, 0], "y": run.points[:, 1], "area": run.weights}
    if run.place.frame.crs:
        by_node["longitude"], by_node["latitude"] = run.place.frame.to_degrees(run.points).T
    coordinates: dict[str, Any] = {name: ("node", values) for name, values in by_node.items()}
    coordinates["time"] = ("time", wanted)
    if run.case.units.start:
        days = np.array([calendar(run.case, time).get("days", np.nan) for time in wanted])
        elapsed = np.round(days * DAY).astype("timedelta64[s]")
        coordinates["date"] = ("time", np.datetime64(run.case.units.start, "s") + elapsed)
    about: dict[str, Any] = {"title": run.case.title, "model": run.case.model}
    if metres := run.place.frame.metres_per_unit:
        about["metres_per_unit"] = metres
    return xarray.Dataset(variables, coordinates, about)


def geodataframe(run: Results, time: float | None) -> Any:
    geopandas, frame, points = _import_extra("geopandas"), run.place.frame, run.points
    columns = {"x": points[:, 0], "y": points[:, 1], **select_window(run, time, None).columns()}
    places = geopandas.points_from_xy(*(frame.to_degrees(points) if frame.crs else points).T)
    return geopandas.GeoDataFrame(columns, geometry=places, crs="EPSG:4326" if frame.crs else None)
