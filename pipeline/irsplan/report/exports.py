"""The files for other programs: CSV, GeoJSON (RFC 7946), KML, GeoTIFF, Excel, and the figures that DVC compares."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
import shapely
from shapely.affinity import translate

from irsplan.arrays import Floats
from irsplan.files import replacing, write_bytes, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import CellGrid
from irsplan.model.details import bill_of_materials, device_details, misfits
from irsplan.model.findings import Findings
from irsplan.planning.items import beam_text
from irsplan.radio.link_budget import decibels
from irsplan.report import colours
from irsplan.report.raster import write_raster
from irsplan.report.scenery import cell_squares
from irsplan.report.wording import MOUNT_ITEMS, device_name, left_out_of_bill, specification
from irsplan.words import one_line
from irsplan.world.shapes import as_array, in_degrees

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

NO_LATITUDE = "The scene has no latitude, so this file places nothing on the globe. x_m and y_m are in the CSV files."
_DECIMALS = 7  # of a degree: a centimetre
_KML_TYPES = {bool: "bool", int: "int", float: "double"}


@dataclass(frozen=True)
class Table:
    """Columns of plain values, and a shape for each row: in degrees, or in scene metres if there is no latitude."""

    columns: dict[str, list[Any]]
    shapes: list[Any]
    is_geographic: bool

    @classmethod
    def of(cls, columns: dict[str, list[Any]], shapes_m: Iterable[Any], frame: LocalFrame | None) -> "Table":
        """Put shapes on the globe; or else leave out the geographic columns."""
        if frame is None:
            local = {key: values for key, values in columns.items() if key not in ("latitude", "longitude")}
            return cls(local, list(shapes_m), False)
        shapes = map(_cut_at_antimeridian, in_degrees(as_array(shapes_m), frame, _DECIMALS))
        return cls(columns, [*shapely.orient_polygons(as_array(shapes))], True)

    @property
    def records(self) -> list[dict[str, Any]]:
        """One mapping for each row."""
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True)]

    def to_geodataframe(self) -> "GeoDataFrame":
        """Return it in WGS84, or without a coordinate system."""
        from geopandas import GeoDataFrame

        return GeoDataFrame(self.columns, geometry=self.shapes, crs="EPSG:4326" if self.is_geographic else None)


def _cut_at_antimeridian(shape: shapely.Geometry) -> shapely.Geometry:
    """RFC 7946 wants a shape that crosses it in two."""
    if shape.bounds[2] - shape.bounds[0] < 180:
        return shape
    whole = shapely.transform(shape, lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]]))
    halves = [whole & shapely.box(0, -90, 180, 90), translate(whole & shapely.box(180, -90, 360, 90), -360)]
    return shapely.MultiPolygon([part for part in shapely.get_parts(halves) if part.area])


def rounded(values: Floats, decimals: int = 2) -> list[float | None]:
    """Round, with None for no link."""
    return [round(value, decimals) + 0.0 if math.isfinite(value) else None for value in values.tolist()]


def plan_table(findings: Findings) -> Table:
    """Return one row, and one point, for each device."""
    devices = device_details(findings)
    columns: dict[str, list[Any]] = {
        "number": [each.number for each in devices],
        "site_id": [each.site_id for each in devices],
        "latitude": [each.place and round(each.place[0], 6) for each in devices],
        "longitude": [each.place and round(each.place[1], 6) for each in devices],
        **{name: [round(getattr(each, name), 2) for each in devices] for name in ("x_m", "y_m", "height_m")},
        "azimuth_deg": [round(each.azimuth_deg, 1) % 360 for each in devices],
        "tiles": [each.device.tiles for each in devices],
        "panel_width_m": [each.size_m and round(each.size_m[0], 2) for each in devices],
        "panel_height_m": [each.size_m and round(each.size_m[1], 2) for each in devices],
        "mounting": [each.mounting for each in devices],
        "cost": [each.cost for each in devices],
        "cells_lost_without": findings.depends.sum(axis=1).tolist(),
        "device": [each.device.name for each in devices],
        "kind": [each.device.kind for each in devices],
        "donor": [None if each.donor is None else findings.sectors[each.donor].sector_id for each in devices],
        "price": [float(each.device.price) for each in devices],
        "currency": [findings.plan.currency] * len(devices),
        "fits": [each.number not in misfits(findings) for each in devices],
        "address": [each.address or each.street or None for each in devices],
        "side": [each.side or None for each in devices],
    }
    further = "kept", "yearly_cost", "gain_db", "donor_rsrp_dbm", "donor_azimuth_deg", "donor_elevation_deg"
    columns |= {name: [getattr(each, name) for each in findings.plan.surfaces] for name in further}
    columns["beam"] = [beam_text(each.beam) for each in findings.plan.surfaces]
    return Table.of(columns, map(shapely.Point, columns["x_m"], columns["y_m"]), findings.world.frame)


def cell_table(findings: Findings) -> Table:
    """Return one row, and one square, for each cell of the target."""
    cells, frame, before, after = findings.layout.cells, findings.world.frame, findings.before, findings.after
    count, (x_m, y_m, _) = len(cells.row), cells.position_m.T
    latitude, longitude = frame.to_geographic(x_m, y_m) if frame else (y_m, x_m)
    reasons = {cell.cell: cell.reason for cell in findings.plan.uncovered}
    names = list(map(device_name, device_details(findings)))
    columns: dict[str, list[Any]] = {
        "cell": list(range(count)),
        "row": cells.row.tolist(),
        "column": cells.column.tolist(),
        "latitude": rounded(latitude, _DECIMALS),
        "longitude": rounded(longitude, _DECIMALS),
        "power_before_dbm": rounded(before.power_dbm),
        "power_after_dbm": rounded(after.power_dbm),
        "covered_before": before.covered.tolist(),
        "covered_after": after.covered.tolist(),
        "strongest_source": [
            None if server < 0 else names[source - 1] if source else findings.sector_name(server)
            for server, source in zip(after.server, findings.shares.argmax(axis=0), strict=True)
        ],
        "needs_surfaces": [" ".join(map(str, np.flatnonzero(needs) + 1)) for needs in findings.depends.T],
        "in_courtyard": cells.in_courtyard.tolist(),
        "on_roof": cells.on_roof.tolist(),
        "why_uncovered": [reasons.get(cell) for cell in range(count)],
        "cell_id": cells.cell_id.tolist(),
        "x_m": rounded(x_m),
        "y_m": rounded(y_m),
        "weight": findings.gains.cell_weight.tolist(),
        "entry_loss_db": cells.entry_loss_db.tolist(),
    }
    for when, given in (("before", before), ("after", after)):
        columns[f"server_{when}"] = [None if server < 0 else given.server_id[server] for server in given.server]
        columns[f"rsrp_{when}_dbm"], columns[f"sinr_{when}_db"] = rounded(given.rsrp_dbm), rounded(given.sinr_db)
        columns[f"rate_{when}_bps"] = list(map(round, given.rate_bps.tolist()))
        columns[f"uplink_{when}_bps"] = list(map(round, given.uplink_bps.tolist()))
        columns[f"limiting_link_{when}"] = given.limiting_link.tolist()
    columns["chance"] = [None] * count if findings.chance is None else rounded(findings.chance, 3)
    return Table.of(columns, shapely.polygons(cell_squares(findings.squares_m, findings.params.grid.cell_m)), frame)


def metrics(findings: Findings) -> dict[str, Any]:
    """Return the figures of metrics.json."""
    plan, assessment = findings.plan, findings.assessment
    expected, has_low = assessment and assessment.map_and_radio_error, assessment and assessment.low_is_percentile
    return {
        **plan.model_dump(include={"status", "method", "cost", "new_cost", "lower_bound", "coverage_before", "cells"}),
        "coverage_after": plan.coverage,
        "surfaces": len(plan.surfaces),
        "tiles": sum(surface.tiles for surface in plan.surfaces),
        "sites": findings.gains.sites,
        "expected_coverage": expected and expected.coverage_mean,
        "expected_coverage_low": expected.coverage_low if expected and has_low else None,
        "harm": plan.harm and plan.harm.share,
    }


def write_geojson(path: Path, table: Table) -> None:
    """Write a table's rows as features. Without a latitude they have no geometry, since GeoJSON is always in WGS84."""
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__ if table.is_geographic else None, "properties": record}
        for shape, record in zip(table.shapes, table.records, strict=True)
    ]
    note = {} if table.is_geographic else {"description": NO_LATITUDE}
    write_json(path, {"type": "FeatureCollection", **note, "features": features}, indent=None)


def write_geotiff(path: Path, findings: Findings) -> None:
    """Write the target with one pixel for each cell, in the scene's own projection, so that nothing is resampled.

    Where several points of the target share a cell, the pixel is the one that fares worst under the plan.
    """
    cells, cell_m, after = findings.layout.cells, findings.params.grid.cell_m, findings.after
    bands: dict[str, Any] = {}
    for when, given in (("after", after), ("before", findings.before)):
        bands |= {f"power_{when}_dbm": given.power_dbm, f"covered_{when}": given.covered}
        bands |= {f"rsrp_{when}_dbm": given.rsrp_dbm, f"sinr_{when}_db": given.sinr_db}
        bands |= {f"rate_{when}_bps": given.rate_bps, f"server_{when}": given.server + 1}
    bands["chance"] = np.full(cells.row.shape, np.nan) if findings.chance is None else findings.chance
    bands |= {"uplink_after_bps": after.uplink_bps, "uplink_before_bps": findings.before.uplink_bps}
    row, column = cells.row - cells.row.min(), cells.column - cells.column.min()
    worst_first = np.lexsort((after.power_mw, after.covered))
    shown = worst_first[np.unique(np.column_stack([row, column])[worst_first], axis=0, return_index=True)[1]]
    pixels = np.full((len(bands), row.max() + 1, column.max() + 1), np.nan, np.float32)
    pixels[:, row[shown], column[shown]] = np.array(list(bands.values()))[:, shown]
    corner_m = CellGrid(findings.params.area.size_m, cell_m).corners_m(cells.row.min(), cells.column.min()).tolist()
    write_raster(path, dict(zip(bands, pixels, strict=True)), corner_m, cell_m, findings.world.frame, after.server_id)


def write_bill(path: Path, findings: Findings, devices: Table) -> None:
    """Write two sheets: what to buy, with what is not counted; and where each device goes."""
    from xlsxwriter import Workbook

    plan = findings.plan
    bill: list[Sequence[object]] = [
        ["Item", "Specification", "Number", "Each", f"In all, {plan.currency or 'cost units'}"]
    ]
    for line in bill_of_materials(findings):
        names = (line.device.name, specification(line.device)) if line.device else (MOUNT_ITEMS[line.mounting], None)
        bill.append([*names, line.number, line.price, line.number * line.price])
    if plan.running_cost:
        bill.append(["A year of running costs", None, plan.years, plan.running_cost / plan.years, plan.running_cost])
    bill += [
        ["Total", None, None, None, plan.cost],
        ["New money, without the kept devices", None, None, None, plan.new_cost],
    ]
    bill += [[], ["Place", findings.params.area.name], ["Revision", f"{findings.plan_code} {findings.issued}".strip()]]
    bill += [["Left out", each] for each in left_out_of_bill(findings)]
    sheets = {"Bill": bill, "Devices": [list(devices.columns), *zip(*devices.columns.values(), strict=True)]}
    with replacing(path) as stream, Workbook(stream, {"in_memory": True}) as book:
        # The same plan gives the same bytes, so it may not read the clock.
        book.set_properties({"author": "irsplan", "created": datetime.fromisoformat(findings.issued or "2000-01-01")})
        heading, text = (book.add_format({"bold": bold, "quote_prefix": True}) for bold in (True, False))
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for row, cells in enumerate(rows):
                for column, value in enumerate(cells):
                    if isinstance(value, str):  # A name that starts with = is no formula, even after an edit.
                        sheet.write_string(row, column, one_line(value), text if row else heading)
                    else:
                        sheet.write(row, column, value)
            sheet.autofit(420)


def write_kml(path: Path, findings: Findings, plan: Table, cells: Table) -> None:
    """Write three folders: the devices and the sectors at their heights, and the cells in the maps' colours."""
    about = html.escape(findings.params.credit if plan.is_geographic else NO_LATITUDE)
    document = _tag("Document", name=findings.params.area.name, description=about)
    if plan.is_geographic:
        sectors, after = findings.layout.sectors, findings.after
        named = {"sector_id": sectors.sector_id.tolist(), "height_m": rounded(sectors.height_m)}
        stations = Table.of(named, shapely.points(sectors.position_m[:, :2]), findings.world.frame)
        scale = colours.level_scale(findings.place)  # A square that misses any goal is orange, by what it lacks.
        short_dbm = scale.middle + decibels(after.headrooms.min(axis=0))
        fills = scale.hex(np.where(after.covered, after.level_dbm, short_dbm))
        folders = {
            "Devices": (plan, list(map(device_name, device_details(findings))), [colours.SURFACE] * len(plan.shapes)),
            "Sectors": (stations, named["sector_id"], ["#ffffff"] * len(stations.shapes)),
            "Cells": (cells, cells.columns["cell_id"], fills),
        }
        document.extend(map(_style, sorted({colour for *_, each in folders.values() for colour in each})))
        document.extend(_schema(title, table) for title, (table, *_) in folders.items())
        for title, (table, *looks) in folders.items():
            document.append(folder := _tag("Folder", name=title))
            folder.extend(_placemark(title, *row) for row in zip(table.records, table.shapes, *looks, strict=True))
    root = _tag("kml", document, attributes={"xmlns": "http://www.opengis.net/kml/2.2"})
    write_bytes(path, tostring(root, encoding="utf-8", xml_declaration=True))


def _tag(tag: str, /, *children: Element, attributes: dict[str, str] | None = None, **texts: object) -> Element:
    """Return an element that holds one child for each of `texts`, and then the others."""
    element = Element(tag, attributes or {})
    element.extend([*(_text(name, text) for name, text in texts.items()), *children])
    return element


def _text(tag: str, text: object, **attributes: Any) -> Element:
    element = Element(tag, **attributes)
    element.text = one_line(str(int(text) if type(text) is bool else text))
    return element


def _style(colour: str) -> Element:
    """A balloon is HTML, so it shows only the description, which is escaped."""
    blue_green_red = colour[5:] + colour[3:5] + colour[1:3]
    parts = _tag("IconStyle", color=f"ff{blue_green_red}"), _tag("PolyStyle", color=f"b3{blue_green_red}", outline=0)
    return _tag("Style", *parts, _tag("BalloonStyle", text="$[description]"), attributes={"id": f"c{colour[1:]}"})


def _schema(title: str, table: Table) -> Element:
    schema = Element("Schema", name=title, id=title)
    for name, values in table.columns.items():
        known = next((value for value in values if value is not None), "")
        kind = "double" if name.endswith("_bps") else _KML_TYPES.get(type(known), "string")
        schema.append(Element("SimpleField", name=name, type=kind))
    return schema


def _placemark(schema: str, record: dict[str, Any], shape: Any, name: str, colour: str) -> Element:
    known = {key: value for key, value in record.items() if value not in (None, "")}
    balloon = "<br>".join(html.escape(f"{key}: {value}") for key, value in known.items())
    fields = [_text("SimpleData", value, name=key) for key, value in known.items()]
    data = _tag("ExtendedData", _tag("SchemaData", *fields, attributes={"schemaUrl": f"#{schema}"}))
    if isinstance(shape, shapely.Point):
        place = f"{shape.x},{shape.y},{record['height_m']}"
        drawn = _tag("Point", extrude=1, altitudeMode="relativeToGround", coordinates=place)
    else:
        rings = [" ".join(f"{x},{y}" for x, y in part.exterior.coords) for part in shapely.get_parts(shape)]
        parts = [_tag("Polygon", _tag("outerBoundaryIs", _tag("LinearRing", coordinates=ring))) for ring in rings]
        drawn = _tag("MultiGeometry", *parts) if parts[1:] else parts[0]
    return _tag("Placemark", data, drawn, name=name, description=balloon, styleUrl=f"#c{colour[1:]}")
