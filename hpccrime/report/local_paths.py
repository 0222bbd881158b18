"""Cuts the paths in a text down to their last names. A page is handed on, and a path would tell
its readers about its author's machine.

A slash alone makes no path: think of "Hyde Park/Kenwood", "1/30" and "km/h". So a path is what
exists on this machine, or else has a path's shape. The shape is needed for texts that a run or a
fit stored long ago, or elsewhere.
"""

import os
import re

_WORD_START = r"""(?<![^\s"'`(\[=])"""
_SUFFIX = (
    r"\.(?i:[ct]sv|txt|xlsx?|ods|parquet|(?:geo)?json|gpkg|shp|gdb|fgb|km[lz]|gml|zip|gz|bz2|xz"
    r"|tiff?|msh|xdmf|h5|npz|bp|toml|html|png|log|py)\b"
)
#: A name may hold spaces, but it ends with its quotation or its clause, and after a file's suffix.
_NAME = rf'(?!\s)(?:(?!{_SUFFIX}\W*\s|[:;]\s)[^/"\n])+(?<!\s)'
#: A letter must follow, which tells it from a formula's " /2/3".
_ROOTED = rf"{_WORD_START}(?:~|\.\.?)?(?=/\S*[^\W\d])/(?:{_NAME}/)+(?=\S)"
#: Where a relative path is what a message is about, its beginning is known despite any spaces.
_WORDS = r'(?:[^\s/":,.]+ ){0,3}[^\s/":,]+'
_SUBJECT = rf'(?:^|(?<=[:,] )|(?<="))(?:{_WORDS}/)+(?={_WORDS}{_SUFFIX}(?:[:,"]|$| (?:has|is) ))'
_RELATIVE = rf"""{_WORD_START}(?:[^\s/"'`(\[=:]+/)+(?=[^\s/"]+{_SUFFIX})"""
_FOLDERS = [re.compile(each) for each in (_ROOTED, _SUBJECT, _RELATIVE)]


def _folders_on_disk(text: str) -> str:
    """Return the folders of an existing path with which `text` begins, or "" if there is none."""
    folders = ""
    for slash in re.finditer("/", text):
        if not os.path.isdir(text[: slash.end()]):
            break
        folders = text[: slash.end()]
    ends = (len(folders) + each.end() for each in re.finditer(r"\w+", text[len(folders) :]))
    return folders if folders and any(os.path.lexists(text[:end]) for end in ends) else ""


def _line_without_folders(line: str) -> str:
    if "/" not in line:
        return line
    for word in re.finditer(rf"{_WORD_START}\S", line[: line.rindex("/")]):
        before, rest = line[: word.start()], line[word.start() :]
        if folders := _folders_on_disk(rest):
            return _line_without_folders(before) + _line_without_folders(rest[len(folders) :])
    for shape in _FOLDERS:
        line = shape.sub("", line)
    return line


def without_folders(text: str) -> str:
    return "\n".join(map(_line_without_folders, text.split("\n")))
