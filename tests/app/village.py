"""The town of two buildings, with a street, a network and a price list. The slab, way/1, is x −42…3 and y −3…8."""

from pipeline.town import town_osm

PARAMS = """\
# My own heading.
area: {name: Town, latitude: 48.0, longitude: 11.0, size_m: 100, margin_m: 20}
osm: {source: town.osm}
radio:
  frequency_hz: 3.5e9       # n78
network:
  file: sectors.csv         # from the regulator
catalogue: {file: prices.csv}
mounts: {wall: {cost: 500}, pole: {cost: 300}}
target:
  rows: [2, 4]              # north of the slab
  columns: [2, 7]
sites: {heights_m: [6], facade_spacing_m: 15, facade_range_m: 60}
trace: {reflections: 2, diffractions: 1, rays: 3000}
plan:
  min_rsrp_dbm: -75         # agreed with marketing
  coverage: 0.8
uncertainty: {cities: 2, planning_cities: 2}
# The end.
"""
SECTORS = "id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,power_dbm,gain_dbi\nA,5,-35,12,0,20,30,17\n"
PRICES = (
    "name,kind,price,currency,elements,power_dbm,antenna_gain_dbi\n"
    "panel,surface,1000,EUR,256,,\npico,small-cell,4000,EUR,,30,5\nbillboard,surface,9000,EUR,250000,,\n"
)
STREET = (
    '<node id="1" lat="48.000225" lon="10.9994"/><node id="2" lat="48.000225" lon="11.0006"/>'
    '<way id="9"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/>'
    '<tag k="name" v="North &lt;b&gt;Street"/></way>'
)


def write_village(root):
    root.mkdir(parents=True, exist_ok=True)
    nodes, way = STREET.split("<way")
    osm = town_osm().replace("<node ", f"{nodes}<node ", 1).replace("</osm>", f"<way{way}</osm>")
    for name, text in {"params.yaml": PARAMS, "sectors.csv": SECTORS, "prices.csv": PRICES, "town.osm": osm}.items():
        (root / name).write_text(text)
    return root
