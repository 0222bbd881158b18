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


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(AS_WINDOWS := "hpccrime.windows", _as_windows)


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


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that starts with these bytes is in one."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(data: bytes) -> str:
    """The text, with `\\n` line ends. Bytes that are not Unicode are read as Windows-1252."""
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(
            encoding or "utf-8", "replace" if encoding else AS_WINDOWS
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, *, most_bytes: int, every_word_matters: bool = False) -> str:
    require_file(path)
    if path.stat().st_size > most_bytes:
        raise InputError(
            f"{path} is larger than {most_bytes // 2**20} MB, the limit for such a file. "
            "Check that it is the right one."
        )
    data = path.read_bytes()
    # Western text has no whole words of such bytes: this is a code page that we cannot tell.
    if every_word_matters and b"\0" not in data and "\ufffd" * 4 in data.decode(errors="replace"):
        raise InputError(f"{path} is in an unknown encoding. Save it as UTF-8.")
    return decode(data)
