"""The places that `irsplan init --city` knows, as changes to the default parameters."""

CITIES = {
    "clementi": (),
    "helsinki": (
        'area.name="Central Helsinki"',
        "area.latitude=60.1680",
        "area.longitude=24.9440",
        "osm.source=sample:helsinki",
        "base_station={row: 25, column: 25, height_m: 35}",
        "target={rows: [10, 24], columns: [10, 24]}",
    ),
}
