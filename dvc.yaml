# `irsplan run` keeps these stages up to date, and leaves alone any that you add.
stages:
  check:
    cmd: irsplan check
    always_changed: true
    params:
      - params.yaml:
    outs:
      - results/fingerprints
  fetch:
    cmd: irsplan fetch
    deps:
      - results/fingerprints/fetch.json
    outs:
      - osm/raw_buildings.json
      - results/provenance/fetch.json
  scene:
    cmd: irsplan scene
    deps:
      - results/fingerprints/scene.json
      - osm/raw_buildings.json
    outs:
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/ground.ply
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - scenes/summary.json
      - results/provenance/scene.json
  calibrate:
    cmd: irsplan calibrate
    deps:
      - results/fingerprints/calibrate.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/ground.ply
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
    outs:
      - results/calibration.json
      - results/calibration
      - results/provenance/calibrate.json
  layout:
    cmd: irsplan layout
    deps:
      - results/fingerprints/layout.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/ground.ply
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
    outs:
      - results/layout.json
      - results/end_points.npz
      - results/provenance/layout.json
  trace-sectors:
    cmd: irsplan trace --only sectors
    deps:
      - results/fingerprints/trace-sectors.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/end_points.npz
    outs:
      - results/paths_mast_cell.npz
      - results/paths_mast_site.npz
      - results/paths_mast_area.npz
      - results/paths_bs_cell.npz
      - results/paths_bs_site.npz
      - results/area_gains.npz
      - results/site_feeds.npz
      - results/provenance/trace-sectors.json
  trace:
    cmd: irsplan trace --only sites
    deps:
      - results/fingerprints/trace-sites.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/site_feeds.npz
    outs:
      - results/paths_site_cell.npz
      - results/provenance/trace-sites.json
  kappa:
    cmd: irsplan kappa
    deps:
      - results/fingerprints/kappa.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/ground.ply
      - results/calibration.json
      - results/layout.json
      - results/paths_mast_cell.npz
      - results/paths_mast_site.npz
      - results/paths_mast_area.npz
      - results/paths_bs_cell.npz
      - results/paths_bs_site.npz
      - results/area_gains.npz
      - results/paths_site_cell.npz
    outs:
      - results/gains.npz
      - results/provenance/kappa.json
  solve:
    cmd: irsplan solve
    deps:
      - results/fingerprints/solve.json
      - results/gains.npz
    outs:
      - results/plans
      - results/plan.json
      - results/provenance/solve.json
  assess:
    cmd: irsplan assess
    deps:
      - results/fingerprints/assess.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/ground.ply
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/calibration.json
      - results/layout.json
      - results/gains.npz
      - results/plan.json
    outs:
      - results/assessment.json
      - results/provenance/assess.json
  report:
    cmd: irsplan report
    deps:
      - results/fingerprints/report.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/ground.ply
      - results/calibration.json
      - results/calibration
      - results/paths_mast_site.npz
      - results/paths_bs_site.npz
      - scenes/summary.json
      - results/layout.json
      - results/area_gains.npz
      - results/gains.npz
      - results/plans
      - results/plan.json
      - results/assessment.json
    outs:
      - results/report.html
      - results/summary.txt
      - results/metrics.json
      - results/figures/area.png
      - results/figures/coverage.png
      - results/figures/scene_3d.png
      - results/exports/plan.geojson
      - results/exports/plan.csv
      - results/exports/cells.geojson
      - results/exports/cells.csv
      - results/exports/power_distribution.csv
      - results/exports/plan.kml
      - results/exports/coverage.tif
      - results/provenance/report.json
metrics:
  - results/metrics.json
plots:
  - Power in the target:
      template: linear
      x: power_dbm
      y:
        results/exports/power_distribution.csv:
          - share_before
          - share_after
      x_label: Received power (dBm)
      y_label: Share of cells with at least this power
  - results/figures/coverage.png
  - results/figures/area.png
  - results/figures/scene_3d.png
