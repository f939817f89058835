"""Exports, metrics and pictures, against the example's figures."""

import csv
import json

import numpy as np
import pyogrio
import pytest
import shapely
from PIL import Image

from irsplan.errors import InputError
from irsplan.report import exports
from irsplan.report.canvas import Canvas
from irsplan.report.colours import PowerScale
from irsplan.report.surfaces import panel_size_m
from irsplan.stages import graph, outputs, report
from irsplan.stages.validation import with_overrides
from report.example import HOSTILE, write_example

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
    assert (metrics["status"], metrics["format_version"]) == ("optimal", 1)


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


@pytest.mark.parametrize(("tiles", "across", "down"), [(1, 1, 1), (2, 2, 1), (5, 3, 2), (25, 5, 5)])
def test_a_tile_of_256_elements_is_eight_wavelengths_wide(tiles, across, down):
    assert panel_size_m(tiles, 256, 2.99792458e9) == pytest.approx((0.8 * across, 0.8 * down))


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
    findings = report.read_findings(tmp_path, write_example(tmp_path, "area.longitude=179.99996"))
    exports.write_cell_exports(findings, geojson=tmp_path / "cells.geojson", csv=tmp_path / "cells.csv")
    squares = pyogrio.read_dataframe(tmp_path / "cells.geojson").geometry.to_numpy()
    assert shapely.get_num_geometries(squares).tolist() == [1, 1, 1, 1, 2, 1]
    assert shapely.area(squares) * METRES_PER_DEGREE_EAST * METRES_PER_DEGREE_NORTH == pytest.approx(100, rel=0.01)


def test_the_distribution_meets_the_coverage_at_the_threshold(reported):
    shares = {float(row.pop("power_dbm")): row for row in rows_of(reported / outputs.DISTRIBUTION_CSV)}
    for power_dbm, before, after in [(-81, 3, 5), (-68, 1, 4), (-62, 1, 2), (-59, 0, 1), (-57, 0, 0)]:
        assert list(map(float, shares[power_dbm].values())) == pytest.approx([before / 6, after / 6], abs=1e-6)


def test_the_stage_writes_what_dvc_expects_and_the_same_bytes_again(reported, tmp_path, capsys):
    params = write_example(tmp_path, seconds=9)
    before = set(tmp_path.rglob("*.*"))
    report.run(tmp_path, params)
    declared = graph.PIPELINE[-1].writes
    assert set(tmp_path.rglob("*.*")) - before == {tmp_path / path for path in declared}
    for path in set(declared) - {outputs.SUMMARY}:  # The summary may give the solver's time.
        assert (tmp_path / path).read_bytes() == (reported / path).read_bytes(), path
    printed = capsys.readouterr().out
    assert printed.startswith(HOSTILE)
    assert "A cell is dear." in printed
    assert printed.endswith(f"{tmp_path / outputs.REPORT}\n")


@pytest.mark.parametrize("setting", ["plan.min_power_dbm=-70", "radio.tx_power_dbm=20", "plan.site_cost=6"])
def test_a_plan_for_other_parameters_is_refused(tmp_path, setting):
    with pytest.raises(InputError, match="irsplan run"):
        report.run(tmp_path, with_overrides(write_example(tmp_path), [setting]))
    assert not (tmp_path / outputs.REPORT).exists()


@pytest.mark.parametrize("picture", [outputs.COVERAGE_MAPS, outputs.SCENE_PICTURE])
def test_pictures_show_a_cell_in_its_colour_and_the_surfaces(reported, picture):
    counts = {colour: count for count, colour in Image.open(reported / picture).convert("RGB").getcolors(10**6)}

    def pixels(rgb):
        return sum(count for colour, count in counts.items() if np.abs(np.subtract(colour, rgb)).max() <= 1)

    assert pixels(255 * PowerScale(-68).rgba([-65])[0, :3]) > 1000
    assert pixels((255, 225, 53)) > 300


@pytest.mark.parametrize("no_link_power_dbm", [-90, -68, -50])
def test_only_covered_cells_are_blue(no_link_power_dbm):
    red, _, blue, _ = PowerScale(-68, no_link_power_dbm).rgba([-np.inf, -200, -68.001, -68 - 1e-9, -68, 0]).T
    assert (blue > red).tolist() == [False, False, False, True, True, True]


def test_the_nearer_face_hides_the_farther_whatever_the_order():
    def wall(y_m, height_m):
        return [np.array([[0, y_m, 0], [10, y_m, 0], [10, y_m, height_m], [0, y_m, height_m]], float)]

    canvas = Canvas(np.array([[0, 0, 0], [10, 10, 20]], float), width=200, azimuth_deg=180, elevation_deg=45)
    canvas.fill(wall(0, 10), (0, -1, 0), (1, 0, 0))
    canvas.fill(wall(5, 15), (0, -1, 0), (0, 0, 1))
    # From 45° the near wall hides the far one up to 10 − 5 m. East is to the right.
    low, high = canvas.project([[5, 5, 3], [5, 5, 8]]).astype(int)
    assert canvas.picture()[low[1], low[0]].tolist() == [255, 0, 0]
    assert canvas.picture()[high[1], high[0]].tolist() == [0, 0, 255]
    assert high[1] < low[1]
    assert canvas.project([10, 0, 0])[0] > canvas.project([0, 0, 0])[0]
