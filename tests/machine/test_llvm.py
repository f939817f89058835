"""The choice of an LLVM. Every test that traces also proves the one that is installed."""

import ctypes.util
import os

import pytest

import irsplan


@pytest.fixture(autouse=True)
def bare_machine(monkeypatch, tmp_path):
    """An empty cache, Debian 12's LLVM 15, and no download."""
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path), "IRSPLAN_NO_LLVM_DOWNLOAD": "1"})
    monkeypatch.setattr(ctypes.util, "find_library", {"LLVM-15": "libLLVM-15.so.1"}.get)


def test_llvm_15_is_never_taken_and_the_message_gives_the_remedy():
    with pytest.raises(irsplan.SetupError, match="Install LLVM 19 or 20 and set DRJIT_LIBLLVM_PATH"):
        irsplan.ensure_llvm()


def test_a_recent_system_llvm_spares_the_download(monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", {"LLVM-19": "libLLVM-19.so"}.get)
    irsplan.ensure_llvm()
    assert os.environ["DRJIT_LIBLLVM_PATH"] == "libLLVM-19.so"


def test_a_library_that_the_user_names_must_exist(tmp_path):
    os.environ["DRJIT_LIBLLVM_PATH"] = str(tmp_path / "libLLVM.so")
    with pytest.raises(irsplan.SetupError, match="does not exist"):
        irsplan.ensure_llvm()
