# `irsplan run` keeps these stages up to date, and leaves alone any that you add.
stages:
  check:
    cmd: irsplan check
    always_changed: true
    params:
      - params.yaml:
    outs:
      - results/fingerprints:
          cache: false
          persist: true
  fetch:
    cmd: irsplan stage fetch
    deps:
      - results/fingerprints/fetch.json
    outs:
      - osm/raw_buildings.json:
          persist: true
      - results/provenance/fetch.json:
          cache: false
          persist: true
  scene:
    cmd: irsplan stage scene
    deps:
      - results/fingerprints/scene.json
      - osm/raw_buildings.json
    outs:
      - scenes/buildings.geojson:
          cache: false
          persist: true
      - scenes/vegetation.npz:
          cache: false
          persist: true
      - scenes/streets.json:
          cache: false
          persist: true
      - scenes/scene.xml:
          cache: false
          persist: true
      - scenes/buildings.ply:
          cache: false
          persist: true
      - scenes/ground.ply:
          cache: false
          persist: true
      - scenes/shapes.serialized:
          cache: false
          persist: true
      - scenes/scene.objects.json:
          cache: false
          persist: true
      - scenes/summary.json:
          cache: false
          persist: true
      - results/provenance/scene.json:
          cache: false
          persist: true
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
      - results/calibration.json:
          cache: false
          persist: true
      - results/calibration:
          cache: false
          persist: true
      - results/provenance/calibrate.json:
          cache: false
          persist: true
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
      - results/layout.json:
          cache: false
          persist: true
      - results/provenance/layout.json:
          cache: false
          persist: true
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
      - results/paths_mast_cell.npz:
          cache: false
          persist: true
      - results/paths_mast_site.npz:
          cache: false
          persist: true
      - results/provenance/trace-sectors.json:
          cache: false
          persist: true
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
      - results/paths_site_cell.npz:
          cache: false
          persist: true
      - results/provenance/trace.json:
          cache: false
          persist: true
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
      - results/gains.npz:
          cache: false
          persist: true
      - results/provenance/kappa.json:
          cache: false
          persist: true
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
      - results/plans:
          cache: false
          persist: true
      - results/plan.json:
          cache: false
          persist: true
      - results/provenance/solve.json:
          cache: false
          persist: true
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
      - results/assessment.json:
          cache: false
          persist: true
      - results/provenance/assess.json:
          cache: false
          persist: true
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
      - results/report.html:
          cache: false
          persist: true
      - results/summary.txt:
          cache: false
          persist: true
      - results/metrics.json:
          persist: true
      - results/figures/area.png:
          persist: true
      - results/figures/coverage.png:
          persist: true
      - results/figures/scene_3d.png:
          persist: true
      - results/exports/plan.geojson:
          cache: false
          persist: true
      - results/exports/plan.csv:
          cache: false
          persist: true
      - results/exports/cells.geojson:
          cache: false
          persist: true
      - results/exports/cells.csv:
          cache: false
          persist: true
      - results/exports/power_distribution.csv:
          persist: true
      - results/exports/plan.kml:
          cache: false
          persist: true
      - results/exports/coverage.tif:
          cache: false
          persist: true
      - results/exports/bill.xlsx:
          cache: false
          persist: true
      - results/remedies.json:
          cache: false
          persist: true
      - results/provenance/report.json:
          cache: false
          persist: true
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
