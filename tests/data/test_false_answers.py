"""Files that invite a false answer: each gets the right one, a warning or a refusal."""

import json
import zipfile

import pyarrow.parquet
import pytest

from hpccrime import InputError


def table(header, *rows):
    """From cells with | between them. Each row gets a place of its own."""
    lines = [f"{row}|-87.65|41.8{k:03}" for k, row in enumerate(rows)]
    return "\n".join([f"{header}|lon|lat", *lines, ""])


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("FBI Code", ("05", "06", "08B")),
        ("IUCR", ("0610", "0820", "0486")),
        ("Violation", ("459 PC", "484 PC", "602 PC")),
        ("Penal Code Section", ("459 PC", "484 PC", "602 PC")),
        ("State Statute Number", ("810.02", "812.014", "843.02")),
        ("Incident Name", ("HB", "LARC", "MVT")),
        ("Incident Code", ("5011", "6244", "7021")),
        ("whatever", ("PC 459", "PC 484", "VC 10851")),
    ],
)
def test_offence_codes_are_listed_and_not_counted(column, codes, read):
    data = table(column, codes[0], *codes)
    listed = f'"{column}".*{", ".join(codes[:1] + tuple(sorted(codes[1:])))}'
    with pytest.raises(InputError, match=rf"crimes\.csv: .*{listed}"):
        read(data)
    assert read(data, offence=codes[0]).offences == {codes[0]: 2}
    assert read(data, offence="all").counts["chosen"] == 4


def test_a_code_is_not_found_inside_a_longer_one(read):
    data = table("IUCR|FBI Code", "0610|05", "0560|08A", "0820|105")
    assert read(data, offence="05").offences == {"05": 1}
    assert read(data, offence="061").offences == {"0610": 1}
    assert read(table("Violation", "459 PC", "459.5 PC"), offence="459").counts["chosen"] == 1


@pytest.mark.parametrize(
    ("column", "cells", "is_named"),
    [
        ("FBI Code", ("05", "05"), True),
        ("Grid Code", ("11", "12", "11"), True),
        ("Incident Code", ("2023-000121", "2023-000122"), False),
        ("Zip Code", ("60601", "60602"), False),
        ("Violation Location", ("1 Elm St", "2 Oak St"), False),
    ],
)
def test_other_codes_do_not_stop_a_file_of_burglaries(column, cells, is_named, read):
    assert read(table(column, *cells)).counts["chosen"] == len(cells)
    assert "every row counts" in read.said
    assert (f'"{column}" (' in read.said) == is_named


@pytest.mark.parametrize(
    "other",
    [
        "ROBO A REPARTIDOR A DOMICILIO",
        "ROBO A CASA DE CAMBIO",
        "ROBO EN CASA DE EMPEÑO",
        "ROBO DE VEHICULO EN DOMICILIO",
        "HURTO DE MOTOCICLETA EN VIVIENDA",
        "ROBO A TRANSEUNTE FRENTE A DOMICILIO",
        "Roubo a casa lotérica",
        "BURGLARY FROM VEHICLE - RESIDENTIAL",
        "VEHICLE BURGLARY AT RESIDENCE",
        "RESIDENTIAL BREAK AND ENTER - AUTO",
    ],
)
def test_the_mention_of_a_home_makes_no_burglary(other, read):
    found = read(table("type", other, "BURGLARY"))
    assert (found.offences, found.offences_left_out) == ({"BURGLARY": 1}, {other: 1})


@pytest.mark.parametrize(
    "label",
    [
        "ROBO A DOMICILIO",
        "ROBO A UNA VIVIENDA",
        "ROBO AL INTERIOR DE CASA HABITACION",
        "ROBO A NEGOCIO O CASA HABITACION",
        "ROBO A CASA DE HABITACION",
        "ROBO DE JOYAS EN DOMICILIO",
        "ROBO CON FUERZA EN CASA DE CAMBIO",
        "HURTO A RESIDENCIAS",
        "Residential burglary with theft of vehicle",
        "Burglary dwelling - car keys",
    ],
)
def test_a_burglary_may_name_more_than_the_home(label, read):
    assert read(table("type", label, "THEFT")).offences == {label: 1}


def test_a_detail_that_names_a_vehicle_and_a_home_is_a_vehicle(read):
    rows = ("BURGLARY|FROM VEHICLE - RESIDENTIAL", "BURGLARY|FORCIBLE ENTRY")
    assert read(table("Offense|Description", *rows)).counts["chosen"] == 1


def test_premises_that_are_vehicles_get_a_warning(read):
    places = ("VEHICLE, PASSENGER/TRUCK", "CAR WASH", "AUTO SUPPLY STORE", "RESIDENCE")
    data = table("Offense|Premise", *(f"BURGLARY|{each}" for each in places), "THEFT|TRUCK")
    assert read(data).counts["chosen"] == 4
    assert '1 of the burglaries have a vehicle as their "Premise"' in read.said
    assert read(data, exclude="vehicle").counts["chosen"] == 3
    assert not read.said
    read(data, offence="theft")
    assert not read.said


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Time Occurred|Incident Date", "1900-01-01 20:15|2024-03-14"),
        ("Time Occurred|Incident Date", "1970-01-01T20:15:00|2024-03-14"),
        ("Date de dépôt|Date du vol", "2024-03-20|2024-03-14"),
        ("Aufnahmedatum|Ereignisdatum", "2024-03-20|2024-03-14"),
        ("fecha_ingreso|fecha_suceso", "2024-03-20|2024-03-14"),
        ("Date Filed|Date Happened", "2024-03-20|2024-03-14"),
    ],
)
def test_the_date_is_that_of_the_offence(header, cells, read):
    assert read(table(header, cells)).first_date == "2024-03-14"


@pytest.mark.parametrize("spelling", ["2403{:02}", "24-03-{:02}", "24/3/{}", "24-Mar-{:02}"])
def test_a_short_year_in_front_is_not_misread(spelling, read):
    data = table("Date", *map(spelling.format, range(1, 16)))
    with pytest.raises(InputError, match="2013-01-31"):
        read(data, start="2010-01-01")
    assert read(data).first_date is None


def test_a_short_year_at_the_end_is_read(read):
    found = read(table("Date", *(f"{day:02}-03-24" for day in range(1, 16))))
    assert (found.first_date, found.last_date) == ("2024-03-01", "2024-03-15")


def test_an_order_of_dates_that_is_taken_from_another_file_is_named(read, tmp_path):
    (tmp_path / "a.csv").write_text(table("Date", "03/14/2024"), "utf-8")
    (tmp_path / "b.csv").write_text(table("Date", "05/06/2024"), "utf-8")
    assert read(None, "*.csv").last_date == "2024-05-06"
    assert "b.csv do not show whether the day" in read.said
    assert "a.csv do not" not in read.said
    read(None, "*.csv", date_order="mdy")
    assert "do not show" not in read.said


@pytest.mark.parametrize(
    ("column", "count", "warns"),
    [
        ("Count", 3, True),
        ("Anzahl", 12, True),
        ("Incident Count", 1, False),
        ("Victim Count", 2, False),
    ],
)
def test_a_column_of_counts_gets_a_warning(column, count, warns, read):
    read(table(f"type|{column}", "BURGLARY|1", f"BURGLARY|{count}"))
    assert (f'whatever its "{column}"' in read.said) == warns


def test_two_layers_of_one_name_are_told_apart(read, tmp_path):
    point = {"type": "Point", "coordinates": [-87.65, 41.8]}
    feature = {"type": "Feature", "properties": {"type": "BURGLARY"}, "geometry": point}
    with zipfile.ZipFile(tmp_path / "years.zip", "w") as archive:
        for count, year in enumerate((2010, 2020), 1):
            layer = {"type": "FeatureCollection", "features": [feature] * count}
            archive.writestr(f"{year}/city.geojson", json.dumps(layer))
    assert read(None, "years.zip", layer="city").counts["used"] == 1
    assert '2 layers "city", and the first is used: 2010/city.geojson' in read.said


def test_a_home_invasion_does_not_stand_for_the_other_kinds_of_burglary(read):
    with pytest.raises(InputError, match="FORCIBLE ENTRY, HOME INVASION"):
        read(table("Description", "FORCIBLE ENTRY", "FORCIBLE ENTRY", "HOME INVASION"))
    assert read(table("Description", "LARCENY", "HOME INVASION")).counts["chosen"] == 1
    assert read(table("Description", "HOME INVASION")).counts["chosen"] == 1


@pytest.mark.parametrize(
    "column", ["Reported Offence", "Nombre del delito", "Report Type", "Case Title"]
)
def test_a_column_that_names_a_burglary_is_found_under_any_name(column, read):
    data = table(column, "BURGLARY", "DUI", "WARRANT", "MISSING PERSON", "NOISE")
    assert read(data).offences == {"BURGLARY": 1}


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("Remarks", ("burglar seen", "roof", "garden", "window", "door")),
        ("DOW", ("Tuesday", "Wed", "Thurs")),
        ("Season", ("Spring", "Summer")),
    ],
)
def test_remarks_and_weekdays_are_no_offences(column, cells, read):
    assert read(table(column, *cells)).counts["chosen"] == len(cells)


@pytest.mark.parametrize(
    ("label", "counts"),
    [
        ("BURGLARY OF DWELLING - NO ALARM", True),
        ("BURGLARY - TOOL SHED", True),
        ("Einbruch in Kfz-Werkstatt", True),
        ("LARCENY FROM BUILDING (NON B&E)", False),
        ("THEFT - NO BREAK-IN", False),
        ("BURGLARY OF COIN OPERATED MACHINE", False),
    ],
)
def test_a_word_is_judged_with_its_neighbours(label, counts, read):
    assert (label in read(table("type", "BURGLARY", label)).offences) == counts


@pytest.mark.parametrize(
    "detail",
    ["VEHICLE - FORCED ENTRY", "FROM LOCKED VEHICLE", "BURGLARY ALARM", "BURGLARY TOOLS"],
)
def test_a_detail_may_rule_a_burglary_out(detail, read):
    rows = ("BURGLARY|TOOLS STOLEN", f"BURGLARY|{detail}")
    assert read(table("Offense|Description", *rows)).counts["chosen"] == 1


def test_a_category_of_several_crimes_gets_a_warning(read):
    data = table("Category|Detail Type", "Theft/Burglary|Burglary", "Theft/Burglary|Shoplifting")
    assert read(data).counts["chosen"] == 2
    assert '"Detail Type" names another crime (Shoplifting)' in read.said
    assert read(data, offence_column="Detail Type").counts["chosen"] == 1


def test_a_missing_stamp_does_not_hide_the_date_of_the_offence(read, tmp_path):
    stamps = {"REPORT_DAT": [1680000000000] * 2, "OCC_DATE": [1672000000000, None]}
    point = {"type": "Point", "coordinates": [-87.65, 41.8]}
    features = [
        {"type": "Feature", "properties": {k: v[row] for k, v in stamps.items()}, "geometry": point}
        for row in range(2)
    ]
    layer = json.dumps({"type": "FeatureCollection", "features": features})
    assert read(layer, "crimes.geojson").last_date == "2022-12-25"
    floats = {"OCC_DATE": [1.672e12, None], "lon": [-87.65] * 2, "lat": [41.8] * 2}
    pyarrow.parquet.write_table(pyarrow.table(stamps | floats), tmp_path / "crimes.parquet")
    assert read(None, "crimes.parquet").last_date == "2022-12-25"


def test_two_dates_of_unknown_meaning_get_a_warning_if_they_differ(read):
    read(table("Date A|Date B", "2024-03-14|14 March 2024"))
    assert "date_column" not in read.said
    read(table("Date A|Date B", "2024-03-20|2024-03-14"))
    assert '"Date A" is taken for the date of the offence, but "Date B" may be' in read.said


def test_one_coordinate_shows_what_the_marks_of_the_other_are(read):
    found = read("type;x;y\nEinbruch;392.500;5.820.100\n", crs="EPSG:25833")
    assert found.points[0] == pytest.approx([13.416, 52.520], abs=0.01)


def test_a_total_may_follow_its_count(read):
    data = table("id|date|type", "1|2024-03-14|BURGLARY", "2|2024-03-15|BURGLARY")
    assert read(data + "2||Total burglaries||\n").counts["rows"] == 2


def test_offences_may_be_lists(read, tmp_path):
    columns = {"offense": [["BURGLARY", "ARSON"], ["THEFT"]], "lon": [-87.6] * 2, "lat": [41.8] * 2}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "crimes.parquet")
    assert read(None, "crimes.parquet").counts["chosen"] == 1
