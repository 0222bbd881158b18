"""Recognise offences and premises by name in English, French, Spanish, Portuguese and German."""

import re
from functools import lru_cache

from hpccrime.data.text import any_of, folded

_BURGLARY = any_of(
    r"""burglar \bburgl\b ^burg$ \b(res|com|bus|att|agg)\w*~burg\b
    \bburg~(res|com|non|bus|att|agg|forc|unl|dwel|hab|veh|auto|bldg|other|(of|from|no)\b|\d(st|nd|rd))
    break(ing)?~(and~|or~|n~)?ent(er|r) \bb~?(and|n)~?e\b \bb~e\b
    \bbreak~?ins?\b house~?break unlawful~entry~with~intent ^(?!.*robbery).*home~invasion
    cambriol effraction ^introductions?$ robos?~con~fuerza lugar~(no~)?habitado
    arrombamento einbru?e?ch"""
)
#: Matches a theft at a home, which is how Spanish and Portuguese name a burglary.
_THEFT_AT_HOME = re.compile(
    r"(?:robo|hurto|furto|roubo|assalto)s? (?P<between>(?:\w+ ){0,4}?)"
    r"(?=casas?\b|vivienda|domicili|residenc|hogar|habitac)"
)
#: Matches a victim named before the home, like the courier in "robo a repartidor a domicilio".
_OTHER_VICTIM = re.compile(
    r"\b(a|al|ao) (?!(la|el|una?|uma?|interior|mano|mao|inmuebles?|edificios?)\b)\w+"
    r"(?!.*\b(y|o|e|ou)\b)|\b(frente|fuera|afuera|cerca|exterior|entrega|reparto|servicio)\b"
)
_BUSINESS = re.compile(
    r"\bcasas? (de (cambio|empeno|bolsa|apuesta|aposta|juego|moneda|prestamo|penhor|comercio)"
    r"|comercia|loterica|noc?turna)"
)
_NOT_A_BURGLARY = any_of(
    r"""tool(?!~?(shed|room)) (?<!\bno~)(?<!without~)alarm possess \bposs\b instrument outil
    werkzeug (coin|vending).*machine \b(non|not|no|than|except|excluding|sans|sin|sem|ohne)~(a~)?"""
    r"(burglar|break|b~?(and~?|n~?)?e\b|effract|arromb|einbruch)"
)
_VEHICLE_WORD = (
    r"(veh\w*|autos?|automo\w+|cars?|m ?v|bmv|conveyance|trucks?|voitures?|coches?|carros?|veic\w+"
    r"|motos?|motoci\w+|camion\w*|autopartes?)"
)
_VEHICLE = re.compile(
    rf"\b{_VEHICLE_WORD}\b(?! (shop|repair|dealer|wash|park|port|parts|sales|lot))"
    r"|(kfz|pkw|fahrzeug)(?! ?(werkstatt|handel|halle))|autoeinbruch|autoburglar|kraftwagen"
    r"|a la roulotte"
)
_VEHICLE_ALONE = re.compile(
    rf"(theft )?((from|of) )?(an? )?(motor )?{_VEHICLE_WORD}( (no|non|un)? ?forc\w+( entry)?)?"
)
_FROM_VEHICLE = re.compile(r"(theft )?from (an? )?((un)?locked |parked )?(motor )?")
_AS_WELL = re.compile(r"\b(with|and|or|avec|et|ou|mit|und|oder|y|o|e)\b")
_VEHICLE_TAKEN = re.compile(r" (keys?|stolen|taken)\b")
_FOR_VEHICLES = any_of(
    r"shop store dealer repair wash park garage \blot\b sales suppl rental storage stop station"
)
_HOME = any_of(
    r"""res(i?d\w*)? rsdn\w* \w*(?<!p)(?<!non)(resid|dwel)\w* dwlg hab (in)?habita\w+ apartment\w*
    (row|farm|pent)?(house|home)s? townho\w* apts? flats? condo(s|min\w*)? bungalows? domestic sfr
    duplex(es)? (single|multi\w*)~?family\w* casas? viviendas? domicil\w+ hogar(es)? logements?
    maison(s|n?ettes?)? villa(s|einbruch)? appartements? apartamentos? moradias?
    \w*wohn(?!wagen|mobil|er)\w* \w*familienhaus\w*""",
    whole_words=True,
)
_NOT_HOME = any_of(
    r"""(non|not~(in~)?|than~(in~)?)~?(an?~)?(res|dwell|domestic|habit|home)\w* no~habitado
    (nao|no)~resid\w+ nicht~?wohn\w+ home~(depot|improvement) \w*stores? \w*shop(s|ping)? offices?
    theat(er|re)s? funeral worship (ware|club|court|public|coffee)~houses?""",
    whole_words=True,
)
#: Premises that are known not to be homes. They do not overrule a label that also names a home.
_OTHER_PREMISES = any_of(
    r"""business bus com commerc\w+ restaurant bar tavern school college church hall hotel motel
    hospital bank factory warehouse construction storage station garage shed park(ing)? lot street
    vacant abandoned industr\w+ negocio comerci\w+ geschaft\w* gewerb\w+""",
    whole_words=True,
)
_OTHER_CRIME = any_of(
    r"""theft larceny assault robber fraud homicid murder arson vandal mischief drug narcot battery
    shoplift damage trespass weapon \brape\b stolen \bvols?\b mefait agression \brobos?\b hurto
    lesion amenaza estafa furto roubo estelionato diebstahl \braub betrug verletzung beschadigung"""
)
_LAW_BOOK = r"(pc|vc|hs|stgb|ilcs|rcw|ors|orc|nrs|ars|crs|usc)"
_CITATION = re.compile(rf"^(§|{_LAW_BOOK} ?\d{{2}})|^\d[\d./-]+(\(\w+\))* ?{_LAW_BOOK}\b")


@lru_cache(4096)
def _words(label: str) -> str:
    return folded(re.sub(r"[\W_]", " ", re.sub("[&+]", " and ", folded(label[:500]))))


def mentions_burglary(label: str) -> bool:
    words = _words(label)
    return bool(_BURGLARY.search(words) or _THEFT_AT_HOME.search(words))


def is_burglary(label: str) -> bool:
    """Return whether a label names a burglary of a building: not a vehicle, an alarm or tools."""
    words = _words(label)
    is_named = _BURGLARY.search(words) or _is_theft_from_home(words)
    return bool(is_named) and not _NOT_A_BURGLARY.search(words) and not is_from_vehicle(label)


def rules_out_burglary(detail: str) -> bool:
    """Return whether a second column's label, such as "burglary alarm", rules out a burglary."""
    is_alarm_or_such = _NOT_A_BURGLARY.search(_words(detail)) and _BURGLARY.search(_words(detail))
    return bool(is_alarm_or_such) or is_from_vehicle(detail)


def is_home_invasion(label: str) -> bool:
    """Return whether a label says "home invasion" and has no other term for burglary."""
    words = _words(label)
    return "home invasion" in words and not mentions_burglary(words.replace("invasion", ""))


def is_other_crime(label: str) -> bool:
    return bool(_OTHER_CRIME.search(_words(label)))


def _is_theft_from_home(words: str) -> bool:
    return any(
        not _OTHER_VICTIM.search(found["between"]) and not _BUSINESS.match(words, found.end())
        for found in _THEFT_AT_HOME.finditer(words)
    )


def is_from_vehicle(label: str) -> bool:
    words = _words(label)
    if mentions_burglary(label):
        # Ignore a vehicle that follows a negation, as in "Burglary (except from a vehicle)".
        named = _VEHICLE.search(re.split(r"\b(non|not|except|excl\w*|than)\b(?! res)", words)[0])
        return named is not None and not (home_verdict(label) > 0 and _is_home_entered_too(named))
    start = _FROM_VEHICLE.match(words)
    return bool(_VEHICLE_ALONE.fullmatch(words) or (start and _VEHICLE.match(words, start.end())))


def _is_home_entered_too(vehicle: re.Match[str]) -> bool:
    """Return whether a home was entered too, as in "residential burglary with theft of a car"."""
    before = re.sub(r"\b(break(ing)?|b) and e", "", vehicle.string[: vehicle.start()])
    home = _HOME.search(before)
    is_joined = home and _AS_WELL.search(before, home.end())
    return bool(is_joined or _VEHICLE_TAKEN.match(vehicle.string, vehicle.end()))


def is_vehicle(premises: str) -> bool:
    """Return whether the premises are a vehicle, and not a place that sells or stores vehicles."""
    words = _words(premises)
    return bool(_VEHICLE.search(words)) and not _FOR_VEHICLES.search(words)


def home_verdict(label: str) -> int:
    """Return 1 if a label names a home, −1 if it rules one out, and 0 if it does neither."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|\d", " ", label)  # As in "01SingleFamilyHome".
    words = re.sub("house ?break", "", _words(parted))
    if _NOT_HOME.search(words) or _BUSINESS.search(words):
        return -1
    return 1 if _HOME.search(words) else 0


def names_other_premises(label: str) -> bool:
    return bool(_OTHER_PREMISES.search(_words(label)))


def is_citation(label: str) -> bool:
    """Return whether a label cites a section of a law, such as "459 PC" or "§ 244 StGB"."""
    return bool(_CITATION.search(folded(label[:500])))


def is_crime(label: str) -> bool:
    return mentions_burglary(label) or is_other_crime(label)
