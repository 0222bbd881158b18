"""Text files as people save them: with a byte-order mark, in UTF-16, or in a Windows code page."""

import codecs
from pathlib import Path

from hpccrime.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    """Refuse, with the reason, a path that cannot be read as a file."""
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name the file itself.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None


def decode(data: bytes) -> str:
    """The text, with `\\n` line ends. What is not Unicode is read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, *, most_bytes: int) -> str:
    require_file(path)
    if path.stat().st_size > most_bytes:
        raise InputError(
            f"{path} is larger than {most_bytes // 2**20} MB, the limit for such a file. "
            "Check that it is the right one."
        )
    return decode(path.read_bytes())
