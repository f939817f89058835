"""Holes in maps that are drawn square by square, and the files of a whole one."""

import json

import numpy as np
import pytest
import rasterio.warp
import shapely
from scipy import ndimage

from irsplan.layout.model import CellGrid, Cells
from irsplan.mapping.area import Mapped
from irsplan.mapping.layers import LONGEST_M, Layers, StreetMetres, find_holes
from irsplan.project.map import write_map
from irsplan.radio.devices import Device, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.radio.link_budget import LinkBudget, Transmitter
from irsplan.radio.service import service
from irsplan.world.model import Street
from mapping.grid_town import write_town

GRID = CellGrid(1000, 10)
LINK = {"min_power_dbm": -80, "min_sinr_db": 3, "sectors": (Transmitter("a", 40), Transmitter("b", 40))}


def drawn(patches, unused=None, **link):
    """Sector a gives −50 dBm and b nothing, but for some patches of (rows, columns, a's dBm, b's dBm)."""
    power_dbm, used = np.stack([np.full((100, 100), -50.0), np.full((100, 100), -np.inf)]), np.ones((100, 100), bool)
    for rows, columns, *levels in patches:
        power_dbm[:, rows, columns] = np.reshape(levels, (2, 1, 1))
    if unused:
        used[unused] = False
    gains = Gains.direct_only(10 ** ((power_dbm.reshape(2, -1) - 40) / 10), sector_id=np.array(["a", "b"]))
    squares = Cells.at(*GRID.indices(), np.zeros((10_000, 3)))
    return Layers.of(GRID, squares, used.ravel(), [(slice(None), service(gains, LinkBudget(**LINK | link)))])


def streets(*lines):
    return StreetMetres([Street(name, "residential", shapely.LineString(points)) for name, points in lines], GRID)


def test_holes_are_ranked_by_street_and_know_their_size_names_server_and_cause():
    layers = drawn([(np.s_[0:10], np.s_[0:10], -95, -90), (np.s_[50:53], np.s_[50:60], -60, -61)])
    crossing = ("Long", [(-600, -15), (600, -15)]), ("Short", [(45, -99), (45, 99)]), ("", [(0, -25), (20, -25)])
    first, second = find_holes(layers, streets(*crossing, ("Edge", [(-700, 455), (-460, 455)])))
    assert (first.rank, first.area_m2, first.streets) == (1, 3000, ("Long", "Short"))
    assert (first.server, first.cause, first.street_m) == ("a", "interfered", pytest.approx(150, abs=2))
    assert first.outline.equals(shapely.box(0, -30, 100, 0))
    assert (second.area_m2, second.server, second.cause) == (10_000, "b", "weak")
    assert second.street_m == pytest.approx(40, abs=2)
    assert (second.row.min(), second.column.max(), second.cells[11]) == (1, 10, 101)


def test_a_pavement_goes_by_the_street_beside_it():
    layers = drawn([(np.s_[50:51], np.s_[50:60], -99, -99)])
    (hole,) = find_holes(layers, streets(("Near", [(-600, -22), (600, -22)]), ("Far", [(-600, 45), (600, 45)])))
    assert (hole.street_m, hole.streets) == (0, ("Near",))


def test_the_users_weights_outrank_streets_and_make_ground_used():
    layers = drawn([(np.s_[0:2], np.s_[0:2], -99, -99), (np.s_[50:53], np.s_[50:60], -99, -99)], np.s_[:5, :5])
    weights, road = np.zeros((100, 100)), streets(("Long", [(-600, -15), (600, -15)]))
    weights[:3, :3] = 2
    assert [hole.area_m2 for hole in find_holes(layers, road)] == [3000]
    assert [(hole.area_m2, hole.weight) for hole in find_holes(layers, road, weights)] == [(400, 8), (3000, 0)]


def test_specks_and_unused_ground_are_no_holes():
    patches = [(np.s_[5:6], np.s_[5:8], -99, -99), (np.s_[20:40], np.s_[20:40], -99, -99)]
    assert find_holes(drawn(patches, np.s_[20:40, 20:40]), streets()) == []


@pytest.mark.parametrize(
    ("levels", "link", "cause", "server"),
    [
        ((-np.inf, -np.inf), {}, "weak", None),
        ((-86, -np.inf), {"min_power_dbm": -100}, "weak", "a"),  # The noise alone is −87 dBm.
        ((-79, -np.inf), {"min_uplink_bps": 30e6}, "uplink", "a"),
    ],
)
def test_causes(levels, link, cause, server):
    (hole,) = find_holes(drawn([(np.s_[3:6], np.s_[3:6], *levels)], **link), streets())
    assert (hole.cause, hole.server) == (cause, server)


def test_a_long_hole_is_cut_where_it_is_narrowest():
    bells = [(np.s_[10:30], np.s_[0:20]), (np.s_[19:20], np.s_[20:22]), (np.s_[10:30], np.s_[22:45])]
    holes = find_holes(drawn([(*box, -99, -99) for box in bells]), streets())
    assert [len(hole.row) for hole in holes] == [462, 400]


def test_any_pattern_gives_connected_holes_that_do_not_overlap():
    missed = np.argwhere(np.random.default_rng(0).random((100, 100)) < 0.45)
    layers = drawn([(np.s_[r : r + 1], np.s_[c : c + 1], -99, -99) for r, c in missed])
    holes = find_holes(layers, streets())
    cells = np.concatenate([hole.cells for hole in holes])
    assert len(set(cells)) == len(cells) > 0.9 * len(missed)
    assert not layers.covered.flat[cells].any()
    for hole in holes:
        assert ndimage.label(np.isin(np.arange(10_000), hole.cells).reshape(100, 100), np.ones((3, 3)))[1] == 1
        assert max(np.ptp(hole.row), np.ptp(hole.column)) * 10 < LONGEST_M


def test_the_files_lie_where_the_map_does(tmp_path):
    model = write_town(tmp_path)
    mapped = Mapped(model, [PlacedDevice(Device("pico", "small-cell", power_dbm=0), 128, 125, 6)])
    said, folder = write_map(tmp_path, mapped), tmp_path / "results/map"
    assert "with the plan" in said
    assert mapped.holes[0].streets[0] in said
    worst = json.loads((folder / "holes.geojson").read_text())["features"][0]
    inside = shapely.geometry.shape(worst["geometry"]).buffer(-1e-5).representative_point()
    with rasterio.open(folder / "coverage.tif") as raster:
        (x,), (y,) = rasterio.warp.transform("EPSG:4326", raster.crs, [inside.x], [inside.y])
        there = dict(zip(raster.descriptions, next(raster.sample([(x, y)])), strict=True))
        after = raster.read(1)
        assert raster.descriptions[:4] == ("power_dbm", "rsrp_dbm", "sinr_db", "server")
        assert raster.tags()["server_3"] == "south"
        assert next(raster.sample([(5, -55)]))[3] == 3
    assert (there["hole"], there["covered"], there["used"]) == (worst["properties"]["rank"], 0, 1)
    assert after == pytest.approx(mapped.layers.power_dbm, abs=1e-4, nan_ok=True)
    with rasterio.open(folder / "today.tif") as today, rasterio.open(folder / "change.tif") as change:
        assert change.read(1) == pytest.approx(after - today.read(1), abs=1e-3, nan_ok=True)
    assert sorted(path.stem for path in folder.glob("*.png")) == ["change", "coverage", "layers"]
