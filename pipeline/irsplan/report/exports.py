"""The files for other programs: CSV, GeoJSON (RFC 7946), KML, GeoTIFF, and the figures that DVC compares."""

import html
from dataclasses import asdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely

from irsplan.files import replacing, write_json
from irsplan.inputs.tables import write_rows
from irsplan.layout.model import CellGrid
from irsplan.model.details import device_details
from irsplan.model.findings import Findings
from irsplan.report import colours
from irsplan.report.colours import level_scale
from irsplan.report.raster import write_raster
from irsplan.report.tables import Table, in_degrees
from irsplan.report.wording import device_name, one_line

NO_LATITUDE = "The scene has no latitude, so this file places nothing on the globe. x_m and y_m are in the CSV files."
_KML_TYPES = {bool: "bool", int: "int", float: "double"}


def metrics(findings: Findings) -> dict[str, Any]:
    """Return the figures of metrics.json."""
    plan, expected = findings.plan, findings.assessment and findings.assessment.map_and_radio_error
    is_percentile = findings.assessment and findings.assessment.low_is_percentile
    return {
        "status": plan.status,
        "cost": plan.cost,
        "lower_bound": plan.lower_bound,
        "coverage_before": plan.coverage_before,
        "coverage_after": plan.coverage,
        "surfaces": len(plan.surfaces),
        "tiles": sum(surface.tiles for surface in plan.surfaces),
        "cells": plan.cells,
        "sites": findings.gains.sites,
        "method": plan.method,
        "expected_coverage": expected and expected.coverage_mean,
        "expected_coverage_low": expected.coverage_low if expected and is_percentile else None,
        "new_cost": plan.new_cost,
        "harm": plan.harm and plan.harm.share,
    }


def write_csv(path: Path, table: Table) -> None:
    """Write a table's columns."""
    write_rows(path, list(table.columns), zip(*table.columns.values(), strict=True))


def write_geojson(path: Path, table: Table) -> None:
    """Write a table's rows as features. Without a latitude they have no geometry, since GeoJSON is always in WGS84."""
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__ if table.is_geographic else None, "properties": record}
        for shape, record in zip(table.shapes, table.records, strict=True)
    ]
    note = {} if table.is_geographic else {"description": NO_LATITUDE}
    write_json(path, {"type": "FeatureCollection", **note, "features": features}, indent=None)


def write_distribution(path: Path, findings: Findings) -> None:
    """Write the curves that `dvc plots show` draws."""
    curves = asdict(findings.distribution)
    write_rows(path, list(curves), np.column_stack(list(curves.values())).round(6).tolist())


def write_geotiff(path: Path, findings: Findings) -> None:
    """Write the target with one pixel for each cell, in the scene's own projection, so that nothing is resampled.

    Where several points of the target share a cell, the pixel is the one that fares worst under the plan.
    """
    cells, cell_m, frame = findings.layout.cells, findings.params.grid.cell_m, findings.world.frame
    bands = {
        name.format(when): values
        for when, given in (("after", findings.after), ("before", findings.before))
        for name, values in {
            "power_{}_dbm": given.power_dbm,
            "covered_{}": given.covered,
            "rsrp_{}_dbm": given.rsrp_dbm,
            "sinr_{}_db": given.sinr_db,
            "rate_{}_bps": given.rate_bps,
            "server_{}": given.server + 1,
        }.items()
    }
    bands["chance"] = np.full(cells.row.shape, np.nan) if findings.chance is None else findings.chance
    bands |= {"uplink_after_bps": findings.after.uplink_bps, "uplink_before_bps": findings.before.uplink_bps}
    row, column = cells.row - cells.row.min(), cells.column - cells.column.min()
    worst_first = np.lexsort((findings.after.power_mw, findings.after.covered))
    shown = worst_first[np.unique(np.column_stack([row, column])[worst_first], axis=0, return_index=True)[1]]
    pixels = np.full((len(bands), row.max() + 1, column.max() + 1), np.nan, np.float32)
    pixels[:, row[shown], column[shown]] = np.array(list(bands.values()))[:, shown]
    west_m, north_m = CellGrid(findings.params.area.size_m, cell_m).corners_m(cells.row.min(), cells.column.min())
    named = dict(zip(bands, pixels, strict=True))
    write_raster(path, named, (west_m, north_m), cell_m, frame, findings.after.server_id)


def write_kml(path: Path, findings: Findings, plan: Table, cells: Table) -> None:
    """Write three folders: the devices and the sectors at their heights, and the cells in the maps' colours."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _texts(document, name=findings.params.area.name)
    _texts(document, description=html.escape(findings.credit if plan.is_geographic else NO_LATITUDE))
    if plan.is_geographic:
        sectors = findings.layout.sectors
        stations = Table(
            {"sector_id": sectors.sector_id.tolist(), "height_m": sectors.height_m.round(2).tolist()},
            list(shapely.points(in_degrees(sectors.position_m, findings.world.frame))),
            is_geographic=True,
        )
        after, goal_db = findings.after, findings.link.min_sinr_db
        level_colours = np.where(
            findings.link.covers(after.level_mw) & ~after.covered,
            colours.sinr_scale(goal_db).hex(after.sinr_db),
            level_scale(findings).hex(after.level_dbm),
        ).tolist()
        folders = {
            "Devices": (plan, list(map(device_name, device_details(findings))), [colours.SURFACE] * len(plan.shapes)),
            "Sectors": (stations, stations.columns["sector_id"], ["#ffffff"] * len(stations.shapes)),
            "Cells": (cells, cells.columns["cell_id"], level_colours),
        }
        for colour in sorted({colour for *_, each in folders.values() for colour in each}):
            _add_style(document, colour)
        for title, (table, *_) in folders.items():
            _add_schema(document, title, table)
        for title, content in folders.items():
            _add_folder(document, title, *content)
    with replacing(path) as stream:
        stream.write(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))


def _texts(parent: Element, **children: object) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = one_line(str(text))


def _add_style(document: Element, colour: str) -> None:
    """A balloon is HTML, so it shows only the description, which is escaped."""
    style, blue_green_red = SubElement(document, "Style", id=f"c{colour[1:]}"), colour[5:] + colour[3:5] + colour[1:3]
    _texts(SubElement(style, "IconStyle"), color=f"ff{blue_green_red}")
    _texts(SubElement(style, "PolyStyle"), color=f"b3{blue_green_red}", outline=0)
    _texts(SubElement(style, "BalloonStyle"), text="$[description]")


def _add_schema(document: Element, title: str, table: Table) -> None:
    schema = SubElement(document, "Schema", name=title, id=title)
    for name, values in table.columns.items():
        known = next((value for value in values if value is not None), "")
        kind = "double" if name.endswith("_bps") else _KML_TYPES.get(type(known), "string")
        SubElement(schema, "SimpleField", name=name, type=kind)


def _add_folder(document: Element, title: str, table: Table, names: list[str], fills: list[str]) -> None:
    folder = SubElement(document, "Folder")
    _texts(folder, name=title)
    for record, shape, name, colour in zip(table.records, table.shapes, names, fills, strict=True):
        known = {key: value for key, value in record.items() if value not in (None, "")}
        balloon = "<br>".join(html.escape(f"{key}: {value}") for key, value in known.items())
        placemark = SubElement(folder, "Placemark")
        _texts(placemark, name=name, description=balloon, styleUrl=f"#c{colour[1:]}")
        data = SubElement(SubElement(placemark, "ExtendedData"), "SchemaData", schemaUrl=f"#{title}")
        for key, value in known.items():
            SubElement(data, "SimpleData", name=key).text = one_line(str(int(value) if type(value) is bool else value))
        if isinstance(shape, shapely.Point):
            place = f"{shape.x},{shape.y},{record['height_m']}"
            _texts(SubElement(placemark, "Point"), extrude=1, altitudeMode="relativeToGround", coordinates=place)
            continue
        parent = placemark if isinstance(shape, shapely.Polygon) else SubElement(placemark, "MultiGeometry")
        for part in shapely.get_parts(shape):
            ring = SubElement(SubElement(SubElement(parent, "Polygon"), "outerBoundaryIs"), "LinearRing")
            _texts(ring, coordinates=" ".join(f"{x},{y}" for x, y in part.exterior.coords))
