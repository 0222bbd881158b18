"""Loads gmsh's wheel on a machine without X11 and OpenGL, such as a login node.

The wheel's library is linked with them for its window, and never calls them to mesh. So an empty
library of the same name stands in for each one that is missing, in this process only.
"""

import ctypes
import importlib.metadata
import os
import struct
from pathlib import Path

GRAPHICS = (
    *("libGLU.so.1", "libGL.so.1", "libX11.so.6", "libXcursor.so.1", "libXext.so.6"),
    *("libXfixes.so.3", "libXft.so.2", "libXinerama.so.1", "libXrender.so.1", "libfontconfig.so.1"),
)
#: gmsh takes the address of these as it loads. Any other is looked up only when it is called.
_SYMBOLS = {"libX11.so.6": ("XDrawArc", "XFillArc")}


def load_gmsh_without_graphics() -> None:
    """After this, `import gmsh` finds its library loaded. Raises OSError if more is missing."""
    library = _library_of_the_wheel()
    if library is None:
        return
    libc = ctypes.CDLL(None, use_errno=True)
    libc.dlopen.restype, libc.dlerror.restype = ctypes.c_void_p, ctypes.c_char_p
    # All are tried first, so that no real library is linked with a stand-in.
    for name in [name for name in GRAPHICS if not _loads(name)]:
        # It stays open: the loader would take the next file of this number for the same library.
        descriptor = libc.memfd_create(name.encode(), 1)  # Not every Python has it in `os`.
        if descriptor < 0:
            raise OSError(f"{name} is missing; its stand-in: {os.strerror(ctypes.get_errno())}")
        os.write(descriptor, _empty_library(name, _SYMBOLS.get(name, ())))
        ctypes.CDLL(f"/proc/self/fd/{descriptor}")
    # ctypes itself would look up every function at once.
    if not libc.dlopen(bytes(library), os.RTLD_LAZY):
        raise OSError(os.fsdecode(libc.dlerror()))


def _library_of_the_wheel() -> Path | None:
    for distribution in importlib.metadata.distributions(name="gmsh"):
        for file in distribution.files or ():
            if file.name.startswith("libgmsh.so"):
                return Path(str(file.locate()))
    return None


def _loads(name: str) -> bool:
    try:
        ctypes.CDLL(name)
    except OSError:
        return False
    return True


def _empty_library(name: str, symbols: tuple[str, ...]) -> bytes:
    """An ELF shared object for x86-64, with no code: its symbols only have an address."""
    strings = b"\0" + b"".join(each.encode() + b"\0" for each in (name, *symbols))
    dynamic_at, dynamic_size = 64 + 3 * 56, 7 * 16
    table = bytes(24)
    for symbol in symbols:
        place = strings.index(f"\0{symbol}\0".encode()) + 1
        table += struct.pack("<IBBHQQ", place, 0x12, 0, 1, dynamic_at, 0)  # A global function.
    # One bucket, whose chain runs from the last symbol to the first.
    count = len(symbols)
    hashes = struct.pack(f"<{count + 4}I", 1, count + 1, count, 0, *range(count))
    table_at = dynamic_at + dynamic_size
    hashes_at = table_at + len(table)
    strings_at = hashes_at + len(hashes)
    size = strings_at + len(strings)
    # DT_SONAME, DT_HASH, DT_STRTAB, DT_SYMTAB, DT_STRSZ, DT_SYMENT, and the end.
    tags = {14: 1, 4: hashes_at, 5: strings_at, 6: table_at, 10: len(strings), 11: 24, 0: 0}
    dynamic = b"".join(struct.pack("<qQ", *tag) for tag in tags.items())

    def segment(kind: int, start: int, length: int, alignment: int) -> bytes:
        return struct.pack("<II6Q", kind, 6, start, start, start, length, length, alignment)

    header = b"\x7fELF\2\1\1".ljust(16, b"\0")
    header += struct.pack("<HHI3QI6H", 3, 62, 1, 0, 64, 0, 0, 64, 56, 3, 0, 0, 0)
    # PT_LOAD, PT_DYNAMIC, and PT_GNU_STACK, without which the stack would be made executable.
    header += segment(1, 0, size, 4096) + segment(2, dynamic_at, dynamic_size, 8)
    header += segment(0x6474E551, 0, 0, 16)
    return header + dynamic + table + hashes + strings
