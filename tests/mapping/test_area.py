"""The map against `predict`, and what its tiles, its store and a cluster must leave as it is."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from irsplan.console import Reporter, reporting
from irsplan.errors import CancelledError
from irsplan.mapping import area
from irsplan.mapping.area import AreaMap
from irsplan.model.model import Model
from irsplan.radio.devices import Device, PlacedDevice
from irsplan.store import Store
from mapping.grid_town import YARD, write_town

DEVICES = [
    PlacedDevice(Device("pico", "small-cell", power_dbm=10), 128, 125, 6),
    PlacedDevice(Device("panel", "surface", elements=16_384), 135, 4, 12, 315),
    PlacedDevice(Device("repeater", "repeater", gain_db=60, power_dbm=15, antenna_gain_dbi=10), 3, 128, 9, 270),
]
MANY = [(f"m{x}{y}", x, y, 0) for x in (-135, 2, 135) for y in (-135, 2, 135)]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_town(tmp_path_factory.mktemp("grid"))


def same(one, other):
    arrays = [name for name, values in vars(one).items() if isinstance(values, np.ndarray)]
    return all(getattr(one, name).tobytes() == getattr(other, name).tobytes() for name in arrays)


def tilted(model, name, by_deg):
    def changed(sector):
        antenna = sector.antenna.model_copy(update={"downtilt_deg": sector.antenna.downtilt_deg + by_deg})
        return replace(sector, antenna=antenna) if sector.sector_id == name else sector

    return model.edited(sectors=list(map(changed, model.inputs.sectors)))


@pytest.mark.parametrize("devices", [[], DEVICES])
def test_it_is_the_model_of_predict(model, devices):
    squares, layers, some = model.map.squares, model.map.layers(devices), slice(None, None, 4)
    at = squares.row[some] - 1, squares.column[some] - 1
    exact = model.predict(squares.position_m[some, :2], np.full(len(at[0]), np.nan), devices).service
    for name in ("power_dbm", "sinr_db"):
        assert np.mean(np.abs(getattr(layers, name)[at] - getattr(exact, name)) < 1) > 0.9
    assert layers.server_id == exact.server_id
    assert np.mean(layers.server[at] == exact.server) > 0.95
    assert np.mean(np.isclose(layers.uplink_bps[at], exact.uplink_bps, rtol=0.25)) > 0.9


def test_rows_run_from_the_north_and_buildings_and_yards_are_not_used(model):
    layers = model.map.layers()
    block, yard, street = ((int(15 - y / 10), int(15 + x / 10)) for x, y in ((65, -65), np.add(YARD, 5), (5, -55)))
    assert [layers.outdoors[at] for at in (block, yard, street)] == [False, True, True]
    assert [layers.used[at] for at in (block, yard, street)] == [False, False, True]
    assert np.array_equal(np.isnan(layers.power_dbm), ~layers.outdoors)
    assert layers.server_id[layers.server[street]] == "south"


def test_a_squares_value_does_not_depend_on_the_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(area, "NEAREST_MASTS", 3)
    monkeypatch.setattr(area, "DEVICE_RANGE_M", 80)
    model = write_town(tmp_path, MANY)
    assert same(model.map.layers(DEVICES), AreaMap(model, tile_squares=13).layers(DEVICES))
    distance_m = np.linalg.norm(model.sectors.position_m[:, None] - model.map.squares.position_m, axis=2)
    assert np.array_equal(model.map.gains() > 0, distance_m <= np.sort(distance_m, axis=0)[2])


def test_a_tilt_searches_nothing_and_a_moved_mast_only_where_it_counts(tmp_path, monkeypatch, searches):
    monkeypatch.setattr(area, "NEAREST_MASTS", 2)
    model = write_town(tmp_path, MANY)
    before, first = AreaMap(model, 10).gains(), len(searches)
    after = AreaMap(tilted(model, "m22", 20), 10).gains()
    assert len(searches) == first
    assert np.flatnonzero((before != after).any(axis=1)).tolist() == [4]
    corner, *others = model.inputs.sectors
    AreaMap(model.edited(sectors=[replace(corner, position=(-130, -135)), *others]), 10).gains()
    again = np.vstack([job.receivers_m for job in searches[first:]])
    assert again[:, :2].max() < 50
    assert len(again) < sum(len(job.receivers_m) for job in searches[:first]) / 4


def test_a_moved_device_is_the_only_one_traced_again(model, searches):
    model.map.layers(DEVICES)
    searches.clear()
    model.map.layers([DEVICES[0]._replace(x_m=131), *DEVICES[1:]])
    assert {tuple(job.sources_m[0]) for job in searches if len(job.receivers_m) > 1} == {(131, 125, 6)}


def test_an_interrupted_map_resumes_with_the_same_bytes(model, tmp_path, monkeypatch, searches):
    monkeypatch.setenv("IRSPLAN_THREADS", "1")

    def fresh():
        return AreaMap(Model(model.inputs, Store(tmp_path / "store")), tile_squares=8)

    impatient = Reporter()
    impatient.cancelled = SimpleNamespace(is_set=lambda: len(searches) >= 5)
    with reporting(impatient), pytest.raises(CancelledError):
        fresh().layers()
    done = len(searches)
    resumed, in_two_runs = fresh().layers(), len(searches)
    shutil.rmtree(tmp_path / "store")
    assert same(resumed, fresh().layers())
    assert 5 <= done < in_two_runs <= len(searches) - in_two_runs + 1  # The one under way may be lost.


def test_dask_workers_give_the_same_bytes(model):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        store, address = Store(), cluster.scheduler_address
        spread = AreaMap(Model(model.inputs, store, scheduler=address), 16).layers()
        assert all(worker.state.executed_count for worker in cluster.workers.values())
    assert same(spread, model.map.layers())
    assert same(spread, AreaMap(Model(model.inputs, store, scheduler=address), 16).layers())  # It is all stored.


def test_the_difference_shows_what_a_device_gains(model):
    before, after = model.map.layers(), model.map.layers(DEVICES[:1])
    change, beside = after.since(before), (2, 27)
    assert change.power_db[beside] == pytest.approx(after.power_dbm[beside] - before.power_dbm[beside])
    assert change.power_db[beside] > 20
    assert change.gained[beside]
    assert change.new_server[beside]
    assert change.gained.sum() - change.lost.sum() == after.covered.sum() - before.covered.sum()
    assert np.array_equal(np.isnan(change.sinr_db), ~after.outdoors)
