"""Turn a user's file into text. The library chardet finds the encoding."""

import io
import re
from pathlib import Path

from hpccrime.errors import Guess, InputError, caution

#: Unicode, and the code pages in which Windows, old Macs and DOS save text.
_ENCODINGS = (
    "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1250 cp1251 cp1252 cp1253 cp1254 "
    "cp1255 cp1256 cp1257 cp874 cp932 cp949 gb18030 big5 mac-roman cp850"
).split()
#: Examining only this many bytes keeps one damaged character further down from ruling out UTF-8.
_EXAMINED = 400
#: Up to this confidence, chardet often takes a few Western accents for another alphabet.
_LEAST_SURE = 0.1
#: Matches a stretch of plain ASCII between two words. It reads alike in every code page, and the
#: numbers of a table would drown out the few words from which chardet can tell the language.
_PLAIN = re.compile(rb'[\s,;|"][ -~\s\x1e]{8,}[\s,;|"]|\x1a$')
_WEB_PAGE = re.compile(rb"[^\w<]*(<[?!][^>]*>\s*)*<(!doctype )?html\b", re.IGNORECASE)


def require_file(path: Path) -> None:
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name the file itself.")
        with path.open("rb") as stream:
            start = stream.read(1024)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    if _WEB_PAGE.match(start):
        raise InputError(
            f"{path} is a web page (HTML). Download the file itself, with the page's link to the "
            "raw data, or open it and save its table as CSV."
        )


def encoding_of(data: bytes, label: object, remedy: str = "save it as UTF-8") -> str:
    """Return the likeliest encoding of `data`. Warn if it is a code page, which is only a guess."""
    import chardet

    sample = _PLAIN.sub(b" ", data)
    found = chardet.detect(
        sample, max_bytes=_EXAMINED, include_encodings=_ENCODINGS, compat_names=False
    )
    encoding = (found["encoding"] or "ascii").replace("ascii", "utf-8")
    if not encoding.startswith("utf"):
        encoding = encoding if found["confidence"] > _LEAST_SURE else "cp1252"
        words = re.split(r'[\s,;|"]', sample[:_EXAMINED].decode(encoding, "replace"))
        word = max(words, key=lambda each: len(each.encode()) - len(each))
        guess = f'{label} does not name its encoding, and is read as {encoding}: "{word[-30:]}".'
        caution(Guess(f"{guess} If its words come out wrong, {remedy}."))
    return encoding


def cleaned(text: str, label: object) -> str:
    """Remove byte order marks and end-of-file marks, and warn of characters that were lost."""
    if "\ufffd" in text:
        caution(Guess(f"{label} mixes encodings, or has damaged characters. Save it as UTF-8."))
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def decode(data: bytes, label: object) -> str:
    """Return the text of a file, with `\\n` for every line end."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding_of(data, label), "replace")
    return cleaned(stream.read(), label)


def read_text(path: Path, *, most_bytes: int) -> str:
    require_file(path)
    if path.stat().st_size > most_bytes:
        raise InputError(
            f"{path} is larger than {most_bytes // 2**20} MB, the limit for such a file. "
            "Check that it is the right one."
        )
    return decode(path.read_bytes(), path)
