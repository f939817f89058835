"""The plan and the cells as GeoJSON (RFC 7946) and CSV, and the figures that DVC compares."""

import math
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from irsplan.files import write_json
from irsplan.inputs.tables import write_rows
from irsplan.report.distribution import power_distribution
from irsplan.report.findings import Findings
from irsplan.report.maps import cell_squares
from irsplan.report.surfaces import SurfaceDetails, surface_details

_DECIMALS = 7  # of a degree: a centimetre


def metrics(findings: Findings) -> dict[str, Any]:
    """Return the figures of metrics.json."""
    plan = findings.plan
    return {
        "status": plan.status,
        "cost": plan.cost,
        "lower_bound": plan.lower_bound,
        "coverage_before": plan.coverage_before,
        "coverage_after": plan.coverage,
        "surfaces": len(plan.surfaces),
        "tiles": sum(surface.tiles for surface in plan.surfaces),
        "cells": plan.cells,
        "sites": len(findings.gains.kappa),
        "method": plan.method,
    }


def write_plan_exports(findings: Findings, *, geojson: Path, csv: Path) -> None:
    """Write one point, and one row, per surface."""
    surfaces = surface_details(findings)
    points = [{"type": "Point", "coordinates": [surface.longitude, surface.latitude]} for surface in surfaces]
    _write_features(geojson, points, list(map(asdict, surfaces)))
    write_rows(csv, [field.name for field in fields(SurfaceDetails)], map(astuple, surfaces))


def write_cell_exports(findings: Findings, *, geojson: Path, csv: Path) -> None:
    """Write one square, and one row, per cell of the target."""
    columns = _cell_columns(findings)
    rows = list(zip(*columns.values(), strict=True))
    corners = cell_squares(findings.layout.cells.position_m, findings.params.grid.cell_m)
    latitude, longitude = findings.frame.to_geographic(corners[..., 0], corners[..., 1])
    squares = [_square(ring) for ring in np.stack([longitude, latitude], axis=-1).round(_DECIMALS)]
    _write_features(geojson, squares, [dict(zip(columns, row, strict=True)) for row in rows])
    write_rows(csv, list(columns), rows)


def write_distribution(findings: Findings, csv: Path) -> None:
    """Write the curves that `dvc plots show` draws."""
    curves = asdict(power_distribution(findings))
    write_rows(csv, list(curves), np.column_stack(list(curves.values())).round(6).tolist())


def _cell_columns(findings: Findings) -> dict[str, list[Any]]:
    cells = findings.layout.cells
    latitude, longitude = findings.frame.to_geographic(cells.position_m[:, 0], cells.position_m[:, 1])
    sources = ["base station", *(f"surface {number + 1}" for number in range(len(findings.plan.surfaces)))]
    reasons = {cell.cell: cell.reason for cell in findings.plan.uncovered}
    return {
        "cell": list(range(cells.row.size)),
        "row": cells.row.tolist(),
        "column": cells.column.tolist(),
        "latitude": latitude.round(_DECIMALS).tolist(),
        "longitude": longitude.round(_DECIMALS).tolist(),
        "power_before_dbm": rounded_dbm(findings.before_dbm),
        "power_after_dbm": rounded_dbm(findings.after_dbm),
        "covered_before": findings.covered_before.tolist(),
        "covered_after": findings.covered_after.tolist(),
        "strongest_source": [sources[share.argmax()] if share.any() else None for share in findings.shares.T],
        "needs_surfaces": [" ".join(map(str, np.flatnonzero(needs) + 1)) for needs in findings.depends.T],
        "in_courtyard": cells.in_courtyard.tolist(),
        "on_roof": cells.on_roof.tolist(),
        "why_uncovered": [reasons.get(cell) for cell in range(cells.row.size)],
    }


def rounded_dbm(power_dbm: np.ndarray) -> list[float | None]:
    """Round to a hundredth of a dB, with None for no link."""
    return [round(power, 2) if math.isfinite(power) else None for power in power_dbm.tolist()]


def _square(ring: np.ndarray) -> dict[str, Any]:
    """RFC 7946 wants a square on the antimeridian cut in two."""
    if np.ptp(ring[:, 0]) < 180:
        return shapely.Polygon(ring).__geo_interface__
    whole = shapely.Polygon(np.column_stack([ring[:, 0] % 360, ring[:, 1]]))
    halves = [whole & shapely.box(0, -90, 180, 90), translate(whole & shapely.box(180, -90, 360, 90), -360)]
    return shapely.orient_polygons(shapely.MultiPolygon([half for half in halves if half.area])).__geo_interface__


def _write_features(path: Path, geometries: list[dict[str, Any]], records: list[dict[str, Any]]) -> None:
    features = [
        {"type": "Feature", "geometry": geometry, "properties": record}
        for geometry, record in zip(geometries, records, strict=True)
    ]
    write_json(path, {"type": "FeatureCollection", "features": features}, indent=None)
