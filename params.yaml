# Parameters of irsplan. A key that is left out takes its default; the manual's docs/parameters.md lists them all.
# Paths are relative to this file. `irsplan check` validates it; `irsplan preview` draws the layout.
preset: paper                     # The defaults: `planning` for a plan to build, or the `paper`'s.
area:
  name: "Clementi, Singapore"     # Title of the report.
  latitude: 1.314                 # Centre, in degrees north; a scene needs none.
  longitude: 103.7665             # Centre, in degrees east; likewise.
  size_m: 500                     # Side of the square.
radio:
  frequency_hz: 2.8e9             # Carrier frequency.
  tx_power_dbm: 30                # Transmit power.
base_station:
  row: 28                         # Grid row, from 1 in the north.
  column: 21                      # Grid column, from 1 in the west.
  height_m: 25                    # Height above the ground, also on a roof.
network:
  file: null                      # Table or points; empty cells come from `base_station`.
target:
  rows: [1, 14]                   # First and last row.
  columns: [1, 16]                # First and last column.
catalogue:
  file: null                      # A table of products and prices, in place of surfaces by the tile.
plan:
  coverage: 1                     # Share of the target's squares, or of their weights, to cover.
  # min_power_dbm: -68            # A square is covered from this received power.
  site_cost: 5                    # Cost of using a site, unless its mount or its row gives another.
