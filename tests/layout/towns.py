"""A town of 10 × 10 cells. Cell (r, c) has its centre at x = 10 c − 55, y = 55 − 10 r."""

import json
from pathlib import Path

import numpy as np
import shapely

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.build import build_layout
from irsplan.model.checks import with_overrides
from irsplan.model.inputs import Inputs
from irsplan.params.schema import Params
from irsplan.world.model import Ground, Solid, World

FRAME = LocalFrame(48.1, 11.5)
_TOWN = (
    "area={latitude: 48.1, longitude: 11.5, size_m: 100}",
    "base_station={row: 10, column: 10}",
    "target={rows: [1, 4], columns: [1, 4]}",
)


def town_params(*settings):
    return with_overrides(with_overrides(Params(preset="paper"), _TOWN), settings)


def lay_out(solids, *settings, root=Path()):
    return layout_in(World(solids), town_params(*settings), root)


def layout_in(world, params, root=Path()):
    return build_layout(world, Inputs(params, root).layout)


def block(west, south, east, north, height_m, min_height_m=0, osm_id="way/1"):
    return Solid(osm_id, shapely.box(west, south, east, north), height_m, min_height_m)


def plane(altitude_m, east_slope=0.0):
    corners = np.array([[x, y, altitude_m + east_slope * x] for x in (-200, 200) for y in (-200, 200)], dtype=float)
    return Ground(corners[[[0, 2, 1], [1, 2, 3]]])


def degrees(x, y):
    """Return latitude and longitude."""
    return FRAME.to_geographic(x, y)


def geographic(shape):
    return shapely.transform(shape, lambda x, y: degrees(x, y)[::-1], interleaved=False)


def write_features(path, *features):
    """Write (shape in scene metres, properties) pairs as GeoJSON."""
    members = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(geographic(shape)), "properties": properties}
        for shape, properties in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": members}))


def named(cells):
    """Map (row, column) to the receiver's position."""
    return dict(
        zip(zip(cells.row.tolist(), cells.column.tolist(), strict=True), cells.position_m.tolist(), strict=True)
    )
