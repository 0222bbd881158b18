import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.morphology import reconstruction

from hpccrime.analysis import patterns
from hpccrime.analysis.hotspots import find_hotspots, flood
from hpccrime.analysis.patterns import dominant_wavelength
from hpccrime.analysis.periods import measure_period
from hpccrime.analysis.scoring import score
from hpccrime.analysis.tracks import Survey, follow, motion
from hpccrime.geometry.grid import Grid

GRID = Grid((0.0, 0.0), 0.05, (200, 200))
X, Y = GRID.all_centres().T.reshape(2, 200, 200)


def bump(x, y, height, width=0.3):
    return height * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2))


@pytest.mark.parametrize("sigma", [0, 1e-12, 0.05, 0.3, 1])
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


@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (70, 90)])
@pytest.mark.parametrize("blur", [0, 2])
def test_flooding_is_the_reconstruction_of_scikit_image(shape, blur):
    ceiling = gaussian_filter(np.random.default_rng(0).random(shape), blur)
    flood(level := ceiling / 1.25, ceiling)
    assert np.array_equal(level, reconstruction(ceiling / 1.25, ceiling))


def test_the_wavelength_does_not_depend_on_the_bands(monkeypatch):
    A = gaussian_filter(np.random.default_rng(0).random((40, 55)), 2)
    whole = dominant_wavelength(A, 0.1)
    monkeypatch.setattr(patterns, "_WAVES_AT_ONCE", 1000)
    assert dominant_wavelength(A, 0.1) == pytest.approx(whole, rel=1e-12)


def followed(places_by_time):
    def survey(places):
        return Survey.of(
            1 + sum(4 * np.exp(-((X - x) ** 2 + (Y - 3) ** 2) / 0.3) for x in places), GRID
        )

    return follow((time, survey(places)) for time, places in places_by_time)


def test_tracks_tell_lasting_from_passing():
    tracks = followed((t, [2 + t / 50, *[6] * (t in (5, 10))]) for t in range(0, 35, 5))
    assert [(each.first, each.last, each.is_lasting) for each in tracks] == [
        (0, 30, True),
        (5, 10, False),
    ]
    assert [each.path for each in tracks] == pytest.approx([0.6, 0], abs=0.02)
    seen = motion(tracks, 0, 30)
    assert [seen[k] for k in ("splits", "merges", "appearances", "disappearances")] == [0, 0, 1, 1]


def test_tracks_see_a_hotspot_split_and_merge_again():
    gaps = [0, 0.2, 0.4, 0.6, 0.8, 1, 0.8, 0.6, 0.4, 0.2, 0]
    first, second = tracks = followed((t, [4 - gap, 4 + gap]) for t, gap in enumerate(gaps))
    assert second.split_from is first
    assert (first.merged_into, second.merged_into) in ((second, None), (None, first))
    seen = motion(tracks, 0, 10)
    assert [seen[k] for k in ("splits", "merges", "appearances", "disappearances")] == [1, 1, 0, 0]


@pytest.mark.parametrize("decay", [0, 0.03])
def test_a_period_is_measured_beside_its_harmonic(decay):
    t = np.linspace(100, 180, 3000)
    wave = np.exp(-decay * (t - 100)) * (np.cos(t / 2.5) + 0.4 * np.cos(2 * t / 2.5 + 1))
    assert measure_period(t, 1 + 0.1 * wave, 1e-6) == (pytest.approx(5 * np.pi, rel=1e-3), True)
    assert measure_period(t, 1 + 1e-8 * wave, 1e-6) is None
    assert measure_period(t, 1 + np.exp(-(t - 100) / 3), 1e-6) is None


def test_the_wavelength_of_a_known_pattern():
    A = 2 + np.cos(2 * np.pi * (0.6 * X + 0.8 * Y) / 1.3)
    assert dominant_wavelength(A, GRID.spacing) == pytest.approx(1.3, rel=0.03)
    assert dominant_wavelength(np.ones_like(X), GRID.spacing) is None


def test_scores_of_a_perfect_and_of_a_uniform_map():
    counts, areas = np.array([30.0, *[0] * 29, *[1] * 70]), np.ones(100)
    perfect, uniform = score(counts, areas, counts), score(areas, areas, counts)
    assert perfect["percent_in_top"] == pytest.approx({"1": 30, "5": 34, "10": 39, "20": 49})
    assert perfect["correlation"] == pytest.approx(1)
    assert list(uniform["predictive_accuracy_index"].values()) == pytest.approx([1] * 4)
