"""Maps and district tables under a mouse, a keyboard and fingers, in a real browser."""

import numpy as np
import pytest
import shapely

from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.report.atlas import Atlas, crime_layers, moment
from hpccrime.report.districts import district_section
from hpccrime.report.document import write_page
from hpccrime.report.parts import Page, interval, numbers
from hpccrime.report.places import NamedShapes, Places
from tests.browsing import ENTER, MARKUP
from tests.support import wait_for

#: No point of the first three would identify them: the middle of each lies in another district.
SHAPES = [
    ("Beyond the map", shapely.box(30, 30, 31, 31)),
    ("Horseshoe", shapely.box(0, 0, 6, 6) - shapely.box(2, 2, 4, 6)),
    ("Twin", shapely.box(7, 0, 8, 1) | shapely.box(7, 5, 8, 6)),
    (MARKUP, shapely.box(1, 7, 2, 8)),
    ("Twin", shapely.box(7, 1, 8, 5)),
    ("Gap", shapely.box(2, 2, 4, 6)),
    ("Cover", shapely.box(0, 6, 4, 9)),
    *((f"Strip {k}", shapely.box(9, k / 7, 10, (k + 1) / 7)) for k in range(70)),
]
EXPECTED = 100.0 - np.arange(len(SHAPES))
MIDDLE = (5.05, 5.05)


def write(path, has_maps):
    names, shapes = np.array(SHAPES, dtype=object).T
    districts = NamedShapes(names, "districts", shapes=shapes)
    narrow = {"Expected": numbers(EXPECTED, ".1f")}
    wide = {
        "Change": numbers(-10 * EXPECTED, "+,.1f"),
        "Range of the change": [interval(-20 * each, each, "+,.1f") for each in EXPECTED],
        "Percent": numbers(-0.073 * EXPECTED, "+.1f", "%"),
        MARKUP: numbers(100 * EXPECTED, ",.1f"),
    }
    sections = [
        district_section(districts, Frame(), narrow, EXPECTED, "Next week."),
        district_section(districts, Frame(), wide, EXPECTED, "A year.", name="plan", title="Plan"),
    ]
    images = {"First": np.full((100, 100), 13.4), "Second": np.ones((100, 100))}
    atlas = Atlas(
        Grid((0.0, 0.0), 0.1, (100, 100)),
        Frame(),
        crime_layers(images, "a year"),
        [moment("Now", list(images.values()))],
        Places(districts),
    )
    write_page(path, Page("Town", "It fell.", {}, atlas if has_maps else None, sections))
    return path


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return write(tmp_path_factory.mktemp("gestures") / "page.html", has_maps=True)


def assert_chosen(reader, index, figures):
    """Every map outlines the district and has it in view, below its own figures."""
    name, shape = SHAPES[index]
    traces = "[...document.querySelectorAll('.map')].map(m => m.data.find(t => t.name == 'chosen'))"

    def is_outlined(trace):
        points = [each for each in zip(trace["x"], trace["y"], strict=True) if None not in each]
        corners = shapely.extract_unique_points(shape)
        return shapely.hausdorff_distance(shapely.MultiPoint(points), corners) < 0.01

    wait_for(lambda: all(each and is_outlined(each) for each in reader.run(f"return {traces}")), 20)
    assert all(shapely.box(*each.T.ravel()).contains(shape) for each in reader.ranges())
    assert reader.one("#chosen-name").text == name
    assert dict(zip(reader.texts("#chosen dt"), reader.texts("#chosen dd"), strict=True)) == figures
    assert reader.run("return document.querySelector('#chosen').getBoundingClientRect().top") >= 0
    assert not reader.one("#readout").is_displayed()


def wait_for_ranges(reader, expected):
    wait_for(lambda: np.allclose(reader.ranges(), expected, atol=0.05), 20)


def zoomed(ranges, factor, centre):
    centre = np.reshape(centre, (2, 1))
    return centre + factor * (ranges - centre)


def test_a_row_shows_its_own_district(reader, page):
    reader.open(page)
    buttons = reader.all("#districts td button")
    for index in (1, 2, 3):
        buttons[index].click()
        assert_chosen(reader, index, {"Expected": f"{100 - index}.0"})
    reader.sort("districts", "District")
    buttons[4].send_keys(ENTER)
    assert_chosen(reader, 4, {"Expected": "96.0"})
    reader.one("#back").send_keys(ENTER)
    assert reader.browser.switch_to.active_element == buttons[4]

    assert reader.hover((7.5, 3))["First"] == 13.4
    assert reader.one("#readout").text.startswith("This square alone\n")
    buttons[0].send_keys(ENTER)
    assert "outline is not" in reader.one("#chosen").text
    reader.one("#unchoose").click()
    assert not reader.one("#chosen").is_displayed()
    reader.assert_sound()


def test_the_wheel_scrolls_the_page_and_every_map_resets(reader, page):
    whole = reader.open(page).ranges()
    reader.scroll((2, 3), ctrl=True)
    wait_for(lambda: np.ptp(reader.ranges()[1, 0]) < 0.9 * np.ptp(whole[1, 0]), 20)
    factor = np.ptp(reader.ranges()[0, 0]) / np.ptp(whole[0, 0])
    wait_for_ranges(reader, zoomed(whole, factor, (2, 3)))
    reader.double_click(MIDDLE, which=1)
    wait_for_ranges(reader, whole)

    before = reader.run("return scrollY")
    reader.scroll(MIDDLE, 100, ctrl=False)
    wait_for(lambda: reader.run("return scrollY") > before + 50, 20)
    assert reader.ranges() == pytest.approx(whole)


def test_fingers_zoom_a_map_and_one_scrolls_the_page(reader, page):
    whole = reader.open(page, 400, touch=True).ranges()
    reader.tap(reader.pixel((3, 3), which=1))
    assert reader.readout()["district"] == "Gap"

    at, apart = reader.pixel((4, 6), which=1), np.array([(-30, 0), (30, 0)])
    reader.slide(at + apart, at + 2 * apart)
    wait_for_ranges(reader, closer := zoomed(whole, 0.5, (4, 6)))
    reader.slide(reader.pixel((4, 6)) + apart, reader.pixel((5, 5)) + apart)
    wait_for_ranges(reader, closer + np.array([[-1], [1]]))
    assert reader.run("return visualViewport.scale") == 1
    reader.tap(reader.pixel((4, 6), which=1), times=2)
    wait_for_ranges(reader, whole)

    at, before = reader.pixel(MIDDLE), reader.run("return scrollY")
    reader.slide([at], [at - (0, 120)])
    wait_for(lambda: reader.run("return scrollY") > before + 50, 20)
    assert reader.ranges() == pytest.approx(whole)
    reader.assert_sound()


def test_a_phone_shows_every_number_whole(reader, page):
    def rows_shown():
        rows = "[...document.querySelectorAll('#plan tbody tr')]"
        return reader.run(f"return {rows}.filter(row => row.offsetHeight).length")

    reader.open(page, 400, touch=True)
    assert reader.cut_off() == []
    label = "return getComputedStyle(document.querySelector('#plan td:nth-child(4)'), '::before')"
    assert reader.run(f"{label}.content") == '"Percent"'
    assert rows_shown() == 5
    reader.tap(reader.middle(reader.one("#plan .fold")))
    wait_for(lambda: rows_shown() == 77, 20)
    reader.assert_sound()

    reader.tap(reader.middle(reader.all("#plan td button")[1]))
    figures = {"Change": "-990.0", "Range of the change": "-1,980.0 to +99.0", "Percent": "-7.2%"}
    assert_chosen(reader, 1, figures | {MARKUP: "9,900.0"})

    at, before = reader.middle(reader.all("#plan td button")[2]), reader.run("return scrollY")
    reader.slide([at], [at - (0, 120)])
    wait_for(lambda: reader.run("return scrollY") > before + 50, 20)


def test_district_tables_need_no_map_and_print_in_full(reader, tmp_path):
    reader.open(write(tmp_path / "page.html", has_maps=False), 400, touch=True)
    assert reader.all("td button") == []
    assert reader.sort("plan", "Change")["District"][0] == "Strip 69"
    reader.assert_sound()
    reader.command("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        last = reader.one("#plan tbody tr:last-child")
        assert last.value_of_css_property("display") == "table-row"
        assert not any(each.is_displayed() for each in reader.all(".fold, a[download]"))
    finally:
        reader.command("Emulation.setEmulatedMedia", {"media": ""})


def test_names_get_their_places_in_the_order_of_the_table(reader, page):
    names = "return document.querySelector('.map').data.find(t => t.name == 'names').text"
    assert reader.open(page).run(names)[:5] == ["Horseshoe", "Twin", "Gap", "Cover", "Strip 0"]
