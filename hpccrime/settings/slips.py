"""Names the slip of typing that most likely made a value or a line of a case unreadable."""

import re
import unicodedata

#: Ways of writing a number that neither TOML nor a formula allows, each with its fix.
_NUMBERS = {
    r"(?<![\w.])\d+(,\d|[ ']\d{3}\b)": "Write decimals with a point, and thousands as in 20000.",
    r"(?<![\w./:-])0\d+(?![\w./:-])": "Write decimals with a point, and no leading zeros.",
    r"\d ?%\W*$": "Write a percentage as a fraction, such as 0.03 for 3%.",
}


def odd_character(text: str) -> str | None:
    """Return a sentence that names a sign which a word processor or a web page put into text."""
    if re.search("[“”„‘’«»]", text):
        return 'Replace the curly quotes with plain "quotes".'
    for sign in text:
        if not sign.isascii() and not sign.isalpha():
            name = unicodedata.name(sign, "unnamed").lower()
            return f"It has the character U+{ord(sign):04X} ({name}). Retype it in plain ASCII."
    return None


def likely_slip(text: str) -> str | None:
    """Return a sentence on how to mend text that could not be parsed, if it shows a usual slip."""
    # Commas and spaces are in order inside a list or a call, so look only before any bracket.
    outside = re.sub(r"[(\[].*", "", text)
    fixes = (fix for pattern, fix in _NUMBERS.items() if re.search(pattern, outside))
    return odd_character(text) or next(fixes, None)
