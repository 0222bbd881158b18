import datetime
import json

import numpy as np
import pytest
import shapely

from hpccrime import InputError
from hpccrime.data.incidents import read_incidents
from hpccrime.settings.data_fields import IncidentChoice
from tests.support import shared, write_geojson

ROWS = [
    ("Date", "Primary Type", "Block", "Latitude", "Longitude"),
    ("2013-01-02", "BURGLARY", "Café St", "41.85", "-87.65"),
    ("2013-03-25", "BURGLARY", "B", "41.9", "-87.7"),
    ("2012-12-31", "BURGLARY", "C", "41.8", "-87.6"),
    ("2013-05-06", "THEFT", "D", "41.8", "-87.6"),
    ("2013-05-06", "BURGLARY", "E", "", ""),
    ("2013-05-06", "BURGLARY", "F", "0", "0"),
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
IN_2013 = {"start": "2013-01-01", "end": "2013-12-31"}


def dated(spelling):
    text = CLEAN
    for day in {row[0] for row in ROWS[1:]}:
        text = text.replace(day, datetime.date.fromisoformat(day).strftime(spelling))
    return text


def read(tmp_path, data, **choice):
    (path := tmp_path / "crimes.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_incidents(path, IncidentChoice(**IN_2013 | choice))


def assert_as_clean(found):
    assert found.points.tolist() == [[-87.65, 41.85], [-87.7, 41.9]]
    counts = [
        found.counts[key] for key in ("rows", "chosen", "chosen_without_coordinates", "at_zero")
    ]
    assert counts == [6, 4, 1, 1]


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "lower case": CLEAN.lower(),
    "upper case": CLEAN.upper(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "Crimes, by date\n\n" + CLEAN,
    **{
        spelling: dated(spelling)
        for spelling in (
            "%m/%d/%Y 11:30:00 PM",
            "%d.%m.%y",
            "%d %b %Y",
            '"%B %d, %Y"',
            "%Y%m%d",
            "%Y-%m-%dT01:02:03Z",
        )
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_the_same_rows_however_they_were_saved(name, tmp_path):
    assert_as_clean(read(tmp_path, SAVED[name]))


def test_a_spreadsheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["An export"])
    book.active.append(ROWS[0])
    for day, *words, y, x in ROWS[1:]:
        numbers = [float(each) if each else None for each in (y, x)]
        book.active.append([datetime.datetime.fromisoformat(day), *words, *numbers])
    book.save(tmp_path / "a.xlsx")
    assert_as_clean(read_incidents(tmp_path / "a.xlsx", IncidentChoice(**IN_2013)))


def test_a_point_layer(tmp_path):
    features = [
        (
            shapely.Point(float(x), float(y)) if x else shapely.Point(),
            {"date": day, "offense": kind},
        )
        for day, kind, _, y, x in ROWS[1:]
    ]
    write_geojson(tmp_path / "a.geojson", features)
    assert_as_clean(read_incidents(tmp_path / "a.geojson", IncidentChoice(**IN_2013)))


def test_columns_may_be_named_and_projected(tmp_path):
    text = "wann,was,ost,nord\n2013-01-02,Einbruch,500000,0.0\n"
    names = {"x_column": "ost", "y_column": "nord", "date_column": "wann", "offence_column": "was"}
    found = read(tmp_path, text, offence="einbruch", crs="EPSG:32633", **names)
    assert found.points == pytest.approx(np.array([[15, 0]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,lat,lon\n01/02/2013,41,-87\n", "ambiguous"),
        ("date,lat,lon\n13/02/2013,41,-87\n02/13/2013,41,-87\n", "day first"),
        ("date,lon,lat\n2013-01-02,34,-118\n", "swapped"),
        ("date,x,y\n2013-01-02,1170000,1890000\n", "not degrees"),
        ("date,offense,address\n2013-01-02,burglary,1 Main St\n", "geocoded"),
        ("date,lat,lon\n2013-01-02,41,5,-87,5\n", "decimal commas"),
        ("date,offense,lat,lon\n2013-01-02,theft,41,-87\n", "no offence holds"),
        ("\n", "empty"),
    ],
)
def test_what_cannot_be_read_surely_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=f"crimes.csv: .*{message}"):
        read(tmp_path, text)


def test_rows_outside_the_city_are_counted_and_a_swap_is_seen(tmp_path, hpccrime_says):
    (path := tmp_path / "a.csv").write_text(CLEAN + "2013-01-01,BURGLARY,G,40.7,-74\n")
    arguments = ("incidents", path, "--boundary", "bundled:chicago", "--json")
    counts = json.loads(hpccrime_says(*arguments))
    assert (counts["outside"], counts["used"]) == (1, 3)
    path.write_text(CLEAN.replace("Latitude,Longitude", "Longitude,Latitude"))
    assert "swapped" in hpccrime_says(*arguments, code=2)


@pytest.mark.parametrize(
    ("name", "year", "expected"),
    [
        ("chicago_burglaries_2011_2013.csv", 2011, {"rows": 55058, "chosen": 14394}),
        ("chicago_burglaries_2011_2013.csv", 2012, {"chosen": 22838}),
        ("chicago_burglaries_2011_2013.csv", 2013, {"chosen": 17826}),
        (
            "chicago_portal_sample.csv",
            None,
            {"rows": 3000, "without_coordinates": 34, "chosen": 139, "used": 138},
        ),
        (
            "police_uk_sample.csv",
            None,
            {"rows": 797, "without_coordinates": 68, "chosen": 33, "used": 30},
        ),
    ],
)
def test_published_files_give_their_known_counts(name, year, expected):
    days = {"start": f"{year or 1990}-01-01", "end": f"{year or 2030}-12-31"}
    assert (
        read_incidents(shared(f"data/{name}"), IncidentChoice(**days)).counts.items()
        >= expected.items()
    )


def test_a_published_file_of_addresses_is_refused():
    with pytest.raises(InputError, match="no coordinates"):
        read_incidents(shared("data/houston_addresses_only.csv"), IncidentChoice())
