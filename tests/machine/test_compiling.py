"""The cache of compiled kernels: when it is used, when it is not, and where it lives."""

import importlib
import os
import subprocess
import sys
import tempfile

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
def unrelated(): return "a message"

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


def test_only_what_is_compiled_into_a_kernel_makes_it_compile_again(run):
    assert run() == (21, True)
    assert run() == (21, False)
    assert run("# a comment\n" + HELPER.replace("a message", "another")) == (21, False)
    assert run(HELPER.replace("FACTOR = 2", "FACTOR = 3")) == (31, True)
    assert run(HELPER.replace("FACTOR * x", "FACTOR + x")) == (13, True)
    assert run() == (21, False)


def test_numba_cache_dir_is_used_and_a_damaged_entry_is_replaced(run, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "mine"))
    assert run(signature="'f8(f8)'") == (21.0, True)
    (entry,) = (tmp_path / "mine/irsplan").iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [run(signature="'f8(f8)'") for _ in range(2)] == [(21.0, True), (21.0, False)]
    assert not (tmp_path / "cache").exists()


def test_the_entries_used_longest_ago_make_room(run, tmp_path):
    folder = tmp_path / "cache/irsplan/kernels"
    folder.mkdir(parents=True)
    for age, name in enumerate(["recent.kernel", "old.kernel"]):
        with (folder / name).open("wb") as stream:
            stream.truncate(compiling._MAX_BYTES * 2 // 3)
        os.utime(folder / name, (1000 - age, 1000 - age))
    run()
    assert sorted(path.name[:6] for path in folder.iterdir()) == ["kernel", "recent"]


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


LATER_PROCESS = """
import math, sys
from irsplan.machine.compiling import cached_njit

@cached_njit()
def plain(size):
    return math.sin(1) * size

@cached_njit()
def needs_more(text):  # Hashing text reads a secret that only the whole compiler provides.
    return hash(text)

print(round(plain(2), 4), "numba.np.linalg" in sys.modules, needs_more("text") == hash("text"))
"""


def test_a_later_process_loads_the_compiler_only_if_a_kernel_needs_it(tmp_path):
    (script := tmp_path / "script.py").write_text(LATER_PROCESS)
    printed = [subprocess.check_output([sys.executable, script], text=True) for _ in range(2)]
    assert printed == ["1.6829 True True\n", "1.6829 False True\n"]
