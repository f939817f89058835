"""Exports and metrics, against the example's figures."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.warp
import shapely

from irsplan.errors import InputError
from irsplan.model.findings import Place
from irsplan.model.inputs import Inputs
from irsplan.model.tables import accounts_of
from irsplan.project import outputs
from irsplan.project.exports import write_report
from irsplan.project.stages import STAGES
from irsplan.report import exports, pictures
from irsplan.report.exports import cell_table, plan_table
from irsplan.store import digest
from mapping.grid_town import write_town
from report.example import HOSTILE, example

# On the equator, by the WGS84 ellipsoid.
METRES_PER_DEGREE_EAST, METRES_PER_DEGREE_NORTH = 111_319.49, 110_574.28


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def column(rows, name):
    return [row[name] for row in rows]


def test_metrics(reported):
    metrics = json.loads((reported / outputs.METRICS).read_text())
    expected = {"cells": 6, "sites": 2, "coverage_before": 1 / 6, "coverage_after": 4 / 6, "cost": 37, "tiles": 27}
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert (metrics["status"], metrics["format_version"]) == ("optimal", 2)


def test_the_cell_table_adds_powers_and_finds_what_each_cell_needs(reported):
    rows = rows_of(reported / outputs.CELLS_CSV)
    assert column(rows, "power_before_dbm") == ["-60.0", "", "", "-80.0", "", "-75.0"]
    assert column(rows, "power_after_dbm") == ["-60.0", "-65.0", "-66.99", "-58.21", "", "-75.0"]
    assert column(rows, "covered_after") == ["True"] * 4 + ["False"] * 2
    assert column(rows, "needs_surfaces") == ["", "1", "1 2", "", "", ""]
    assert column(rows, "strongest_source")[::3] == ["base station", "surface 1"]
    assert (rows[4]["in_courtyard"], rows[5]["on_roof"], rows[5]["why_uncovered"]) == ("True", "True", "too weak")


def test_the_surface_table_holds_no_formula(reported):
    rows = rows_of(reported / outputs.PLAN_CSV)
    assert column(rows, "site_id") == ["'" + HOSTILE, "pole"]
    assert column(rows, "mounting") == ["wall", "mast"]
    assert column(rows, "cells_lost_without") == ["2", "1"]


def test_a_network_s_cells_have_a_server_rsrp_sinr_and_rate(networked):
    rows = rows_of(networked / outputs.CELLS_CSV)
    assert column(rows, "server_before") == ["A", "A", "", "A", "", ""]
    assert column(rows, "server_after") == ["A", "<b>B", "small cell at pole", "A", "", ""]
    assert column(rows, "rsrp_after_dbm")[:2] == ["-85.15", "-95.15"]  # over 3,276 subcarriers
    assert column(rows, "sinr_after_db") == ["9.99", "9.92", "32.08", "1.0", "", ""]
    assert float(rows[0]["rate_after_bps"]) == pytest.approx(0.6 * np.log2(1 + 10**0.999) * 3276 * 30e3, rel=1e-3)
    assert column(rows, "covered_before") == ["True", "False", "False", "True", "False", "False"]
    assert column(rows, "covered_after") == ["True"] * 3 + ["False"] * 3
    assert column(rows, "strongest_source")[:3] == ["sector A", "surface 1", "small cell 2"]
    assert column(rows, "weight")[:2] == ["5.0", "1.0"]


def test_the_plan_names_each_product_its_donor_and_its_mount(networked):
    rows = rows_of(networked / outputs.PLAN_CSV)
    keys = "device", "kind", "donor", "mounting", "panel_width_m", "price", "currency"
    assert [[row[key] for key in keys] for row in rows] == [
        ["'" + HOSTILE, "surface", "<b>B", "wall", "4.0", "900.0", "EUR"],
        ["Pico", "small-cell", "", "pole", "", "2500.0", "EUR"],
    ]


def test_gdal_reads_the_kml(networked):
    path = networked / outputs.PLAN_KML
    devices, sectors, cells = (pyogrio.read_dataframe(path, layer=name) for name in ("Devices", "Sectors", "Cells"))
    per_degree = [METRES_PER_DEGREE_EAST, METRES_PER_DEGREE_NORTH, 1]
    places_m = shapely.get_coordinates(devices.geometry, include_z=True) * per_degree
    assert places_m == pytest.approx(np.array([[-40, 20, 10], [10, 10, 15]]), abs=0.06)
    assert (devices.Name.tolist(), devices.site_id.tolist()) == (["surface 1", "small cell 2"], [HOSTILE, "pole"])
    assert "<img" not in devices.description[0] and "&lt;img" in devices.description[0]
    assert sectors.Name.tolist() == ["A", "<b>B"]
    assert cells.total_bounds * (per_degree[:2] * 2) == pytest.approx([-40, 30, 20, 40], abs=0.02)
    assert cells.sinr_after_db[:4].tolist() == [9.99, 9.92, 32.08, 1]


def test_gdal_finds_each_cell_s_values_in_the_geotiff_by_its_latitude_and_longitude(tmp_path):
    findings = example("area={latitude: 60.2, longitude: -24.9}")
    exports.write_geotiff(tmp_path / "coverage.tif", findings)
    corners = shapely.get_coordinates(shapely.buffer(cell_table(findings).shapes, -2e-6)).reshape(6, -1, 2)[:, :4]
    with rasterio.open(tmp_path / "coverage.tif") as raster:
        places = zip(*rasterio.warp.transform("EPSG:4326", raster.crs, *corners.reshape(-1, 2).T), strict=True)
        bands = dict(zip(raster.descriptions, np.array(list(raster.sample(places))).T, strict=True))
        assert (raster.shape, raster.res, raster.tags()["server_1"]) == ((1, 6), (10, 10), "bs")
    after_dbm = np.repeat([-60, -65, -66.99, -58.21, np.nan, -75], 4)
    assert bands["power_after_dbm"] == pytest.approx(after_dbm, abs=0.01, nan_ok=True)
    assert bands["covered_before"][::4].tolist() == [1, 0, 0, 0, 0, 0]
    assert bands["server_after"][::4].tolist() == [1, 1, 1, 1, 0, 1]


def test_points_that_share_a_pixel_show_the_worst_of_them(tmp_path):
    findings = example()
    cells = replace(findings.layout.cells, column=np.array([2, 2, 2, 3, 4, 3]))
    exports.write_geotiff(tmp_path / "a.tif", replace(findings, layout=replace(findings.layout, cells=cells)))
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.read(1)[0] == pytest.approx([-66.99, -75, np.nan], abs=0.01, nan_ok=True)


def test_without_a_latitude_nothing_is_placed_on_the_globe(tmp_path):
    findings = example()
    findings = replace(findings, world=replace(findings.world, frame=None))
    plan, cells = plan_table(findings), cell_table(findings)
    assert not {"latitude", "longitude"} & {*plan.columns, *cells.columns}
    assert (cells.to_geodataframe().crs, cells.to_geodataframe().total_bounds.tolist()) == (None, [-40, 30, 20, 40])
    exports.write_geojson(tmp_path / "plan.geojson", plan)
    exports.write_kml(tmp_path / "plan.kml", findings, plan, cells)
    exports.write_geotiff(tmp_path / "coverage.tif", findings)
    read = pyogrio.read_dataframe(tmp_path / "plan.geojson")
    assert (read.geometry.isna().all(), read.x_m.tolist()) == (True, [-40, 10])
    assert "no latitude" in (kml := (tmp_path / "plan.kml").read_text()) and "coordinates" not in kml
    with rasterio.open(tmp_path / "coverage.tif") as raster:
        assert (raster.crs, list(raster.bounds)) == (None, [-40, 30, 20, 40])


def test_gdal_reads_the_plan_as_points_of_longitude_and_latitude(reported):
    surfaces = pyogrio.read_dataframe(reported / outputs.PLAN_GEOJSON)
    assert surfaces.crs.to_epsg() == 4326
    assert surfaces.geometry.x.tolist() == pytest.approx(np.array([-40, 10]) / METRES_PER_DEGREE_EAST, abs=5e-7)
    assert surfaces.geometry.y.tolist() == pytest.approx(np.array([20, 10]) / METRES_PER_DEGREE_NORTH, abs=5e-7)
    assert surfaces.site_id.tolist() == [HOSTILE, "pole"]
    assert surfaces.azimuth_deg.tolist() == [135, 270]


def test_gdal_reads_the_cells_as_anticlockwise_squares(reported):
    cells = pyogrio.read_dataframe(reported / outputs.CELLS_GEOJSON)
    assert all(square.exterior.is_ccw for square in cells.geometry)
    metres = cells.total_bounds * ([METRES_PER_DEGREE_EAST, METRES_PER_DEGREE_NORTH] * 2)
    assert metres == pytest.approx([-40, 30, 20, 40], abs=0.02)
    assert "crs" not in json.loads((reported / outputs.CELLS_GEOJSON).read_text())


def test_a_cell_on_the_antimeridian_is_cut_in_two(tmp_path):
    findings = example("area.longitude=179.99996")
    exports.write_geojson(tmp_path / "cells.geojson", cell_table(findings))
    squares = pyogrio.read_dataframe(tmp_path / "cells.geojson").geometry.to_numpy()
    assert shapely.get_num_geometries(squares).tolist() == [1, 1, 1, 1, 2, 1]
    assert shapely.area(squares) * METRES_PER_DEGREE_EAST * METRES_PER_DEGREE_NORTH == pytest.approx(100, rel=0.01)


def test_the_distribution_meets_the_coverage_at_the_threshold(reported):
    shares = {float(row.pop("power_dbm")): row for row in rows_of(reported / outputs.DISTRIBUTION_CSV)}
    for power_dbm, before, after in [(-81, 3, 5), (-68, 1, 4), (-62, 1, 2), (-59, 0, 1), (-57, 0, 0)]:
        assert list(map(float, shares[power_dbm].values())) == pytest.approx([before / 6, after / 6], abs=1e-6)


def test_the_stage_writes_what_dvc_expects_and_the_same_bytes_again(reported, tmp_path):
    write_report(tmp_path, example(seconds=9))
    declared = STAGES["report"].writes
    assert set(tmp_path.rglob("*.*")) == {tmp_path / path for path in declared}
    for path in set(declared) - {outputs.SUMMARY}:  # The summary may give the solver's time.
        assert (tmp_path / path).read_bytes() == (reported / path).read_bytes(), path
    printed = (tmp_path / outputs.SUMMARY).read_text()
    assert printed.startswith(HOSTILE)
    assert "A cell is dear." in printed


def test_a_plan_for_other_gains_is_refused():
    with pytest.raises(InputError, match="do not belong together"):
        example(cells=5)


def test_a_cell_that_either_surface_covers_is_served_by_the_stronger(tmp_path):
    serves = example().serves
    assert serves.astype(int).tolist() == [[0, 1, 1, 1, 0, 0], [0, 0, 1, 0, 0, 0]]


def test_a_notebook_gets_frames_and_a_figure_that_shows_itself(tmp_path):
    findings = example()
    plan, cells = exports.plan_table(findings).to_geodataframe(), exports.cell_table(findings).to_geodataframe()
    assert plan.to_crs(findings.world.frame.projection.crs).geometry.x.tolist() == pytest.approx([-40, 10], abs=0.06)
    assert (cells.crs.to_epsg(), cells.covered_after.sum(), cells.power_before_dbm.isna().sum()) == (4326, 4, 3)
    assert pictures.coverage_maps(findings)._repr_png_().startswith(b"\x89PNG")


def test_a_plan_of_no_devices_that_gains_nothing_is_exported(tmp_path):
    nothing = example(surfaces=[], cost=0, lower_bound=0, covered_cells=1, required_cells=1, coverage=1 / 6)
    write_report(tmp_path, replace(nothing, shifts={"the plan": [np.zeros((0, 2))] * 2}))
    assert rows_of(tmp_path / outputs.PLAN_CSV) == json.loads((tmp_path / outputs.PLAN_GEOJSON).read_text())["features"]
    assert "0 squares gained" in (tmp_path / outputs.REPORT).read_text()


def test_the_area_s_picture_follows_the_goal_but_no_price(tmp_path):
    model = write_town(tmp_path)
    edits = [], ["plan.site_cost=9", "plan.tile_cost=2", "plan.years=3"], ["plan.min_sinr_db=17"]
    usual, dearer, stricter = (digest(Place.of_model(model.edited(each))) for each in edits)
    assert usual == dearer != stricter


def test_a_table_of_kept_devices_has_an_account(tmp_path):
    (tmp_path / "ordered.csv").write_text("device,x_m,y_m,height_m,azimuth_deg,Note\n2 tiles,1,2,10,90,paid\n")
    account = accounts_of(Inputs(example("plan.keep=ordered.csv").params, tmp_path))["plan.keep"]
    assert (account.rows, account.unused, account.error) == (1, ["Note"], None)


def test_an_indoor_square_is_exported_where_it_lies_and_not_at_its_receiver():
    findings = example()
    cells = findings.layout.cells
    indoors = replace(cells, position_m=cells.position_m + np.array([0, 23, 0]), entry_loss_db=np.full(6, 10.0))
    moved = replace(findings, layout=replace(findings.layout, cells=indoors))
    assert shapely.equals_exact(cell_table(moved).shapes, cell_table(findings).shapes, 1e-9).all()


def test_a_square_that_misses_only_its_uplink_is_orange_in_the_kml(tmp_path):
    findings = example("plan.min_uplink_bps=1e6", "radio.phone_power_dbm=-20")
    exports.write_kml(tmp_path / "p.kml", findings, plan_table(findings), cell_table(findings))
    fills = re.findall(r"<styleUrl>\W*\w*?([0-9a-f]{6})</styleUrl>", (tmp_path / "p.kml").read_text())[-6:]
    assert findings.link.covers(findings.after.level_mw).sum() == 4 and not findings.after.covered.any()
    assert len(fills) == 6 and all(fill[:2] > fill[4:] for fill in fills)  # more red than blue
