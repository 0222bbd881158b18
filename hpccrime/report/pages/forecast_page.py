"""A forecast's page."""

import numpy as np

from hpccrime.report.atlas import A_YEAR, Atlas, MapLayer, crime_layers, moment
from hpccrime.report.cell_maps import Squares
from hpccrime.report.districts import district_section
from hpccrime.report.exports.forecasts import Forecast
from hpccrime.report.parts import Columns, Page, counted, interval, numbers, overview
from hpccrime.report.run_maps import concentration_sentence
from hpccrime.settings import quantities


def forecast_page(forecast: Forecast) -> Page:
    cells, places, squares = forecast.cells, forecast.places, Squares.of(forecast.cells)
    expected = cells.image(forecast.by_cell["expected"])
    rate = squares.density(expected) * quantities.YEAR / quantities.DAY / forecast.days
    layers = crime_layers({"Expected burglaries": rate}, A_YEAR)
    layers.append(MapLayer("In this square", f"in {counted(forecast.days, 'day')}"))
    shown = [moment(forecast.period(), [rate, squares.totals(expected)])]
    found, sections = [forecast.sentence(), concentration_sentence(rate)], []
    if places.districts and (table := forecast.by_district):
        mean = table["expected"]
        ends = zip(table["low"], table["high"], strict=True)
        columns: Columns = {
            "Expected": numbers(mean, ",.1f"),
            "90% interval": [interval(low, high, ",") for low, high in ends],
        }
        told = f"{forecast.period()}."
        sections.append(district_section(places.districts, cells.frame, columns, mean, told))
        found.append(f"The most, {mean.max():,.1f}, are in {table['district'][np.argmax(mean)]}.")
    return Page(
        f"{forecast.title}: a forecast",
        "",
        overview(
            "How many burglaries will be recorded, and where? The forecast uses only what was "
            f"recorded before {forecast.start}. {forecast.seasons}",
            " ".join(found),
            "The count should fall within its interval at least nine times in ten. Chance rules "
            "in a single square, so plan by district. A backtest shows how such forecasts have "
            "fared.",
        ),
        Atlas(squares.grid, cells.frame, layers, shown, places, note=squares.note),
        sections,
        forecast.warnings,
        is_from_records=True,
    )
