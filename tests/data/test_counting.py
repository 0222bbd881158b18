"""A count is of incidents, on their local days, however many rows or files report them."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from hpccrime import InputError
from tests.data.invented import as_csv, burglaries
from tests.support import shared


def table(header, *rows):
    """From cells with | between them. The last is the distance north, in units of 111 m."""
    cells = [row.rpartition("|") for row in rows]
    lines = [f"{row}|BURGLARY|-87.65|{41.8 + float(north) / 1000}" for row, _, north in cells]
    return "\n".join([f"{header}|offense|lon|lat", *lines, ""])


def days(found):
    return found.days.astype(str).tolist()


# These are 21:30 on 14 January in Detroit, and 00:30 on 15 July, when its clocks are an hour ahead.
@pytest.mark.parametrize(
    "stamps",
    [
        ("2021-01-15T02:30:00Z", "2021-07-15T04:30:00Z"),
        ("2021/01/15 02:30:00+00", "2021/07/15 04:30:00+00"),
        ("2021-01-15T02:30:00.000+00:00", "2021-07-15T04:30:00.000+00:00"),
        ("01/15/2021 02:30:00 AM +0000", "07/15/2021 04:30:00 AM +0000"),
        ("Fri Jan 15 02:30:00 UTC 2021", "Thu Jul 15 04:30:00 UTC 2021"),
        ("20210115T023000Z", "20210715T043000Z"),
        ("2021-01-15 02:30 (UTC)", "2021-07-15 04:30 (UTC)"),
        ("1610677800000", "1626323400000"),
        ("1610677800", "1626323400"),
    ],
)
def test_times_in_utc_get_a_warning_or_their_local_day(stamps, read):
    data = table("date", *(f"{stamp}|{k}" for k, stamp in enumerate(stamps)))
    assert days(read(data)) == ["2021-01-15", "2021-07-15"]
    assert "--timezone" in read.said
    assert days(read(data, timezone="america/detroit")) == ["2021-01-14", "2021-07-15"]
    assert not read.said


def test_typed_stamps_keep_their_zone(read, tmp_path):
    stamps = pa.array([1610677800000], pa.timestamp("ms", "UTC"))
    columns = {"date": stamps, "type": ["BURGLARY"], "lon": [-83.1], "lat": [42.3]}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    assert days(read(None, "a.parquet", timezone="America/Detroit")) == ["2021-01-14"]
    point = {"type": "Point", "coordinates": [-83.1, 42.3]}
    layer = {"type": "Feature", "geometry": point, "properties": {"date": "2021-01-15T02:30:00Z"}}
    assert days(read(json.dumps(layer), "a.geojson", timezone="America/Detroit")) == ["2021-01-14"]


@pytest.mark.parametrize("stamp", ["2021-01-15T00:00:00Z", "1610668800000", "2021-01-15 02:30"])
def test_midnights_and_local_times_keep_their_day(stamp, read):
    assert days(read(table("date", f"{stamp}|0"))) == ["2021-01-15"]
    assert not read.said
    assert days(read(None, timezone="America/Detroit")) == ["2021-01-15"]
    assert "has no effect" in read.said


def test_one_time_among_midnights_moves_no_other_day(read):
    rows = ("2021-01-15T00:00:00Z|0", "2021-01-15T00:00:00Z|1", "2021-01-15T02:30:00Z|2")
    found = read(table("date", *rows), timezone="America/Detroit")
    assert days(found) == ["2021-01-15", "2021-01-15", "2021-01-14"]


def test_the_name_of_a_column_may_say_utc(read):
    found = read(table("date_utc", "2021-01-15 02:30:00|0"), timezone="America/Detroit")
    assert days(found) == ["2021-01-14"]


@pytest.mark.parametrize("time", ["T21:30:00-05:00", " 21:30 GMT-5", " 18:00-22:00"])
def test_a_local_offset_needs_no_warning(time, read):
    assert days(read(table("date", f"2021-01-14{time}|0"))) == ["2021-01-14"]
    assert not read.said
    assert days(read(None, timezone="America/Detroit")) == ["2021-01-14"]


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        (("--timezone", "Detroit"), "America/Detroit"),
        (("--merge", "150"), "250 m"),
        (("--merge", "30 km"), "over 2 km"),
    ],
)
def test_a_bad_option_is_refused_with_advice(option, advice, hpccrime_says):
    said = hpccrime_says("incidents", "a.csv", *option, code=2)
    assert said.startswith(option[0])
    assert advice in said


def test_an_unknown_month_is_not_read_as_another(read):
    with pytest.raises(InputError, match="cannot be read"):
        read(table("date", "5 stycznia 2021|0"), start="2020-01-01")


@pytest.mark.parametrize(
    "column", ["Incident Number", "CASE_NO", "Report #", "DR_NO", "incident_id"]
)
def test_rows_of_one_number_are_one_incident(column, read):
    rows = ("A-1|2021-03-13|0", "A-1|2021-03-13|1", "A-2|2021-03-13|0", "A-2|2021-03-20|0")
    found = read(table(f"{column}|date", *rows))
    assert (found.counts["chosen"], found.counts["repeated"]) == (2, 2)
    assert days(found) == ["2021-03-13"] * 2
    assert read(None, number_column="none").counts["chosen"] == 4


@pytest.mark.parametrize("number", ["", "0", "REDACTED", "2.01E+11", "999999"])
def test_a_placeholder_is_no_number(number, read):
    rows = [f"{number}|2021-03-{13 + k // 2}|{k}" for k in range(10)]
    rows += [f"{100 + k}|2021-03-13|{20 + k}" for k in range(5)]
    assert read(table("Case Number|date", *rows)).counts["chosen"] == 15


def test_a_number_may_be_used_again_in_another_year(read):
    assert read(table("Case Number|date", "1|2020-01-13|0", "1|2021-01-13|9")).counts["used"] == 2


def test_two_stations_may_use_the_same_numbers(read):
    rows = [f"{k}|2021-03-{10 + k}|{k + north}" for k in range(1, 9) for north in (0, 300)]
    assert read(table("Case Number|date", *rows)).counts["used"] == 16


def test_an_incident_keeps_the_row_that_has_a_place(read):
    data = "Case Number,date,lon,lat\n7,2021-03-13,,\n7,2021-03-13,-87.65,41.85\n"
    assert read(data).points.tolist() == [[-87.65, 41.85]]


@pytest.mark.parametrize("number", ["Complaint", "Beat"])
def test_a_negative_count_withdraws_one_report(number, read):
    rows = ["1|1|2021-03-13|0", "2|1|2021-03-13|0", "3|1|2021-03-14|5", "1|-1|2021-03-13|0"]
    found = read(table(f"{number}|Count|date", *rows, "9|-1|2020-12-30|9"))
    assert (days(found), found.counts["withdrawn"]) == (["2021-03-13", "2021-03-14"], 3)


@pytest.mark.parametrize(("column", "cell"), [("Unfounded", "Y"), ("Case Status", "Unfounded")])
def test_an_unfounded_report_is_no_incident(column, cell, read):
    rows = (f"{cell}|2021-03-13|0", f"{cell}|2021-03-14|0", "N|2021-03-14|0")
    assert days(read(table(f"{column}|date", *rows))) == ["2021-03-14"]


def test_a_victim_who_withdraws_was_still_burgled(read):
    assert read(table("Victim Withdrawn Support|date", "Y|2021-03-13|0")).counts["used"] == 1


def test_a_report_that_a_later_file_cancels_and_enters_again_counts(read, tmp_path):
    report = "1|1|2021-03-13|0"
    (tmp_path / "a.csv").write_text(table("Complaint|Count|date", report))
    (tmp_path / "b.csv").write_text(table("Complaint|Count|date", "1|-1|2021-03-13|0", report))
    assert days(read(None, "*.csv")) == ["2021-03-13"]


@pytest.mark.parametrize(("numbered", "bare"), ["ab", "ba"])
def test_the_order_of_the_files_changes_no_count(numbered, bare, read, tmp_path):
    victims = [f"2021-03-{13 + k // 2}|{k // 2}" for k in range(8)]
    rows = [f"{1 + k // 2}|{row}" for k, row in enumerate(victims)]
    (tmp_path / f"{numbered}.csv").write_text(table("Case Number|date", *rows))
    (tmp_path / f"{bare}.csv").write_text(table("date", *victims))
    assert read(None, "*.csv").counts["used"] == 4


def test_a_withdrawal_in_a_later_export_cancels_the_report_of_both(read, tmp_path):
    rows = ["1|1|2021-03-13|0", "2|1|2021-03-14|5"]
    (tmp_path / "a.csv").write_text(table("Complaint|Count|date", *rows))
    (tmp_path / "b.csv").write_text(table("Complaint|Count|date", *rows, "1|-1|2021-03-13|0"))
    assert days(read(None, "*.csv")) == ["2021-03-14"]


def test_two_exports_count_their_overlap_once_in_any_header_and_rounding(read, tmp_path):
    dates, points = burglaries(3000)
    points[-1], dates[-1] = points[-2], dates[-2]  # Two true incidents at one place on one day.
    (tmp_path / "history.csv").write_text(as_csv(dates[:-1], points[:-1]))
    recent = as_csv(dates[-400:], points[-400:].round(4)).replace("date,offense", "Occurred,Type")
    (tmp_path / "recent.csv").write_text(recent)
    found = read(None, "*.csv")
    assert (found.counts["used"], found.counts["repeated"]) == (3000, 399)
    assert found.columns["date"] == "date, Occurred"


def test_files_that_share_a_few_places_and_days_by_chance_do_not_overlap(read, tmp_path):
    dates, points = burglaries(3000)
    points[1:40:2], dates[1:40:2] = points[:40:2], dates[:40:2]
    for name, half in (("a.csv", slice(0, None, 2)), ("b.csv", slice(1, None, 2))):
        (tmp_path / name).write_text(as_csv(dates[half], points[half]))
    assert read(None, "*.csv").counts["used"] == 3000
    assert "20 row(s)" in read.said


def test_each_header_has_its_own_order_of_dates_and_coordinates(read, tmp_path):
    (tmp_path / "a.csv").write_text("date,type,lon,lat\n13/02/2021,BURGLARY,15,52\n")
    (tmp_path / "b.csv").write_text("when,offence,x,y\n02/14/2021,Burglary,500000,5761038\n")
    found = read(None, "*.csv", crs="EPSG:32633")
    assert days(found) == ["2021-02-13", "2021-02-14"]
    assert found.points == pytest.approx(np.array([[15, 52]] * 2), abs=1e-4)


def test_a_file_of_outcomes_adds_no_incident(read, tmp_path):
    street = table("Crime ID|Month", "a1|2021-03|0") + "a2|2021-03|THEFT|-87.6|41.9\n"
    (tmp_path / "street.csv").write_text(street)
    outcomes = "Crime ID,Month,lon,lat,Outcome type\na2,2021-04,-87.6,41.9,Charged\n"
    (tmp_path / "outcomes.csv").write_text(outcomes)
    assert read(None, "*.csv").counts["chosen"] == 1
    assert "outcomes.csv is left out" in read.said


def test_merge_joins_the_rows_of_a_day_that_are_linked_by_its_distance(read):
    rows = [f"2021-03-13|{north}" for north in (0, 1, 2, 3.5)] + ["2021-03-14|0"]
    for order in (rows, rows[::-1]):
        found = read(table("date", *order), merge="150 m")
        assert sorted(found.points[:, 1]) == pytest.approx([41.8, 41.801, 41.8035])
    assert read(None, merge="100 m").counts["chosen"] == 5


@pytest.mark.parametrize("spelling", ["2021-{:02}", "2021-{:02}-01"])
def test_merge_does_not_take_a_month_for_a_day(spelling, read):
    rows = [f"{spelling.format(month)}|{north}" for month in range(1, 13) for north in (0, 1)]
    assert read(table("date", *rows), merge="150 m").counts["used"] == 24
    assert "no effect on 24 row(s)" in read.said


def test_homes_are_whole_words(read):
    homes = ("Two storey house", "Flat", "RESDNCE", "Villa", "01SingleFamilyHome")
    others = ("Village hall", "Department store", "President Hotel", "Flatbed yard, commercial")
    data = table("premises", *(f"{each}|{k}" for k, each in enumerate(homes + others)))
    assert read(data, homes=True).points[:, 1] == pytest.approx(41.8 + np.arange(5) / 1000)
    assert not read.said


def test_homes_warns_of_labels_that_it_cannot_class(read):
    read(table("premises", "House|0", "PVT RSD|1", "PVT RSD|2", "Shop|3"), homes=True)
    assert "cannot class 2 of 4 rows, and leaves them out: PVT RSD" in read.said


@pytest.mark.parametrize(
    ("command", "right", "warning"),
    [
        ("epoch_utc.json --start 2021-01-14 --end 2021-01-14", 2, "--timezone"),
        ("epoch_utc.json --start 2021-01-14 --end 2021-01-14 --timezone America/Detroit", 5, ""),
        ("weekday_names.csv --start 2013-01-01", 4, ""),
        ("premises_words.csv --homes", 3, ""),
        ("homes_abbreviated.csv --homes", 7, ""),
        ("withdrawn_rows.csv", 18, ""),
        ("service_numbers.csv", 14, ""),
        ("piled_on_stations.csv", 28, "on 2 places"),
        ("state_plane_feet.csv --crs EPSG:3435", 5, "outside the area"),
        ("state_plane_feet.csv --crs EPSG:2276", 5, ""),
        ("keyed_records.json", 4, ""),
        ("same_day_twice.csv", 6, ""),
        ("renamed_column", 6, ""),
        ("uk_outcomes", 3, "outcomes.csv is left out"),
    ],
)
def test_the_shared_records(command, right, warning, read):
    name, *words = command.replace("--homes", "--homes true").split()
    choice = {key[2:]: value for key, value in zip(words[::2], words[1::2], strict=True)}
    assert read(None, shared(f"inputs/records/{name}"), **choice).counts["chosen"] == right
    assert warning in read.said if warning else not read.said
