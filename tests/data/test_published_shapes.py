"""Incident files in the shapes that cities publish. All the values are invented."""

import gzip
import json
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest

from hpccrime import InputError
from tests.support import carry_on, city, shared, simulate

HEADER = ("date", "offense", "longitude", "latitude")
ROWS = [
    ("2023-03-13", "BURGLARY", "-87.65", "41.85"),
    ("2023-03-14", "THEFT", "-87.66", "41.86"),
    ("2023-03-15", "BURGLARY", "-87.67", "41.87"),
]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
BURGLARIES = [[-87.65, 41.85], [-87.67, 41.87]]


def text(rows=ROWS, header=HEADER):
    return "".join(",".join(f'"{c}"' if "," in c else c for c in r) + "\n" for r in (header, *rows))


def with_offences(header, *labels):
    rows = [(*label.split("|"), "-87.65", f"41.8{k}") for k, label in enumerate(labels)]
    return text(rows, (*header.split("|"), "lon", "lat"))


@pytest.mark.parametrize(
    ("column", "burglary", "other"),
    [
        ("OFFENSE_TYPE_ID", "burglary-residence-no-force", "theft-other"),
        ("text_general_code", "Burglary Residential", "Thefts"),
        ("anything", "Break and Enter Commercial", "Mischief"),
        ("MCI", "B&E W'Intent", "B&E - M/Veh"),
        ("NIBRS", "Burglary/Breaking & Entering", "Theft From Motor Vehicle"),
        ("NIBRS Code", "220", "23F"),
        ("Crm Cd Desc", "BURGLARY, ATTEMPTED", "BURGLARY FROM VEHICLE, ATTEMPTED"),
        ("type", "BURGLARY OF RESIDENCE", "AUTO BURGLARY"),
        ("type", "Burglary, auto repair shop", "Possession of burglary tools"),
        ("type", "BURG-RES", "BURG-VEH"),
        ("faits", "Vol par effraction", "Vol à la roulotte avec effraction"),
        ("type", "Housebreaking", "Burglar alarm"),
        ("CATEGORIE", "Introduction", "Vol dans / sur véhicule à moteur"),
        ("faits", "Cambriolages de logement", "Vols sans effraction"),
        ("delito", "ROBO A CASA HABITACIÓN SIN VIOLENCIA", "ROBO A TRANSEUNTE"),
        ("natureza", "Furto em residência", "Furto de veículo"),
        ("Straftat", "Wohnungseinbruchdiebstahl", "Einbruch in Kfz"),
    ],
)
def test_burglary_is_known_by_its_names(column, burglary, other, read):
    found = read(with_offences(column, other, burglary, other))
    assert (found.columns["offence"], found.offences) == (column, {burglary: 1})


@pytest.mark.parametrize("column", ["soort", "offense_code", "remarks", "Code", "Case Type"])
def test_unknown_offences_are_listed_and_not_counted(column, read):
    labels = {"soort": ("inbraak", "diefstal"), "offense_code": ("510", "620")}
    labels |= {"Code": labels["offense_code"], "Case Type": labels["soort"]}
    first, second = labels.get(column, ("theft", "assault"))
    data = with_offences(column, first, second, first)
    with pytest.raises(InputError, match=f'column "{column}".*{first}, {second}'):
        read(data)
    assert read(data, offence=first).counts["chosen"] == 2
    assert read(data, offence="all").counts["chosen"] == 3


def test_a_file_of_burglaries_alone_is_counted_with_a_warning(read):
    found = read(
        with_offences("Crime ID|Address|District", "a1|1 Elm St|North", "b2|2 Oak St|East")
    )
    assert (found.counts["chosen"], found.columns["offence"]) == (2, None)
    assert "every row counts" in read.cautions[0]


def test_burglaries_far_down_a_sorted_file_are_found(read):
    data = "what,lon,lat\n" + "ARSON,-87.6,41.8\n" * 400_000 + "BURGLARY,-87.65,41.85\n"
    assert read(data).points.tolist() == [[-87.65, 41.85]]


def test_a_second_column_shows_vehicles_and_homes(read):
    data = with_offences(
        "Primary Type|Description|Location Description",
        "BURGLARY|FORCIBLE ENTRY|APARTMENT",
        "BURGLARY|ATTEMPT FORCIBLE ENTRY|RESIDENCE",
        "BURGLARY|FORCIBLE ENTRY|PARKING LOT/GARAGE(NON.RESID.)",
        "BURGLARY|FORCIBLE ENTRY|WAREHOUSE",
        "BURGLARY|BURGLARY FROM MOTOR VEHICLE|STREET",
        "THEFT|FROM BUILDING|APARTMENT",
    )
    assert read(data).counts["chosen"] == 4
    assert read(data).offences_left_out == {"BURGLARY": 1}
    assert read(data, homes=True).points[:, 1].tolist() == [41.80, 41.81]
    assert read(data, homes=True, exclude="attempt").points[:, 1].tolist() == [41.80]
    assert read(data, exclude=["warehouse", "atempt"]).counts["chosen"] == 3
    assert read.cautions[0].endswith('"atempt" leaves out no row.')


def test_homes_need_a_file_that_tells_them(read):
    data = with_offences("type", "Burglary Non-Residential", "Burglary Residential")
    assert read(data, homes=True).offences == {"Burglary Residential": 1}
    with pytest.raises(InputError, match="name a home"):
        read(text(), homes=True)


@pytest.mark.parametrize(
    "other", ["Einbruch in Nichtwohngebäude", "Robo con fuerza no residencial"]
)
def test_a_denied_home_is_no_home(other, read):
    assert read(with_offences("type", other, "Wohnungseinbruch"), homes=True).counts["used"] == 1


def test_a_german_castle_is_no_burglary(read):
    assert read(with_offences("Standort", "An der Burg", "Burg Allee", "Ring")).counts["used"] == 3


def test_offence_columns_that_disagree_are_named(read):
    rows = ("B&E|Break and Enter", "Unlawfully In Dwelling-House|Break and Enter")
    data = with_offences("OFFENCE|MCI_CATEGORY", *rows)
    assert read(data).counts["chosen"] == 1
    assert 'offence_column = "MCI_CATEGORY"' in read.cautions[0]
    assert read(data, offence_column="MCI_CATEGORY").counts["chosen"] == 2


def test_a_file_without_offences_is_read_alone_beside_one_with_them(tmp_path, read):
    (tmp_path / "a.csv").write_text("date,longitude,latitude\n2023-01-01,-87.6,41.8\n")
    (tmp_path / "b.csv").write_text(text())
    assert read(None, "*.csv").points.tolist() == [[-87.6, 41.8], *BURGLARIES]
    assert "a.csv has no column of offences" in read.said


def test_the_place_of_the_station_is_not_that_of_the_offence(read):
    header = ("station_lon", "station_lat", "date", "offense", "incident_lon", "incident_lat")
    data = text([("-87.9", "41.9", *row) for row in ROWS], header)
    assert read(data).points.tolist() == BURGLARIES


def test_nearly_zero_is_zero(read):
    found = read(text([*ROWS, ("2023-03-16", "BURGLARY", "-0.00000002", "0.00000001")]))
    assert (found.points.tolist(), found.counts["at_zero"]) == (BURGLARIES, 1)


def test_vehicles_can_be_asked_for(read):
    data = with_offences("type", "BURGLARY", "BURGLARY FROM VEHICLE")
    assert read(data, offence="burglary").offences == {"BURGLARY": 1}
    assert read(data, offence=["burglary", "from vehicle"]).counts["chosen"] == 2


@pytest.mark.parametrize(
    ("reported", "happened"),
    [
        ("REPORTED_DATE", "FIRST_OCCURRENCE_DATE"),
        ("REPORT_DAT", "START_DATE"),
        ("Date Rptd", "DATE OCC"),
        ("Date", "occurred_on"),
        ("CMPLNT_TO_DT", "CMPLNT_FR_DT"),
        ("fecha_inicio", "fecha_hecho"),
        ("DATA_REGISTRO", "DATA_OCORRENCIA"),
        ("Anzeigedatum", "Tatzeit Anfang"),
        ("Updated On", "whatever"),
        ("date_keyed", "date"),
        ("Meldedatum", "Zeitpunkt"),
        ("date_rept", "date_occu"),
        ("todate", "fromdate"),
        ("DATA_COMUNICACAO_BO", "DATA_OCORRENCIA_BO"),
    ],
)
def test_the_offence_is_dated_and_not_its_report(reported, happened, read):
    data = with_offences(f"{reported}|{happened}", "2023-01-02|2022-12-30", "2023-03-15|2023-03-14")
    found = read(data, start="2023-01-01")
    assert (found.columns["date"], found.counts["chosen"]) == (happened, 1)
    assert found.first_date == found.last_date == "2023-03-14"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("YEAR|MONTH|DAY", "2023|8|20"),
        ("REPORT_DATE|OCC_DAY|OCC_MONTH|OCC_YEAR", "2024-01-01|20|August|2023.0"),
        ("Month|Jahr|Monat|Tag", "2023-08|2023|8|20"),
        ("date", "20 août 2023"),
        ("fecha", "mar., 20 de agosto de 2023"),
        ("date", "mardi 20/08/2023"),
        ("date", "mar. 20/08/2023"),
        ("date", "mar. août 20 2023"),
        ("datum", "dinsdag 20 augustus 2023"),
        ("date", "August 20th, 2023"),
        ("date", "/Date(1692532800000)/"),
        ("date", "Sun Aug 20 23:10:00 UTC 2023"),
        ("date", "20-AUG-23 11.30.00 PM"),
        ("date", "11:30 PM 8/20/2023"),
        ("date", "2023/08/20 23:00:00+00"),
        ("date", "1692532800000"),
        ("date", "45158.75"),
        ("date", "202308201130"),
    ],
)
def test_a_date_however_it_is_given(header, cells, read):
    assert read(with_offences(header, cells)).first_date == "2023-08-20"


def test_a_date_that_is_often_blank_gets_a_warning(read):
    data = with_offences("reported|occurred", "2023-01-02|", "2023-03-15|2023-03-14")
    assert read(data, start="2023-01-01").counts["without_date"] == 1
    assert any('1 of 2 incidents have no date in "occurred"' in each for each in read.cautions)


def test_unclear_dates_matter_only_if_they_choose(read):
    found = read(with_offences("date", "01/02/2023"))
    assert (found.counts["used"], found.first_date) == (1, None)
    assert any("ambiguous" in each for each in read.cautions)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Location 1", "({y}, {x})"),
        ("Location 1", "1 Elm St\nChicago, IL\n({y}, {x})"),
        ("lonlat", "{x} {y}"),
        ("the_geom", "POINT ({x} {y})"),
        ("geometry", "SRID=4326;POINT Z({x} {y} 3)"),
        ("Längengrad|Breitengrad", "{x}|{y}"),
        ("LAT_WGS84|LONG_WGS84", "{y}|{x}"),
        ("Latitude|Longitude|X|Y", "||{x}|{y}"),
        ("lat|lon", "{y} N|{west}°W"),
    ],
)
def test_a_place_however_it_is_given(header, cells, read):
    rows = [(kind, *cells.format(x=x, y=y, west=x[1:]).split("|")) for _, kind, x, y in ROWS]
    assert read(text(rows, ("offense", *header.split("|")))).points.tolist() == BURGLARIES


def test_columns_without_names_are_told_by_their_contents(read):
    rows = "2023-03-13,Burglary,39.755,-104.99\n2023-03-14,Theft,39.76,-104.985\n"
    for data in (rows, "a,b,c,d\n" + rows):
        found = read(data)
        assert (found.points.tolist(), found.first_date) == ([[-104.99, 39.755]], "2023-03-13")
    with pytest.raises(InputError, match="either may be the longitude"):
        read(rows.replace("-104", "-77"))


def test_placeholders_are_counted_and_left_out(read):
    places = [("-1.0", "-1.0"), ("2689742.0", "271844.0"), ("0", "41.8"), ("-88", "42")]
    found = read(text([*ROWS, *(("2023-03-16", "BURGLARY", *each) for each in places)]))
    assert found.points.tolist() == [*BURGLARIES, [-88, 42]]
    assert found.counts["misplaced"] == 3


@pytest.mark.parametrize("total", ["Total,3,,", "TOTAL,,-262.98,125.58", ",Summe,,", "Source: us"])
def test_totals_and_units_are_no_incidents(total, read):
    data = text([("yyyy-mm-dd", "", "degrees", "° (WGS 84)"), *ROWS]) + total
    counts = read(data, offence="all").counts
    assert counts["rows"] == counts["chosen"] == counts["used"] == 3
    assert len(read.cautions) == 2


@pytest.mark.parametrize("line", [("", "", "-", "-"), ("---",) * 4, ("```", "", "", "")])
def test_dashes_and_fences_are_no_incidents(line, read):
    assert read(text([line, *ROWS, line]), offence="all").counts["rows"] == 3


def test_a_shop_called_total_is_no_total(read):
    assert read(with_offences("place|type", "Total Wine|BURGLARY")).counts["used"] == 1


def test_cells_of_many_lines_survive_the_cut_between_blocks(read):
    row = '"{}\nsecond, ""line""\nthird",BURGLARY,-87.65,41.85\n5" nail,THEFT,-87.6,41.8\n'
    found = read("notes,type,lon,lat\n" + row.format("x" * 3000) * 3000)
    assert (found.counts["rows"], found.counts["used"]) == (6000, 3000)


def test_a_stray_quote_swallows_no_row_in_silence(read):
    data = with_offences("type|street", "BURGLARY|@Elm", "BURGLARY|Oak", "BURGLARY|Ash#")
    with pytest.raises(InputError, match="never closed"):
        read(data.replace("@", '"'))
    read(data.replace("@", '"').replace("#", '"'))
    assert "seems to hold whole rows" in read.cautions[0]


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "cp932"])
def test_a_legacy_encoding(encoding, read):
    label = {
        "cp1251": "Кража со взломом из квартиры",
        "cp932": "住宅対象の侵入窃盗、空き巣ねらい",
    }.get(encoding, "Cambriolage de résidence, entrée forcée")
    data = with_offences("type", label, label, "x").encode(encoding)
    assert read(data, offence=label).offences == {label: 2}


@pytest.mark.parametrize(
    "label", ["FURTO EM RESIDÊNCIA, SÃO JOÃO", "Breaking\xa0and\xa0Entering", "Burglary 44.97°"]
)
def test_a_few_western_accents_are_not_taken_for_another_alphabet(label, read):
    data = with_offences("type", *[label] * 9).encode("cp1252")
    assert read(data).offences == {label.replace("\xa0", " "): 9}


@pytest.mark.parametrize("encoding", ["mac_roman", "cp850"])
def test_a_wrong_guess_at_the_encoding_is_named_with_its_remedy(encoding, read):
    data = with_offences("type", "Furto em residência").encode(encoding)
    with pytest.raises(InputError, match=r"no offence holds.* Note that .*ave it as UTF-8"):
        read(data)


def test_one_damaged_character_does_not_rule_out_unicode(read):
    rows = ["Cambriolage de véhicule", "Cambriolage de résidence"] * 50
    data = with_offences("type", *rows).encode() + b"Vol r\xc3,-87.6,41.8\n"
    assert read(data).offences == {rows[1]: 50}
    assert "damaged characters" in read.said


POINTS = [
    {"date": d, "offense": o, "at": {"type": "Point", "coordinates": [float(x), float(y)]}}
    for d, o, x, y in ROWS
]
PACKED = {
    "a.csv.gz": gzip.compress(text().encode()),
    "a.json": json.dumps(RECORDS),
    "nested.json": json.dumps({"result": {"fields": [{"id": 1}] * 9, "records": RECORDS}}),
    "points.json": json.dumps(POINTS),
    "keyed.json": json.dumps(dict(zip("abc", RECORDS, strict=True))),
    "keyed inside.json": json.dumps({"count": 3, "crimes": dict(enumerate(RECORDS))}),
    "columns.json": json.dumps({key: [each[key] for each in RECORDS] for key in HEADER}),
    "pandas.json": json.dumps({key: dict(enumerate(r[key] for r in RECORDS)) for key in HEADER}),
    "socrata.json": json.dumps(
        {"meta": {"view": {"columns": [*({"name": n} for n in HEADER), {}]}}, "data": ROWS}
    ),
    "years.json": json.dumps({"early": RECORDS[:1], "late": RECORDS[1:]}),
    "codes.json": json.dumps({"rows": RECORDS, "codes": {k: {"name": k} for k in "abcdef"}}),
    "pages.json": "".join(json.dumps({"columns": HEADER, "data": [row]}) for row in ROWS),
    "a.jsonl": "\n".join(map(json.dumps, RECORDS)),
    "a.json.gz": gzip.compress(json.dumps(RECORDS).encode()),
}


@pytest.mark.parametrize("name", PACKED)
def test_other_formats(name, read):
    assert read(PACKED[name], name).points.tolist() == BURGLARIES


def test_parquet(tmp_path, read):
    table = pa.Table.from_pylist(RECORDS)
    kinds = [pa.timestamp("ms"), pa.string(), pa.float64(), pa.float64()]
    table = table.cast(pa.schema(zip(HEADER, kinds, strict=True)))
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet", row_group_size=2)
    found = read(None, "a.parquet")
    assert (found.points.tolist(), found.last_date) == (BURGLARIES, "2023-03-15")


def test_several_files_are_one(tmp_path, read, hpccrime_says):
    (folder := tmp_path / "years").mkdir()
    (folder / "a.csv").write_text(text(ROWS[1:2]))  # It has no burglary.
    (folder / "b.csv").write_text(text([row[::-1] for row in ROWS[::2]], HEADER[::-1]).upper())
    (folder / "readme.txt").write_text("Crimes of our town\n")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, f"years/{path.name}")
    for name in ("years", "years/*.csv", "all.zip"):
        found = read(None, name)
        assert (found.counts["rows"], found.points.tolist()) == (3, BURGLARIES)
    said = json.loads(hpccrime_says("incidents", *folder.glob("*.csv"), "--json"))
    assert (said["rows"], said["offences"], len(said["files"])) == (3, {"BURGLARY": 2}, 2)
    (folder / "c.csv").write_text(text(ROWS[:1]))
    assert read(None, "years/*.csv").points.tolist() == BURGLARIES
    assert "count once" in read.said


def test_several_sheets_are_one_and_count_once_where_they_repeat_each_other(tmp_path, read):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["About these data"])

    def add(name, rows):
        sheet = book.create_sheet(name)
        for row in (HEADER, *rows):
            sheet.append(row)
        book.save(tmp_path / "a.xlsx")

    add("early", ROWS[:1])
    add("late", ROWS[1:])
    assert read(None, "a.xlsx").points.tolist() == BURGLARIES
    add("all", ROWS)
    assert read(None, "a.xlsx").points.tolist() == BURGLARIES
    assert read(None, "a.xlsx", layer="ALL").points.tolist() == BURGLARIES


def test_an_archive_past_the_limits_is_refused(tmp_path, read):
    member = gzip.compress((",\n" * 2**20).encode())
    with pytest.raises(InputError, match=r"a\.csv\.gz: it has more than 50,000,000 rows"):
        read(gzip.compress(text().encode()) + member * 3000, "a.csv.gz")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", text())
        archive.filelist[0].file_size = 5 * 2**30
    with pytest.raises(InputError, match="more than 4 GB"):
        read(None, "a.zip")


def test_a_workbook_that_understates_its_size_is_refused_before_it_is_loaded(tmp_path, read):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (HEADER, *ROWS):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "a") as archive:
        archive.getinfo("xl/worksheets/sheet1.xml").file_size = 10
        archive.comment = b"Setting this makes zipfile write its index again."
    with pytest.raises(InputError, match="damaged archive"):
        read(None, "a.xlsx")


@pytest.mark.slow
def test_a_gzip_that_declares_no_size_is_refused_by_what_it_unpacks_to(read):
    with pytest.raises(InputError, match="more than 4 GB"):
        read(gzip.compress(b"x" * 2**24) * 1000, "a.csv.gz")


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip", "a.json", "a.parquet", "a.xlsx"])
def test_a_broken_file_is_named(name, read):
    with pytest.raises(InputError, match=name):
        read(PACKED["a.csv.gz"][:-30], name)


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.zip", "a.xlsx", "a.geojson"])
def test_a_web_page_is_called_one(name, read):
    with pytest.raises(InputError, match=f"{name} is a web page"):
        read('\n<!DOCTYPE html>\n<html><meta content="a, b">\n</html>', name)


def test_an_accent_far_down_a_large_file_shows_its_encoding(read):
    label = "Cambriolage de résidence, entrée forcée"
    data = "type,lon,lat\n" + "Vol,2.3,48.8\n" * 400_000 + f'"{label}",2.35,48.85\n'
    assert read(data.encode("cp1252")).offences == {label: 1}


def test_a_run_says_what_it_used(tmp_path):
    for name, rows in (("a.csv", ROWS[:2]), ("b.csv", ROWS[2:])):
        (tmp_path / name).write_text(text(rows).replace("BURGLARY", "<b>Burglary"))
    term = {"kind": "incidents", "file": str(tmp_path / "*.csv"), "width": "2 km"}
    case = city({"parameters.generation": {"base": 1, "terms": [term]}, "time.end": 0.04})
    run = simulate(case, tmp_path / "run", report=True)
    for name, label in (("run.log", "<b>Burglary (2)"), ("report.html", "&lt;b&gt;Burglary (2)")):
        said = (run.path / name).read_text("utf-8")
        assert all(each in said for each in (label, "2023-03-13 to 2023-03-15", "longitude"))
    (tmp_path / "b.csv").write_text(text())
    with pytest.raises(InputError, match="not the file that the run started from"):
        simulate(case, run.path, resume=True)
    assert carry_on(run.path, {"time.end": 0.06}).summary["steps"] == 3


@pytest.mark.parametrize(
    ("command", "key", "right"),
    [
        ("denver_style.csv", "chosen", 2),
        ("philadelphia_style.csv", "chosen", 2),
        ("montreal_style.csv", "chosen", 2),
        ("la_style.csv", "chosen", 2),
        ("denver_style.csv --start 2023-01-01", "chosen", 1),
        ("dc_style.csv --start 2024-01-01", "chosen", 4),
        ("two_sheets.xlsx", "rows", 6),
        ("placeholders.csv", "used", 4),
        ("vancouver_style.csv --crs EPSG:26910", "used", 4),
        ("vancouver_style.csv --crs EPSG:26910 --start 2025-07-01", "chosen", 2),
        ("philadelphia_style.csv --start 2023-03-14", "chosen", 1),
        ("baltimore_style.csv", "used", 3),
        ("spanish_style.csv", "chosen", 2),
        *((name, "used", 6) for name in ("plain.csv.gz", "plain.parquet", "records.json")),
    ],
)
def test_the_shared_samples(command, key, right, hpccrime_says):
    name, *options = command.split()
    said = hpccrime_says("incidents", shared(f"inputs/{name}"), *options, "--json")
    assert json.loads(said)[key] == right
