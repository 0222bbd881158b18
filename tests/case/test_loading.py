import codecs
import tomllib

import pytest

from hpccrime import InputError, load_case
from hpccrime.case.loading import as_toml, bundled_cases, parse_overrides
from hpccrime.case.text import decode
from hpccrime.errors import holding

TEXT = """title = "Zürich"
[domain]
rectangle = [4, 4]
cells = [8, 8]
[parameters]
eta = 0.3
[time]
end = 1
"""


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_survives_being_written_out(name):
    case = load_case(name)
    assert load_case(tomllib.loads(as_toml(case))).settings() == case.settings()


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[time]\nend", "[Time]\nEND").encode(),
        TEXT.encode() + b"# caf\xe9",
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "cp1252", "crlf", "cr", "letter case", "stray byte", "nbsp"],
)
def test_a_file_is_read_however_it_was_saved(data, tmp_path):
    (tmp_path / "case.toml").write_bytes(data)
    assert load_case(tmp_path / "case.toml").settings() == load_case(tomllib.loads(TEXT)).settings()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.etta": 1}, "parameters.etta is not a setting. Did you mean parameters.eta?"),
        ({"time.eta": 1}, "Did you mean parameters.eta?"),
        ({"time.end": -1}, "time.end = -1"),
        ({"time.end": "6 months"}, "needs units.time"),
        ({"time.accuracy": 1e-3}, 'time.scheme = "bdf2"'),
        ({"domain.cells": [4]}, "Give two values"),
        ({"domain.size": 1}, "domain.size does not apply"),
        ({"solver.coupling": "newton"}, "'monolithic'"),
        ({"agents.boost": 0}, "agents.boost = 0 must be greater than 0"),
        ({"output.every": 1e-9}, "output.every"),
        ({"format_version": 2}, "format_version 2 is newer"),
        ({"parameters.eta": "1/0"}, "not finite"),
    ],
)
def test_a_mistake_is_named_with_its_fix(changes, message):
    with pytest.raises(InputError) as refusal:
        load_case("case2", changes)
    assert str(refusal.value).startswith("case2: ")
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("line", "fix"), [("eta = 0,3", "with a point"), ('eta = "C:\\data"', "Write paths with /")]
)
def test_broken_toml_shows_the_line(line, fix, tmp_path):
    (tmp_path / "case.toml").write_text(TEXT.replace("eta = 0.3", line))
    with pytest.raises(InputError, match=f"case.toml: .*line 6.*{fix}"):
        load_case(tmp_path / "case.toml")


def test_utf8_is_read_wherever_its_first_accent_stands():
    for text in ("x" * count + "強 and more\n" for count in range(390, 410)):
        assert decode(text.encode(), "a file") == text


def test_a_guessed_code_page_is_named(tmp_path):
    (tmp_path / "case.toml").write_text(text := TEXT.replace("Zürich", "Москва"), "cp1251")
    with holding() as said:
        assert load_case(tmp_path / "case.toml").title == tomllib.loads(text)["title"]
    assert "is read as cp1251" in said[0]


def test_paths_start_from_the_case_file_or_with_set_from_the_working_directory(
    tmp_path, monkeypatch
):
    (tmp_path / "cases").mkdir()
    (path := tmp_path / "cases/a.toml").write_text(
        TEXT.replace("rectangle = [4, 4]\ncells = [8, 8]", 'boundary = "city.zip"\nsize = "1 km"')
    )
    monkeypatch.chdir(tmp_path)
    assert load_case(path).domain.boundary == str(tmp_path / "cases/city.zip")
    changed = load_case(path, parse_overrides(["domain.boundary=maps/b.zip"]))
    assert changed.domain.boundary == str(tmp_path / "maps/b.zip")


def test_a_set_value_is_toml_or_else_text():
    given = parse_overrides(["a=1e-3", "b=[1, 2]", "c=hypre", "d=250 m", "e=x<1"])
    assert given == {"a": 1e-3, "b": [1, 2], "c": "hypre", "d": "250 m", "e": "x<1"}


CALENDAR = {"units.time": "15 days", "units.start": "2013-01-01"}


@pytest.mark.parametrize("typed", ["3/4/2013", "04.03.2013", "4 Mar 2013", "2013-03"])
def test_a_date_in_another_form_is_not_taken_for_arithmetic(typed):
    with pytest.raises(InputError, match=r"time\.end .* looks like a date"):
        load_case("chicago", CALENDAR | {"time.end": typed})


@pytest.mark.parametrize(
    ("typed", "units", "value", "warns"),
    [
        ("1/2/2000", {}, 1 / 4000, True),
        ("1/2/10", CALENDAR, 0.05, True),
        ("2013-10", CALENDAR, 2003, True),
        ("0.5/10", CALENDAR, 0.05, False),
        ("1.5/2000", CALENDAR, 0.00075, False),
        ("2000-50", CALENDAR, 1950, False),
    ],
)
def test_what_may_be_arithmetic_is_still_read_as_that(typed, units, value, warns, caplog):
    assert load_case("chicago", units | {"time.end": typed}).time.end == pytest.approx(value)
    assert ("looks like a date" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "cause"), [(f"```toml\n{TEXT}```", "Remove the lines of ```"), ("", "no settings")]
)
def test_a_file_that_is_no_case_is_told_so(text, cause, tmp_path):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_case(tmp_path / "case.toml")


def test_times_may_be_durations_and_dates():
    units = {"units.time": "15 days", "units.start": "2013-01-01"}
    case = load_case("chicago", units | {"time.end": "2013-01-31", "output.every": "6 months"})
    assert (case.time.end, case.output.every) == pytest.approx((2, 365.25 / 30))
