"""Loads gmsh's wheel on a machine without X11 and OpenGL, such as a login node.

gmsh links to those libraries for its window, and never calls them to mesh. So an empty library of
the same name stands in for each one that is missing, in this process only.
"""

import ctypes
import importlib.metadata
import os
import struct

GRAPHICS = (
    *("libGLU.so.1", "libGL.so.1", "libX11.so.6", "libXcursor.so.1", "libXext.so.6"),
    *("libXfixes.so.3", "libXft.so.2", "libXinerama.so.1", "libXrender.so.1", "libfontconfig.so.1"),
)
#: The symbols that gmsh resolves as it loads. It looks up all others only when it calls them.
_SYMBOLS = {"libX11.so.6": ("XDrawArc", "XFillArc")}


def load_gmsh_without_graphics() -> None:
    """Preload gmsh's library for `import gmsh`. Raise OSError if it lacks more than graphics."""
    wheels = importlib.metadata.distributions(name="gmsh")
    paths = (file for wheel in wheels for file in wheel.files or ())
    library = next((path.locate() for path in paths if path.name.startswith("libgmsh.so")), None)
    if library is None:
        return
    libc = ctypes.CDLL(None, use_errno=True)
    libc.dlopen.restype, libc.dlerror.restype = ctypes.c_void_p, ctypes.c_char_p
    # Try all the real libraries first, so that none of them gets linked to a stand-in.
    for name in [name for name in GRAPHICS if not _loads(name)]:
        # Never close this in-memory file: the loader knows libraries by path, so it would take the
        # next one with the same /proc/self/fd/N for this one.
        descriptor = libc.memfd_create(name.encode(), 1)  # Some Pythons lack os.memfd_create.
        if descriptor < 0:
            raise OSError(f"{name} is missing; its stand-in: {os.strerror(ctypes.get_errno())}")
        os.write(descriptor, _empty_library(name, _SYMBOLS.get(name, ())))
        ctypes.CDLL(f"/proc/self/fd/{descriptor}")
    # Call dlopen directly for lazy binding: ctypes.CDLL would resolve every function at once.
    if not libc.dlopen(os.fsencode(library), os.RTLD_LAZY):
        raise OSError(os.fsdecode(libc.dlerror()))


def _loads(name: str) -> bool:
    try:
        ctypes.CDLL(name)
    except OSError:
        return False
    return True


def _empty_library(name: str, symbols: tuple[str, ...]) -> bytes:
    """Build an x86-64 ELF shared library called `name` that defines `symbols` but has no code."""
    strings = b"\0" + b"".join(each.encode() + b"\0" for each in (name, *symbols))
    dynamic_at, dynamic_size = 64 + 3 * 56, 7 * 16
    table = bytes(24)
    for symbol in symbols:
        place = strings.index(f"\0{symbol}\0".encode()) + 1
        # 0x12 marks the symbol as a global function.
        table += struct.pack("<IBBHQQ", place, 0x12, 0, 1, dynamic_at, 0)
    # The ELF symbol hash table: one bucket, whose chain runs from the last symbol to the first.
    count = len(symbols)
    hashes = struct.pack(f"<{count + 4}I", 1, count + 1, count, 0, *range(count))
    table_at = dynamic_at + dynamic_size
    hashes_at = table_at + len(table)
    strings_at = hashes_at + len(hashes)
    size = strings_at + len(strings)
    # The dynamic section's tags: SONAME, HASH, STRTAB, SYMTAB, STRSZ, SYMENT and the final NULL.
    tags = {14: 1, 4: hashes_at, 5: strings_at, 6: table_at, 10: len(strings), 11: 24, 0: 0}
    dynamic = b"".join(struct.pack("<qQ", *tag) for tag in tags.items())

    def segment(kind: int, start: int, length: int, alignment: int) -> bytes:
        return struct.pack("<II6Q", kind, 6, start, start, start, length, length, alignment)

    header = b"\x7fELF\2\1\1".ljust(16, b"\0")
    header += struct.pack("<HHI3QI6H", 3, 62, 1, 0, 64, 0, 0, 64, 56, 3, 0, 0, 0)
    # The segments: PT_LOAD, PT_DYNAMIC, and PT_GNU_STACK, which keeps the stack non-executable.
    header += segment(1, 0, size, 4096) + segment(2, dynamic_at, dynamic_size, 8)
    header += segment(0x6474E551, 0, 0, 16)
    return header + dynamic + table + hashes + strings
