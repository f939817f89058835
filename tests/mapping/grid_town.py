"""A made-up town of 300 m: three blocks, a closed yard, named streets, and masts at will."""

import math

import irsplan

LATITUDE, LONGITUDE = 48.0, 11.0
PARAMS = """
area: {name: Grid, latitude: 48, longitude: 11, size_m: 300, margin_m: 20}
osm: {source: town.osm}
radio: {frequency_hz: 3.5e9}
network: {file: sectors.csv}
plan: {min_rsrp_dbm: -100, min_sinr_db: 0}
"""
SECTORS = [("west", -140, 0, 90), ("west-2", -140, 0, 200), ("south", 0, -140, 0)]
YARD = (70, 70)


def _osm():
    nodes, ways = [], []

    def way(points, **tags):
        first = len(nodes) + 1
        for x, y in points:
            latitude, longitude = LATITUDE + y / 111_200, LONGITUDE + x / 111_520 / math.cos(math.radians(LATITUDE))
            nodes.append(f'<node id="{len(nodes) + 1}" lat="{latitude:.8f}" lon="{longitude:.8f}"/>')
        members = [*range(first, len(nodes) + 1), *[first] * ("building" in tags)]
        inner = [f'<nd ref="{node}"/>' for node in members] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
        ways.append(f'<way id="{len(ways) + 1}">{"".join(inner)}</way>')

    def block(x, y, width, depth, height):
        corners = [(x + i * width / 2, y + j * depth / 2) for i, j in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
        way(corners, building="yes", height=height)

    for number, (x, y) in enumerate([(-70, -70), (70, -70), (-70, 70)]):
        block(x, y, 86, 86, 20 + 10 * number)
    for across, along in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        block(YARD[0] + 33 * across, YARD[1] + 33 * along, 20 if across else 86, 20 if along else 86, 50)
    for name, place in (("Low", -131), ("Middle", 1), ("High", 131)):
        way([(-170, place), (170, place)], highway="residential", name=f"{name} Street")
        way([(place, -170), (place, 170)], highway="residential", name=f"{name} Avenue")
    bounds = '<bounds minlat="47.99" minlon="10.99" maxlat="48.01" maxlon="11.01"/>'
    return "\n".join(['<osm version="0.6">', bounds, *nodes, *ways, "</osm>"])


def write_town(root, sectors=SECTORS):
    """Write a workspace, and return its model."""
    rows = [f"{name},{x},{y},22,{azimuth},4,20,sector,12" for name, x, y, azimuth in sectors]
    header = "id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,power_dbm,antenna,gain_dbi"
    for name, text in {"town.osm": _osm(), "params.yaml": PARAMS, "sectors.csv": "\n".join([header, *rows])}.items():
        (root / name).write_text(text)
    return irsplan.Workspace(root).model
