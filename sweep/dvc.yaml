# The study. It stays out of the default run: ask for it with `dvc repro sweep/dvc.yaml`.
stages:
  frontier:
    wdir: ..
    cmd: irsplan stage frontier
    deps:
      - results/fingerprints/frontier.json
      - results/gains.npz
    outs:
      - results/frontier:
          cache: false
          persist: true
      - results/provenance/frontier.json:
          cache: false
          persist: true
  sweep:
    wdir: ..
    cmd: irsplan stage sweep
    deps:
      - results/fingerprints/sweep.json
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
      - results/sweep:
          cache: false
          persist: true
      - results/provenance/sweep.json:
          cache: false
          persist: true
