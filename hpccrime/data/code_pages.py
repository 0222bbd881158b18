"""The encoding of a GIS file's attributes, where the file does not say it or says it wrongly."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from hpccrime.case.text import decode
from hpccrime.cautions import caution
from hpccrime.data.staging import head
from hpccrime.errors import one_line

_WESTERN = "cp1252"
CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp936", "cp949", "cp950"),
)
#: In the header of a .dbf: no code page, and "that of the computer that wrote it".
_UNTOLD = (0, 87)
_MOST_WORDS = 20_000


def decoded(data: bytes, label: str, words: Sequence[str]) -> str:
    """The text of a file that should have been in Unicode."""
    if b"\0" in data[:400] or _fits(data, "utf-8"):
        return decode(data)
    encoding = _guess(_foreign_words(data), label, words, "Save it as UTF-8.")
    return decode(data if encoding == _WESTERN else data.decode(encoding, "replace").encode())


def dbf_encoding(dbf: Path, cpg: Path | None, label: str, words: Sequence[str]) -> str | None:
    """None if the Shapefile's own word can be trusted."""
    told = head(cpg, 40).strip().upper() if cpg else b""
    says_unicode = told.replace(b"-", b"") in (b"UTF8", b"65001")
    found: set[bytes] = set()
    with dbf.open("rb") as stream:
        header = stream.read(32)
        if len(header) < 32 or not (says_unicode or (not told and header[29] in _UNTOLD)):
            return None
        fields = stream.read(max(int.from_bytes(header[8:10], "little") - 32, 0))
        names = [fields[at : at + 11].partition(b"\0")[0] for at in range(0, len(fields), 32)]
        found |= _foreign_words(b" ".join(names))
        record = max(int.from_bytes(header[10:12], "little"), 1)
        while len(found) < _MOST_WORDS and (records := stream.read(record * 1000)):
            found |= _foreign_words(records)
    # A field may end in the middle of a letter.
    if sum(not _fits(word, "utf-8") for word in found) <= len(found) / 10:
        if says_unicode or not found:
            return None
        caution(f"{label} does not name its encoding, and is read as UTF-8.")
        return "utf-8"
    return _guess(found, label, words, f"If that is wrong, name the right one in {dbf.stem}.cpg.")


def _foreign_words(data: bytes) -> set[bytes]:
    if data.isascii():
        return set()
    words = set(data.translate(bytes.maketrans(b'\0"<>', b"    ")).split())
    return {word for word in words if not word.isascii()}


def _fits(data: bytes, encoding: str) -> bool:
    try:
        data.isascii() or codecs.decode(data, encoding)
    except UnicodeError:
        return False
    return True


def _guess(found: set[bytes], label: str, words: Sequence[str], fix: str) -> str:
    sample = b" ".join(sorted(found)[:_MOST_WORDS])
    encoding = _shown_by(words, sample) or _likeliest(sample)
    example = one_line(sample[:200].decode(encoding, "replace"), 30)
    caution(
        f'{label} does not name its true encoding, and is read as {encoding}: "{example}". {fix}'
    )
    return encoding


def _shown_by(words: Sequence[str], sample: bytes) -> str | None:
    """The code page in which the file holds the most of the words that the user looks for."""
    wanted = [word for word in re.findall(r"\w+", " ".join(words).casefold()) if not word.isascii()]

    def hits(encoding: str) -> int:
        text = sample.decode(encoding, "replace").casefold()
        return sum(word in text for word in wanted)

    best = max(CODE_PAGES, key=hits)
    return best if hits(best) else None


def _likeliest(sample: bytes) -> str:
    # Western words have an accent here and there, and too few for statistics to tell much.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff].){3}", sample):
        return _WESTERN
    return likeliest_among(CODE_PAGES, sample) or _WESTERN


def _is_everyday(sample: bytes, encoding: str) -> bool:
    """Almost any bytes spell rare Korean or Chinese letters, but real text keeps to common ones."""
    common = {"cp949": "euc_kr", "cp936": "gb2312"}.get(encoding)
    text = sample.decode(common, "replace") if common else ""
    return text.count("\ufffd") <= sum(not letter.isascii() for letter in text) / 5


def likeliest_among(encodings: Sequence[str], sample: bytes) -> str | None:
    import charset_normalizer

    encodings = [name for name in encodings if _is_everyday(sample, name)]
    best = charset_normalizer.from_bytes(sample, cp_isolation=encodings).best()
    names = {codecs.lookup(name).name: name for name in encodings}
    return names.get(codecs.lookup(best.encoding).name) if best else None
