# Parameters of irsplan. A key that is left out takes its default, and null means "not set".
# Paths are relative to this file. `irsplan check` validates it; `irsplan preview` draws the layout.

area:                             # The square of the world that is modelled.
  name: "Clementi, Singapore"     # Title of the report.
  latitude: 1.314                 # Centre, in degrees north; optional with `scene.file`.
  longitude: 103.7665             # Centre, in degrees east; likewise.
  size_m: 500                     # Side of the square.
  margin_m: 50                    # Buildings this far outside the square still block and reflect.

osm:                              # Where the buildings come from.
  source: overpass                # `overpass`, `sample:helsinki`, or the path of a file.
  overpass_url: "https://overpass-api.de/api"  # The Overpass server.
  timeout_s: 180                  # Give up on Overpass after this long, retries included.
  layer: null                     # Layer of a file that has several.
  crs: null                       # Coordinate system of a file that lacks the right one: `EPSG:3414`.

buildings:                        # How footprints become solids.
  level_height_m: 3               # Height of one storey.
  default_height_m: 9             # Height of a building with no height or levels.
  material: concrete              # ITU-R P.2040 material of walls and roofs.
  ground_material: concrete       # ITU-R P.2040 material of the ground.
  height_column: null             # Column or tag that holds heights, if not `height`.
  height_column_unit: m           # Unit of plain numbers in the column of heights.
  ground_column: null             # Ground's elevation, where `height_column` is the roof's.
  levels_column: null             # Column or tag that holds storeys, if not `building:levels`.
  corrections: null               # CSV file of `osm_id` and `height_m` that overrides the tags.
  height_raster: null             # Raster that gives the heights that are missing.
  height_raster_kind: auto        # `above_ground` for heights, `surface` for altitudes of roofs and ground, or `auto`.
  material_column: null           # Column or tag of materials, such as `building:material`.

terrain:                          # The ground.
  file: null                      # GeoTIFF, ASCII grid or SRTM tile, or a list; else flat.
  max_error_m: 1                  # The mesh stays this near the raster's altitudes.
  crs: null                       # Coordinate system of a raster that lacks the right one.
  unit: null                      # Unit of the altitudes; else the file's, or metres.

vegetation:                       # Trees.
  source: none                    # `none`, `osm`, or a file of trees, woods or canopy heights.
  layer: null                     # Layer of a file that has several.
  crs: null                       # Coordinate system of a file that lacks the right one.
  default_height_m: 12            # Height of a tree or a wood that has none.
  crown_diameter_m: 8             # Width of a tree or a row that has none.
  crown_base_m: 2                 # Height of the bare trunk of a tree or a row.
  loss_db_per_m: null             # In leaves; else ITU-R P.833's for the band.
  max_loss_db: null               # The most that trees take from a path; likewise.

scene:                            # A Sionna RT scene of your own.
  file: null                      # Its XML file. It replaces `osm`, `buildings` and `terrain.file`.

radio:                            # The carrier and the link budget.
  frequency_hz: 2.8e9             # Carrier frequency.
  tx_power_dbm: 30                # Transmit power.
  rx_gain_dbi: 0                  # Gain of the user's antenna, in every direction.
  bandwidth_hz: 0.1e9             # Width of the channel, for RSRP, noise and rate.
  subcarrier_spacing_hz: 30000    # 15e3 for LTE; 120e3 for NR at 28 GHz.
  noise_figure_db: 7              # Noise figure of the user's receiver.
  load: 1                         # Share of their power with which other sectors interfere.

base_station:                     # The transmitter: give row and column, or latitude and longitude, or x_m and y_m.
  row: 28                         # Grid row, from 1 in the north.
  column: 21                      # Grid column, from 1 in the west.
  latitude: null                  # Degrees north, in place of row and column.
  longitude: null                 # Degrees east, in place of row and column.
  x_m: null                       # Metres east of the area's centre, in place of row and column.
  y_m: null                       # Metres north of it.
  height_m: 25                    # Height above the ground, also on a roof.
  antenna:                        # The base station's antenna.
    pattern: isotropic            # `sector` is that of 3GPP TR 38.901; `file` is a vendor's.
    file: null                    # Planet file (.msi, .pln, .txt), for `pattern: file`.
    azimuth_deg: 0                # Where a sector points, clockwise from north.
    downtilt_deg: 0               # Mechanical tilt below the horizon.
    peak_gain_dbi: 8              # A sector's gain where it points.
    horizontal_beamwidth_deg: 65  # A sector's width at half power.
    vertical_beamwidth_deg: 65    # Its height at half power; panels have 5 to 12.
    electrical_tilt_deg: 0        # Lowers a sector's beam at every azimuth.

network:                          # A table of sectors, in place of `base_station`.
  file: null                      # CSV or points; empty cells come from `base_station`.

grid:                             # The cells.
  cell_m: 10                      # Side of a cell.
  receiver_height_m: 1.5          # Above the ground, or a low roof.
  occupied_above_m: 8             # A cell whose centre is built higher than this is indoors.

target:                           # The cells to cover: give rows and columns, or a polygon, or a file, or the whole area.
  rows: [1, 14]                   # First and last row.
  columns: [1, 16]                # First and last column.
  polygon: null                   # GeoJSON, GeoPackage, KML or shapefile of polygons.
  file: null                      # Polygons, lines and points, each with an optional weight.
  whole_area: false               # Cover every outdoor cell of the area.
  include_courtyards: true        # Keep cells that buildings enclose on all sides.
  include_roofs: true             # Keep cells on roofs no higher than `grid.occupied_above_m`.
  width_m: 20                     # Width of a line in `file` that gives none.
  weight_column: null             # Attribute that holds weights, if not `weight`.
  indoor_loss_db: 0               # Above 0, also serve the target's buildings, through this loss.

sites:                            # Where devices may stand.
  rule: far-corner                # How candidates are found.
  also: []                        # More rules, whose sites are added: `[file, lamps]`.
  file: null                      # CSV or points of your own sites, for `rule: file`.
  heights_m: [10, 15]             # Heights of a surface's centre above the ground.
  facade_spacing_m: 10            # Distance between sites along a wall, for `rule: facade`.
  facade_range_m: 30              # Use walls and lamps this close to a target cell.
  lamp_height_m: 6                # Height on a street lamp whose own is not mapped, for `rule: lamps`.
  min_gain_db: -120               # A candidate must hear a sector above this gain.
  max_count: null                 # Trace only this many sites: the most promising ones.

mounts:                           # What devices are fixed to: walls, existing poles, roofs and new masts.
  wall:                           # One kind of mount. A row of `sites.file` overrides it.
    orientations_deg: null        # Its turns, if not `surface.orientations_deg`.
    cost: null                    # Cost of using it, if not `plan.site_cost`.
    kinds: null                   # Kinds of device that it takes, if not all.
  pole:                           # One kind of mount. A row of `sites.file` overrides it.
    orientations_deg: null        # Its turns, if not `surface.orientations_deg`.
    cost: null                    # Cost of using it, if not `plan.site_cost`.
    kinds: null                   # Kinds of device that it takes, if not all.
  roof:                           # One kind of mount. A row of `sites.file` overrides it.
    orientations_deg: null        # Its turns, if not `surface.orientations_deg`.
    cost: null                    # Cost of using it, if not `plan.site_cost`.
    kinds: null                   # Kinds of device that it takes, if not all.
  mast:                           # One kind of mount. A row of `sites.file` overrides it.
    orientations_deg: null        # Its turns, if not `surface.orientations_deg`.
    cost: null                    # Cost of using it, if not `plan.site_cost`.
    kinds: null                   # Kinds of device that it takes, if not all.

trace:                            # The path search.
  engine: native                  # `sionna` is Sionna RT's own path solver.
  reflections: 8                  # Most reflections on a path.
  diffractions: 2                 # Most diffractions on a path.
  prune_db: 6                     # Drop paths this far below their link's strongest.
  floor_db: -150                  # Drop paths below this gain.
  rays: null                      # Rays from each end point; if unset, 5,000 from a site (20,000 above 10 GHz), more near a mast.
  double_reflections: 1           # Most reflections on each of the three legs of a path with two diffractions.
  skip_db: 15                     # Skip site–cell links that stay this far below the threshold with any device; null keeps all.
  extra_depth_db: 30              # Search this much below `prune_db` where a pattern, trees or the street model reorder paths.
  max_range_m: null               # If set, skip site–cell links longer than this.

propagation:                      # The propagation model. The terms are those of `street`, at 3.5 GHz; irsplan scales them to the carrier.
  model: ideal                    # `ideal` is the paper's; `street` adds clutter, rough walls and scattered power.
  clutter_db_per_100m: 10         # Loss along the part of a path that runs below `clutter_height_m`.
  clutter_height_m: 10            # Height of the trees, vehicles and street furniture that the map lacks.
  roughness_db: 2                 # Extra loss of a head-on reflection; none when grazing.
  scatter_loss_db: 9              # How far scattered power lies below free space, near the transmitter.
  scatter_range_m: 100            # Beyond this distance, scattered power falls by 40 dB a decade, not 20.

measurements:                     # A drive test, for `irsplan compare`. With one, the plan uses the calibrated model.
  file: null                      # CSV or points, with RSRP, power or path loss.
  square_m: 10                    # Readings are averaged over squares this wide; 0 for none.
  max_squares: 4000               # Trace at most this many squares, evenly chosen.
  floor_dbm: null                 # The weakest reading that a device reports; if unset, it is detected.
  reference_device: null          # The device that reads true; if unset, the average of all does.
  block_m: 50                     # Side of the blocks of ground that are held out.
  max_turn_deg: 30                # Most that calibration may change a sector's azimuth.
  max_tilt_deg: 10                # Most that it may change a sector's tilt.

surface:                          # The hardware.
  orientations_deg: [0, 30, -30]  # Turns θ, anticlockwise seen from above.
  half_space_gain: 2              # Factor on the site–cell leg, for radiating to one side.
  elements_per_tile: 256          # M² in the paper.
  max_tiles: 25                   # Most tiles at one site.
  loss_db: 0                      # Loss of one reflection by a surface.

catalogue:                        # The devices that can be bought.
  file: null                      # A table of products and prices, in place of surfaces by the tile.
  currency: null                  # Of all costs, such as EUR.

plan:                             # The goal and the costs.
  methods: [exact, ilp, refine]   # Solvers to run in turn; also fixed-state, max-tile, module:function.
  coverage: 1                     # Share of the target's cells, or of their weights, to cover.
  min_power_dbm: -68              # A cell is covered from this received power.
  min_rsrp_dbm: null              # If set, from this RSRP instead.
  min_sinr_db: null               # If set, a covered cell also needs this SINR.
  site_cost: 5                    # Cost of using a site, unless its mount or its row gives another.
  tile_cost: 1                    # Cost of a tile.
  time_limit_s: 120               # Time limit of each method.
  budget: null                    # If set, cover the most cells for this cost instead.
  robust: false                   # Meet the goal on average over drawn cities, not in the map as it is.
  margin_db: 0                    # Headroom required above the least power or RSRP.

uncertainty:                      # How far the street may differ from the map and the model. Each σ is a standard deviation.
  cities: 8                       # Drawn cities in which the plan is assessed; 0 turns that off.
  radio_error: true               # Also draw the error that measurements show in each leg's gain.
  seed: 0                         # Of all draws.
  planning_cities: 8              # Other drawn cities, on which `plan.robust` plans.
  guessed_height_sigma: 0.4       # σ of the logarithm of a default height.
  levels_height_sigma: 0.12       # The same for a height from a count of levels.
  known_height_sigma: 0.05        # The same for a height given in metres.
  shift_sigma_m: 1                # σ of each block's shift to the east, and to the north.
  turn_sigma_deg: 0.5             # σ of each block's turn about its centre.
  receiver_spread: 1              # Share of its cell's width over which a receiver is drawn; 0 for the centre.
  in_sight_sigma_db: null         # σ of the radio error in line of sight; if unset, as calibrated, or else 2.
  out_of_sight_sigma_db: null     # The same out of sight; if unset, as calibrated, or else 6.6.
  correlation_m: 13               # Distance at which the radio errors of two cells are correlated by 1/e.

report:                           # The maps.
  no_link_power_dbm: -90          # Low end of the maps' colours. It keeps 10 dB under the threshold, and 22 dB if left at -90.
  credit: "Buildings © OpenStreetMap contributors"  # Whose buildings the maps show.

sweep:                            # The paper's study, in which an empty list leaves a curve out; or with `vary` or `instances`, your own.
  methods: [exact, refine, fixed-state, max-tile]  # One curve each.
  coverages: [0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]  # Values of `plan.coverage`.
  max_tiles: [14, 16, 18, 20, 22, 25, 28]  # Values of `surface.max_tiles`.
  site_costs: [1, 2, 5, 10, 15, 20]  # Values of `plan.site_cost`.
  case_coverage: 0.9              # Coverage in the second of the four cases that are mapped and timed.
  case_max_tiles: 16              # Tile limit in the third case.
  case_site_cost: 10              # Site cost in the fourth case.
  time_limit_s: 20                # Time limit of each method at each point.
  vary: []                        # Keys with their values, as in `{plan.min_power_dbm: [-75, -70]}`.
  instances: 0                    # Random parts of the problem to repeat over; 0 for the whole.
  cell_share: 0.5                 # Chance that an instance keeps a cell.
  site_share: 0.5                 # Chance that an instance keeps a site.
  seed: 0                         # Seed of the instances.

verify:                           # The settings of `irsplan verify`.
  spherical: true                 # Spherical wavefronts; false for the paper's plane waves.
  cosine: true                    # A cosine element pattern; false for the paper's isotropic elements.
  element_gain_dbi: 4.97          # Peak of the cosine pattern. 4.97 is that of the element's own area.
  margin_db: null                 # Margin that must be left after the check; null for all of `plan.margin_db`.
  points_per_cell: 64             # Seeded points in each cell; 1 for its centre alone.
  seed: 0                         # Seed of the points and of the gradient ascent.
  fixed_patterns: true            # Also find one fixed phase pattern per surface, with TensorFlow.
