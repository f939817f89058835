"""The choice of an LLVM. Every test that traces also proves the one that is installed."""

import ctypes
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import irsplan
from irsplan.machine import caches, llvm

DOWNLOAD = caches.user_cache() / "libllvm20/lib"
CAST_A_RAY = """
import numpy, irsplan
irsplan.ensure_llvm()
import drjit, mitsuba as mi
mi.set_variant("llvm_ad_mono_polarized")
ray = mi.Ray3f(mi.Point3f(0, 0, 5), mi.Vector3f(0, 0, -1))
print(mi.load_dict({"type": "scene", "a": {"type": "cube"}}).ray_intersect_preliminary(ray).t[0], drjit.thread_count())
"""


@pytest.fixture
def installed(monkeypatch, tmp_path):
    """A machine with no tools, GPU or download. The fixture maps the libraries that load there to their versions."""
    libraries = {"libLLVM-15.so.1": 15, "libLLVM.so.16": 16}

    def load(name, mode):
        if name not in libraries:
            raise OSError(f"{name}: cannot open shared object file")
        return SimpleNamespace(LLVMGetVersion=lambda major, *_: setattr(major._obj, "value", libraries[name]))

    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path), "IRSPLAN_NO_LLVM_DOWNLOAD": "1", "PATH": ""})
    monkeypatch.setattr(ctypes, "CDLL", load)
    monkeypatch.setattr(llvm, "_has_gpu", lambda: False)
    monkeypatch.delitem(sys.modules, "drjit", raising=False)
    return libraries


def test_llvm_15_is_never_taken_and_the_message_gives_the_remedy(installed):
    with pytest.raises(irsplan.SetupError, match="Install LLVM 19 or 20 and set DRJIT_LIBLLVM_PATH"):
        irsplan.ensure_llvm()


@pytest.mark.parametrize("name", ["libLLVM.so.19.1", "libLLVM-19.so", "/usr/lib64/llvm19/lib64/libLLVM.so.19.1"])
def test_a_recent_system_llvm_spares_the_download(installed, name):
    installed[name] = 19
    irsplan.ensure_llvm()
    assert os.environ["DRJIT_LIBLLVM_PATH"] == name


@pytest.mark.parametrize(
    ("name", "reason"),
    [("/nowhere/libLLVM.so", "does not exist"), ("libLLVM.so.16", "is too old"), ("libLLVM.so", "does not load")],
)
def test_a_library_that_the_user_names_must_work(installed, name, reason):
    os.environ["DRJIT_LIBLLVM_PATH"] = name
    with pytest.raises(irsplan.SetupError, match=reason):
        irsplan.ensure_llvm()


def test_the_download_works_after_an_old_libstdcxx_has_loaded_and_keeps_to_irsplan_threads(tmp_path):
    irsplan.ensure_llvm()
    if not (runtime := DOWNLOAD / "libstdc++.so.6").exists():
        pytest.skip("this machine has an LLVM of its own")
    old = tmp_path / runtime.name
    old.write_bytes(runtime.read_bytes().replace(b"GLIBCXX_3.4.30\0", b"GLIBCXX_absent\0"))
    (prefix := tmp_path / "irsplan/libllvm20").mkdir(parents=True)
    (prefix / "lib").symlink_to(DOWNLOAD)
    changes = {"XDG_CACHE_HOME": tmp_path, "LD_PRELOAD": old, "DRJIT_LIBLLVM_PATH": "", "IRSPLAN_THREADS": "1"}
    result = subprocess.run(
        [sys.executable, "-c", CAST_A_RAY], env=os.environ | changes, capture_output=True, text=True
    )
    assert list(map(float, result.stdout.split())) == pytest.approx([4, 1], rel=1e-5), result.stderr
    copy = Path(prefix, "lib-own-runtime/libLLVM.so.20.1")
    copy.unlink()  # It must exist, and is too large to keep.


@pytest.mark.parametrize("version", [15, 19])
def test_the_llvm_that_sionna_has_loaded_already_must_work(installed, monkeypatch, version):
    installed |= {"libLLVM-19.so": 19, "libLLVM-found.so": version}
    monkeypatch.setitem(sys.modules, "drjit", SimpleNamespace())
    monkeypatch.setattr(psutil.Process, "memory_maps", lambda _: [SimpleNamespace(path="libLLVM-found.so")])
    with pytest.raises(irsplan.SetupError, match="before importing") if version == 15 else nullcontext():
        irsplan.ensure_llvm()
