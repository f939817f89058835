"""The places that `irsplan init --city` knows, as changes to the default parameters."""

CITIES = {
    "clementi": (),
    "helsinki": (
        'area.name="Central Helsinki"',
        "area.latitude=60.1680",
        "area.longitude=24.9440",
        "osm.source=sample:helsinki",
        # A mast on the Esplanade, and the streets around one tall block, which shades about half of them.
        "base_station={row: 32, column: 32, height_m: 25}",
        "target={rows: [16, 29], columns: [8, 21], include_courtyards: false, include_roofs: false}",
    ),
}
