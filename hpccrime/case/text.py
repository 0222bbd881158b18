"""Reads text files saved as UTF-8, UTF-16, Windows-1252, or UTF-32 with a byte order mark."""

import codecs
from pathlib import Path

from hpccrime.errors import InputError


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(AS_WINDOWS := "hpccrime.windows", _as_windows)


def require_file(path: Path) -> None:
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name the file itself.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None


def wide_encoding(data: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 codec of a file that starts with these bytes, or else None."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Decode text and give it `\\n` line ends. Invalid UTF-8 bytes are read as Windows-1252."""
    encoding = wide_encoding(data)
    errors = "replace" if encoding else AS_WINDOWS
    text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "utf-8", errors)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, *, most_bytes: int, every_word_matters: bool = False) -> str:
    require_file(path)
    if path.stat().st_size > most_bytes:
        raise InputError(
            f"{path} is larger than {most_bytes // 2**20} MB, the limit for such a file. "
            "Check that it is the right one."
        )
    data = path.read_bytes()
    # Four invalid UTF-8 bytes in a row are not Windows-1252 accents, but some other code page.
    if every_word_matters and b"\0" not in data and "\ufffd" * 4 in data.decode(errors="replace"):
        raise InputError(f"{path} is in an unknown encoding. Save it as UTF-8.")
    return decode(data)
