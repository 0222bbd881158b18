"""Files that invite a false answer: each gets the right one, a warning or a refusal."""

import json
import zipfile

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
    ],
)
def test_the_date_is_that_of_the_offence(header, cells, read):
    assert read(table(header, cells)).first_date == "2024-03-14"


@pytest.mark.parametrize("spelling", ["2403{:02}", "24-03-{:02}", "24/3/{}"])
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


def test_a_row_for_each_victim_gets_a_warning(read):
    header, *rows = table("type|Date", *["BURGLARY|2024-03-14"] * 60).splitlines()
    read("\n".join([header, *rows, *rows[:5]]))
    assert not read.said
    assert read("\n".join([header, *rows, *rows[:30]])).counts["used"] == 90
    assert "30 of 90 incidents have the place and day of another" in read.said


def test_two_layers_of_one_name_are_told_apart(read, tmp_path):
    point = {"type": "Point", "coordinates": [-87.65, 41.8]}
    feature = {"type": "Feature", "properties": {"type": "BURGLARY"}, "geometry": point}
    with zipfile.ZipFile(tmp_path / "years.zip", "w") as archive:
        for count, year in enumerate((2010, 2020), 1):
            layer = {"type": "FeatureCollection", "features": [feature] * count}
            archive.writestr(f"{year}/city.geojson", json.dumps(layer))
    assert read(None, "years.zip", layer="city").counts["used"] == 1
    assert '2 layers "city", and the first is used: 2010/city.geojson' in read.said
