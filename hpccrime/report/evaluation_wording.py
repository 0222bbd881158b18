"""An evaluation in sentences that need no mathematics, for the terminal and for its page.

`found` is what `evaluate --json` prints, and an `effect` is one of its zones or districts.
"""

from collections.abc import Mapping
from typing import Any

from hpccrime.report.plain_words import listed, roughly

Figures = Mapping[str, Any]
ZONES = {
    "region": "The programme's area",
    "ring": "The ring around it",
    "together": "Both together",
}
_MOST_NAMED = 4


def place(found: Figures) -> str:
    names = found["treated"]
    return listed(names) if len(names) <= _MOST_NAMED else f"its {len(names)} districts"


def side(effect: Figures) -> int:
    """Return −1 for a fall beyond what placebos show, 1 for such a rise, and otherwise 0."""
    low, high = effect["interval"]
    return int(low > 0) - int(high < 0)


def _percent(value: float) -> str:
    size = f"{abs(value):,.0f}" if abs(value) >= 1 else "under 1"
    return f"{size}% {'fewer' if value < 0 else 'more'}"


def likely_range(effect: Figures) -> str:
    return " to ".join(map(_percent, effect["interval"]))


def verdict(found: Figures, *, with_figures: bool = True) -> str:
    region, where = found["region"], place(found)
    if not side(region):
        return (
            f"The records show no clear effect of the programme in {where}: districts without it "
            "often changed as much."
        )
    amount = (
        f"about {_percent(region['percent'])}"
        if with_figures
        else ("more", "fewer")[side(region) < 0]
    )
    told = (
        f"During the programme, {where} had {amount} burglaries than expected without it, which is "
        "more of a change than districts usually show by themselves."
    )
    if side(region) > 0:
        return f"Burglary rose. {told}"
    if found["high_before"]:
        return f"Burglary fell, but from a peak, so it may have fallen anyway. {told}"
    return f"Burglary fell. {told}"


def outcome(found: Figures) -> str:
    region = found["region"]
    return (
        f"{region['recorded']:,} burglaries were recorded in the programme's area, where about "
        f"{roughly(region['expected'])} were expected without it. The likely range of its effect "
        f"is {likely_range(region)}."
    )


def surroundings(found: Figures) -> str:
    ring, together = found["ring"], found["together"]
    where = f"Within {found['ring_m']:,.0f} metres around the area"
    if not ring["recorded_before"]:
        return f"{where}, no earlier burglary is on record, so no change can be told."
    meaning, cause = {
        0: ("no clear change, though a small shift of burglary would not show", ""),
        1: ("a clear rise", ", so burglary may have moved there"),
        -1: ("a clear fall", ", so the benefit may have spread"),
    }[side(ring)]
    net = (
        f"about {_percent(together['percent'])} than expected"
        if side(together)
        else "no clear change"
    )
    return (
        f"{where}, {ring['recorded']:,} burglaries were recorded and about "
        f"{roughly(ring['expected'])} expected. That is {meaning}"
        f"{cause * (found['region']['change'] < 0)}. The area and its ring together had {net}."
    )


def detectable(found: Figures) -> str:
    if (fall := round(found["smallest_detectable_percent"])) >= 100:
        return (
            "There are so few burglaries here that even preventing all of them might not show. It "
            "takes a longer period, or more districts."
        )
    told = f"The smallest fall that these records would reliably show is about {fall}%."
    return told + " A smaller one may have been missed." * (not side(found["region"]))


def comparison(found: Figures) -> str:
    return (
        "The expected figures suppose that the area would have followed the districts without the "
        "programme. Anything else that changed there at the same time counts as the programme's "
        f"effect too. The likely range comes from how far {found['placebos']} of those districts "
        "strayed by themselves, and should hold the true effect nine times in ten."
    )
