"""Lengths and durations written with a unit, such as "250 m" and "6 months", and shares."""

import math
import re

from hpccrime.errors import one_line
from hpccrime.settings.slips import odd_character

DAY = 86400.0
YEAR = 365.25 * DAY

_METRES = {
    "m meter meters metre metres": 1.0,
    "km kilometer kilometers kilometre kilometres": 1000.0,
    "ft foot feet": 0.3048,
    "yd yard yards": 0.9144,
    "mi mile miles": 1609.344,
}
_SECONDS = {
    "s sec secs second seconds": 1.0,
    "m min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days": DAY,
    "w wk wks week weeks": 7 * DAY,
    "mo month months": YEAR / 12,
    "y yr yrs year years": YEAR,
}
_TERM = r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-z]+) ?"
_SHARE = re.compile(r"\+?(\d+\.?\d*|\.\d+)\s*(%|per ?cent)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")


def _measure(text: str, units: dict[str, float], kind: str) -> float:
    sizes = {name: size for names, size in units.items() for name in names.split()}
    tidy = " ".join(text.lower().split())
    if len(tidy) < 80 and re.fullmatch(f"(?:{_TERM})+", tidy):
        terms = re.findall(_TERM, tidy)
        if all(unit in sizes for _, unit in terms):
            total = sum(float(number) * sizes[unit] for number, unit in terms)
            if math.isfinite(total):
                return total
    problem = f'"{one_line(text, 60)}" is not {kind}, with a decimal point and no sign.'
    raise ValueError(f"{problem} {odd_character(tidy) or ''}".strip())


def metres(text: str) -> float:
    return _measure(text, _METRES, 'a length. Write it like "250 m", "1.5 km" or "800 ft"')


def seconds(text: str) -> float:
    """Parse a duration such as "10 min", "1h30m" or SLURM's "1-12:00:00" into seconds."""
    if clock := _CLOCK.fullmatch(text.strip()):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        return days * DAY + hours * 3600 + minutes * 60 + rest
    return _measure(text, _SECONDS, 'a duration. Write it like "30 s", "10 min" or "1.5 days"')


def share(text: str) -> float:
    """Parse a share below 1, which is written like "0.25" or "25%"."""
    if (match := _SHARE.fullmatch(text.strip())) and float(match[1]) < (100 if match[2] else 1):
        return float(match[1]) / (100 if match[2] else 1)
    raise ValueError(f'"{one_line(text, 60)}" is not a share below 1. Write it like 0.25 or "25%".')
