"""A run as users get it: NumPy arrays, and the ways from there into other libraries."""

import importlib
import os
from functools import cached_property
from typing import Any

from hpccrime.errors import InputError
from hpccrime.storage.results import Results, SavedRun


class Run(SavedRun):
    """A run directory, finished or not. Each part is read when it is first used.

    Args:
        path: The directory. Reading it needs neither MPI nor FEniCSx.

    Example:
        run = hpccrime.open_run("runs/chicago")
        run.summary["hotspots"], run.times, run.points, run.field("A")
    """

    @cached_property
    def _results(self) -> Results:
        results = Results(self.path)
        vars(results).update(summary=self.summary, _frames=self._frames)
        return results

    def plot(self, name: str | None = None, time: float | None = None, *, ax: Any = None) -> Any:
        """Draw a map with matplotlib. Gives its Axes.

        Args:
            name: "A" if not given, "rho", "crime_rate" or a field that a variant adds.
            time: One of `times`; the last if not given.
            ax: The Axes to draw in; a new figure's if not given.

        Example:
            `run.plot("crime_rate", time=20).figure.savefig("crime.png")`
        """
        from hpccrime.report.pictures import draw_run

        run = self._results
        entry, time = run.table[name or run.table.names[0]], run.saved_time(time)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").subplots()
        draw_run(ax, run, entry, time)
        return ax

    def map(
        self,
        districts: str | os.PathLike[str] | None = None,
        roads: str | os.PathLike[str] | None = None,
        *,
        name_column: str | None = None,
        road_column: str | None = None,
    ) -> Any:
        """The report's interactive map, for a notebook. A run alone in a cell shows it too.

        Args:
            districts: A GIS file of polygons, to name and to count in.
            roads: A GIS file of lines.
            name_column: The column that names the districts; guessed if not given.
            road_column: The column that names the roads; guessed if not given.

        Example:
            `run.map("community_areas.geojson", name_column="community")`
        """
        from hpccrime.report.document import as_html
        from hpccrime.report.notebook import Embedded
        from hpccrime.report.pages.run_page import run_page
        from hpccrime.report.place_files import read_places

        places = read_places(districts, name_column, roads, road_column)
        return Embedded(as_html(run_page(self._results, places, is_whole=False)))

    def _repr_html_(self) -> str | None:
        try:
            return str(self.map()._repr_html_())
        except InputError:  # It has no fields yet, and a notebook then shows it as text.
            return None

    def to_xarray(self, times: Any = None) -> Any:
        """The saved fields as an xarray Dataset over `time` and `node`. It needs the extra `data`.

        Nodes have `x`, `y` and `area`, and on a map `longitude` and `latitude`. With `units.start`,
        times have a `date`.

        Args:
            times: Some of `times`, since the Dataset is in memory; all if not given.

        Example:
            `run.to_xarray().crime_rate.max("node").plot()`
        """
        from hpccrime.report.exports.dataframes import dataset

        return dataset(_extra("xarray"), self._results, times)

    def to_geodataframe(self, time: float | None = None) -> Any:
        """A point for each node, with the columns of `hpccrime export`. It needs the extra `data`.

        A city is in longitude and latitude. A rectangle is in model coordinates, with no CRS.

        Args:
            time: One of `times`; the last if not given.

        Example:
            `run.to_geodataframe().sjoin(districts).groupby("name").crime_rate.mean()`
        """
        from hpccrime.report.exports.dataframes import geodataframe

        return geodataframe(_extra("geopandas"), self._results, time)


def _extra(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{name} is not installed. Install hpccrime's [data] extra, or: pip install {name}"
        ) from None


def open_run(path: str | os.PathLike[str]) -> Run:
    """The results in a run directory. Raises InputError if there are none.

    Args:
        path: What was given to `run`, or to `hpccrime run -o`.

    Example:
        `hpccrime.open_run("runs/chicago").field("A", time=10)`
    """
    return Run(path)
