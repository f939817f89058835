"""A town of two buildings, small enough to run the whole pipeline on many times."""

import math

from irsplan import load_params
from irsplan.model.checks import with_overrides
from irsplan.params.reference import render_params

LATITUDE, LONGITUDE = 48.0, 11.0
# A slab shades the west of the target from the base station; the east of the target sees both.
SETTINGS = (
    "preset=paper",
    "area={name: Town, latitude: 48.0, longitude: 11.0, size_m: 100, margin_m: 20}",
    "base_station={row: 9, column: 6, height_m: 12}",
    "target={rows: [2, 3], columns: [4, 7]}",
    "sites.heights_m=[10]",
    "trace={reflections: 2, diffractions: 0, rays: 3000}",
    "plan.methods=[refine]",
    "uncertainty.cities=0",
)
_METRES_PER_DEGREE = 111_200


def town_osm(slab_height_m=30):
    """Return the town as OSM XML."""
    blocks = [((-42, -3, 3, 8), slab_height_m), ((33, -38, 47, -22), 12)]
    nodes, ways = [], []
    for way, ((west, south, east, north), height_m) in enumerate(blocks, 1):
        corners = [(west, south), (east, south), (east, north), (west, north)]
        for corner, (x, y) in enumerate(corners):
            latitude = LATITUDE + y / _METRES_PER_DEGREE
            longitude = LONGITUDE + x / _METRES_PER_DEGREE / math.cos(math.radians(LATITUDE))
            nodes.append(f'<node id="{10 * way + corner}" lat="{latitude:.7f}" lon="{longitude:.7f}"/>')
        ring = "".join(f'<nd ref="{10 * way + corner}"/>' for corner in (0, 1, 2, 3, 0))
        ways.append(f'<way id="{way}">{ring}<tag k="building" v="yes"/><tag k="height" v="{height_m}"/></way>')
    bounds = '<bounds minlat="47.99" minlon="10.99" maxlat="48.01" maxlon="11.01"/>'
    return "\n".join(['<osm version="0.6">', bounds, *nodes, *ways, "</osm>"])


def change(root, *settings):
    """Edit a workspace's params.yaml."""
    path = root / "params.yaml"
    path.write_text(render_params(with_overrides(load_params(path), settings)), encoding="utf-8")
