"""An LLVM that Dr.Jit can use. With LLVM 15 or 16, Sionna RT's first trace aborts the whole process."""

import asyncio
import ctypes.util
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from irsplan.console import note
from irsplan.errors import SetupError

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_OPT_OUT = "IRSPLAN_NO_LLVM_DOWNLOAD"
_WORKING_VERSIONS = (20, 19)
_PACKAGE = "libllvm20"
_REMEDY = f"Install LLVM 19 or 20 and set {_VARIABLE} to its libLLVM library."


def ensure_llvm() -> None:
    """Point Dr.Jit at a working LLVM, installing one in the user's cache if need be. Call before importing Sionna."""
    if chosen := os.environ.get(_VARIABLE):
        if Path(chosen).is_absolute() and not Path(chosen).is_file():
            raise SetupError(f"{_VARIABLE} names {chosen}, which does not exist. Correct it, or unset it.")
        return
    prefix = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "irsplan" / _PACKAGE
    library = _library_in(prefix) or _system_library() or _install(prefix)
    if "drjit" in sys.modules and not _loaded_llvm_works():
        raise SetupError(
            "Sionna RT was imported before irsplan could choose its LLVM, and the one it found cannot trace. "
            f"Call irsplan.ensure_llvm() before importing it, or set {_VARIABLE}={library}."
        )
    os.environ[_VARIABLE] = library


def _loaded_llvm_works() -> bool:
    import drjit

    return bool(drjit.has_backend(drjit.JitBackend.CUDA) or drjit.detail.llvm_version()[0] >= min(_WORKING_VERSIONS))


def _library_in(prefix: Path) -> str | None:
    found = sorted(prefix.glob("lib/libLLVM.so.*")) + sorted(prefix.glob("lib/libLLVM*.dylib"))
    return str(found[0]) if found else None


def _system_library() -> str | None:
    found = (ctypes.util.find_library(f"LLVM-{version}") for version in _WORKING_VERSIONS)
    return next(filter(None, found), None)


def _install(prefix: Path) -> str:
    if os.environ.get(_OPT_OUT):
        raise SetupError(f"Sionna RT needs LLVM 19 or 20, and {_OPT_OUT} forbids fetching it. {_REMEDY}")
    note(f"Sionna RT needs LLVM 19 or 20. Installing conda-forge's {_PACKAGE} (about 70 MB) in {prefix}, once.")
    note(f"To use your own instead, set {_VARIABLE}; to forbid the download, set {_OPT_OUT}=1.")
    try:
        prefix.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=prefix.parent) as scratch:
            with ThreadPoolExecutor(1) as thread:  # a notebook already runs an event loop in this thread
                thread.submit(asyncio.run, _download(Path(scratch))).result()
            if not _library_in(prefix):  # another process may have been quicker
                shutil.rmtree(prefix, ignore_errors=True)
                (Path(scratch) / "prefix").rename(prefix)
    except Exception as error:  # rattler's errors share no base class
        raise SetupError(f"Could not install {_PACKAGE} from conda-forge: {error}. Try again. Or: {_REMEDY}") from error
    if library := _library_in(prefix):
        return library
    raise SetupError(f"conda-forge's {_PACKAGE} has no shared library for this system. {_REMEDY}")


async def _download(scratch: Path) -> None:
    import rattler

    gateway = rattler.Gateway(cache_dir=scratch / "index")
    system = rattler.VirtualPackage.detect()
    records = await rattler.solve(["conda-forge"], [_PACKAGE], gateway=gateway, virtual_packages=system)
    await rattler.install(records, scratch / "prefix", cache_dir=scratch / "packages", show_progress=False)
