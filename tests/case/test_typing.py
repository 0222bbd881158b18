"""A case, --set and --vary as people type them: the value that was meant, or the true cause."""

import pytest

from hpccrime import InputError, load_case
from hpccrime.case.loading import parse_overrides
from hpccrime.workflows.sweep import Sweep

CALENDAR = ["units.time=10 days", "units.start=2013-01-01"]


def with_set(assignment):
    return load_case("chicago", parse_overrides([*CALENDAR, assignment]))


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("time.end=1e2 days", 10),
        ("time.end=10 wks", 7),
        ("time.end=2 Yrs", 73.05),
        ("domain.size=.5", 0.5),
        ("checkpoint.every=00:10:00", "00:10:00"),
    ],
)
def test_a_value_with_one_meaning_is_read(assignment, value):
    assert with_set(assignment).settings()[assignment.partition("=")[0]] == pytest.approx(value)


def test_a_bundled_outline_may_have_capitals():
    assert with_set("domain.boundary=bundled:Chicago").domain.boundary.path.exists()


@pytest.mark.parametrize("assignment", ["time.end=6M", "units.time=1 m"])
def test_minutes_that_may_be_meant_as_months_are_warned_of(assignment, caplog):
    load_case("chicago", parse_overrides([*CALENDAR, "time.end=30 min"]))
    assert not caplog.text
    load_case("chicago", parse_overrides([*CALENDAR, "time.end=30 min", assignment]))
    assert "is read as minutes" in caplog.text


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("parameters.eta=0,03", "decimals with a point"),
        ("parameters.eta=“1/30”", "curly quotes"),
        ("parameters.eta=3%", "percentage as a fraction"),
        ("parameters.eta=0.03\u200b", "zero width space"),
        ("parameters.eta=max(0,1) – x", "en dash"),
        ("units.burglaries_per_year=20,000", "thousands"),
        ("units.burglaries_per_year=20\xa0000", "thousands"),
        ("time.end=1,5 days", "not a duration.* decimal point"),
        ("time.end=20130301", "looks like a date"),
        ("domain.size=“250 m”", "curly quotes"),
        (r'domain.boundary="maps\town.zip"', "backslash"),
        ("domain.crs=3435", "Put it in quotes"),
        ("output.at=1,2", "square brackets"),
    ],
)
def test_a_mistyped_value_is_refused_for_its_true_cause(assignment, cause):
    with pytest.raises(InputError, match=f"{assignment.partition('=')[0]} .*{cause}"):
        with_set(assignment)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("title = “North”", "curly quotes"),
        ("solver.acceleration = True", "small letters"),
        ('title = "a – b"\u200b', "zero width space"),
        ("time.step = .5", "both sides of a decimal point"),
        ("time.end = 1,000", "thousands"),
        ("units.start = 2013/01/31", "like 2013-01-31"),
        ("seed = 1\nseed = 2", "given twice"),
        ("seed = 1 // the first", "Begin a comment with #"),
        ("seed = 1;", "semicolon"),
        ("time = { end = 1,\nstep = 1 }", "on one line"),
        ("title = Zürich  # 1,5 km – north,", 'plain "quotes"'),
    ],
)
def test_a_mistyped_line_is_refused_for_its_true_cause(lines, cause, tmp_path):
    (tmp_path / "case.toml").write_text(lines + "\n", "utf-8")
    with pytest.raises(InputError, match=f"case.toml: .*line [12].*{cause}"):
        load_case(tmp_path / "case.toml")


def test_an_intervention_in_single_brackets_is_told_so():
    with pytest.raises(InputError, match=r"\[\[intervention\]\]"):
        load_case("case2", {"intervention": {"kind": "deterrence"}})


@pytest.mark.parametrize(
    ("variation", "warns"),
    [
        ("parameters.generation=1,5, 2,5", True),
        ("parameters.generation=1,000", True),
        ("domain.size=250,500 m", True),
        ("parameters.generation=1,5,2", False),
        ("parameters.generation=1, 5, 2", False),
        ("domain.size=250 m,1.5 km", False),
    ],
)
def test_commas_that_may_lie_inside_a_value_are_warned_of(variation, warns, tmp_path, caplog):
    Sweep("chicago", [], [variation], tmp_path)
    assert ("every comma starts a new value" in caplog.text) == warns


@pytest.mark.parametrize(
    ("variations", "cause"),
    [
        (["seed=1-5"], r"the value 1-5 of --vary.*1\.\.10 is a range"),
        (["parameters.eta=0.1;0.2"], "Commas separate the values"),
        (["seed=1,2", "Seed=3,4"], "Seed=3,4 needs a key of its own"),
    ],
)
def test_a_mistyped_variation_is_refused_for_its_true_cause(variations, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        Sweep("chicago", [], variations, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        (["incidents", "any.csv", "--date-order=ymdd"], "--date-order = 'ymdd' must be"),
        (["mesh", "bundled:chicago", "--size=1 km", "--unit=2"], '--unit "2" is not a length'),
    ],
)
def test_a_bad_option_is_named_as_it_was_typed(arguments, option, hpccrime_says):
    assert hpccrime_says(*arguments, code=2).startswith(option)
