"""Where a workspace's files lie, relative to it."""

from pathlib import Path

PARAMS = Path("params.yaml")
PIPELINE_FILE = Path("dvc.yaml")
STUDY_FILE = Path("sweep/dvc.yaml")

FINGERPRINTS = Path("results/fingerprints")
CHECKED_PARAMS = FINGERPRINTS / "params.yaml"
PROVENANCE = Path("results/provenance")

RAW_BUILDINGS = Path("osm/raw_buildings.json")

SOLIDS = Path("scenes/buildings.geojson")
SCENE = Path("scenes/scene.xml")
BUILDING_MESH = Path("scenes/buildings.ply")
GROUND_MESH = Path("scenes/ground.ply")
MATERIAL_MESHES = Path("scenes/shapes.serialized")
SCENE_OBJECTS = Path("scenes/scene.objects.json")
VEGETATION = Path("scenes/vegetation.npz")
STREETS = Path("scenes/streets.json")
SCENE_SUMMARY = Path("scenes/summary.json")

CALIBRATION = Path("results/calibration.json")
CALIBRATION_NOTES = Path("results/calibration")
CALIBRATION_SUMMARY = CALIBRATION_NOTES / "summary.txt"
CALIBRATION_PICTURE = CALIBRATION_NOTES / "errors.png"

LAYOUT = Path("results/layout.json")

MAST_CELL_PATHS = Path("results/paths_mast_cell.npz")
MAST_SITE_PATHS = Path("results/paths_mast_site.npz")
SITE_CELL_PATHS = Path("results/paths_site_cell.npz")

GAINS = Path("results/gains.npz")

PLANS = Path("results/plans")
PLAN = Path("results/plan.json")
ASSESSMENT = Path("results/assessment.json")

REMEDIES = Path("results/remedies.json")
ISSUED = Path("results/issued.json")
METRICS = Path("results/metrics.json")
REPORT = Path("results/report.html")
SUMMARY = Path("results/summary.txt")
AREA_MAP = Path("results/figures/area.png")
COVERAGE_MAPS = Path("results/figures/coverage.png")
SCENE_PICTURE = Path("results/figures/scene_3d.png")
PLAN_GEOJSON = Path("results/exports/plan.geojson")
PLAN_CSV = Path("results/exports/plan.csv")
CELLS_GEOJSON = Path("results/exports/cells.geojson")
CELLS_CSV = Path("results/exports/cells.csv")
BILL = Path("results/exports/bill.xlsx")
PLAN_KML = Path("results/exports/plan.kml")
COVERAGE_TIFF = Path("results/exports/coverage.tif")
DISTRIBUTION_CSV = Path("results/exports/power_distribution.csv")

SWEEP = Path("results/sweep")
FRONTIER = Path("results/frontier")

VERIFICATION = Path("results/verify/verification.json")

COMPARISON = Path("results/compare/comparison.json")
COMPARED_POINTS = COMPARISON.with_name("points.csv")
COMPARISON_PICTURE = COMPARISON.with_name("errors.png")
CHANGES = Path("results/tuning/changes.csv")
MAP = Path("results/map")
PREVIEW = Path("results/preview.png")
KEPT = Path("results/kept")

SCRATCH = Path(".irsplan")
STORE = SCRATCH / "store"
LAST_DOWNLOAD = SCRATCH / "last_download.json"
LOCK = SCRATCH / "lock"
MAPS_KEPT = (RAW_BUILDINGS, LAST_DOWNLOAD)
# The outputs of commands that are no stages
OF_COMMANDS = {"verify": VERIFICATION.parent, "compare": COMPARISON.parent, "preview": PREVIEW, "map": MAP}
