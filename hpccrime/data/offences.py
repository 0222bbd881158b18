"""What offences and premises are called, in English, French, Spanish, Portuguese and German."""

import re
from functools import lru_cache

from hpccrime.data.names import any_of, folded

_BURGLARY = any_of(
    r"""burglar \bburgl\b ^burg$ \b(res|com|bus|att|agg)\w*~burg\b
    \bburg~(res|com|non|bus|att|agg|forc|unl|dwel|hab|veh|auto|bldg|other|(of|from|no)\b|\d(st|nd|rd))
    break(ing)?~(and~|or~|n~)?ent(er|r) \bb~?(and|n)~?e\b \bb~e\b
    \bbreak~?ins?\b house~?break unlawful~entry~with~intent ^(?!.*robbery).*home~invasion
    cambriol effraction ^introductions?$ robos?~con~fuerza lugar~(no~)?habitado
    (robo|hurto|furto|roubo|assalto)s?~(\w+~){0,4}(casa|vivienda|domicili|residenc|hogar|habitac)
    arrombamento einbru?e?ch"""
)
_NOT_ITSELF = any_of(
    r"""tool alarm possess \bposs\b instrument outil werkzeug
    \b(non|not|no|than|except|excluding|sans|sin|sem|ohne)~(a~)?(burglar|effract|arromb|einbruch)"""
)
_VEHICLE_WORD = (
    r"(veh\w*|autos?|automo\w+|cars?|m ?v|bmv|conveyance|trucks?|voitures?|coches?|carros?|veic\w+)"
)
_VEHICLE = re.compile(
    rf"\b{_VEHICLE_WORD}\b(?! (shop|repair|dealer|wash|park|port|parts|sales|lot))"
    r"|kfz|pkw|fahrzeug|autoeinbruch|autoburglar|kraftwagen|a la roulotte"
)
_VEHICLE_ALONE = re.compile(rf"(theft )?((from|of) )?(an? )?(motor )?{_VEHICLE_WORD}")
_HOME = any_of(
    r"""resid \bres\b dwelling \bhouses?\b \bhomes?\b apartment \bapt\b \bflats?\b habita condo
    domestic (single|multi\w*)~family duplex townho \bcasas?\b vivienda domicil hogar logement
    maison appartement apartamento moradia wohn villa familienhaus"""
)
_NOT_HOME = any_of(
    r"""\bnon~?(res|dwell|domestic|habit) \b(not|than)~(in~)?(an?~)?(res|dwell|home) no~habitado
    \b(nao|no)~residencial \bnao~resid nicht~?wohn home~(depot|improvement)
    store shop theat funeral worship office (ware|club|court|public|coffee)~house"""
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
    return bool(_BURGLARY.search(_words(label)))


def is_burglary(label: str) -> bool:
    """Of a building: not from a vehicle, and not an alarm or the carrying of tools."""
    words = _words(label)
    return mentions_burglary(label) and not _NOT_ITSELF.search(words) and not is_from_vehicle(label)


def is_from_vehicle(label: str) -> bool:
    """Of an offence, or of the detail that a second column adds to one."""
    words = _words(label)
    if mentions_burglary(label):
        # "Burglary (except from a vehicle)"
        named = _VEHICLE.search(re.split(r"\b(non|not|except|excl\w*|than)\b(?! res)", words)[0])
        return bool(named) and home_verdict(label) <= 0
    return bool(_VEHICLE_ALONE.fullmatch(words))


def home_verdict(label: str) -> int:
    """1 if a label names a home, −1 if it rules one out, and 0 if it does neither."""
    words = re.sub("house ?break", "", _words(label))
    return -1 if _NOT_HOME.search(words) else int(bool(_HOME.search(words)))


def is_citation(label: str) -> bool:
    """Of a section of a law, such as "459 PC" or "§ 244 StGB"."""
    return bool(_CITATION.search(folded(label[:500])))


def is_crime(label: str) -> bool:
    return mentions_burglary(label) or bool(_OTHER_CRIME.search(_words(label)))
