"""A text file of any size and encoding, as blocks of UTF-8."""

import codecs
import itertools
import re
from collections.abc import Iterator

from hpccrime.case.text import AS_WINDOWS, wide_encoding
from hpccrime.cautions import caution
from hpccrime.data.archives import Source
from hpccrime.data.code_pages import CODE_PAGES, likeliest_among
from hpccrime.errors import InputError

_LONGEST_LINE = 2**28
#: Western text has no whole words of such bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\x7e]){3}")
#: Inside a word these are signs in Windows-1252, but letters on an old Mac and in DOS.
_OTHER_WESTERN = re.compile(rb"[a-z][\x80-\x84\x87-\x90\xa1-\xa4][a-z]")


def _legacy_encoding(block: bytes) -> str | None:
    """None for Windows-1252, which may also be mixed with UTF-8 in one file."""
    lines = b"\n".join([line for line in block[: 2**18].splitlines() if not line.isascii()][:500])
    foreign = re.sub(r"[^\0-\x7f\udc80-\udcff]", "", lines.decode(errors="surrogateescape"))
    legacy = foreign.encode(errors="surrogateescape")
    is_western = not _OTHER_SCRIPT.search(legacy)
    if is_western and not _OTHER_WESTERN.search(legacy):
        return None
    return likeliest_among(("mac_roman", "cp850") if is_western else CODE_PAGES, lines)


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


def utf8_lines(source: Source) -> Iterator[bytes]:
    """Each block ends with a whole line. A byte-order mark is dropped, of joined files too."""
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
