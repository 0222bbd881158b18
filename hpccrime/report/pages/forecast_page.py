"""A forecast's page. Its map and its table both count the burglaries in the forecast's days."""

import numpy as np

from hpccrime.report.atlas import Atlas, crime_layers, moment
from hpccrime.report.cell_maps import Squares
from hpccrime.report.districts import district_section
from hpccrime.report.exports.forecasts import Forecast
from hpccrime.report.parts import Columns, Page, counted, interval, numbers, overview
from hpccrime.report.plain_words import roughly
from hpccrime.report.run_maps import concentration_sentence


def forecast_page(forecast: Forecast) -> Page:
    cells, places, squares = forecast.cells, forecast.places, Squares.of(forecast.cells)
    expected, days = cells.image(forecast.by_cell["expected"]), counted(forecast.days, "day")
    counts = squares.totals(expected)
    unit = f"burglaries in {days}, in a square {squares.metres:,.0f} m wide"
    layers = crime_layers({"Expected in one square": counts}, unit)
    note = "A figure of 0.1 is about one chance in ten of a burglary in that square."
    found, sections = [concentration_sentence(squares.density(expected))], []
    if places.districts and (table := forecast.by_district):
        mean = table["expected"]
        ends = zip(table["low"], table["high"], strict=True)
        columns: Columns = {
            f"Expected in {days}": numbers(mean, ",.1f"),
            "Likely range": [interval(low, high, ",") for low, high in ends],
        }
        told = f"{forecast.period()}: the burglaries in each whole district."
        sections.append(district_section(places.districts, cells.frame, columns, mean, told))
        worst = table["district"][np.argmax(mean)]
        found.append(f"The district with the most is {worst}, with about {roughly(mean.max())}.")
    total, low, high = (forecast.city[key][0] for key in ("expected", "low", "high"))
    shown = [moment(forecast.period(), [counts])]
    return Page(
        f"{forecast.title}: a forecast",
        f"{forecast.period()}, expect about {roughly(total)} burglaries in the city. The likely "
        f"range is {low:,} to {high:,}.",
        overview(
            "How many burglaries will be recorded, and where? The forecast uses only what was "
            f"recorded before {forecast.start}. {forecast.seasons}",
            " ".join(found),
            "A count should fall within its likely range at least nine times in ten. Chance rules "
            "in a single square, so plan by district. A backtest shows how such forecasts have "
            "fared.",
        ),
        Atlas(squares.grid, cells.frame, layers, shown, places, note=note),
        sections,
        forecast.warnings,
        is_from_records=True,
    )
