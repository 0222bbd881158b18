import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import shapely
from scipy.interpolate import griddata

from hpccrime.report import atlas
from hpccrime.report.cell_maps import Squares
from hpccrime.report.packing import packed
from hpccrime.report.pages import run_page
from hpccrime.report.places import Places
from hpccrime.storage.results import Results
from tests.browsing import ENTER, HOME, MARKUP, RIGHT, column
from tests.support import ENVIRONMENT, city, simulate, square, wait_for, write_geojson

MIDDLE = 41.84


@pytest.fixture(scope="module")
def places(tmp_path_factory):
    folder = tmp_path_factory.mktemp("places")
    # The south comes second, so that a table which ranks it first differs from the file's order.
    halves = {MARKUP: (-88, MIDDLE, -87.5, 42.1), "South": (-88, 41.6, -87.5, MIDDLE)}
    districts = [(shapely.box(*box), {"name": name}) for name, box in halves.items()]
    pieces = ([(-87.7, 41.7), (-87.7, 41.75)], [(-87.7, 41.75), (-87.7, 41.8)])
    roads = [(shapely.LineString(each), {"kind": "big", "name": "<i>Main"}) for each in pieces]
    return (
        f"--districts={write_geojson(folder / 'districts.geojson', districts)}",
        f"--roads={write_geojson(folder / 'roads.geojson', roads)}",
    )


def test_a_city_can_be_questioned(reader, spotted_city, places, tmp_path, hpccrime_says):
    run = Results(shutil.copytree(spotted_city.path, tmp_path / "run"))
    hpccrime_says("report", run.path, *places)
    reader.open(run.path / "report.html")
    count, frame = run.summary["hotspots"], run.place.frame
    assert reader.one("#when").text == f"2015-01-21: {count} hotspots"
    assert len(reader.all("#hotspots tbody tr")) == count > 10
    assert reader.texts(".unit")[0] == "burglaries per km² per year"
    assert "No burglary records were used" in reader.one("#answer").text
    assert "<i>Main" in reader.texts(".map text")

    # The wheel and a drag move all the maps alike.
    peak, whole = run.points[run.field("A").argmax()], reader.ranges()
    reader.scroll(peak)
    wait_for(lambda: (np.ptp(reader.ranges(), axis=2) < 0.95 * np.ptp(whole, axis=2)).all(), 20)
    zoomed = reader.ranges()
    reader.drag((12, 12), (14, 12))
    wait_for(lambda: (reader.ranges()[:, 0, 0] < zoomed[:, 0, 0] - 1).all(), 20)
    assert np.ptp(reader.ranges(), axis=0).max() < 1e-9

    # The first row takes them to the highest hotspot.
    reader.one("#hotspots td button").send_keys(ENTER)
    wait_for(lambda: np.ptp(reader.ranges()[-1, 0]) < np.ptp(whole[0, 0]) / 2, 20)
    assert reader.ranges().mean(axis=2) == pytest.approx(np.tile(peak, (3, 1)), abs=0.4)
    grid = run_page.run_maps.page_grid(run.place)
    point = grid.all_centres()[grid.cells_of(peak[None])[0]]
    told, (degrees,) = reader.hover(point), frame.to_degrees(point[None])
    A, crime = (griddata(run.points, run.field(n), point)[0] for n in ("A", "crime_rate"))
    # Generation is 1 everywhere, so a crime rate of 1 is the yearly total over the area.
    area = run.weights.sum() * (frame.metres_per_unit / 1000) ** 2
    assert told["Expected burglaries"] == pytest.approx(crime * 20000 / area, rel=0.006)
    assert told["Attractiveness"] == pytest.approx(A, rel=0.006)
    assert told["position"] == pytest.approx(degrees, abs=3e-4)
    assert told["district"] == ("South" if degrees[1] < MIDDLE else MARKUP)
    reader.one("#whole").click()
    wait_for(lambda: np.allclose(reader.ranges(), whole), 20)
    for latitude, name in ((41.75, "South"), (41.93, MARKUP)):
        assert (
            reader.hover(frame.from_degrees(np.array([[-87.7, latitude]]))[0])["district"] == name
        )

    pictures = "return [...document.querySelectorAll('.map image')].map(e => e.href.baseVal)"
    last = reader.run(pictures)
    reader.one("#time").send_keys(HOME)
    wait_for(lambda: reader.one("#when").text == "2013-01-01: 0 hotspots", 20)
    assert reader.hover(point)["Attractiveness"] == pytest.approx(1, abs=0.2)
    assert len({*reader.run(pictures), *last}) == 6
    reader.one("#time").send_keys(RIGHT)
    wait_for(lambda: reader.one("#when").text.startswith("2013-03-17"), 20)

    for is_falling in (True, False):
        diameters = column(reader.sort("hotspots", "Diameter"), "Diameter")
        assert diameters == sorted(diameters, reverse=is_falling) != diameters[::-1]
    hpccrime_says("export", run.path, tmp_path / "d.csv", places[0])
    exported = csv.DictReader((tmp_path / "d.csv").read_text().splitlines())
    table = reader.table("districts")
    assert dict(zip(table["District"], column(table, "Expected burglaries"), strict=True)) == (
        pytest.approx({row["district"]: float(row["burglaries"]) for row in exported}, abs=0.06)
    )
    reader.assert_sound()


def test_a_rectangle_on_a_phone_keeps_text_as_text(reader, tmp_path):
    region = {"centre": [2, 2], "radius": 1}
    named = {"name": MARKUP, "kind": "deterrence", "strength": 1, "region": region}
    settings = {"title": MARKUP, "intervention": [named], "initial.density": "1 + x + 10 * y"}
    simulate(square(settings | {"initial.noise.density.sigma": 0}), tmp_path, report=True)
    reader.open(tmp_path / "report.html", width=400)
    assert reader.browser.title == reader.one("h1").text == MARKUP
    assert f"{MARKUP}: deterrence" in reader.one("#summary").text
    reader.one("#time").send_keys(HOME)
    wait_for(lambda: reader.one("#when").text.startswith("time 0:"), 20)
    told = reader.hover((3, 0.5))
    assert told["position"] == pytest.approx([3, 0.5], abs=0.02)
    assert told["Burglar density"] == pytest.approx(9, abs=0.2)
    reader.assert_sound()

    # The digits survive the way to the browser, whatever their size and sign.
    values = [0, 1, -9.996, 999.4, 123456.0, -1.234e-12, 0.1]
    unpack = "return unpacked(arguments[0]).then(each => [...each].map(String))"
    found = reader.run(unpack, packed(np.reshape([*values, np.nan], (2, 4))))
    assert found.pop() == "NaN"
    assert [*map(float, found)] == pytest.approx([float(f"{v:.3g}") for v in values], 1e-9, 0)


def test_a_comparison_shows_its_difference_by_district(reader, places, tmp_path, hpccrime_says):
    units = {"units.time": "15 days", "units.burglaries_per_year": 20000}
    region = {"longitude": -87.65, "latitude": 41.81, "radius": "5 km"}
    plan = {"intervention": [{"kind": "investment", "strength": 0.5, "region": region}]}
    before, after = (
        simulate(city(units | each), tmp_path / str(k)) for k, each in enumerate(({}, plan))
    )
    found = json.loads(hpccrime_says("compare", after.path, before.path, *places, "--json"))
    assert (after.path / "compare.png").exists()
    reader.open(after.path / "compare.html")
    assert reader.texts("figcaption") == ["Baseline", "Scenario", "Difference"]
    told = reader.hover(
        Results(after.path).place.frame.from_degrees(np.array([[-87.65, 41.81]]))[0]
    )
    assert told["Difference"] == pytest.approx(told["Scenario"] - told["Baseline"], abs=0.11)
    assert told["Difference"] < -1
    assert reader.table("districts")["District"] == ["South", MARKUP]
    table = reader.sort("districts", "Change")
    assert table["District"] == [MARKUP, "South"]
    city_change = found["intervention"]["city"]["change"]
    assert sum(column(table, "Change")) == pytest.approx(city_change, abs=0.1)
    assert f"{-city_change:.0f} fewer in the whole city" in reader.one("#summary").text
    reader.assert_sound()

    (after.path / "compare.html").write_text("mine")
    assert "compare.html was not" in hpccrime_says("compare", after.path, before.path, code=2)


@pytest.mark.slow
def test_a_run_shows_its_map_in_a_notebook(reader, spotted_city, tmp_path):
    (tmp_path / "cell.html").write_text(spotted_city._repr_html_(), "utf-8")
    reader.open(tmp_path / "cell.html")
    assert len(reader.all(".map image")) == 3
    assert len(reader.all("#hotspots tbody tr")) == spotted_city.summary["hotspots"]
    reader.assert_sound()


def test_places_that_cannot_be_drawn_are_refused(spotted_city, places, tmp_path, hpccrime_says):
    far = write_geojson(tmp_path / "far.geojson", [(shapely.box(-80, 30, -79, 31), {})])
    rectangle = simulate(square({"time.end": 0.02}), tmp_path / "square").path
    for arguments, reason in (
        ((spotted_city.path, "--districts", far), f"no polygon of {far} lies in the domain"),
        ((spotted_city.path, "--roads", far), f"{far} holds no lines"),
        ((spotted_city.path, places[1], "--road-column=nmae"), "Did you mean name"),
        ((rectangle, places[0]), "needs a domain that lies on the map"),
    ):
        assert reason in hpccrime_says("report", *arguments, code=2)


def test_a_page_that_would_be_too_large_keeps_fewer_times(spotted_city, monkeypatch):
    def moments():
        return run_page.run_page(
            Results(spotted_city.path), Places(), with_details=False
        ).atlas.moments

    every = moments()
    monkeypatch.setattr(
        run_page, "MOST_MOMENT_BYTES", limit := sum(map(atlas.bytes_of, every)) // 2
    )
    some = moments()
    assert sum(map(atlas.bytes_of, some)) <= limit
    assert len(some) > 2
    assert (some[0], some[-1]) == (every[0], every[-1])


def test_a_runs_page_needs_no_matplotlib(tmp_path):
    simulate(square({"time.end": 0.02}), tmp_path)
    script = "import sys; sys.modules['matplotlib'] = None; import hpccrime.cli as c; c.main()"
    subprocess.run([sys.executable, "-c", script, "report", tmp_path], env=ENVIRONMENT, check=True)
    assert "Permission is hereby granted" in (tmp_path / "report.html").read_text("utf-8")


def test_a_recorded_map_is_the_same_wherever_a_lone_incident_was():
    grid = atlas.Grid((0.0, 0.0), 10.0, (200, 200))
    squares = Squares(grid, np.full(grid.shape, 1e-4), 1.0)

    def shown(lone, crowd=60):
        return [*squares.recorded(grid.count(np.array([lone, *[(100, 100)] * crowd])), 1).values()]

    assert np.array_equal(shown((1405, 1405)), shown((1595, 1595)))
    assert np.array_equal(shown((1405, 1405)), shown((605, 1895)))
    assert not np.array_equal(shown((1405, 1405)), shown((100, 100)))
    assert shown((1405, 1405), crowd=10) == []


def test_colours_can_be_told_apart_by_lightness_alone():
    from plotly import colors

    def darkening(stops):
        return -np.diff(np.array([*map(colors.unlabel_rgb, stops)]) ** 2.2 @ [0.21, 0.72, 0.07])

    for name in atlas.PAGE_COLOURS.values():
        assert (darkening(getattr(colors.sequential, name)) > 0).all()
    signs = np.sign(darkening(getattr(colors.diverging, atlas.CHANGE_COLOURS)))
    assert list(signs) == [-1] * 5 + [1] * 5


def test_a_hotspot_that_is_there_throughout_a_short_run_is_lasting(tmp_path):
    peak = {"parameters.static_attractiveness": "0.1 + 9 * exp(-(x - 2)**2 - (y - 2)**2)"}
    simulate(square(peak | {"initial.noise": {}}), tmp_path, report=True)
    assert "1 hotspot, 1 of them lasting" in (tmp_path / "report.html").read_text()
