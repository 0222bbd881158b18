"""The stored fit's town, cut into districts, with invented records that a test can change."""

import csv
import datetime
import json
import shutil
from dataclasses import replace

import numpy as np
import shapely

from scaling.branching import FIRST_DAY, Offspring, invent
from scaling.towns import FRAME
from tests.support import write_geojson
from tests.workflows.scenario_support import TOWN

SIDE = 800
#: A grid of 5 × 5 districts over the round town. "c3" is the middle one.
BOXES = {
    f"{letter}{row + 1}": shapely.box(x, y, x + SIDE, y + SIDE)
    for letter, x in zip("abcde", range(-2000, 2000, SIDE), strict=True)
    for row, y in enumerate(range(-2000, 2000, SIDE))
}


def date(day):
    return str(FIRST_DAY + datetime.timedelta(day))


def changed_fit(folder, **changes):
    """A copy of the stored fit, with other values in its summary."""
    summary = shutil.copytree(TOWN, folder / "fit") / "fit.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | changes))
    return summary.parent


def town(days=1095, seed=0):
    return invent(seed, Offspring(0.2, 100, 10), trend=0.1, radius=1990, days=days, yearly=7000)


def chosen(records, name, share, first=0, stop=np.inf):
    """A random share of a district's records of those days."""
    is_drawn = np.random.default_rng(1).random(len(records.days)) < share
    is_during = (records.days >= first) & (records.days < stop)
    return is_drawn & is_during & shapely.contains_xy(BOXES[name], *records.points.T)


def moved(records, is_moved, east):
    return replace(records, points=records.points + np.outer(is_moved, [east, 0]))


def write_incidents(path, records):
    dates = np.datetime64(FIRST_DAY) + records.days.astype("m8[D]")
    rows = zip(*FRAME.to_degrees(records.points).T.round(6), dates, strict=True)
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows([("longitude", "latitude", "date"), *rows])
    return path


def write_shapes(path, shapes, column="name"):
    """From pairs of a column's value and a shape in metres."""
    in_degrees = [(shapely.transform(s, FRAME.to_degrees), {column: value}) for value, s in shapes]
    write_geojson(path, in_degrees)
    return path
