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
    cmd: irsplan stage fetch
    deps:
      - results/fingerprints/fetch.json
    outs:
      - osm/raw_buildings.json
      - results/provenance/fetch.json
  scene:
    cmd: irsplan stage scene
    deps:
      - results/fingerprints/scene.json
      - osm/raw_buildings.json
    outs:
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - scenes/summary.json
      - results/provenance/scene.json
  calibrate:
    cmd: irsplan stage calibrate
    deps:
      - results/fingerprints/calibrate.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
    outs:
      - results/calibration.json
      - results/calibration
      - results/provenance/calibrate.json
  layout:
    cmd: irsplan stage layout
    deps:
      - results/fingerprints/layout.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
    outs:
      - results/layout.json
      - results/provenance/layout.json
  trace-sectors:
    cmd: irsplan stage trace-sectors
    deps:
      - results/fingerprints/trace-sectors.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/layout.json
    outs:
      - results/paths_mast_cell.npz
      - results/paths_mast_site.npz
      - results/provenance/trace-sectors.json
  trace:
    cmd: irsplan stage trace
    deps:
      - results/fingerprints/trace.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/calibration.json
      - results/layout.json
      - results/paths_mast_site.npz
    outs:
      - results/paths_site_cell.npz
      - results/provenance/trace.json
  kappa:
    cmd: irsplan stage kappa
    deps:
      - results/fingerprints/kappa.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/calibration.json
      - results/layout.json
      - results/paths_mast_cell.npz
      - results/paths_mast_site.npz
      - results/paths_site_cell.npz
    outs:
      - results/gains.npz
      - results/provenance/kappa.json
  solve:
    cmd: irsplan stage solve
    deps:
      - results/fingerprints/solve.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/calibration.json
      - results/layout.json
      - results/gains.npz
    outs:
      - results/plans
      - results/plan.json
      - results/provenance/solve.json
  assess:
    cmd: irsplan stage assess
    deps:
      - results/fingerprints/assess.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/calibration.json
      - results/layout.json
      - results/plan.json
    outs:
      - results/assessment.json
      - results/provenance/assess.json
  report:
    cmd: irsplan stage report
    deps:
      - results/fingerprints/report.json
      - scenes/buildings.geojson
      - scenes/vegetation.npz
      - scenes/streets.json
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/shapes.serialized
      - scenes/scene.objects.json
      - results/calibration.json
      - results/layout.json
      - scenes/summary.json
      - results/calibration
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
      - results/exports/bill.xlsx
      - results/remedies.json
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
      y_label: Share of squares with at least this power
  - results/figures/coverage.png
  - results/figures/area.png
  - results/figures/scene_3d.png
