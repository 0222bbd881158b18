"""The fields and parameters of the burglary model, which every other model has too."""

from hpccrime.equations.table import FieldEntry, FieldTable

ATTRACTIVENESS = FieldEntry(
    *("A", "A", "Attractiveness A", "inferno"),
    unknown="B",
    offset="static_attractiveness",
    initial="dynamic_attractiveness",
    solver="attractiveness",
    positive=True,
)
DENSITY = FieldEntry(
    *("rho", "ρ", "Burglar density ρ", "viridis"),
    unknown="rho",
    initial="density",
    solver="density",
    is_density=True,
    # With ρ solved after the other fields, even a single iteration loses or invents no burglars.
    is_solved_last=True,
)
CRIME_RATE = FieldEntry("crime_rate", "ρA", "Crime rate ρA", "magma")
PLAIN = FieldTable((ATTRACTIVENESS, DENSITY), CRIME_RATE)
PARAMETERS = ("eta", "static_attractiveness", "generation")
