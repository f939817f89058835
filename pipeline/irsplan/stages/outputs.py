"""Where the stages' outputs live, relative to the workspace."""

from pathlib import Path

RAW_BUILDINGS = Path("osm/raw_buildings.json")

SOLIDS = Path("scenes/buildings.geojson")
SCENE = Path("scenes/scene.xml")
BUILDING_MESH = Path("scenes/buildings.ply")
GROUND_MESH = Path("scenes/ground.ply")
SCENE_SUMMARY = Path("scenes/summary.json")

LAYOUT = Path("results/layout.json")
BS_CELL_PATHS = Path("results/paths_bs_cell.npz")
BS_SITE_PATHS = Path("results/paths_bs_site.npz")
SITE_CELL_PATHS = Path("results/paths_site_cell.npz")
AREA_GAINS = Path("results/area_gains.npz")

GAINS = Path("results/gains.npz")

PLANS = Path("results/plans")
PLAN = Path("results/plan.json")

METRICS = Path("results/metrics.json")
REPORT = Path("results/report.html")

VERIFICATION = Path("results/verify/verification.json")

SCRATCH = Path(".irsplan")
