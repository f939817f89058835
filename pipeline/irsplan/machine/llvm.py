"""An LLVM that Dr.Jit can use. With LLVM 15 or 16, Sionna RT's first trace aborts the whole process."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from irsplan.console import note
from irsplan.errors import SetupError
from irsplan.machine import cxx_runtime
from irsplan.machine.caches import move_into_place, user_cache, writable_cache
from irsplan.machine.threads import limit_drjit

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_OPT_OUT = "IRSPLAN_NO_LLVM_DOWNLOAD"
_REMEDY = f"Install LLVM 19 or 20 and set {_VARIABLE} to its libLLVM library."

_WORKING_VERSIONS = (20, 19)
_LAST_BROKEN_VERSION = 16
_NAMES = ("libLLVM.so.{0}.1", "libLLVM-{0}.so.1", "libLLVM-{0}.so", "libLLVM-{0}.dylib")
_OFF_THE_PATH = (
    "/usr/lib/llvm-{0}/lib",
    "/usr/lib64/llvm{0}/lib64",
    "/usr/lib64/llvm{0}/lib",
    "/opt/homebrew/opt/llvm@{0}/lib",
)

_PACKAGE = "libllvm20"
_VERSION = "20.1.8"
_BUILDS = {"linux-64": "hf7376ad_1"}


def ensure_llvm() -> None:
    """Point Dr.Jit at a working LLVM, installing one in the user's cache if need be. Call before importing Sionna."""
    if chosen := os.environ.get(_VARIABLE):
        _check_choice(chosen)
    else:
        library = _downloaded(user_cache() / _PACKAGE) or _system_library() or _install()
        if "drjit" in sys.modules and not _loaded_llvm_works():
            raise SetupError(
                "Sionna RT was imported before irsplan could choose its LLVM, and the one it found cannot trace. "
                f"Call irsplan.ensure_llvm() before importing it, or set {_VARIABLE}={library}."
            )
        os.environ[_VARIABLE] = library
    limit_drjit()


def _check_choice(library: str) -> None:
    if Path(library).is_absolute() and not Path(library).is_file():
        raise SetupError(f"{_VARIABLE} names {library}, which does not exist. Correct it, or unset it.")
    if (problem := _problem(library)) and not _has_gpu():
        raise SetupError(f"{_VARIABLE} names {library}, which {problem}. Unset it, or name LLVM 19 or 20.")


def _problem(library: str | Path) -> str | None:
    """Load a library, which Dr.Jit then need not do again, and say why it cannot serve."""
    own_symbols_first = os.RTLD_DEEPBIND if Path(library).parent.name == cxx_runtime.FOLDER else 0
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


def _loaded_llvm_works() -> bool:
    import drjit

    return _has_gpu() or bool(drjit.detail.llvm_version()[0] >= min(_WORKING_VERSIONS))


def _system_library() -> str | None:
    return next((library for library in _system_candidates() if not _problem(library)), None)


def _system_candidates() -> Iterator[str]:
    """A bare name is looked up by the system's loader, which needs no other tool and follows LD_LIBRARY_PATH."""
    for version in _WORKING_VERSIONS:
        for folder in ("", f"{sys.base_prefix}/lib", *(folder.format(version) for folder in _OFF_THE_PATH)):
            yield from (str(Path(folder, name.format(version))) for name in _NAMES)


def _library_in(prefix: Path) -> Path | None:
    try:
        return min([*prefix.glob("lib/libLLVM.so.*"), *prefix.glob("lib/libLLVM*.dylib")], default=None)
    except OSError:
        return None


def _downloaded(prefix: Path) -> str | None:
    if (library := _library_in(prefix)) is None:
        return None
    problem = _problem(library)
    if problem and cxx_runtime.NAME in problem:
        try:
            library = cxx_runtime.with_own_runtime(library)
        except OSError as error:
            raise SetupError(
                f"This system's libstdc++ is too old for {library}, and a copy with its own cannot be written "
                f"({error.strerror}). Free some space, or set XDG_CACHE_HOME to a writable folder. Or: {_REMEDY}"
            ) from error
        problem = _problem(library)
    if problem:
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
                move_into_place(Path(scratch) / "prefix", prefix)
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
