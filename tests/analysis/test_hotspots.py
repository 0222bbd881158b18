import numpy as np
import pytest

from hpccrime.analysis.hotspots import Hotspot, find_hotspots
from hpccrime.analysis.patterns import critical_eta, dominant_wavelength, growth_rates
from hpccrime.analysis.scoring import score
from hpccrime.analysis.tracks import follow
from hpccrime.geometry.grid import Grid

GRID = Grid((0.0, 0.0), 0.05, (200, 200))
X, Y = GRID.all_centres().T.reshape(2, 200, 200)


def bump(x, y, height, width=0.3):
    return height * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2))


@pytest.mark.parametrize("sigma", [0, 1e-12, 0.05, 0.3])
def test_a_uniform_or_noisy_field_has_none(sigma):
    assert find_hotspots(1 + sigma * np.random.default_rng(0).normal(size=X.shape), GRID) == []


def test_place_peak_diameter_and_wall():
    A = 0.5 + bump(3, 4, 10) + bump(7, 7, 6) + bump(0, 8, 4)
    spots = find_hotspots(A, GRID)
    assert [spot.on_wall for spot in spots] == [False, False, True]
    assert (spots[0].x, spots[0].y, spots[0].peak) == pytest.approx((3, 4, 10.5), rel=0.01)
    # Where the Gaussian falls to the mean.
    assert spots[0].diameter == pytest.approx(
        0.6 * np.sqrt(2 * np.log(10 / (A.mean() - 0.5))), 0.02
    )


def test_a_shoulder_is_no_hotspot_of_its_own():
    assert len(find_hotspots(0.5 + bump(5, 5, 10) + bump(5.75, 5, 9), GRID)) == 1
    assert len(find_hotspots(0.5 + bump(5, 5, 10) + bump(6.2, 5, 9), GRID)) == 2


def test_an_island_that_is_high_all_over_is_no_hotspot():
    A = np.where(X < 5, 1.0, np.nan)
    A[20:22, 150:153] = [[3.0, 3.1, 2.9], [3.0, 2.8, 3.0]]
    assert find_hotspots(A, GRID) == []
    peaked = np.where(np.hypot(X - 8, Y - 7) < 1, 2 + bump(8, 7, 4), A)
    assert [round(spot.x) for spot in find_hotspots(peaked, GRID)] == [8]


def test_tracks_tell_lasting_from_passing():
    def spot(x):
        return Hotspot(x, 0, 1, 5, False)

    tracks = follow((t, [spot(t / 50), *[spot(5)] * (t in (5, 10))]) for t in range(0, 35, 5))
    assert [(each.first, each.last, each.is_lasting) for each in tracks] == [
        (0, 30, True),
        (5, 10, False),
    ]


def test_the_wavelength_of_a_known_pattern():
    A = 2 + np.cos(2 * np.pi * (0.6 * X + 0.8 * Y) / 1.3)
    assert dominant_wavelength(A, GRID.spacing) == pytest.approx(1.3, rel=0.03)
    assert dominant_wavelength(np.ones_like(X), GRID.spacing) is None


def test_the_critical_eta_is_where_waves_stop_growing():
    eta, k = float(critical_eta(1 / 30, 1.0)), np.linspace(0, 5, 2000)
    assert eta == pytest.approx(0.48, abs=0.005)
    assert (
        growth_rates(k, 0.99 * eta, 1 / 30, 1).max()
        > 0
        > growth_rates(k, 1.01 * eta, 1 / 30, 1).max()
    )


def test_scores_of_a_perfect_and_of_a_uniform_map():
    counts, areas = np.array([30.0, *[0] * 29, *[1] * 70]), np.ones(100)
    perfect, uniform = score(counts, areas, counts), score(areas, areas, counts)
    assert perfect["percent_in_top"] == pytest.approx({"1": 30, "5": 34, "10": 39, "20": 49})
    assert perfect["correlation"] == pytest.approx(1)
    assert list(uniform["predictive_accuracy_index"].values()) == pytest.approx([1] * 4)
