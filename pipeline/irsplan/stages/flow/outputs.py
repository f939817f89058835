"""Where the stages' outputs live, relative to the workspace."""

from pathlib import Path

from irsplan.console import show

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
END_POINTS = Path("results/end_points.npz")

MAST_CELL_PATHS = Path("results/paths_mast_cell.npz")
MAST_SITE_PATHS = Path("results/paths_mast_site.npz")
MAST_AREA_PATHS = Path("results/paths_mast_area.npz")
SITE_FEEDS = Path("results/site_feeds.npz")
BS_CELL_PATHS = Path("results/paths_bs_cell.npz")
BS_SITE_PATHS = Path("results/paths_bs_site.npz")
SITE_CELL_PATHS = Path("results/paths_site_cell.npz")
AREA_GAINS = Path("results/area_gains.npz")

GAINS = Path("results/gains.npz")

PLANS = Path("results/plans")
PLAN = Path("results/plan.json")
ASSESSMENT = Path("results/assessment.json")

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
PLAN_KML = Path("results/exports/plan.kml")
COVERAGE_TIFF = Path("results/exports/coverage.tif")
DISTRIBUTION_CSV = Path("results/exports/power_distribution.csv")

SWEEP = Path("results/sweep")
FRONTIER = Path("results/frontier")

VERIFICATION = Path("results/verify/verification.json")

SCRATCH = Path(".irsplan")
DVC_OBJECTS = Path(".dvc/cache/files/md5")

# `irsplan run` prints SUMMARY last, and sets this environment variable so that the stages need not print it too.
SUMMARY_FOLLOWS = "IRSPLAN_SUMMARY_FOLLOWS"


def print_summary(root: Path) -> None:
    """Print the plan, and where its report is."""
    show(f"{(root / SUMMARY).read_text(encoding='utf-8')}\nReport: {root / REPORT}")
