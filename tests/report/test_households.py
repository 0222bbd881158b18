"""The households of districts, from polygons, points and tables."""

import numpy as np
import pytest
import shapely

from hpccrime.errors import InputError, holding
from hpccrime.report.households import read_households
from hpccrime.report.place_files import joined_by_name, read_places
from scaling.towns import FRAME
from tests.workflows.town_support import write_shapes

WEST, EAST = shapely.box(-1000, 0, 0, 1000), shapely.box(0, 0, 1000, 1000)


@pytest.fixture
def read(tmp_path):
    halves = [("Côte Ouest", WEST), ("East", shapely.box(0, 0, 1000, 500))]
    file = write_shapes(
        tmp_path / "d.geojson", [*halves, ("East", shapely.box(0, 500, 1000, 1000))]
    )
    districts = joined_by_name(read_places(file, "name", None, None).districts)

    def call(content, column=None, heading="Households"):
        if isinstance(content, str):
            (path := tmp_path / "homes.csv").write_text(content, "utf-8")
        else:
            path = write_shapes(tmp_path / "homes.geojson", content, heading)
        with holding() as warnings:
            return read_households(path, column, districts, FRAME).tolist(), " ".join(warnings)

    return call


def test_polygons_are_shared_by_area_and_points_are_counted(read):
    polygons = [(300, shapely.box(-1000, 0, 500, 1000)), (50, shapely.box(500, 0, 1500, 1000))]
    assert read(polygons) == (pytest.approx([200, 125]), "")
    points = [(n, shapely.Point(x, 300)) for n, x in ((40, -5), (60, -900), (7, 5), (9, 3000))]
    assert read(points) == ([100, 7], "")


def test_a_district_that_the_file_hardly_covers_gets_no_count(read):
    found, warned = read([(100, shapely.box(-700, 0, 300, 1000)), (None, EAST)])
    assert found == pytest.approx([70, np.nan], nan_ok=True)
    assert 'only part of 1 district(s), such as "Côte Ouest"' in warned
    assert 'lacks the households of 1 district(s), such as "East"' in warned


def test_a_table_is_joined_by_name(read):
    table = "Census\n\nid;area;Total households\n1;EAST;900\n2;cote ouest;1 200\n3;Elsewhere;5\n"
    found, warned = read(table)
    assert found == [1200, 900]
    assert '"Total households" is taken as the number' in warned
    found, warned = read("area,homes\nEast,1\nCôte Ouest,2\n", "Homes")
    assert found == [2, 1]
    assert "not in thousands" in warned


@pytest.mark.parametrize(
    ("cell", "other", "count"),
    [("1.200", "980", 1200), ("1,200", "980", 1200), ("1.200", "980.5", 1.2)],
)
def test_three_digits_after_every_mark_are_thousands(read, cell, other, count):
    found, warned = read(f"area;households\nCôte Ouest;{cell}\nEast;{other}\n")
    assert found == [count, float(other)]
    assert (f'"{cell}" is read as 1200' in warned) == (count == 1200)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("area,people\nEast,1\n", "Give --households-column"),
        (
            "area,households\nEast,-666666666\nCôte Ouest,4\n",
            "-666666666.* no number of households",
        ),
        ("area,median household income\nEast,52000\n", "Give --households-column"),
        ("area,households\n", "has no rows"),
        ("area,households\nEast,many\n", "no number of households"),
        ("area,households\nEast,1\neast,2\n", 'has 2 rows for "East"'),
        ("area,households\nNorth,1\n", "households of no district"),
        ([(5, shapely.box(5000, 0, 6000, 1000))], "households of no district"),
    ],
)
def test_a_file_that_gives_no_households_is_refused(read, content, said):
    with pytest.raises(InputError, match=said):
        read(content)
