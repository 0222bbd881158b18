"""Chicago with more new burglars in summer than in winter, over two years. Takes a few seconds."""

from matplotlib import pyplot

import hpccrime

settings = {
    "title": "Chicago by season",
    "units.time": "15 days",
    "units.start": "2012-01-01",
    "parameters.generation": "1 - 0.3 * cos(2 * pi * t * 15 / 365.25)",
    "domain.size": "600 m",
    "parameters.eta": 0.3,
    "time.end": "2014-01-01",
    "output.every": "15 days",
}
run = hpccrime.run(hpccrime.load_case("chicago", settings), "seasons", overwrite=True)

fields = run.to_xarray()
figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
fields.crime_rate.weighted(fields.area).mean("node").plot(x="date", ax=left)
left.set(xlabel="", ylabel="Mean crime rate")
run.plot("crime_rate", ax=right)
figure.savefig("seasons.png")
