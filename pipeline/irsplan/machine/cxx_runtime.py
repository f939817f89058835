"""Let a conda package use the libstdc++ that it brings, where the system's is too old for it.

A process takes only one library of each name, and NumPy has usually loaded the system's libstdc++ before LLVM is
needed. So the package is copied with its runtime renamed, as in a repaired wheel, and both runtimes are loaded. That is
safe for a library that is only called through C, as Dr.Jit calls LLVM.
"""

import struct
import tempfile
from pathlib import Path

from irsplan.machine.caches import move_into_place

NAME = "libstdc++.so"
FOLDER = "lib-own-runtime"
_NEW_NAME = "libstdcxx.so"  # as long as the name that it replaces inside the libraries

_ELF64_LITTLE_ENDIAN = b"\x7fELF\x02\x01"
_SHT_DYNSYM, _STB_GLOBAL, _STB_GNU_UNIQUE = 11, 1, 10


def with_own_runtime(library: Path) -> Path:
    """Copy a library and its neighbours, once, and return the copy. Load it with RTLD_DEEPBIND."""
    folder = library.parent.with_name(FOLDER)
    if not folder.is_dir():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (copies := Path(scratch, "copies")).mkdir()
            for original in library.parent.glob("*.so*"):
                _copy(original, copies / original.name.replace(NAME, _NEW_NAME))
            move_into_place(copies, folder)
    return folder / library.name


def _copy(original: Path, copy: Path) -> None:
    if original.is_symlink():
        copy.symlink_to(original.readlink().name.replace(NAME, _NEW_NAME))
        return
    content = bytearray(original.read_bytes().replace(NAME.encode(), _NEW_NAME.encode()))
    if content.startswith(_ELF64_LITTLE_ENDIAN):
        _unshare_symbols(content)
    copy.write_bytes(content)


def _unshare_symbols(elf: bytearray) -> None:
    """The loader keeps one of each "unique" symbol per process, which would mix up the two runtimes' locales."""
    first_section, section_size, sections = struct.unpack_from("<Q10xHH", elf, 0x28)
    for section in range(sections):
        kind, start, size, step = struct.unpack_from("<4xI16xQQ16xQ", elf, first_section + section * section_size)
        if kind == _SHT_DYNSYM:
            for info in range(start + 4, start + size, step):
                if elf[info] >> 4 == _STB_GNU_UNIQUE:
                    elf[info] = _STB_GLOBAL << 4 | elf[info] & 0xF
