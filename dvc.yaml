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
  scene:
    cmd: irsplan scene
    deps:
      - results/fingerprints/scene.json
      - osm/raw_buildings.json
    outs:
      - scenes/buildings.geojson
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
      - scenes/summary.json
  trace:
    cmd: irsplan trace
    deps:
      - results/fingerprints/trace.json
      - scenes/buildings.geojson
      - scenes/scene.xml
      - scenes/buildings.ply
      - scenes/ground.ply
    outs:
      - results/layout.json
      - results/paths_bs_cell.npz
      - results/paths_bs_site.npz
      - results/paths_site_cell.npz
      - results/area_gains.npz
  kappa:
    cmd: irsplan kappa
    deps:
      - results/fingerprints/kappa.json
      - results/layout.json
      - results/paths_bs_cell.npz
      - results/paths_bs_site.npz
      - results/paths_site_cell.npz
    outs:
      - results/gains.npz
  solve:
    cmd: irsplan solve
    deps:
      - results/fingerprints/solve.json
      - results/gains.npz
    outs:
      - results/plans
      - results/plan.json
  report:
    cmd: irsplan report
    deps:
      - results/fingerprints/report.json
      - scenes/buildings.geojson
      - scenes/summary.json
      - results/layout.json
      - results/area_gains.npz
      - results/gains.npz
      - results/plans
      - results/plan.json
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
