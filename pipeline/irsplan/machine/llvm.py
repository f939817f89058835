"""An LLVM that Dr.Jit can use. With LLVM 15 or 16, Sionna RT's first trace aborts the whole process."""

import ctypes
import os
import shutil
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from irsplan.console import note
from irsplan.errors import SetupError
from irsplan.machine.caches import user_cache, writable_cache
from irsplan.machine.threads import thread_count

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_OPT_OUT = "IRSPLAN_NO_LLVM_DOWNLOAD"
_REMEDY = f"Install LLVM 19 or 20 and set {_VARIABLE} to its libLLVM library."

_WORKING_VERSIONS = (20, 19)
_LAST_BROKEN_VERSION = 16
_NAMES = ("libLLVM.so.{0}.1", "libLLVM-{0}.so.1", "libLLVM-{0}.so", "libLLVM-{0}.dylib")
_OFF_THE_PATH = ["/usr/lib/llvm-{0}/lib", "/usr/lib64/llvm{0}/lib64", "/usr/lib64/llvm{0}/lib"]
_OFF_THE_PATH += ["/opt/homebrew/opt/llvm@{0}/lib"]

_PACKAGE, _VERSION, _BUILDS = "libllvm20", "20.1.8", {"linux-64": "hf7376ad_1"}
_RUNTIME, _RENAMED_RUNTIME = "libstdc++.so", "libstdcxx.so"  # of one length, as one replaces the other inside libraries
_OWN_RUNTIME = "lib-own-runtime"
_ELF64_LITTLE_ENDIAN = b"\x7fELF\x02\x01"
_SHT_DYNSYM, _STB_GLOBAL, _STB_GNU_UNIQUE = 11, 1, 10


def ensure_llvm() -> None:
    """Point Dr.Jit at a working LLVM, installing one in the user's cache if need be. Call before importing Sionna."""
    if chosen := os.environ.get(_VARIABLE):
        if Path(chosen).is_absolute() and not Path(chosen).is_file():
            raise SetupError(f"{_VARIABLE} names {chosen}, which does not exist. Correct it, or unset it.")
        if (problem := _problem(chosen)) and not _has_gpu():
            raise SetupError(f"{_VARIABLE} names {chosen}, which {problem}. Unset it, or name LLVM 19 or 20.")
    else:
        if "drjit" in sys.modules and not _has_gpu() and all(map(_problem, _loaded_libraries())):
            raise SetupError(
                "Sionna RT was imported before irsplan could choose its LLVM, and the one it found cannot trace. "
                f"Call irsplan.ensure_llvm() before importing it, or set {_VARIABLE} to the libLLVM of LLVM 19 or 20."
            )
        working = (library for library in _system_candidates() if not _problem(library))
        os.environ[_VARIABLE] = _downloaded(user_cache() / _PACKAGE) or next(working, None) or _install()
    if os.environ.get("IRSPLAN_THREADS"):
        import drjit

        if drjit.thread_count() != thread_count():  # Mitsuba and Embree share its pool.
            drjit.set_thread_count(thread_count())


def _problem(library: str | Path) -> str | None:
    """Load a library, which Dr.Jit then need not do again, and say why it cannot serve."""
    own_symbols_first = os.RTLD_DEEPBIND if Path(library).parent.name == _OWN_RUNTIME else 0
    try:
        llvm = ctypes.CDLL(str(library), mode=ctypes.RTLD_LOCAL | own_symbols_first)
    except OSError as error:
        return f"does not load ({error})"
    major = ctypes.c_uint(0)
    if hasattr(llvm, "LLVMGetVersion"):  # since LLVM 16
        llvm.LLVMGetVersion(ctypes.byref(major), None, None)
    return None if major.value > _LAST_BROKEN_VERSION else "is too old for Sionna RT, or is not LLVM"


def _has_gpu() -> bool:
    import drjit

    return any(drjit.has_backend(backend) for backend in (drjit.JitBackend.CUDA, drjit.JitBackend.Metal))


def _loaded_libraries() -> list[str]:
    import psutil

    return [mapped.path for mapped in psutil.Process().memory_maps() if "libLLVM" in mapped.path]


def _system_candidates() -> Iterator[str]:
    """A bare name is looked up by the system's loader, which needs no other tool and follows LD_LIBRARY_PATH."""
    for version in _WORKING_VERSIONS:
        for folder in ("", f"{sys.base_prefix}/lib", *(folder.format(version) for folder in _OFF_THE_PATH)):
            yield from (str(Path(folder, name.format(version))) for name in _NAMES)


def _library_in(prefix: Path) -> Path | None:
    with suppress(OSError):
        return min([*prefix.glob("lib/libLLVM.so.*"), *prefix.glob("lib/libLLVM*.dylib")], default=None)
    return None


def _downloaded(prefix: Path) -> str | None:
    if (library := _library_in(prefix)) is None:
        return None
    if _RUNTIME in (_problem(library) or ""):
        try:
            library = _with_own_runtime(library)
        except OSError as error:
            raise SetupError(
                f"This system's libstdc++ is too old for {library}, and a copy with its own cannot be written "
                f"({error.strerror}). Free some space, or set XDG_CACHE_HOME to a writable folder. Or: {_REMEDY}"
            ) from error
    if problem := _problem(library):
        raise SetupError(f"The LLVM in {prefix} {problem}. Delete that folder to download it again. Or: {_REMEDY}")
    return str(library)


def _install() -> str:
    cache = writable_cache()
    if cache and (library := _downloaded(cache / _PACKAGE)):
        return library
    if os.environ.get(_OPT_OUT):
        raise SetupError(f"Sionna RT needs LLVM 19 or 20, and {_OPT_OUT} forbids fetching it. {_REMEDY}")
    if cache is None:
        raise SetupError(f"Sionna RT needs LLVM, and there is nowhere to put it. Set XDG_CACHE_HOME. Or: {_REMEDY}")
    prefix = cache / _PACKAGE
    note(f"Sionna RT needs LLVM 19 or 20. Installing conda-forge's {_PACKAGE} (about 70 MB) in {prefix}, once.")
    note(f"To use your own instead, set {_VARIABLE}; to forbid the download, set {_OPT_OUT}=1.")
    try:
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            _download(Path(scratch))
            if not _library_in(prefix):
                shutil.rmtree(prefix, ignore_errors=True)
                _move_into_place(Path(scratch) / "prefix", prefix)
    except Exception as error:  # rattler's errors share no base class
        raise SetupError(f"Could not install {_PACKAGE} from conda-forge: {error}. Try again. Or: {_REMEDY}") from error
    if library := _downloaded(prefix):
        return library
    raise SetupError(f"conda-forge's {_PACKAGE} has no shared library for this system. {_REMEDY}")


def _download(scratch: Path) -> None:
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    import rattler

    async def solve_and_install() -> None:
        wanted = f"{_PACKAGE} =={_VERSION} {_BUILDS.get(str(rattler.Platform.current()), '*')}"
        gateway = rattler.Gateway(cache_dir=scratch / "index")
        system = rattler.VirtualPackage.detect()
        records = await rattler.solve(["conda-forge"], [wanted], gateway=gateway, virtual_packages=system)
        await rattler.install(records, scratch / "prefix", cache_dir=scratch / "packages", show_progress=False)

    with ThreadPoolExecutor(1) as thread:  # a notebook already runs an event loop in this thread
        thread.submit(asyncio.run, solve_and_install()).result()


def _move_into_place(finished: Path, folder: Path) -> None:
    """Give a finished folder its name, unless another process was quicker."""
    try:
        finished.rename(folder)
    except OSError:
        if not folder.is_dir():
            raise


def _with_own_runtime(library: Path) -> Path:
    """Let a conda package use the libstdc++ that it brings, where the system's is too old. Load it with RTLD_DEEPBIND.

    A process takes only one library of each name, and NumPy has usually loaded the system's libstdc++ before LLVM is
    needed. So the package is copied once with its runtime renamed, as in a repaired wheel, and both runtimes are
    loaded. That is safe for a library that is only called through C, as Dr.Jit calls LLVM.
    """
    folder = library.parent.with_name(_OWN_RUNTIME)
    if not folder.is_dir():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (copies := Path(scratch, "copies")).mkdir()
            for original in library.parent.glob("*.so*"):
                copy = copies / original.name.replace(_RUNTIME, _RENAMED_RUNTIME)
                if original.is_symlink():
                    copy.symlink_to(original.readlink().name.replace(_RUNTIME, _RENAMED_RUNTIME))
                else:
                    renamed = original.read_bytes().replace(_RUNTIME.encode(), _RENAMED_RUNTIME.encode())
                    copy.write_bytes(_unshared(bytearray(renamed)))
            _move_into_place(copies, folder)
    return folder / library.name


def _unshared(elf: bytearray) -> bytearray:
    """The loader keeps one of each "unique" symbol per process, which would mix up the two runtimes' locales."""
    if not elf.startswith(_ELF64_LITTLE_ENDIAN):
        return elf
    first_section, section_size, sections = struct.unpack_from("<Q10xHH", elf, 0x28)
    for section in range(sections):
        kind, start, size, step = struct.unpack_from("<4xI16xQQ16xQ", elf, first_section + section * section_size)
        if kind == _SHT_DYNSYM:
            for info in range(start + 4, start + size, step):
                if elf[info] >> 4 == _STB_GNU_UNIQUE:
                    elf[info] = _STB_GLOBAL << 4 | elf[info] & 0xF
    return elf
