"""Guess the encoding of text files and GIS attributes that declare none, or a wrong one."""

import codecs
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from hpccrime.case.text import AS_WINDOWS, decode, wide_encoding
from hpccrime.data.archives import ByteSource
from hpccrime.data.staging import head
from hpccrime.errors import InputError, caution, one_line

_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp936", "cp949", "cp950"),
)
#: The language IDs in a .dbf header that name no code page: "none" and "the system's own".
_UNDECLARED_LANGUAGES = (0, 87)
_MOST_WORDS = 20_000
_LONGEST_LINE = 2**28
#: Runs of high bytes that suggest a non-Latin script. Western text has only isolated accents.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\x7e]){3}")
#: Bytes within a word that are rare in Windows-1252, but common letters in Mac Roman or DOS cp850.
_OTHER_WESTERN = re.compile(rb"[a-z][\x80-\x84\x87-\x90\xa1-\xa4][a-z]")


def decode_gis_text(data: bytes, label: str, words: Sequence[str]) -> str:
    """Decode a JSON or KML file. If it is not Unicode, guess its code page and warn the user."""
    if b"\0" in data[:400] or _is_utf8(data):
        return decode(data)
    encoding = _guess_and_warn(_non_ascii_words(data), label, words, "Save it as UTF-8.")
    return decode(data if encoding == _WESTERN else data.decode(encoding, "replace").encode())


def dbf_encoding(dbf: Path, cpg: Path | None, label: str, words: Sequence[str]) -> str | None:
    """Guess the encoding of a Shapefile's .dbf, or return None if it is declared or is ASCII."""
    declared = head(cpg, 40).strip().upper() if cpg else b""
    says_unicode = declared.replace(b"-", b"") in (b"UTF8", b"65001")
    with dbf.open("rb") as stream:
        header = stream.read(32)
        if len(header) < 32 or not (
            says_unicode or (not declared and header[29] in _UNDECLARED_LANGUAGES)
        ):
            return None
        fields = stream.read(max(int.from_bytes(header[8:10], "little") - 32, 0))
        names = [fields[at : at + 11].partition(b"\0")[0] for at in range(0, len(fields), 32)]
        found = _non_ascii_words(b" ".join(names))
        record = max(int.from_bytes(header[10:12], "little"), 1)
        while len(found) < _MOST_WORDS and (records := stream.read(record * 1000)):
            found |= _non_ascii_words(records)
    # Assume UTF-8 even if a tenth of the words are invalid: fixed-width fields cut characters.
    if sum(not _is_utf8(word) for word in found) <= len(found) / 10:
        if says_unicode or not found:
            return None
        caution(f"{label} does not name its encoding, and is read as UTF-8.")
        return "utf-8"
    return _guess_and_warn(
        found, label, words, f"If that is wrong, name the right one in {dbf.stem}.cpg."
    )


def _non_ascii_words(data: bytes) -> set[bytes]:
    if data.isascii():
        return set()
    words = set(data.translate(bytes.maketrans(b'\0"<>', b"    ")).split())
    return {word for word in words if not word.isascii()}


def _is_utf8(data: bytes) -> bool:
    try:
        data.isascii() or data.decode()
    except UnicodeError:
        return False
    return True


def _guess_and_warn(found: set[bytes], label: str, words: Sequence[str], fix: str) -> str:
    sample = b" ".join(sorted(found)[:_MOST_WORDS])
    encoding = _code_page_matching(words, sample) or _likeliest_code_page(sample)
    example = one_line(sample[:200].decode(encoding, "replace"), 30)
    caution(
        f'{label} does not name its true encoding, and is read as {encoding}: "{example}". {fix}'
    )
    return encoding


def _code_page_matching(words: Sequence[str], sample: bytes) -> str | None:
    """Return the code page in which `sample` contains the most of the non-ASCII `words`, which come
    from the user's filter on a GIS layer. Return None if no code page gives any of them."""
    wanted = [word for word in re.findall(r"\w+", " ".join(words).casefold()) if not word.isascii()]

    def hits(encoding: str) -> int:
        text = sample.decode(encoding, "replace").casefold()
        return sum(word in text for word in wanted)

    best = max(_CODE_PAGES, key=hits)
    return best if hits(best) else None


def _likeliest_code_page(sample: bytes) -> str:
    # Western text has too few accented letters for a statistical guess, so it gets the default.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff].){3}", sample):
        return _WESTERN
    return _likeliest_among(_CODE_PAGES, sample) or _WESTERN


def _is_plausible(sample: bytes, encoding: str) -> bool:
    """Return False if cp949 (Korean) or cp936 (Chinese) reads `sample` as many rare letters.

    Almost any bytes are valid in those code pages, but real text keeps to the common letters.
    """
    common = {"cp949": "euc_kr", "cp936": "gb2312"}.get(encoding)
    text = sample.decode(common, "replace") if common else ""
    return text.count("\ufffd") <= sum(not letter.isascii() for letter in text) / 5


def _likeliest_among(encodings: Sequence[str], sample: bytes) -> str | None:
    import charset_normalizer

    encodings = [name for name in encodings if _is_plausible(sample, name)]
    best = charset_normalizer.from_bytes(sample, cp_isolation=encodings).best()
    names = {codecs.lookup(name).name: name for name in encodings}
    return names.get(codecs.lookup(best.encoding).name) if best else None


def _legacy_encoding(block: bytes) -> str | None:
    """Guess a non-Unicode block's encoding. None means Windows-1252, perhaps mixed with UTF-8."""
    lines = b"\n".join([line for line in block[: 2**18].splitlines() if not line.isascii()][:500])
    foreign = re.sub(r"[^\0-\x7f\udc80-\udcff]", "", lines.decode(errors="surrogateescape"))
    legacy = foreign.encode(errors="surrogateescape")
    is_western = not _OTHER_SCRIPT.search(legacy)
    if is_western and not _OTHER_WESTERN.search(legacy):
        return None
    return _likeliest_among(("mac_roman", "cp850") if is_western else _CODE_PAGES, lines)


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
        if end:
            yield rest + block[:end]
        rest = block[end:] if end else rest + block
        if len(rest) > _LONGEST_LINE:
            raise InputError(
                f"it has a line of more than {_LONGEST_LINE // 2**20} MB, the limit. "
                "Check that it is the right file."
            )
    yield rest.rstrip(b"\x1a\0")


def utf8_blocks(source: ByteSource) -> Iterator[bytes]:
    """Yield a text file as UTF-8 blocks of whole lines, with every byte-order mark removed."""
    blocks = source.blocks()
    first = next(blocks, b"")
    blocks = itertools.chain([first], blocks)
    if not first[:4096].strip(b"\0") and first:
        raise not_text()
    if wide := wide_encoding(first):
        blocks = (text.encode() for text in codecs.iterdecode(blocks, wide, "replace"))
    encoding = None
    for block in _whole_lines(blocks):
        if not block.isascii():
            block = block.replace(codecs.BOM_UTF8, b"")
            try:
                block.decode()
            except UnicodeDecodeError as error:
                start = block.rfind(b"\n", 0, error.start) + 1
                if encoding is None and (encoding := _legacy_encoding(block[start:])):
                    caution(
                        f"{source.name} is not Unicode, and is read as {encoding}. "
                        "If its words come out wrong, save it as UTF-8."
                    )
                block = block.decode(encoding or "utf-8", AS_WINDOWS).encode()
        yield block


def not_text() -> InputError:
    return InputError("it is not text. Give a .csv, an .xlsx or a GIS file.")
