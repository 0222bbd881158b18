"""Step a case by hand, remove half the city's burglars at t = 30, and plot A. Takes seconds."""

from matplotlib import pyplot

import hpccrime

case = hpccrime.load_case("case2", {"domain.rectangle": [8, 8], "domain.cells": [80, 80]})
figure, panels = pyplot.subplots(1, 4, figsize=(12, 3), layout="constrained")

with hpccrime.Simulation(case) as simulation:
    x, y = simulation.points.T
    for panel, time in zip(panels, (10, 30, 31, 40), strict=True):
        simulation.advance(to=time)
        shown = panel.tripcolor(x, y, simulation.field("A"), shading="gouraud", vmin=0, vmax=4)
        panel.set(title=f"t = {simulation.time:g}", aspect="equal")
        if time == 30:
            simulation.set_field("rho", simulation.field("rho") * (x < 4))

figure.colorbar(shown, label="Attractiveness A")
figure.savefig("stepping.png")
