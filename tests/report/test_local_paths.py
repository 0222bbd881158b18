import pytest

from hpccrime.report.local_paths import without_folders

KEPT = (
    "Hyde Park/Kenwood: investment and/or 30 km/h. Downtown/Mt.Adams is in areas.geojson",
    'static_attractiveness = "1/30"\neta = "(x + 1) /2/3 + y / x"',
    'Set timezone to "America/Detroit", as https://example.org/a/b.csv says. B̄/A on 03/04/2013',
    "</title></script><img src=x>",
)
CUT = {
    "/home/ann/Smith, J. (files)/all 2013.csv: 3 km/h": "all 2013.csv: 3 km/h",
    'file = "/home/ann/my data/city.gdb"\nx = "1/30"': 'file = "city.gdb"\nx = "1/30"',
    "/data/a.csv has 1/30 and ~/runs/b is stopped": "a.csv has 1/30 and b is stopped",
    "About the fit: my data/old files/a b.csv: 18% lie": "About the fit: a b.csv: 18% lie",
    "3 of the districts in ../gis/areas.zip and/or gis/*.CSV": (
        "3 of the districts in areas.zip and/or *.CSV"
    ),
    "/mnt/2013 data/incidents: 36 rows": "incidents: 36 rows",
    "/2013/a.csv and ./b.csv": "a.csv and b.csv",
}


@pytest.mark.parametrize("text", KEPT)
def test_a_slash_alone_makes_no_path(text):
    assert without_folders(text) == text


@pytest.mark.parametrize("text", CUT)
def test_a_path_from_another_machine_is_known_by_its_shape(text):
    assert without_folders(text) == CUT[text]


def test_a_path_that_exists_needs_no_shape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("my runs/plan b", "1"):
        (tmp_path / folder).mkdir(parents=True)
    for path in ("my runs/plan b", tmp_path / "my runs/plan b"):
        assert without_folders(f"The run {path} has 1/30.") == "The run plan b has 1/30."
