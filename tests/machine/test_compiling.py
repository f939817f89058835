"""The cache of compiled kernels: when it is used, when it is not, and where it lives."""

import importlib
import os
import sys
import tempfile
import time

import pytest

from irsplan.machine import caches, compiling

KERNEL = """
from irsplan.machine.compiling import cached_njit
from toy.parts import helper

@cached_njit({signature})
def kernel(x):
    return helper.scaled(x) + 1
"""
HELPER = """
import numba
FACTOR = 2

@numba.njit
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture(autouse=True)
def own_folders(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Install a package in a new place, call its kernel with 10, and return the result and whether it was compiled."""

    def install_and_call(helper=HELPER, signature=""):
        place = tmp_path / f"install-{len(list(tmp_path.iterdir()))}"
        (place / "toy/parts").mkdir(parents=True)
        (place / "toy/kernels.py").write_text(KERNEL.format(signature=signature))
        (place / "toy/parts/helper.py").write_text(helper)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(place)
            kernel = importlib.import_module("toy.kernels").kernel
            outcome = kernel(10), bool(kernel.stats.cache_misses)
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        return outcome

    return install_and_call


def test_a_kernel_is_shared_by_installs_and_follows_the_files_that_it_calls(run):
    assert run() == (21, True)
    assert run() == (21, False)
    assert run(HELPER.replace("FACTOR = 2", "FACTOR = 3")) == (31, True)
    assert run(HELPER.replace("FACTOR * x", "FACTOR + x")) == (13, True)
    assert run() == (21, False)


def test_numba_cache_dir_is_used(run, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "mine"))
    assert run(signature="'f8(f8)'") == (21.0, True)
    assert run(signature="'f8(f8)'") == (21.0, False) and list((tmp_path / "mine/irsplan").iterdir())
    assert not (tmp_path / "cache").exists()


def test_kernels_that_were_not_used_for_a_month_are_deleted(run, tmp_path):
    recent, old = (tmp_path / "cache/irsplan/kernels" / (letter * 32) for letter in "ab")
    for folder, days in ((recent, 20), (old, 40)):
        folder.mkdir(parents=True)
        os.utime(folder, (time.time() - days * 86_400,) * 2)
    run()
    assert recent.exists() and not old.exists()


def test_without_a_writable_home_a_private_folder_serves(run, tmp_path, capsys):
    (tmp_path / "cache").write_text("A file in the way stops root too.")
    assert [run(), run()] == [(21, True), (21, False)]
    assert capsys.readouterr().err.count("set XDG_CACHE_HOME") == 1
    assert caches.writable_cache().stat().st_mode & 0o777 == 0o700


def test_a_temporary_folder_that_others_can_write_to_is_not_trusted(run, tmp_path, capsys):
    (tmp_path / "cache").write_text("")
    (shared := tmp_path / f"tmp/irsplan-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert run() == (21, True)
    assert "nothing is cached" in capsys.readouterr().err
    assert not list(shared.iterdir())


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: bytes(len(old))])
def test_a_damaged_entry_is_compiled_again(run, tmp_path, pattern, damage):
    run()
    (file,) = (tmp_path / "cache").rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    compiling._ready.cache_clear()  # as in a new process
    assert [run(), run()] == [(21, True), (21, False)]
