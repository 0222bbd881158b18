"""Hotspots followed through time, to tell the lasting from the passing."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from hpccrime.analysis.hotspots import Hotspot

#: A hotspot is lasting if it is seen for this long: 20 lifetimes of the repeat effect.
LASTING = 20.0


@dataclass
class Track:
    """One hotspot at each of the times that it was seen."""

    sightings: dict[float, Hotspot] = field(default_factory=dict)

    @property
    def first(self) -> float:
        return next(iter(self.sightings))

    @property
    def last(self) -> float:
        return next(reversed(self.sightings))

    @property
    def latest(self) -> Hotspot:
        return self.sightings[self.last]

    @property
    def is_lasting(self) -> bool:
        return self.last - self.first >= LASTING * 0.999


def follow(frames: Iterable[tuple[float, list[Hotspot]]]) -> list[Track]:
    """A hotspot continues the nearest one of the time before, if within that one's radius."""
    tracks: list[Track] = []
    alive: list[Track] = []
    for time, hotspots in frames:
        continued: dict[int, Track] = {}
        if alive and hotspots:
            tree = KDTree([(track.latest.x, track.latest.y) for track in alive])
            distances, nearest = tree.query([(spot.x, spot.y) for spot in hotspots])
            taken = set()
            for index in np.argsort(distances):
                track = alive[nearest[index]]
                if nearest[index] not in taken and distances[index] <= track.latest.diameter / 2:
                    taken.add(nearest[index])
                    continued[int(index)] = track
        alive = [continued.get(index) or Track() for index in range(len(hotspots))]
        tracks += [track for track in alive if not track.sightings]
        for track, spot in zip(alive, hotspots, strict=True):
            track.sightings[time] = spot
    return tracks
