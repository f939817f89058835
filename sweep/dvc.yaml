# The study. It stays out of the default run: ask for it with `dvc repro sweep/dvc.yaml`.
stages:
  frontier:
    wdir: ..
    cmd: irsplan frontier
    deps:
      - results/fingerprints/frontier.json
      - results/gains.npz
    outs:
      - results/frontier:
          cache: false
      - results/provenance/frontier.json:
          cache: false
  sweep:
    wdir: ..
    cmd: irsplan sweep
    deps:
      - results/fingerprints/sweep.json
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
      - results/gains.npz
    outs:
      - results/sweep:
          cache: false
      - results/provenance/sweep.json:
          cache: false
