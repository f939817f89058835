"""The plan and the cells as tables, from which every export is made."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely.affinity import translate

from irsplan.inputs.frame import LocalFrame
from irsplan.model.details import DeviceDetails, device_details, misfits
from irsplan.model.findings import Findings
from irsplan.radio.gains import Floats
from irsplan.radio.service import Service
from irsplan.report.scenery import cell_squares
from irsplan.report.wording import device_name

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
