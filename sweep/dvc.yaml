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
      - results/layout.json
      - results/gains.npz
    outs:
      - results/sweep:
          cache: false
      - results/provenance/sweep.json:
          cache: false
