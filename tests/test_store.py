"""The store: what a key follows, what comes back, and what it may delete."""

import os
import zipfile
from dataclasses import dataclass, field

import numpy as np
import pytest
import shapely

from irsplan.console import Reporter, reporting
from irsplan.errors import CancelledError, InputError
from irsplan.inputs.formats import UserFiles
from irsplan.store import Store, digest, step


@dataclass
class Thing:
    values: np.ndarray
    shape: shapely.Polygon
    levels: tuple[float, ...]
    raw: bytes
    label: str = field(default="", compare=False)


def thing(**changes):
    usual = {"values": np.arange(6.0).reshape(2, 3).T, "shape": shapely.box(0, 0, 1, 2), "levels": (-np.inf, 2.5)}
    return Thing(**usual | {"raw": b"\0\xff"} | changes)


CALLS = []


@step("params")
def made(size: int) -> Thing:
    CALLS.append(size)
    return thing(values=np.arange(size, dtype=float))


@step("params")
def read_while_edited(files: UserFiles) -> str:
    (files.folder / "a.csv").write_text("edited")
    return "read"


def test_a_key_follows_every_value_that_is_compared_and_no_other():
    others = [
        thing(values=np.arange(6.0).reshape(2, 3)),
        thing(values=thing().values.astype(np.float32)),
        thing(shape=shapely.box(0, 0, 2, 1)),
        thing(levels=(np.inf, 2.5)),
        thing(raw=b"\0"),
    ]
    assert len({digest(each) for each in (thing(), *others)}) == 6
    assert digest(thing(label="other")) == digest(thing(values=np.ascontiguousarray(thing().values)))


def test_a_value_comes_back_from_disk_as_it_went_in_and_holds_no_pickle(tmp_path):
    Store(tmp_path).put("a" * 64, thing(), Thing)
    back = Store(tmp_path).get("a" * 64, Thing)
    assert (back.shape, back.levels, back.raw) == (thing().shape, (-np.inf, 2.5), b"\0\xff")
    assert np.array_equal(back.values, [[0, 3], [1, 4], [2, 5]])
    with pytest.raises(TypeError):
        Store(tmp_path).put("b" * 64, np.array([print]), np.ndarray)


@pytest.mark.parametrize("damage", ["cut", "flipped", "misplaced", "objects"])
def test_a_damaged_entry_is_worked_out_again(tmp_path, damage, capsys):
    store = Store(tmp_path)
    store.call(made, 100), store.call(made, 7)
    file, other = (tmp_path / f"{made.key(size)}.zip" for size in (100, 7))
    whole = file.read_bytes()
    spot = whole.index(b"parts.bin") + 200
    flipped = whole[:spot] + bytes([whole[spot] ^ 1]) + whole[spot + 1 :]
    if damage == "objects":
        with zipfile.ZipFile(file) as archive:
            members = {name: archive.read(name).replace(b"<f8", b"|O") for name in archive.namelist()}
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    else:
        file.write_bytes({"cut": whole[:-300], "flipped": flipped, "misplaced": other.read_bytes()}[damage])
    assert np.array_equal(Store(tmp_path).call(made, 100).values, np.arange(100))
    assert "damaged" in capsys.readouterr().err


def test_the_entries_used_longest_ago_go_first_and_nothing_else_does(tmp_path):
    (tmp_path / "mine.zip").write_bytes(bytes(100_000))
    for age, size in enumerate((1000, 1001, 1002)):
        Store(tmp_path).call(made, size)
        os.utime(tmp_path / f"{made.key(size)}.zip", (age, age))
    CALLS.clear()
    store = Store(tmp_path, disk_bytes=30_000)  # room for three
    store.call(made, 1000), store.call(made, 1003)
    assert CALLS == [1003]
    assert {file.stem for file in tmp_path.iterdir()} == {"mine", *map(made.key, (1000, 1002, 1003))}


def test_nothing_is_deleted_through_a_link(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (foreign := tmp_path / "elsewhere" / f"{'f' * 64}.zip").write_bytes(bytes(1000))
    (tmp_path / "store").symlink_to("elsewhere")
    Store(tmp_path / "store", disk_bytes=0).call(made, 5)
    assert foreign.exists()


def test_a_value_is_not_kept_if_its_file_changed_meanwhile(tmp_path):
    (tmp_path / "a.csv").write_text("first")
    store = Store()
    with pytest.raises(InputError, match="changed while"):
        store.call(read_while_edited, UserFiles(tmp_path, ["a.csv"]))
    assert not store.entries


def test_cancelled_work_stops_at_its_next_step():
    with reporting(Reporter()) as reporter:
        Store().call(made, 1)
        reporter.cancelled.set()
        with pytest.raises(CancelledError):
            Store().call(made, 2)
    assert Store().call(made, 2).values.size == 2
