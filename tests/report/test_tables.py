"""A page's tables and the order of its sections, in a real browser."""

import csv
import io

import pytest

from hpccrime.report.document import write_page
from hpccrime.report.pages.score_pages import gain_in_words
from hpccrime.report.parts import (
    Chart,
    Curve,
    Page,
    PageSection,
    Sortable,
    formatted,
    interval,
    number,
    numbers,
)
from hpccrime.report.scenario_wording import with_range

NAMES = ["=1+1", "-2+3", "@x", 'Neukölln, "Süd";=2']
TRENDS = {"steady": 0, "rising": 1, "falling": -1, "too few to tell": None}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    ends = [(-1200.4, 3), (-0.2, 0.2), (1, 2), (float("nan"), 1)]
    table = {
        "District": NAMES,
        "Change": numbers([-1234.56, -0.04, 2, None], "+,.1f"),
        "Percent": numbers([-7.3, 0.01, 12, None], "+.1f", "%"),
        "Range": [interval(*each, "+,.0f", "%") for each in ends],
        "Trend": [Sortable(*each) for each in TRENDS.items()],
        "Pairs": [Sortable("1.5 (3 / 2)", 1.5), number(-4, "d"), "-5", number(None, "")],
    }

    def charts(name):
        return [Chart("x", "y", [Curve(name, [0, 1], [0, 1])])]

    sections = [
        PageSection("solver", "The solver", charts=charts("deep"), for_specialists=True),
        PageSection("changes", "Changes", charts=charts("plain"), table=table),
        PageSection("terms", "Terms", ["Nats."], for_specialists=True),
    ]
    path = tmp_path_factory.mktemp("tables") / "page.html"
    write_page(path, Page("Title", "It fell.", {"Did it?": "Yes."}, None, sections))
    return path


def test_a_table_is_saved_with_plain_numbers_and_no_formula(reader, page, tmp_path):
    saved = reader.open(page).save("changes", tmp_path).decode()
    assert saved[0] == "\ufeff"
    assert list(csv.reader(io.StringIO(saved[1:]))) == [
        [
            "District",
            "Change",
            "Percent (%)",
            "Range, low (%)",
            "Range, high (%)",
            "Trend",
            "Pairs",
        ],
        ["'=1+1", "-1234.6", "-7.3", "-1200", "3", "steady", "1.5 (3 / 2)"],
        ["'-2+3", "0.0", "0.0", "0", "0", "rising", "-4"],
        ["'@x", "2.0", "12.0", "1", "2", "falling", "'-5"],
        ['Neukölln, "Süd";\'=2', "", "", "", "", "too few to tell", ""],
    ]
    shown = reader.sort("changes", "Trend")
    assert shown["Trend"] == ["rising", "steady", "falling", "too few to tell"]
    assert (shown["Change"][0], shown["Range"][0]) == ("0.0", "0% to 0%")
    reader.assert_sound()


def test_sections_for_specialists_come_last_with_their_own_charts(reader, page):
    reader.open(page)
    assert reader.texts("h2, h3")[:4] == ["Changes", "For specialists", "The solver", "Terms"]
    assert reader.texts("h3") == ["The solver", "Terms", "What the terms mean"]
    assert reader.run("return document.querySelector('#solver .chart').data[0].name") == "deep"


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (-0.04, "+,.1f", "0.0"),
        (0.04, "+.1f", "0.0"),
        (-0.004, ".0%", "0%"),
        (-0.0, "+.1e", "0.0e+00"),
        (-0.06, ".1f", "-0.1"),
        (-1e-9, ".3g", "-1e-09"),
        (1000, "+,d", "+1,000"),
    ],
)
def test_only_a_zero_loses_its_sign(value, form, text):
    spread = dict.fromkeys(("median", "low", "high"), value)
    gain = {"estimate": value, "interval": [value, value]}
    assert with_range(spread, form) == gain_in_words(gain, form) == f"{text} ({text} to {text})"
    assert formatted(value, form) == text
