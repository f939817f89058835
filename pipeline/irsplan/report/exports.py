"""The files for other programs: CSV, GeoJSON (RFC 7946), KML, GeoTIFF, Excel, and the figures that DVC compares."""

import html
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely
from shapely.affinity import translate

from irsplan.files import replacing, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.tables import write_rows
from irsplan.layout.model import CellGrid
from irsplan.model.details import DeviceDetails, device_details, misfits
from irsplan.model.findings import Findings
from irsplan.radio.gains import Floats
from irsplan.radio.service import Service
from irsplan.report import colours
from irsplan.report.colours import level_scale
from irsplan.report.raster import write_raster
from irsplan.report.scenery import cell_squares
from irsplan.report.wording import device_name, one_line

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_DECIMALS = 7  # of a degree: a centimetre
_GEOGRAPHIC = ("latitude", "longitude")


@dataclass(frozen=True)
class Table:
    """Columns of plain values, and a shape for each row: in degrees, or in scene metres if there is no latitude."""

    columns: dict[str, list[Any]]
    shapes: list[shapely.Geometry]
    is_geographic: bool

    @classmethod
    def of(cls, columns: dict[str, list[Any]], shapes: list[shapely.Geometry], frame: LocalFrame | None) -> "Table":
        """Leave out the geographic columns where there is nothing to put in them."""
        return cls({key: each for key, each in columns.items() if frame or key not in _GEOGRAPHIC}, shapes, bool(frame))

    @property
    def records(self) -> list[dict[str, Any]]:
        """One mapping for each row."""
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True)]

    def to_geodataframe(self) -> "GeoDataFrame":
        """Return it in WGS84, or without a coordinate system."""
        from geopandas import GeoDataFrame

        return GeoDataFrame(self.columns, geometry=self.shapes, crs="EPSG:4326" if self.is_geographic else None)


def plan_table(findings: Findings) -> Table:
    """Return one row, and one point, for each device."""
    devices, frame = device_details(findings), findings.world.frame

    def donor(each: DeviceDetails) -> str | None:
        return None if each.donor is None else findings.sectors[each.donor].sector_id

    columns: dict[str, list[Any]] = {
        "number": [each.number for each in devices],
        "site_id": [each.site_id for each in devices],
        "latitude": [each.place and round(each.place[0], 6) for each in devices],
        "longitude": [each.place and round(each.place[1], 6) for each in devices],
        "x_m": [round(each.x_m, 2) for each in devices],
        "y_m": [round(each.y_m, 2) for each in devices],
        "height_m": [round(each.height_m, 2) for each in devices],
        "azimuth_deg": [round(each.azimuth_deg, 1) % 360 for each in devices],
        "tiles": [each.device.tiles for each in devices],
        "panel_width_m": [each.size_m and round(each.size_m[0], 2) for each in devices],
        "panel_height_m": [each.size_m and round(each.size_m[1], 2) for each in devices],
        "mounting": [each.mounting for each in devices],
        "cost": [each.cost for each in devices],
        "cells_lost_without": findings.depends.sum(axis=1).tolist(),
        "device": [each.device.name for each in devices],
        "kind": [each.device.kind for each in devices],
        "donor": [donor(each) for each in devices],
        "price": [float(each.device.price) for each in devices],
        "currency": [findings.plan.currency] * len(devices),
        "fits": [each.number not in misfits(findings) for each in devices],
        "address": [each.address or each.street or None for each in devices],
        "side": [each.side or None for each in devices],
    }
    further = "kept", "yearly_cost", "gain_db", "donor_rsrp_dbm", "donor_azimuth_deg", "donor_elevation_deg"
    columns |= {name: [getattr(each.planned, name) for each in devices] for name in further}
    places = zip(*(columns[key] for key in (("longitude", "latitude") if frame else ("x_m", "y_m"))), strict=True)
    return Table.of(columns, [shapely.Point(place) for place in places], frame)


def cell_table(findings: Findings) -> Table:
    """Return one row, and one square, for each cell of the target."""
    cells, frame, before, after = findings.layout.cells, findings.world.frame, findings.before, findings.after
    longitude, latitude = in_degrees(cells.position_m, frame).T
    reasons = {cell.cell: cell.reason for cell in findings.plan.uncovered}
    columns: dict[str, list[Any]] = {
        "cell": list(range(cells.row.size)),
        "row": cells.row.tolist(),
        "column": cells.column.tolist(),
        "latitude": latitude.tolist(),
        "longitude": longitude.tolist(),
        "power_before_dbm": rounded(before.power_dbm),
        "power_after_dbm": rounded(after.power_dbm),
        "covered_before": before.covered.tolist(),
        "covered_after": after.covered.tolist(),
        "strongest_source": _strongest_sources(findings),
        "needs_surfaces": [" ".join(map(str, np.flatnonzero(needs) + 1)) for needs in findings.depends.T],
        "in_courtyard": cells.in_courtyard.tolist(),
        "on_roof": cells.on_roof.tolist(),
        "why_uncovered": [reasons.get(cell) for cell in range(cells.row.size)],
        "cell_id": cells.cell_id.tolist(),
        "x_m": rounded(cells.position_m[:, 0]),
        "y_m": rounded(cells.position_m[:, 1]),
        "weight": findings.gains.cell_weight.tolist(),
        "entry_loss_db": cells.entry_loss_db.tolist(),
        **_service_columns(before, "before"),
        **_service_columns(after, "after"),
        "chance": [None] * cells.row.size if findings.chance is None else rounded(findings.chance, 3),
    }
    rings = in_degrees(cell_squares(cells.position_m, findings.params.grid.cell_m), frame)
    return Table.of(columns, [_square(ring) if frame else shapely.Polygon(ring) for ring in rings], frame)


def in_degrees(points_m: Floats, frame: LocalFrame | None) -> Floats:
    """Return the longitude and the latitude of [..., 2 or 3] points; without a frame, their x and y."""
    if frame is None:
        return points_m[..., :2]
    return np.stack(frame.to_geographic(points_m[..., 0], points_m[..., 1])[::-1], axis=-1).round(_DECIMALS)


def rounded(values: Floats, decimals: int = 2) -> list[float | None]:
    """Round, with None for no link."""
    return [round(value, decimals) + 0.0 if math.isfinite(value) else None for value in values.tolist()]


def _service_columns(given: Service, when: str) -> dict[str, list[Any]]:
    return {
        f"server_{when}": [None if server < 0 else given.server_id[server] for server in given.server],
        f"rsrp_{when}_dbm": rounded(given.rsrp_dbm),
        f"sinr_{when}_db": rounded(given.sinr_db),
        f"rate_{when}_bps": [round(rate) for rate in given.rate_bps.tolist()],
        f"uplink_{when}_bps": [round(rate) for rate in given.uplink_bps.tolist()],
        f"limiting_link_{when}": given.limiting_link.tolist(),
    }


def _strongest_sources(findings: Findings) -> list[str | None]:
    names, sources = list(map(device_name, device_details(findings))), findings.shares.argmax(axis=0)
    return [
        None if server < 0 else names[source - 1] if source else findings.sector_name(server)
        for server, source in zip(findings.after.server, sources, strict=True)
    ]


def _square(ring: Floats) -> shapely.Geometry:
    """RFC 7946 wants a square on the antimeridian cut in two."""
    if np.ptp(ring[:, 0]) < 180:
        return shapely.Polygon(ring)
    whole = shapely.Polygon(np.column_stack([ring[:, 0] % 360, ring[:, 1]]))
    halves = [whole & shapely.box(0, -90, 180, 90), translate(whole & shapely.box(180, -90, 360, 90), -360)]
    return shapely.orient_polygons(shapely.MultiPolygon([half for half in halves if half.area]))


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
