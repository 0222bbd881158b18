"""The specialists' terms. A page ends by explaining those that it uses."""

import re
from dataclasses import replace

from hpccrime.report.page_texts import texts_of
from hpccrime.report.parts import Page, PageSection

#: Each term, the pattern that finds it in a text, and its meaning.
_TERMS = {
    "A": (
        r"(?-i:(?:Attractiveness|Peak) A\b|\bA mean\b)",
        "Attractiveness: how readily a burglar strikes at a place. It has a lasting part, and one "
        "that each burglary raises for a while.",
    ),
    "Contagion": (r"\bcontagion", "The way in which one burglary makes others nearby more likely."),
    "Correlation": (
        r"\bcorrelation",
        "How closely two maps rise and fall together: 1 for a perfect match, and 0 for none.",
    ),
    "Crime integral": (
        r"\bcrime integral",
        "The crime rate added up over the area and the time. It is in proportion to the number of "
        "burglaries.",
    ),
    "Halving": (
        r"\bhalving",
        "A step in time that failed, and was taken again at half the length.",
    ),
    "Interval": (
        r"\binterval",
        "A range that allows for chance. A 90% interval should hold the true figure nine times in "
        "ten.",
    ),
    "Knox test": (
        r"(?-i:\bKnox (?:test|ratio|table))",
        "It counts the pairs of burglaries that are close in both place and time, and asks whether "
        "chance would give as many.",
    ),
    "Linear stability": (
        r"\blinear (?:stability|theory)",
        "A calculation of whether small differences between places would grow into hotspots.",
    ),
    "Log score": (
        r"\blog score",
        "It rewards a forecast for the probability that it gave to the places where burglaries "
        "then happened. An even map scores 0, and higher is better.",
    ),
    "Median": (r"\bmedian", "The middle value: half of the others are above it, and half below."),
    "Member": (
        r"\bmembers?\b",
        "One of a family of simulations, each with its own values of the parameters.",
    ),
    "Model units": (
        r"\bmodel (?:units|time|coordinates)",
        "The model's own scales. Its unit of time is how long a burglary's effect lasts, and its "
        "unit of length is how far a burglar wanders in that time.",
    ),
    "Nats": (
        r"\bnats?\b",
        "The unit of the log score. A gain of 0.01 nats a burglary means about 1% more probability "
        "at the places that were burgled.",
    ),
    "Node": (r"\bnodes?\b", "One of the points of the map at which the model is computed."),
    "p": (
        r"(?-i:\bp [<=] )",
        "How often chance alone would give a result as striking. p < 0.001 is less than once in a "
        "thousand times.",
    ),
    "Parameter": (
        r"\bparameters?\b(?![.\]])",
        "A number that sets how the model behaves, such as how long a burglary's effect lasts.",
    ),
    "Placebo": (
        r"\bplacebo",
        "A district without the programme, analysed as if it had one, to see what chance can give.",
    ),
    "Poisson": (r"\bPoisson", "The least that counts vary by chance: when events are independent."),
    "Prior": (
        r"(?-i:\bpriors?\b)",
        "The range of values that was thought plausible before the records were read.",
    ),
    "Residual": (
        r"\bresidual",
        "What was recorded, minus what the model expected. The residual test asks whether these "
        "gaps are of the size that chance would give.",
    ),
    "Seed": (r"\bseeds?\b", "The number that fixes a simulation's random choices."),
    "Wavenumber": (
        r"\bwave(?:number|length)",
        "The wavelength of a pattern is the distance between its peaks, and its wavenumber is 2π "
        "divided by that.",
    ),
    "Δt": (r"(?-i:Δt)", "The length of one step in time."),
    "η": ("η", "Eta: how fast the attractiveness that a burglary adds spreads to its neighbours."),
    "μ": ("μ", "Mu: the rate at which burglars give up an outing."),
    "π": (r"Police π|π =", "Pi: the density of police."),
    "ρ": (r"ρ|\brho\b", "Rho: the density of burglars. Without police, the crime rate is ρ × A."),
    "τ": ("τ", "Tau: a delay, of the police's knowledge or before a burglar returns."),
}


def terms_in(text: str) -> dict[str, str]:
    """Return the meanings of the terms that a text uses."""
    return {
        term: meaning
        for term, (pattern, meaning) in _TERMS.items()
        if re.search(pattern, text, re.IGNORECASE)
    }


def with_glossary(page: Page) -> Page:
    if not (used := terms_in("\n".join(texts_of(page)))):
        return page
    glossary = PageSection("glossary", "What the terms mean", facts=used, for_specialists=True)
    return replace(page, sections=[*page.sections, glossary])
