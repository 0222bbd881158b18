"""Invented burglaries, spread evenly over a town of about 8 × 11 km and over three years."""

import numpy as np


def burglaries(count, seed=1):
    random = np.random.default_rng(seed)
    dates = np.datetime64("2018-01-01") + np.sort(random.integers(0, 3 * 365, count))
    return dates, random.uniform((-87.7, 41.8), (-87.6, 41.9), (count, 2)).round(6)


def as_csv(dates, points):
    rows = (f"{day},BURGLARY,{x},{y}\n" for day, (x, y) in zip(dates, points, strict=True))
    return "date,offense,lon,lat\n" + "".join(rows)
